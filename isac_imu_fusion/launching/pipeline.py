"""Which nodes make up a simulated run, and their parameters: for launch and the demo alike."""

from __future__ import annotations

import json
import os
import re
import shutil
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isac_imu_fusion.core.declare import Group, setting
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.settings import ESTIMATORS, PLATFORMS, Settings
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.topics import Topic
from isac_imu_fusion.launching.parameter_files import section_for
from isac_imu_fusion.simulation.scenario import load_scenario
from isac_imu_fusion.simulation.simulator import Simulator

# Nothing is sent on it: the gate node subscribes once the viewers listen.
VIEWERS_READY = Topic("viewers_ready", "std_msgs/msg/Empty")

_MAX_LEAD = 0.3  # s
_PACED_MAX_WAIT = 60.0  # s; a simulator that waits for the nodes cannot overload them


@dataclass(frozen=True)
class FusionOptions(Group):
    """How the fusion node is started."""

    params: str = setting("", "", "A parameter file for the fusion node and the front end.")
    estimator: str = setting(
        "", "", f"One of {', '.join(ESTIMATORS)}; left out, the parameter file's or geometric."
    )
    namespace: str = setting("", "", "The namespace of the nodes, topics and frames.")
    platform: str = setting(
        "",
        "",
        f"One of {', '.join(PLATFORMS)}; left out, the parameter file's or the scenario's. "
        "fixed needs no IMU.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"/?([A-Za-z_]\w*(/[A-Za-z_]\w*)*)?", self.namespace, re.ASCII):
            raise SettingsError(
                "namespace must be names of letters, digits and underscores, none beginning with "
                f"a digit, with slashes between them, not {self.namespace!r}"
            )

    def settings(self, base: Settings, changes: Mapping[str, Any] | None = None) -> Settings:
        """The base, changed by the parameter file, the estimator and platform, and `changes`."""
        values: dict[str, Any] = {}
        if self.params:
            values, _ = section_for(Path(self.params).expanduser(), f"{self.namespace}/fusion")
        chosen = {"estimator": self.estimator, "platform": self.platform}
        values.update({name: value for name, value in chosen.items() if value})
        return base.updated({**values, **(changes or {})})


@dataclass(frozen=True)
class SimulationOptions(FusionOptions):
    """How a scenario is run live."""

    time_scale: float = setting(
        1.0, "", "Simulated seconds per second of wall time, at most.", low=0.001, high=1000.0
    )


class SimulatedRun:
    """The parameters of a run's nodes. Whatever is wrong with them is refused here, up front."""

    def __init__(
        self,
        scenario: str,
        overrides: Mapping[str, Any],
        options: SimulationOptions,
        changes: Mapping[str, Any] | None = None,
    ) -> None:
        self.scenario = load_scenario(scenario, overrides)
        self.settings = options.settings(Simulator(self.scenario).fusion_settings(False), changes)
        self.radio = topics.CHANNEL if self.scenario.radio == "waveform" else topics.PATHS
        # Transmitters in namespaces share the system clock, so that they can run side by side.
        self.simulated_time = not options.namespace.strip("/") or options.time_scale != 1.0
        flat = self.scenario.flat()
        self._simulator = {
            "scenario": scenario,
            **{name: flat[name] for name in overrides},
            "time_scale": options.time_scale,
            "publish_clock": self.simulated_time,
        }
        if self.settings.output.publish_tf:
            self._simulator["truth_frame"] = f"{topics.BASE_FRAME}_truth"

    @property
    def recorded_topics(self) -> list[Topic]:
        """What a bag of the run holds. /clock is left to the player."""
        unsent = [] if self.radio == topics.CHANNEL else with_successors([topics.CHANNEL])
        if self.scenario.extended_radio:  # a second copy of the channel would double the bag
            unsent.append(topics.CHANNEL)
        else:
            unsent.append(topics.SUCCESSOR[self.radio])
        return [topic for topic in topics.ALL if topic not in (topics.CLOCK, *unsent)]

    def awaited_recorder(self, name: str) -> list[str]:
        """The `listeners` of a recorded run.

        The simulator is among them, or the bag would begin with the diagnostics of a waiting node.
        """
        return [*awaited(name, self.recorded_topics), f"{topics.IMU.name}<simulator"]

    def nodes(
        self, listeners: Sequence[str] = (), *, paced: bool = True
    ) -> dict[str, dict[str, Any]]:
        """Each node's parameters. All of them wait for `listeners` (see `awaited`).

        Unless `paced`, the simulator keeps to the clock whether or not the other nodes keep up.
        """
        fusion = {**changed_settings(self.settings), "use_sim_time": self.simulated_time}
        simulator = dict(self._simulator)
        if paced:
            fusion.setdefault("output.max_wait", _PACED_MAX_WAIT)
            simulator["max_lead"] = _MAX_LEAD + 1.0 / self.settings.output.rate
        wait_for = [*awaited("fusion", with_successors(topics.FUSED)), *listeners]
        names = ["fusion"]
        if self.radio == topics.CHANNEL:
            names.append("frontend")
            wait_for += awaited("frontend", with_successors([topics.CHANNEL]))
        nodes = {name: in_chain(name, fusion, listeners) for name in names}
        return {**nodes, "simulator": {**simulator, "wait_for": ",".join(wait_for)}}


def run_name() -> str:
    """A name for a run's outputs that no earlier run has."""
    return time.strftime("isac_imu_fusion-%Y%m%d-%H%M%S")


def awaited(node: str, subscriptions: Iterable[Topic]) -> list[str]:
    """Entries for a source's `wait_for`."""
    return [f"{topic.name}@{node}" for topic in subscriptions]


def awaited_viewers(any_open: bool) -> list[str]:
    """The entry by which a node waits for the viewers, if there are any."""
    return awaited("gate", [VIEWERS_READY]) if any_open else []


def with_successors(listed: Iterable[Topic]) -> list[Topic]:
    """The topics, each followed by the one that carries its further fields, if there is one."""
    return [t for topic in listed for t in (topic, topics.SUCCESSOR.get(topic)) if t is not None]


def in_chain(name: str, parameters: Mapping[str, Any], listeners: Iterable[str]) -> dict[str, Any]:
    """The parameters with which `fusion` or `frontend` subscribes only once it is listened to.

    Each pair of DDS processes finds each other on its own, at times seconds after the other pairs.
    So it is not enough that the source sees the listeners.
    """
    downstream = awaited("fusion", with_successors([topics.PATHS])) if name == "frontend" else []
    entries = [parameters.get("output.wait_for", ""), *downstream, *listeners]
    return {**parameters, "output.wait_for": ",".join(filter(None, entries))}


def changed_settings(settings: Settings) -> dict[str, Any]:
    """The values that differ from the defaults, by dotted name."""
    defaults = Settings().flat()
    # By their text, since an unset value is NaN, which differs from itself.
    return {k: value for k, value in settings.flat().items() if repr(value) != repr(defaults[k])}


def parameter_arguments(parameters: Mapping[str, Any]) -> list[str]:
    """The parameters as they follow `--ros-args`."""
    assignments = (
        f"{k}:={json.dumps(value, ensure_ascii=False)}" for k, value in parameters.items()
    )
    return [word for assignment in assignments for word in ("-p", assignment)]


def orphan_guard() -> list[str]:
    """A command prefix by which the kernel stops a child whose parent has died.

    `ros2 launch` leaves its children running when it gets SIGTERM, and nothing can act on SIGKILL.
    """
    setpriv = shutil.which("setpriv")
    if not setpriv:
        return []
    parent_still_there = f'[ $PPID = {os.getpid()} ] && exec "$@"'  # it may have died just before
    return [setpriv, "--pdeathsig", "TERM", "sh", "-c", parent_still_there, "sh"]
