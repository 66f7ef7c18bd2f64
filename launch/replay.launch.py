"""Play a bag's sensor data into the fusion node, on simulated time."""

from dataclasses import replace

from launch import LaunchDescription

from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.launching import rosbag_commands
from isac_imu_fusion.launching.actions import node, process, recorder, scratch
from isac_imu_fusion.launching.arguments import describe, pick, settings_among
from isac_imu_fusion.launching.bag_start import check_offset, lead_in
from isac_imu_fusion.launching.pipeline import awaited, awaited_viewers, changed_settings, in_chain
from isac_imu_fusion.launching.recording import RecordOptions
from isac_imu_fusion.launching.replay_options import ReplayOptions
from isac_imu_fusion.launching.supervision import Supervisor
from isac_imu_fusion.launching.viewers import ViewerOptions, viewers


def generate_launch_description() -> LaunchDescription:
    """The fusion node and a player, and on request the front end, a recorder and viewers."""
    specs, recording = ReplayOptions.specs(), RecordOptions.specs()
    own = {"record": recording["record"], "new_bag": recording["bag"], **ViewerOptions.specs()}
    return describe({"bag": specs["bag"], **specs, **own}, _actions)


def _actions(given: dict[str, str]) -> list[object]:
    options = pick(ReplayOptions, given)
    held = rosbag_commands.topics_in(options.path)
    options = options.completed(held, given)
    settings = options.settings(Settings(), settings_among(given))
    options.check_imu(held, settings)
    namespace, remappings, bag = options.namespace, options.remappings(), options.path
    parameters = {**changed_settings(settings), "use_sim_time": True}

    sends_tf = settings.output.publish_tf or settings.output.publish_map_tf
    played = options.played(held, with_tf=not sends_tf)
    sensors = {n: t for n, t in options.sources().items() if n in played and not t.latched}
    check_offset(bag, options.start_offset)
    options = replace(options, start_offset=max(options.start_offset, lead_in(bag, sensors)))
    subscriptions = [f"{name}@{options.reader_of(topic)}" for name, topic in sensors.items()]

    shown = viewers(pick(ViewerOptions, given), namespace, parameters, remappings)
    chain, listeners = [], awaited_viewers(bool(shown.windows))
    recording = replace(pick(RecordOptions, given), bag=given.get("new_bag", ""))
    if recording.record:
        recorded = {**played, **options.estimates()}
        name, action = recorder(recording, settings, recorded, [topics.DIAGNOSTICS.name])
        chain, listeners = [action], [*listeners, *awaited(name, topics.OUTPUTS)]
        subscriptions += [f"{topic}@{name}" for topic in played if topic in held]

    gate = {}
    if rosbag_commands.rosbag2_can_play(bag):
        player = rosbag_commands.ROSBAG2_PLAYER
        command = rosbag_commands.rosbag2_play(bag, played, options, scratch())
        gate = {
            "resume_for": ",".join(subscriptions),
            "bag": str(bag),
            "start_offset": options.start_offset,
        }
    else:
        player = rosbag_commands.OUR_PLAYER
        command = rosbag_commands.our_play(bag, list(played), options, subscriptions)
    # A node subscribes only once it has found the player, so its subscription vouches for the pair.
    listeners += [f"{name}<{player}" for name in sensors if name in held]

    for name in options.node_names():
        chained = in_chain(name, parameters, listeners)
        chain.insert(0, node(name, namespace, chained, remappings=remappings))
    chain.insert(0, process("player", command))
    supervisor = Supervisor(chain, shown, ends_with_viewers=not recording.record)
    supervisor.add_gate(namespace, gate)
    return supervisor.actions()
