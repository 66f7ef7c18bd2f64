"""Play a bag's sensor data into the fusion node, on simulated time."""

from dataclasses import replace

from launch import LaunchDescription
from launch.actions import RegisterEventHandler
from launch.event_handlers import OnProcessIO

from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.launching import actions as launching
from isac_imu_fusion.launching import rosbag_commands
from isac_imu_fusion.launching.actions import RecordOptions, ViewerOptions, pick
from isac_imu_fusion.launching.pipeline import awaited, changed_settings, in_chain
from isac_imu_fusion.launching.replay_options import ReplayOptions
from isac_imu_fusion.nodes.process import READY


def generate_launch_description() -> LaunchDescription:
    """The fusion node and a player, and on request the front end, a recorder and viewers."""
    specs, recording = ReplayOptions.specs(), RecordOptions.specs()
    own = {"record": recording["record"], "new_bag": recording["bag"], **ViewerOptions.specs()}
    return launching.describe({"bag": specs["bag"], **specs, **own}, _actions)


def _actions(given: dict[str, str]) -> list[object]:
    options = pick(ReplayOptions, given)
    held = rosbag_commands.topics_in(options.path)
    options = options.completed(held, given)
    namespace = options.namespace
    settings = options.settings(Settings(), launching.settings_among(given))
    parameters = {**changed_settings(settings), "use_sim_time": True}
    played = options.played(held, with_tf=not settings.output.publish_tf)

    radio = options.absolute(topics.CHANNEL if options.frontend else topics.PATHS)
    wait_for = [
        f"{name}@{options.node_names()[-1] if name == radio else 'fusion'}"
        for name in options.sources()
    ]
    actions, listeners = [], []
    recording = replace(pick(RecordOptions, given), bag=given.get("new_bag", ""))
    if recording.record:
        recorded = {**played, **options.estimates()}
        recorder, actions = launching.recorder(recording, settings, recorded, ["/diagnostics"])
        listeners = awaited(recorder, topics.OUTPUTS)
        wait_for += [f"{name}@{recorder}" for name in played]

    nodes = [
        launching.node(
            name, namespace, in_chain(name, parameters, listeners), remappings=options.remappings()
        )
        for name in options.node_names()
    ]
    has_truth = options.absolute(topics.TRUTH) in held
    frame = topics.MAP_FRAME if has_truth else options.base_frame(settings)
    viewed, viewers = launching.viewers(
        pick(ViewerOptions, given), namespace, parameters, frame, options.remappings()
    )
    if rosbag_commands.has_rosbag2():
        command = rosbag_commands.rosbag2_play(options.path, played, options, launching.scratch())
    else:
        command = rosbag_commands.our_play(options.path, list(played), options, wait_for)
    unstarted = [launching.process("player", command, required=not viewed)]

    def play_when_ready(event: object) -> object:
        """rosbag2 does not wait for subscribers, so it must not start before them."""
        return unstarted.pop() if unstarted and READY.encode() in event.text else None

    ready = OnProcessIO(
        target_action=nodes[-1], on_stdout=play_when_ready, on_stderr=play_when_ready
    )
    return [RegisterEventHandler(ready), *actions, *nodes, *viewers]
