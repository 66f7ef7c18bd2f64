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
    prefix_frames: bool = setting(True, "", "Put the node's namespace in front of its frames.")
    publish_tf: bool = setting(False, "", "Broadcast the odom to base transform.")
    max_wait: float = setting(
        1.0,
        "s",
        "When radio frames have queued this long, the node is overloaded and skips to the newest.",
        low=0.01,
        high=3600.0,
    )
    silence_timeout: float = setting(
        1.0, "s", "An input topic is reported as silent after this long.", low=0.01, high=3600.0
    )
    wait_for: str = setting(
        "", "", "Subscriptions to wait for before reading the inputs, as topic or topic@node, ..."
    )
    map_frame: str = setting("rx_map", "", "The level frame at the RX in which the map is given.")
    map_rate: float = setting(
        10.0, "Hz", "Maps published per second of measurement time.", low=0.1, high=100.0
    )
    publish_map_tf: bool = setting(False, "", "Broadcast the map's frame as a child of the base.")
    two_d_mode: bool = setting(
        False, "", "Keep odom and its transform in the plane, with no height, roll or pitch."
    )
