"""What `replay.launch.py` plays, and what it can tell from the bag itself."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from isac_imu_fusion.core.declare import setting
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.estimators import needs_imu
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.topics import Topic
from isac_imu_fusion.io.params import saved_settings
from isac_imu_fusion.launching.pipeline import with_successors
from isac_imu_fusion.launching.rosbag_commands import Playback
from isac_imu_fusion.launching.sensor_options import SensorOptions


@dataclass(frozen=True)
class ReplayOptions(SensorOptions, Playback):
    """The bag, and its sensors' topics."""

    bag: str = setting("", "", "The bag. Settings saved with it are used unless params is given.")

    @property
    def path(self) -> Path:
        """Where the bag is."""
        if not self.bag:
            raise InputError("name the bag to play, as bag:=PATH")
        return Path(self.bag).expanduser()

    def completed(self, types: Mapping[str, str], given: Collection[str]) -> ReplayOptions:
        """With what was not given taken from the bag, which has topics of these `types`."""
        options = self
        if not self.params and (saved := saved_settings(self.path)):
            options = replace(options, params=str(saved))
        if not types:
            return options
        types = _under_first_names(types)
        if "frontend" not in given:
            only_radio = topics.PATHS.type not in types.values() or "channel_topic" in given
            options = replace(
                options, frontend=only_radio and topics.CHANNEL.type in types.values()
            )
        radio, argument = (
            (topics.CHANNEL, "channel_topic") if options.frontend else (topics.PATHS, "paths_topic")
        )
        found = options._find(radio, argument, types, given)
        options = options.updated({argument: found})
        if "namespace" not in given and found.endswith(radio.resolved()):
            options = replace(options, namespace=found.removesuffix(radio.resolved()))
        if topics.IMU.type in types.values() or "imu_topic" in given:
            imu = options._find(topics.IMU, "imu_topic", types, given)
            options = replace(options, imu_topic=imu)
        return options

    def played(self, held: Collection[str], *, with_tf: bool) -> dict[str, Topic]:
        """By absolute name. The recorded estimates stay out: they would mix with the new ones."""
        extra = with_successors([topics.TRUTH, topics.TRUTH_TWIST])
        extra += [topics.TF] if with_tf else []
        wanted = {**self.sources(), **{self.absolute(topic): topic for topic in extra}}
        return {name: topic for name, topic in wanted.items() if name in held or not held}

    def check_imu(self, types: Mapping[str, str], settings: Settings) -> None:
        """Refuse a bag without an IMU, unless the settings need none."""
        if types and topics.IMU.type not in types.values() and needs_imu(settings):
            raise InputError(
                f"{self.bag} has no {topics.IMU.type} topic; if the transmitter stands still, "
                "give platform:=fixed"
            )

    def _find(
        self, topic: Topic, argument: str, types: Mapping[str, str], given: Collection[str]
    ) -> str:
        """The topic under its expected name, or else the only one of its type."""
        candidates = sorted(name for name, kind in types.items() if kind == topic.type)
        if self.absolute(topic) in candidates:
            return self.absolute(topic)
        if len(candidates) == 1 and argument not in given:
            return candidates[0]
        if not candidates:
            raise InputError(f"{self.bag} has no {topic.type} topic, only {', '.join(types)}")
        raise InputError(
            f"{self.bag} has {topic.type} on {', '.join(candidates)}, not on "
            f"{self.absolute(topic)}; choose with {argument}:=TOPIC"
        )


def _under_first_names(types: Mapping[str, str]) -> dict[str, str]:
    """A successor such as paths/v2 is remapped and found by the name and type that it succeeds."""
    first_types = {successor.type: first.type for first, successor in topics.SUCCESSOR.items()}
    succeeded = {
        name.removesuffix(topics.V2_SUFFIX): first_types[kind]
        for name, kind in types.items()
        if kind in first_types and name.endswith(topics.V2_SUFFIX)
    }
    return {**types, **succeeded}
