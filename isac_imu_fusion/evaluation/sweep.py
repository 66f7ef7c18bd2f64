"""Runs the paper's experiments."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from tqdm import tqdm

from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.evaluation.experiments import EXPERIMENTS
from isac_imu_fusion.evaluation.metrics import Summary, summarise
from isac_imu_fusion.evaluation.runs import Trial
from isac_imu_fusion.evaluation.scenes import SCENES, benchmark_scenario
from isac_imu_fusion.evaluation.sweep_journal import Journal, trial_key
from isac_imu_fusion.evaluation.workers import score_trials

Series = dict[float, dict[str, Summary]]  # one experiment's results, by value and then by method


@dataclass(frozen=True)
class Sweep:
    """What to run."""

    experiments: tuple[str, ...]
    methods: tuple[str, ...]
    seeds: range = range(SCENES)
    scene: Mapping[str, Any] = field(default_factory=dict)  # changes to every scenario
    overrides: Mapping[str, Any] = field(default_factory=dict)  # and to every run's settings

    def trial(self, experiment: str, value: float, seed: int) -> Trial:
        """One scene of one point."""
        changes = EXPERIMENTS[experiment].changes(value)
        first, last = (EXPERIMENTS[experiment].changes(bound) for bound in (0.0, 1.0))
        for name in self.scene:
            if first.get(name) != last.get(name):
                raise SettingsError(f"the {experiment} experiment varies {name}: leave one out")
        scenario = benchmark_scenario(seed, **{**changes, **self.scene})
        return Trial(scenario, self.methods, self.overrides)

    def run(
        self, journal: Journal, workers: int | None = None, scheduler: str | None = None
    ) -> dict[str, Series]:
        """Score the trials that the journal lacks, and summarise all of them."""
        trials: dict[str, Trial] = {}
        keys: dict[tuple[str, float], list[str]] = {}
        for name in self.experiments:
            for value in EXPERIMENTS[name].values:
                point = [self.trial(name, value, seed) for seed in self.seeds]
                keys[name, value] = [trial_key(trial) for trial in point]
                trials.update(zip(keys[name, value], point, strict=True))
        missing = [key for key in trials if key not in journal]
        if missing:
            done = len(trials) - len(missing)
            with closing(score_trials([trials[key] for key in missing], workers, scheduler)) as run:
                progress = tqdm(run, total=len(trials), initial=done, unit="scene", disable=None)
                for index, scores in progress:
                    journal.add(missing[index], scores)

        results: dict[str, Series] = {name: {} for name in self.experiments}
        for (name, value), point_keys in keys.items():
            scenes = [journal[key] for key in point_keys]
            results[name][value] = {
                method: summarise([scene[method] for scene in scenes]) for method in self.methods
            }
        return results
