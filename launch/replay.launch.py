"""Play a bag's sensor data into the fusion node, on simulated time."""

from dataclasses import dataclass, replace
from pathlib import Path

from launch import LaunchDescription
from launch.actions import RegisterEventHandler
from launch.event_handlers import OnProcessIO

from isac_imu_fusion.core.declare import setting
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io import topics
from isac_imu_fusion.nodes import launching, rosbag_commands
from isac_imu_fusion.nodes.launching import ViewerOptions
from isac_imu_fusion.nodes.pipeline import awaited, changed_settings
from isac_imu_fusion.nodes.process import READY
from isac_imu_fusion.nodes.rosbag_commands import Playback
from isac_imu_fusion.nodes.sensor_options import SensorOptions


@dataclass(frozen=True)
class _Options(ViewerOptions, SensorOptions, Playback):
    bag: str = setting("", "", "The bag. Settings saved beside it are used unless params is given.")


def generate_launch_description() -> LaunchDescription:
    """The fusion node and a player, and on request the front end and viewers."""
    specs = _Options.specs()
    return launching.describe({"bag": specs["bag"], **specs}, _actions)


def _actions(given: dict[str, str]) -> list[object]:
    options = launching.pick(_Options, given)
    bag, namespace = Path(options.bag).expanduser(), options.namespace
    if not options.bag:
        raise InputError("name the bag to play, as bag:=PATH")
    held = rosbag_commands.topics_in(bag)
    if not options.params and (saved := rosbag_commands.saved_settings(bag)):
        options = replace(options, params=str(saved))
    settings = options.settings(Settings())
    parameters = {**changed_settings(settings), "use_sim_time": True}

    sources = options.sources()
    radio = options.absolute(topics.CHANNEL if options.frontend else topics.PATHS)
    if held and radio not in held:
        raise InputError(
            f"{bag} has no {radio}, only {', '.join(sorted(held))}; "
            "see the arguments namespace, frontend, paths_topic and channel_topic"
        )
    # The recorded estimates stay out, or they would mix with the new ones.
    extra = [topics.TRUTH, topics.TRUTH_TWIST, *([] if settings.output.publish_tf else [topics.TF])]
    played = {**sources, **{options.absolute(topic): topic for topic in extra}}
    played = {name: topic for name, topic in played.items() if name in held or not held}

    nodes = [
        launching.node(name, namespace, parameters, remappings=options.remappings())
        for name in options.node_names()
    ]
    has_truth = options.absolute(topics.TRUTH) in held
    frame = topics.MAP_FRAME if has_truth else options.base_frame(settings)
    viewed, viewers = launching.viewers(options, namespace, parameters, frame, options.remappings())
    if rosbag_commands.has_rosbag2():
        command = rosbag_commands.rosbag2_play(bag, played, options, launching.scratch())
    else:
        inputs = [topic._replace(name=name) for name, topic in sources.items() if name != radio]
        wait_for = [*awaited("fusion", inputs), f"{radio}@{options.node_names()[-1]}"]
        command = rosbag_commands.our_play(bag, list(played), options, wait_for)
    unstarted = [launching.process("player", command, required=not viewed)]

    def play_when_ready(event: object) -> object:
        """rosbag2 does not wait for subscribers, so it must not start before them."""
        return unstarted.pop() if unstarted and READY.encode() in event.text else None

    ready = OnProcessIO(
        target_action=nodes[0], on_stdout=play_when_ready, on_stderr=play_when_ready
    )
    return [RegisterEventHandler(ready), *nodes, *viewers]
