"""Command lines that record and play bags: rosbag2's where it is installed, ours otherwise.

Only options that Humble's and Jazzy's rosbag2 have in common are used.
"""

from __future__ import annotations

import importlib.util
import re
import shutil
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from isac_imu_fusion.core.declare import Group, setting
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.io.messages.queues import depth_of
from isac_imu_fusion.io.messages.topics import Topic

OUR_COMMAND = (sys.executable, "-m", "isac_imu_fusion.cli")
OUR_RECORDER = "recorder"
OUR_PLAYER = "player"
ROSBAG2_RECORDER = "rosbag2_recorder"
ROSBAG2_PLAYER = "rosbag2_player"


@dataclass(frozen=True)
class Playback(Group):
    """How a bag is played."""

    rate: float = setting(1.0, "", "Seconds of the bag per second.", low=0.001, high=1000.0)
    loop: bool = setting(False, "", "Start again at the end.")
    start_offset: float = setting(0.0, "s", "Skip this much of the bag.", low=0.0, high=1e9)

    def arguments(self) -> list[str]:
        """The options, which both players spell alike."""
        loop = ["--loop"] if self.loop else []
        return ["--rate", str(self.rate), "--start-offset", str(self.start_offset), *loop]


def has_rosbag2() -> bool:
    """Whether `ros2 bag` can be run."""
    return bool(shutil.which("ros2") and importlib.util.find_spec("ros2bag"))


def rosbag2_can_play(bag: Path) -> bool:
    """Whether it is there, and the bag is neither ROS 1's nor an interrupted recording."""
    bare_file = bag.is_file() and bag.suffix in (".mcap", ".db3")
    return has_rosbag2() and (bare_file or bool(metadata_of(bag)))


def our_record(bag: Path, names: Sequence[str]) -> list[str]:
    """`isac-imu-fusion record`."""
    return [*OUR_COMMAND, "record", "--output", str(bag), *names]


def rosbag2_record(
    bag: Path, ours: Mapping[str, Topic], others: Sequence[str], scratch: Path
) -> list[str]:
    """`ros2 bag record`, by absolute names. It adapts to the reliability that `others` offer."""
    # Topics as plain arguments are deprecated since Jazzy, and Humble has no --topics.
    pattern = f"^({'|'.join(map(re.escape, [*ours, *others]))})$"
    qos = _qos_overrides(ours, scratch / "record_qos.yaml")
    return ["ros2", "bag", "record", "--output", str(bag), "--regex", pattern, *qos]


def our_play(
    bag: Path, names: Sequence[str], playback: Playback, wait_for: Sequence[str]
) -> list[str]:
    """`isac-imu-fusion play` on simulated time."""
    timing = ["--clock", "--wait-for", ",".join(wait_for), *playback.arguments()]
    return [*OUR_COMMAND, "play", str(bag), *timing, "--topics", *names]


def rosbag2_play(
    bag: Path, played: Mapping[str, Topic], playback: Playback, scratch: Path
) -> list[str]:
    """`ros2 bag play` on simulated time, paused until the gate node resumes it."""
    qos = _qos_overrides(played, scratch / "play_qos.yaml")
    timing = ["--clock", "100", "--start-paused", "--wait-for-all-acked", "5000"]
    command = ["ros2", "bag", "play", str(bag), "--disable-keyboard-controls"]
    return [*command, *timing, *playback.arguments(), *qos, "--topics", *played]


def topics_in(bag: Path) -> dict[str, str]:
    """The types of a bag's topics; none if it lacks metadata and only rosbag2 can read it."""
    if importlib.util.find_spec("rosbags") or not has_rosbag2():
        from isac_imu_fusion.io.bags.reader import BagReader

        with BagReader(bag) as reader:
            return {name: topic.type for name, topic in reader.topics.items() if topic.count}
    if not bag.exists():
        raise InputError(f"{bag} does not exist")
    try:
        listed = metadata_of(bag)["topics_with_message_count"]
        held = (entry["topic_metadata"] for entry in listed if entry["message_count"])
        return {topic["name"]: topic["type"] for topic in held}
    except (KeyError, TypeError):
        return {}


def metadata_of(bag: Path) -> dict[str, Any]:
    """What the bag's metadata.yaml says; nothing if that is missing or damaged."""
    try:
        metadata = yaml.safe_load((bag / "metadata.yaml").read_bytes())
        return dict(metadata["rosbag2_bagfile_information"])
    except (OSError, yaml.YAMLError, KeyError, TypeError, ValueError, RecursionError):
        return {}


def _qos_overrides(topics: Mapping[str, Topic], path: Path) -> list[str]:
    """rosbag2 queues ten messages, which is 10 ms of an IMU."""
    profiles = {
        name: {
            "history": "keep_last",
            "depth": depth_of(topic),
            "reliability": "reliable",
            "durability": "volatile",
        }
        for name, topic in topics.items()
        if not topic.latched
    }
    path.write_text(yaml.safe_dump(profiles))
    return ["--qos-profile-overrides-path", str(path)]
