"""Gathers a run in bounded memory, and writes its page."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import SeriesT
from isac_imu_fusion.core.scene_estimate import SceneEstimate
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.evaluation.metrics import Summary
from isac_imu_fusion.io.output import write_text
from isac_imu_fusion.report.estimated_map import EstimatedMap
from isac_imu_fusion.report.logs import MAX_TARGETS, EstimatorLog, TruthLog
from isac_imu_fusion.report.page import Run, render
from isac_imu_fusion.report.pictures import Pictures

_MAIN = ""  # the key of the estimator that the page is about
_TRUTH = None


class Report:
    """Takes a run's truth and estimates in batches of any size, each in order of time.

    A batch may start up to 30 s after the other side's rows end. Baselines must be named in
    `baselines`, or have their first estimates added before the truth of those frames.
    """

    def __init__(
        self,
        title: str = "Run report",
        settings: Settings | None = None,
        scenario: Mapping[str, Any] | None = None,
        *,
        baselines: Iterable[str] = (),
        window: tuple[float, float] = (-math.inf, math.inf),
        match_by_doppler: bool = False,
        pictures: Pictures | None = None,
    ) -> None:
        """`window` is the part to show, in seconds from the first row that is added.

        `match_by_doppler` says that target ids are a front end's own, and not the truth's.
        `pictures` are made as the run's own estimates are added.
        """
        self._title = title
        self._settings = settings
        self._scenario = scenario or {}
        self._window = window
        self._match_by_doppler = match_by_doppler or self._scenario.get("radio") == "waveform"
        self._names = [_MAIN, *baselines]
        self._origin_ns: int | None = None
        self._latest_ns: dict[str | None, int] = {}
        self._out_of_order: dict[str | None, int] = {}
        self._truth = TruthLog(0)
        self._estimators: dict[str, EstimatorLog] = {}
        self._pictures = pictures
        self._map = EstimatedMap()

    def add_truth(self, truth: Truth) -> None:
        """Take the next rows of the ground truth."""
        if len(truth := self._admit(_TRUTH, truth)):
            self._truth.add(truth)
            for log in self._estimators.values():
                log.add_truth(truth)

    def add_estimates(self, estimates: Estimates, baseline: str = _MAIN) -> None:
        """Take the next estimates of the run's own estimator, or of the baseline of this name."""
        if self._pictures and baseline == _MAIN and len(estimates):
            self._pictures.skip_to(int(estimates.stamp_ns[0]))
        if len(estimates := self._admit(baseline, estimates)):
            self._estimator(baseline).add(estimates)
            if baseline == _MAIN:
                self._map.add_estimates(estimates)
                if self._pictures:
                    self._pictures.add(estimates)

    def add_scene(self, scene: SceneEstimate) -> None:
        """Take the next state of the run's own estimator, after the estimates up to then."""
        seconds = (scene.stamp_ns - (self._origin_ns or 0)) / NS_PER_S
        if self._window[0] <= seconds <= self._window[1]:
            self._map.add_scene(scene)

    def summary(self) -> Summary | None:
        """The errors of the run's own estimator, once all has been added; None without truth."""
        main = self._estimators.get(_MAIN)
        return main.summary() if main else None

    def warnings(self) -> list[str]:
        """What the page says of rows that it could not show or compare as they came."""
        main = self._estimator(_MAIN)
        warnings = [
            f"{count:,} rows of {'the truth' if source is _TRUTH else source or 'the estimates'} "
            "go back in time, as in a looped bag, and are left out."
            for source, count in self._out_of_order.items()
        ]
        if _TRUTH in self._latest_ns and main.summary() is None:
            warnings.append("The truth and the estimates have no time in common: no errors shown.")
        if main.pairing.renamed_targets and not self._match_by_doppler:
            warnings.append("Target ids differ from the truth's, and were matched by Doppler.")
        if main.targets_left_out or self._truth.targets_left_out:
            warnings.append(f"Only the first {MAX_TARGETS} targets are plotted.")
        return warnings

    def write(
        self,
        path: Path | str,
        *,
        counts: Mapping[str, int] | None = None,
        warnings: Mapping[str, str] | None = None,
        force: bool = False,
    ) -> None:
        """Write the page. `counts` and `warnings` are the data faults, None if nobody looked."""
        main = self._estimators.get(_MAIN)
        if main is None or not len(main.motion):
            whole = self._window == (-math.inf, math.inf)
            raise InputError(
                "there are no estimates to report" + ("" if whole else " in that time")
            )
        name = self._settings.estimator if self._settings else "estimate"
        logs = {name: main}
        for key, log in self._estimators.items():
            if key != _MAIN:
                logs[f"{key} (baseline)" if key == name else key] = log
        summaries = {key: log.summary() for key, log in logs.items()}
        run = Run(
            title=self._title,
            origin_ns=self._origin_ns or 0,
            truth=self._truth,
            estimators=logs,
            summaries={key: summary for key, summary in summaries.items() if summary},
            counts=counts,
            warnings=[*(warnings or {}).values(), *self.warnings()],
            settings=self._settings,
            scenario=self._scenario,
            estimated_map=self._map,
            pictures=self._pictures,
        )
        write_text(path, render(run), force=force)

    def _estimator(self, name: str) -> EstimatorLog:
        if name not in self._estimators:
            self._estimators[name] = EstimatorLog(
                self._origin_ns or 0,
                baseline=name != _MAIN,
                match_by_doppler=self._match_by_doppler,
            )
        return self._estimators[name]

    def _admit(self, source: str | None, rows: SeriesT) -> SeriesT:
        """The rows inside the window, less those whose time has passed, as in a looped bag."""
        if not len(rows):
            return rows
        stamps = rows.stamp_ns
        if self._origin_ns is None:
            self._origin_ns = int(stamps[0])
            self._truth = TruthLog(self._origin_ns)
            for name in self._names:
                self._estimator(name)
        earlier = np.concatenate(([self._latest_ns.get(source, stamps[0] - 1)], stamps[:-1]))
        latest = np.maximum.accumulate(earlier)
        self._latest_ns[source] = int(stamps.max(initial=latest[-1]))
        in_order = stamps > latest
        if source is not _TRUTH:  # a frame has a row per target
            in_order[0] |= stamps[0] == latest[0]
            opens_frame = np.where(stamps != earlier, np.arange(len(stamps)), 0)
            in_order = in_order[np.maximum.accumulate(opens_frame)]
        if late := int((~in_order).sum()):
            self._out_of_order[source] = self._out_of_order.get(source, 0) + late
        seconds = (stamps - self._origin_ns) / NS_PER_S
        keep = in_order & (seconds >= self._window[0]) & (seconds <= self._window[1])
        return rows if keep.all() else rows[keep]
