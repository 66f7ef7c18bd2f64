"""The settings of the fusion node and of the offline commands."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

from isac_imu_fusion.core.aiding_settings import AidingSettings
from isac_imu_fusion.core.angles import ROUNDED_TURN
from isac_imu_fusion.core.declare import UNSET, Group, setting
from isac_imu_fusion.core.filter_settings import GeometricSettings
from isac_imu_fusion.core.frontend_settings import FrontendSettings
from isac_imu_fusion.core.imu_settings import ImuSettings
from isac_imu_fusion.core.node_settings import OutputSettings
from isac_imu_fusion.core.radio_settings import RadioSettings

ESTIMATORS = ("geometric", "reference", "isac_only", "imu_only")
PLATFORMS = ("vehicle", "free", "fixed")


@dataclass(frozen=True)
class InitialSettings(Group):
    """The transmitter's motion at the first frame. Unset, it comes from a boot fix."""

    speed: float = setting(UNSET, "m/s", "Speed at the first frame.", low=0.0, high=200.0)
    speed_std: float = setting(0.0316, "m/s", "Its standard deviation.", low=0.0, high=200.0)
    heading: float = setting(
        UNSET,
        "rad",
        "The velocity's angle from the TX->RX direction at the first frame.",
        low=-ROUNDED_TURN,
        high=ROUNDED_TURN,
    )
    heading_std: float = setting(
        0.0087, "rad", "Its standard deviation.", low=0.0, high=ROUNDED_TURN
    )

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
        low=-ROUNDED_TURN,
        high=ROUNDED_TURN,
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
    platform: str = setting(
        "vehicle",
        "",
        "How the TX moves: along its x axis (vehicle), hand-held or flying (free), or not at all "
        "(fixed, which needs no IMU, AoD or start).",
        choices=PLATFORMS,
    )
    aiding: AidingSettings = field(default_factory=AidingSettings)
