"""Settings of the velocity sensors that aid the filter."""

from dataclasses import dataclass

from isac_imu_fusion.core.declare import Group, setting


@dataclass(frozen=True)
class AidingSettings(Group):
    """Velocity sensors that aid the geometric filter throughout a run."""

    gnss: bool = setting(False, "", "Use the GNSS velocity throughout, and not only to boot.")
    wheels: bool = setting(False, "", "Use a velocity in the body frame, such as wheel odometry.")
    gnss_std: float = setting(
        0.05, "m/s", "Noise of a GNSS velocity that states none.", low=1e-4, high=100.0
    )
    wheels_std: float = setting(
        0.05, "m/s", "Noise of a body-frame velocity that states none.", low=1e-4, high=100.0
    )
    latency: float = setting(
        0.15,
        "s",
        "A reading is used once its stamp is this old, or else when it arrives. No frame waits "
        "for one.",
        low=0.0,
        high=1.0,
    )
