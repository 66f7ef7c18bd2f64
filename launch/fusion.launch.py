"""Run the fusion node on your own radio and IMU."""

from dataclasses import dataclass, replace

from launch import LaunchDescription

from isac_imu_fusion.core.declare import setting
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.launching.actions import node, recorder
from isac_imu_fusion.launching.arguments import describe, pick, settings_among
from isac_imu_fusion.launching.pipeline import awaited, changed_settings, in_chain
from isac_imu_fusion.launching.recording import RecordOptions
from isac_imu_fusion.launching.sensor_options import SensorOptions
from isac_imu_fusion.launching.supervision import Supervisor
from isac_imu_fusion.launching.viewers import ViewerOptions, viewers


@dataclass(frozen=True)
class _Options(ViewerOptions, RecordOptions, SensorOptions):
    use_sim_time: bool = setting(False, "", "Follow /clock. Estimates keep the sensors' stamps.")


def generate_launch_description() -> LaunchDescription:
    """The fusion node, and on request the front end, a recorder and viewers."""
    return describe(_Options.specs(), _actions)


def _actions(given: dict[str, str]) -> list[object]:
    options = pick(_Options, given)
    settings = options.settings(Settings(), settings_among(given))
    options = replace(options, frontend=options.wants_frontend(settings, given))
    namespace, remappings = options.namespace, options.remappings()
    parameters = {**changed_settings(settings), "use_sim_time": options.use_sim_time}

    chain, listeners = [], []
    if options.record:
        ours = options.estimates()
        shared = (topics.PATHS, topics.PATHS_V2, topics.TF, topics.DIAGNOSTICS)
        others = sorted({*options.sources(), *map(options.absolute, shared)})
        name, action = recorder(options, settings, ours, others)
        chain, listeners = [action], awaited(name, ours.values())
    for name in options.node_names():
        chained = in_chain(name, parameters, listeners)
        chain.insert(0, node(name, namespace, chained, remappings=remappings))
    # Real sensors do not wait, and a robot's estimates must not end with a window.
    return Supervisor(chain, viewers(options, namespace, parameters, remappings)).actions()
