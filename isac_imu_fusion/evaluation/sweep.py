"""Runs the paper's experiments, and sets the results out as CSV and Markdown."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import closing
from dataclasses import astuple, dataclass, field, fields
from typing import Any

from tqdm import tqdm

from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.evaluation.experiments import EXPERIMENTS, QUANTITIES
from isac_imu_fusion.evaluation.metrics import Summary, summarise
from isac_imu_fusion.evaluation.runs import Trial
from isac_imu_fusion.evaluation.scenes import SCENES, benchmark_scenario
from isac_imu_fusion.evaluation.sweep_journal import Journal, trial_key
from isac_imu_fusion.evaluation.tables import (
    DETAIL_COLUMNS,
    detail_cells,
    figure,
    markdown,
    median_cell,
)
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


def results_csv(results: Mapping[str, Series]) -> str:
    """A row per experiment, value and method, with the fields of `Summary` in its units."""
    lines = [["experiment", "value", "estimator", *(item.name for item in fields(Summary))]]
    for name, series in results.items():
        for value, summaries in series.items():
            for method, summary in summaries.items():
                cells = ("" if math.isnan(cell) else f"{cell:.6g}" for cell in astuple(summary))
                lines.append([name, f"{value:g}", method, *cells])
    return "".join(",".join(line) + "\n" for line in lines)


def results_markdown(results: Mapping[str, Series]) -> str:
    """Tables of the medians beside the paper's."""
    swept = {name: series for name, series in results.items() if name != "timeline"}
    parts = []
    for quantity, (label, _) in QUANTITIES.items():
        shown = {name: swept[name] for name in swept if quantity in EXPERIMENTS[name].paper}
        if shown:
            parts += [f"{label}:\n", _quantity_table(shown, quantity)]
    for summaries in results.get("timeline", {}).values():
        rows = [[f"`{method}`", *detail_cells(summary)] for method, summary in summaries.items()]
        parts += [
            "Manoeuvres with shared outages:\n",
            markdown(["Estimator", *DETAIL_COLUMNS], rows),
        ]
    return "\n".join(parts)


def _quantity_table(results: Mapping[str, Series], quantity: str) -> str:
    factor = QUANTITIES[quantity][1]
    rows, methods = [], []
    for name, series in results.items():
        experiment = EXPERIMENTS[name]
        for index, (value, summaries) in enumerate(series.items()):
            methods = [f"`{method}`" for method in summaries]
            paper = experiment.paper[quantity].get(value)
            stated = "" if paper is None else f"{factor * paper:.3g}"
            ours = [
                median_cell(summary)
                if quantity == "doppler_error"
                else figure(factor * getattr(summary, quantity))
                for summary in summaries.values()
            ]
            rows.append(["" if index else experiment.label, f"{value:g}", stated, *ours])
    return markdown(["Experiment", "Value", "Paper", *methods], rows)
