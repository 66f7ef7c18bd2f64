"""Settings that only the live fusion node uses."""

from dataclasses import dataclass

from isac_imu_fusion.core.declare import Group, setting


@dataclass(frozen=True)
class OutputSettings(Group):
    """What is published, and in which frames."""

    rate: float = setting(
        100.0, "Hz", "Estimates published per second of measurement time.", low=0.1, high=1000.0
    )
    base_frame: str = setting("base_link", "", "The transmitter's body frame.")
    odom_frame: str = setting("odom", "", "The frame in which the twist is integrated.")
    publish_tf: bool = setting(False, "", "Broadcast the odom to base transform.")
