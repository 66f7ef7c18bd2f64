"""The settings of the fusion node and of the offline commands."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from isac_imu_fusion.core.declare import UNSET, Group, setting
from isac_imu_fusion.core.filter_settings import GeometricSettings
from isac_imu_fusion.core.frontend_settings import FrontendSettings
from isac_imu_fusion.core.node_settings import OutputSettings
from isac_imu_fusion.core.units import SPEED_OF_LIGHT

ESTIMATORS = ("geometric", "reference", "isac_only", "imu_only")
_TURN = 6.2832  # a full turn as people round it; a larger angle was given in degrees


@dataclass(frozen=True)
class RadioSettings(Group):
    """The radio and the noise of its measurements."""

    carrier_frequency: float = setting(28e9, "Hz", "Carrier frequency.", low=1e8, high=1e12)
    los_phase_std: float = setting(
        0.008727,
        "rad",
        "Phase noise of the LoS. A path's is this times the LoS amplitude over its own, "
        "unless the frame states it.",
        low=0.0,
        high=1.0,
    )
    aod_std: float = setting(0.087266, "rad", "AoD noise per frame.", low=0.0, high=1.0)
    aod_correlation_time: float = setting(
        0.0, "s", "Correlation time of the AoD error; 0 is white.", low=0.0, high=100.0
    )
    aod_reference: str = setting(
        "los",
        "",
        "AoDs count from the TX->RX direction (los) or from the body's x axis (body).",
        choices=("los", "body"),
    )
    aod_unit: str = setting("rad", "", "The unit in which AoDs arrive.", choices=("rad", "deg"))
    phase_unit: str = setting(
        "rad", "", "The unit in which phases and their noise arrive.", choices=("rad", "deg")
    )

    @property
    def wavelength(self) -> float:
        """In metres."""
        return SPEED_OF_LIGHT / self.carrier_frequency


@dataclass(frozen=True)
class ImuSettings(Group):
    """The IMU's noise, in continuous-time units, and how it is mounted."""

    gyro_noise_density: float = setting(
        0.000316, "rad/s/sqrt(Hz)", "Gyro white noise.", low=0.0, high=1.0
    )
    accel_noise_density: float = setting(
        0.00316, "m/s^2/sqrt(Hz)", "Accelerometer white noise.", low=0.0, high=10.0
    )
    gyro_bias_walk: float = setting(
        0.0316, "rad/s^2/sqrt(Hz)", "Gyro bias random walk.", low=0.0, high=10.0
    )
    accel_bias_walk: float = setting(
        0.316, "m/s^3/sqrt(Hz)", "Accelerometer bias random walk.", low=0.0, high=100.0
    )
    mount_rpy: tuple[float, float, float] = setting(
        (0.0, 0.0, 0.0),
        "rad",
        "The sensor's pose in the body frame, as in URDF. While it is zero, TF supplies it.",
        low=-_TURN,
        high=_TURN,
    )
    time_offset: float = setting(
        0.0, "s", "Added to every IMU and magnetometer stamp.", low=-4e9, high=4e9
    )
    gyro_unit: str = setting(
        "rad/s", "", "The unit in which angular rates arrive.", choices=("rad/s", "deg/s")
    )
    accel_unit: str = setting(
        "m/s^2", "", "The unit in which accelerations arrive.", choices=("m/s^2", "g")
    )
    gravity_included: bool = setting(
        True, "", "Whether the accelerometer reads +g upwards at rest, as REP-145 asks."
    )
    use_covariance: bool = setting(
        True, "", "Whether a variance stated in a message replaces the configured white noise."
    )


@dataclass(frozen=True)
class InitialSettings(Group):
    """The transmitter's motion at the first frame. Unset, it comes from a boot fix."""

    speed: float = setting(UNSET, "m/s", "Speed at the first frame.", low=0.0, high=200.0)
    speed_std: float = setting(0.0316, "m/s", "Its standard deviation.", low=0.0, high=200.0)
    heading: float = setting(
        UNSET,
        "rad",
        "The velocity's angle from the TX->RX direction at the first frame.",
        low=-_TURN,
        high=_TURN,
    )
    heading_std: float = setting(0.0087, "rad", "Its standard deviation.", low=0.0, high=_TURN)

    @property
    def given(self) -> bool:
        """Whether both speed and heading are set."""
        return not (math.isnan(self.speed) or math.isnan(self.heading))

    @property
    def missing_half(self) -> str:
        """The name of the one of speed and heading that is unset, if the other is set."""
        if math.isnan(self.speed) == math.isnan(self.heading):
            return ""
        return "initial.speed" if math.isnan(self.speed) else "initial.heading"


@dataclass(frozen=True)
class BootSettings(Group):
    """The boot fix from the magnetometer and GNSS."""

    rx_bearing: float = setting(
        UNSET,
        "rad",
        "The TX->RX direction when estimation starts, counter-clockwise from east.",
        low=-_TURN,
        high=_TURN,
    )
    duration: float = setting(1.0, "s", "How long readings are averaged.", low=0.01, high=10.0)
    declination: float = setting(
        0.0, "rad", "How far magnetic north lies east of true north.", low=-3.1416, high=3.1416
    )


@dataclass(frozen=True)
class ReferenceSettings(Group):
    """The process noise of the paper's EKF, and the window of its two baselines."""

    doppler_walk: float = setting(
        50.0, "Hz/sqrt(s)", "Random walk of a target's Doppler.", low=0.0, high=1e4
    )
    speed_walk: float = setting(
        0.02, "m/s/sqrt(s)", "Random walk of the speed.", low=1e-6, high=100.0
    )
    heading_walk: float = setting(
        0.02, "rad/sqrt(s)", "Random walk of the heading.", low=1e-6, high=10.0
    )
    window: float = setting(
        0.04, "s", "How long isac_only and imu_only average.", low=1e-3, high=10.0
    )


@dataclass(frozen=True)
class TargetSettings(Group):
    """What is assumed of targets."""

    max_speed: float = setting(
        30.0,
        "m/s",
        "The fastest target expected. A start is ambiguous if such a target could alias.",
        low=0.1,
        high=1000.0,
    )
    timeout: float = setting(
        0.5, "s", "How long an unseen target is still reported.", low=0.0, high=10.0
    )


@dataclass(frozen=True)
class StreamSettings(Group):
    """How measurements are put in order."""

    max_skew: float = setting(
        0.5, "s", "How long frames wait for the IMU, in measurement time.", low=0.05, high=10.0
    )
    stamp_source: str = setting(
        "header",
        "",
        "Take times from message headers, or from arrival for drivers that leave stamps at zero.",
        choices=("header", "arrival"),
    )


@dataclass(frozen=True)
class Settings(Group):
    """Everything that a parameter file can hold."""

    estimator: str = setting("geometric", "", "Which estimator runs.", choices=ESTIMATORS)
    radio: RadioSettings = field(default_factory=RadioSettings)
    imu: ImuSettings = field(default_factory=ImuSettings)
    initial: InitialSettings = field(default_factory=InitialSettings)
    boot: BootSettings = field(default_factory=BootSettings)
    target: TargetSettings = field(default_factory=TargetSettings)
    stream: StreamSettings = field(default_factory=StreamSettings)
    geometric: GeometricSettings = field(default_factory=GeometricSettings)
    reference: ReferenceSettings = field(default_factory=ReferenceSettings)
    frontend: FrontendSettings = field(default_factory=FrontendSettings)
    output: OutputSettings = field(default_factory=OutputSettings)
