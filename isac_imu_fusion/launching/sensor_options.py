"""How the launch files connect the fusion node to sensors that are not the simulator's."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from isac_imu_fusion.core.declare import setting
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.topics import Topic
from isac_imu_fusion.launching.pipeline import FusionOptions, with_successors


@dataclass(frozen=True)
class SensorOptions(FusionOptions):
    """The sensors' topics."""

    frontend: bool = setting(False, "", "Take the paths from channel estimates, by the front end.")
    paths_topic: str = setting(topics.PATHS.name, "", "The radio's PathFrames.")
    channel_topic: str = setting(topics.CHANNEL.name, "", "Its ChannelFrames, for the front end.")
    imu_topic: str = setting(topics.IMU.name, "", "The IMU's sensor_msgs/Imu.")
    magnetic_topic: str = setting(topics.MAGNETIC.name, "", "MagneticField, for the boot fix.")
    gnss_topic: str = setting(topics.GNSS.name, "", "TwistStamped in ENU, to boot or to aid.")
    wheels_topic: str = setting(topics.WHEELS.name, "", "Odometry, for aiding.wheels.")

    def wants_frontend(self, settings: Settings, given: Collection[str]) -> bool:
        """As told; else for a named channel topic, or a fixed TX without a named paths topic."""
        if "frontend" in given:
            return self.frontend
        bench_test = settings.platform == "fixed" and "paths_topic" not in given
        return bench_test or "channel_topic" in given

    def absolute(self, topic: Topic) -> str:
        """A topic's name after remapping, in the namespace."""
        for first, successor in topics.SUCCESSOR.items():
            if topic == successor:
                return self.absolute(first) + topics.V2_SUFFIX
        name = dict(self.remappings()).get(topic.name, topic.name)
        return topic._replace(name=name).resolved(self.namespace)

    def remappings(self) -> list[tuple[str, str]]:
        """From our names to the sensors'."""
        return [
            (topics.PATHS.name, self.paths_topic),
            (topics.CHANNEL.name, self.channel_topic),
            (topics.IMU.name, self.imu_topic),
            (topics.MAGNETIC.name, self.magnetic_topic),
            (topics.GNSS.name, self.gnss_topic),
            (topics.WHEELS.name, self.wheels_topic),
        ]

    def sources(self) -> dict[str, Topic]:
        """The topics that the nodes read from outside, by absolute name."""
        made_here = topics.PATHS if self.frontend else topics.CHANNEL
        read = with_successors(topic for topic in topics.INPUTS if topic != made_here)
        return {self.absolute(topic): topic for topic in read}

    def reader_of(self, topic: Topic) -> str:
        """The node that reads one of the sources."""
        return "frontend" if topic in with_successors([topics.CHANNEL]) else "fusion"

    def estimates(self) -> dict[str, Topic]:
        """The topics that the fusion node alone publishes, by absolute name."""
        return {self.absolute(t): t for t in topics.OUTPUTS if t != topics.DIAGNOSTICS}

    def node_names(self) -> list[str]:
        """The nodes that turn those into estimates, the last in the chain first."""
        return ["fusion", "frontend"] if self.frontend else ["fusion"]
