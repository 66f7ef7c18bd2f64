"""Run a scenario through the simulator and fusion nodes."""

from dataclasses import replace

from launch import LaunchDescription

from isac_imu_fusion.launching.actions import node, recorder
from isac_imu_fusion.launching.arguments import describe, pick, settings_among
from isac_imu_fusion.launching.pipeline import (
    SimulatedRun,
    SimulationOptions,
    awaited_viewers,
)
from isac_imu_fusion.launching.recording import RecordOptions
from isac_imu_fusion.launching.supervision import Supervisor
from isac_imu_fusion.launching.viewers import ViewerOptions, viewers
from isac_imu_fusion.nodes.simulator_settings import SimulatorSettings
from isac_imu_fusion.simulation.scenario import Scenario, scenario_names


def generate_launch_description() -> LaunchDescription:
    """The run's own arguments, then those that override the scenario."""
    scenario = replace(
        SimulatorSettings.specs()["scenario"],
        description=f"One of {', '.join(scenario_names())}, or a YAML file. "
        "It sets the arguments from seed on, unless they are given.",
    )
    specs = {"scenario": scenario}
    for group in (SimulationOptions, RecordOptions, ViewerOptions, Scenario):
        specs.update(group.specs())
    return describe(specs, _actions)


def _actions(given: dict[str, str]) -> list[object]:
    options, recording = pick(SimulationOptions, given), pick(RecordOptions, given)
    viewing, namespace = pick(ViewerOptions, given), options.namespace
    overrides = {name: value for name, value in given.items() if name in Scenario.specs()}
    scenario = given.get("scenario", "default")
    run = SimulatedRun(scenario, overrides, options, settings_among(given))

    shown = viewers(viewing, namespace, run.nodes()["fusion"], scene_scale=run.scenario.scene_scale)
    chain, listeners = [], awaited_viewers(bool(shown.windows))
    if recording.record:
        recorded = {topic.resolved(namespace): topic for topic in run.recorded_topics}
        name, action = recorder(recording, run.settings, recorded)
        chain, listeners = [action], [*listeners, *run.awaited_recorder(name)]
    for name, parameters in run.nodes(listeners).items():
        chain.insert(0, node(name, namespace, parameters))
    supervisor = Supervisor(chain, shown, ends_with_viewers=not recording.record)
    supervisor.add_gate(namespace)
    return supervisor.actions()
