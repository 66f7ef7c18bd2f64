"""Tuning of the geometric filter."""

from dataclasses import dataclass

from isac_imu_fusion.core.declare import Group, setting


@dataclass(frozen=True)
class GeometricSettings(Group):
    """What the geometric filter assumes of the scene."""

    block: float = setting(0.005, "s", "Frames are summarised over this long.", low=1e-3, high=0.02)
