"""How the launch files connect the fusion node to sensors that are not the simulator's."""

from __future__ import annotations

from dataclasses import dataclass

from isac_imu_fusion.core.declare import setting
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.topics import Topic
from isac_imu_fusion.launching.pipeline import FusionOptions


@dataclass(frozen=True)
class SensorOptions(FusionOptions):
    """The sensors' topics."""

    frontend: bool = setting(False, "", "Take the paths from channel estimates, by the front end.")
    paths_topic: str = setting(topics.PATHS.name, "", "The radio's PathFrames.")
    channel_topic: str = setting(topics.CHANNEL.name, "", "Its ChannelFrames, for the front end.")
    imu_topic: str = setting(topics.IMU.name, "", "The IMU's sensor_msgs/Imu.")
    magnetic_topic: str = setting(topics.MAGNETIC.name, "", "MagneticField, for the boot fix.")
    gnss_topic: str = setting(topics.GNSS.name, "", "TwistStamped in ENU, for the boot fix.")

    def absolute(self, topic: Topic) -> str:
        """A topic's name after remapping, in the namespace."""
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
        ]

    def sources(self) -> dict[str, Topic]:
        """The topics that the nodes read from outside, by absolute name."""
        made_here = topics.PATHS if self.frontend else topics.CHANNEL
        return {self.absolute(topic): topic for topic in topics.INPUTS if topic != made_here}

    def estimates(self) -> dict[str, Topic]:
        """The topics that the fusion node alone publishes, by absolute name."""
        return {self.absolute(t): t for t in topics.OUTPUTS if t != topics.DIAGNOSTICS}

    def node_names(self) -> list[str]:
        """The nodes that turn those into estimates."""
        return ["fusion", "frontend"] if self.frontend else ["fusion"]

    def base_frame(self, settings: Settings) -> str:
        """The body frame, as the fusion node names it."""
        prefix = self.namespace if settings.output.prefix_frames else ""
        return f"{prefix}/{settings.output.base_frame}".lstrip("/")
