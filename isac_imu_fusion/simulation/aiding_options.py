"""The options of the velocity sensors that report throughout a run."""

from dataclasses import dataclass

from isac_imu_fusion.core.declare import Group, setting


@dataclass(frozen=True)
class AidingOptions(Group):
    """GNSS and wheels throughout the run."""

    gnss_rate: float = setting(
        0.0, "Hz", "GNSS velocities from the first frame on; 0 is none.", low=0.0, high=100.0
    )
    gnss_drift: float = setting(
        0.03, "m/s", "Their slow error, beside the noise of gnss_std.", low=0.0, high=10.0
    )
    wheels_rate: float = setting(
        0.0, "Hz", "Forward velocities from the wheels; 0 is none.", low=0.0, high=1000.0
    )
    wheels_std: float = setting(0.03, "m/s", "Their noise.", low=0.0, high=5.0)
    wheels_drift: float = setting(0.01, "m/s", "Their slow error.", low=0.0, high=5.0)
    wheels_scale_error: float = setting(
        0.01, "", "They read too high by this share.", low=-0.5, high=0.5
    )
    aiding_drift_time: float = setting(
        5.0, "s", "Correlation time of both slow errors.", low=0.0, high=1e4
    )
    aiding_delay: float = setting(
        0.0, "s", "Both sensors' readings are stamped this late.", low=0.0, high=0.5
    )
    aiding_latency: float = setting(
        0.0, "s", "They are sent this long after their stamps.", low=0.0, high=5.0
    )
    aiding_outage: tuple[float, float] = setting(
        (0.0, 0.0), "s", "There are none from the first time until the second.", low=0.0
    )
    aiding_outliers: float = setting(
        0.0, "", "The share of them that is off by some m/s.", low=0.0, high=1.0
    )
