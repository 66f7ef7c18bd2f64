"""Runs estimators side by side on one simulated scene."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.scene_estimate import Calibration
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.evaluation.metrics import Score, Scorer
from isac_imu_fusion.simulation.chunk import Chunk
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.simulator import Simulator

START_NS = 10 * NS_PER_S  # of the first frame, so that no stamp is zero or negative
_ACQUISITION = 0.5  # s after a target of an outing appears, which are not scored
_PHASES = {"radio": "phases", "sounding_period": 0.0}


@dataclass(frozen=True)
class Method:
    """An estimator and how it is run."""

    estimator: str
    smooth: bool = False
    paper_gyro: bool = False  # it gets a gyro that reads the heading's rate, as the paper assumes


METHODS = {
    "geometric": Method("geometric"),
    "smoothed": Method("geometric", smooth=True),
    "reference": Method("reference"),
    "reference_paper_gyro": Method("reference", paper_gyro=True),
    "isac_only": Method("isac_only"),
    "imu_only": Method("imu_only"),
}


@dataclass(frozen=True)
class Trial:
    """One scene, and the methods to run on it."""

    scenario: Scenario
    methods: tuple[str, ...]
    overrides: Mapping[str, Any] = field(default_factory=dict)  # of the matching settings
    bound: bool = False


def score_trial(trial: Trial) -> dict[str, Score]:
    """Each method's score. Memory does not grow with the duration, unless a bound is asked for."""
    bound = _bound(trial.scenario) if trial.bound else None
    run = TrialRun(trial)
    acquisition = _ACQUISITION if trial.scenario.outing else 0.0
    scorers = {name: Scorer(bound, run.duration, acquisition) for name in trial.methods}
    for truth, estimates in run.follow():
        for name, scorer in scorers.items():
            scorer.add(truth, estimates[name])
    return {
        name: replace(scorer.finish(run.calibration(name)), warned=run.warned(name))
        for name, scorer in scorers.items()
    }


def follow_trial(trial: Trial) -> Iterator[tuple[Truth | None, dict[str, Estimates]]]:
    """See `TrialRun.follow`."""
    return TrialRun(trial).follow()


class TrialRun:
    """A trial's simulator, and a stream for each of its methods."""

    def __init__(self, trial: Trial) -> None:
        self._simulator = Simulator(trial.scenario, START_NS)
        self.duration = self._simulator.duration
        self._settings = self._simulator.fusion_settings().updated(trial.overrides)
        self._streams = {
            name: FusionStream(
                self._settings.updated({"estimator": METHODS[name].estimator}),
                smooth=METHODS[name].smooth,
            )
            for name in trial.methods
        }

    def follow(self) -> Iterator[tuple[Truth | None, dict[str, Estimates]]]:
        """Stretches of the truth, each with the estimates that every method has given since."""
        simulator, streams, twin = self._simulator, self._streams, None
        if any(METHODS[name].paper_gyro for name in streams):
            # The same seed gives the same scene and noise, so only the IMU is taken from it.
            twin = Simulator(
                simulator.scenario.updated({**_PHASES, "gyro_model": "paper"}), START_NS
            )
        for chunk in received_chunks(simulator, self._settings):
            paper_imu = (
                twin.step((simulator.now_ns - twin.now_ns) / NS_PER_S).imu if twin else chunk.imu
            )
            for name, stream in streams.items():
                stream.add_imu(paper_imu if METHODS[name].paper_gyro else chunk.imu)
                stream.add_gnss(chunk.gnss)
                stream.add_wheels(chunk.wheels)
                stream.add_frames(chunk.frames)
            yield chunk.truth, {name: stream.poll(patient=True) for name, stream in streams.items()}
        yield None, {name: stream.finish() for name, stream in streams.items()}

    def warned(self, method: str) -> bool:
        """Whether a method's stream has a warning, as `fuse` prints at its end."""
        return bool(self._streams[method].health().warnings)

    def calibration(self, method: str) -> Calibration | None:
        """What a method has learnt so far, if it learns any."""
        scene = self._streams[method].scene()
        return None if scene is None else scene.calibration


def received_chunks(simulator: Simulator, settings: Settings) -> Iterator[Chunk]:
    """The run with its paths as a receiver has them: from the front end if there is a waveform."""
    if math.isinf(simulator.duration):
        raise SettingsError("this run must end, so it needs a duration above 0")
    if simulator.scenario.radio == "phases":
        return simulator.chunks()
    from isac_imu_fusion.evaluation.radio_chain import extracted_chunks

    return extracted_chunks(simulator, settings, labelled=simulator.scenario.labelled)


def _bound(scenario: Scenario) -> Floats:
    from isac_imu_fusion.evaluation.bound import doppler_bound

    simulator = Simulator(scenario.updated(_PHASES), START_NS)
    settings = simulator.fusion_settings()
    run = Chunk.concatenate(list(received_chunks(simulator, settings)))
    return doppler_bound(settings, run.frames, run.truth)
