"""Run the fusion node on your own radio and IMU."""

from dataclasses import dataclass

from launch import LaunchDescription

from isac_imu_fusion.core.declare import setting
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.launching import actions as launching
from isac_imu_fusion.launching.actions import RecordOptions, ViewerOptions
from isac_imu_fusion.launching.pipeline import awaited, changed_settings, in_chain
from isac_imu_fusion.launching.sensor_options import SensorOptions


@dataclass(frozen=True)
class _Options(ViewerOptions, RecordOptions, SensorOptions):
    use_sim_time: bool = setting(False, "", "Follow /clock. Estimates keep the sensors' stamps.")


def generate_launch_description() -> LaunchDescription:
    """The fusion node, and on request the front end, a recorder and viewers."""
    return launching.describe(_Options.specs(), _actions)


def _actions(given: dict[str, str]) -> list[object]:
    options = launching.pick(_Options, given)
    namespace = options.namespace
    settings = options.settings(Settings(), launching.settings_among(given))
    parameters = {**changed_settings(settings), "use_sim_time": options.use_sim_time}

    actions, listeners = [], []
    if options.record:
        ours = options.estimates()
        shared = (topics.PATHS, topics.TF, topics.DIAGNOSTICS)
        others = sorted({*options.sources(), *map(options.absolute, shared)})
        recorder, actions = launching.recorder(options, settings, ours, others)
        listeners = awaited(recorder, ours.values())
    for name in options.node_names():
        chained = in_chain(name, parameters, listeners)
        actions.append(launching.node(name, namespace, chained, remappings=options.remappings()))
    _, viewers = launching.viewers(
        options, namespace, parameters, options.base_frame(settings), options.remappings()
    )
    return [*actions, *viewers]
