"""Run a scenario through the simulator and fusion nodes."""

from dataclasses import replace

from launch import LaunchDescription

from isac_imu_fusion.io.messages.topics import MAP_FRAME
from isac_imu_fusion.launching import actions as launching
from isac_imu_fusion.launching.actions import RecordOptions, ViewerOptions, pick
from isac_imu_fusion.launching.pipeline import SimulatedRun, SimulationOptions, awaited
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
    return launching.describe(specs, _actions)


def _actions(given: dict[str, str]) -> list[object]:
    options, recording = pick(SimulationOptions, given), pick(RecordOptions, given)
    viewing, namespace = pick(ViewerOptions, given), options.namespace
    overrides = {name: value for name, value in given.items() if name in Scenario.specs()}
    scenario = given.get("scenario", "default")
    run = SimulatedRun(scenario, overrides, options, launching.settings_among(given))

    actions, listeners = [], []
    if recording.record:
        recorded = {topic.resolved(namespace): topic for topic in run.recorded_topics}
        recorder, actions = launching.recorder(recording, run.settings, recorded)
        listeners = awaited(recorder, run.recorded_topics)
    nodes = run.nodes(listeners)
    viewed, viewers = launching.viewers(viewing, namespace, nodes["fusion"], MAP_FRAME)
    for name, parameters in nodes.items():
        # An open viewer outlasts the scenario, so that its end can be looked at.
        required = not (viewed and name == "simulator")
        actions.append(launching.node(name, namespace, parameters, required=required))
    return [*actions, *viewers]
