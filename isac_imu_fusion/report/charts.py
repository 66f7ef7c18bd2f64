"""Describes each chart as data; `charts.js` draws it."""

from __future__ import annotations

import math
from collections.abc import Mapping
from itertools import cycle

import numpy as np
from numpy.typing import ArrayLike

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.report.envelope import Envelope, Trace
from isac_imu_fusion.report.layers import ESTIMATE, INK, STATIC, TARGET, TRUTH, Chart, Layer, Layers
from isac_imu_fusion.report.logs import (
    DEVIATION_EDGES,
    ERROR_EDGES,
    PLACE_COLUMNS,
    EstimatorLog,
    TruthLog,
)

_BASELINES = ("#009e73", "#cc79a7", "#7b8594", "#56b4e9")


class Charts:
    """The charts of a run's estimates and truth."""

    def __init__(self, truth: TruthLog, estimators: Mapping[str, EstimatorLog]) -> None:
        self._truth = truth
        self._estimators = estimators
        (self._name, self._main), *baselines = estimators.items()
        self._baselines = dict(baselines)
        self.colours = {self._name: ESTIMATE, **dict(zip(self._baselines, cycle(_BASELINES)))}
        self.layers = Layers()

    def shading(self) -> list[Layer]:
        """The times that every time chart shades."""
        traces = self._main.motion.traces()
        shades = {"initialising": "Initialising", "outage": "Outage: coasting on the IMU"}
        return [
            {**self.layers.line(traces[key], label, "", mean=True), "kind": key}
            for key, label in shades.items()
            if key in traces and traces[key].high.any()
        ]

    def doppler(self) -> list[Chart]:
        """Doppler, and each target's error."""
        layers = []
        for name, log in self._baselines.items():
            for target in log.targets.values():
                layers += self._baseline(name, target, "doppler")
        for number, target in self._main.targets.items():
            layers += self._estimate(target, "doppler", f"target {number}")
        if len(self._main.targets) > 1:
            layers = [{**layer, "tagged": layer["label"] == self._name} for layer in layers]
        for number, target in self._truth.targets.items():
            layers += self._true(target, "doppler", f"target {number}")
        errors = self._main.target_errors if self._main.pairing.pairs else {}
        charts = [_time_chart("Doppler", "Hz", layers, height=260)]
        for number, target in errors.items():
            title = "Doppler error" + (f", target {number}" if len(errors) > 1 else "")
            charts.append(_time_chart(title, "Hz", self._estimate(target, "doppler"), level=0.0))
        return charts

    def motion(self) -> list[Chart]:
        """The transmitter's speed and heading, and their errors."""
        quantities = (("Speed", "m/s", "speed"), ("Heading", "deg", "heading"))
        charts = [_time_chart(title, unit, self._compared(key)) for title, unit, key in quantities]
        for title, unit, key in quantities:
            layers = self._estimate(self._main.motion_errors, key)
            charts.append(_time_chart(f"{title} error", unit, layers, level=0.0))
        return charts

    def places(self) -> list[Chart]:
        """Where each target and the RX are from the TX, and how the targets move."""
        charts = []
        for key, (title, unit) in PLACE_COLUMNS.items():
            layers = []
            for name, log in self._main.places.items():
                layers += self._estimate(log, key, name)
            for name, log in self._truth.places.items() if layers else ():
                layers += self._true(log, key, name)
            charts.append(_time_chart(title, unit, layers))
        return charts

    def filter_state(self) -> list[Chart]:
        """What the filter saw and learnt."""
        seen = [{**layer, "kind": "mean"} for layer in self._compared("scatterers", mean=True)]
        return [
            _time_chart("Scatterers in view", "mean", seen, level=0.0),
            _time_chart("Innovation consistency", "near 1", self._compared("nis"), level=1.0),
            _time_chart("Gyro bias", "rad/s", self._compared("gyro_bias")),
            _time_chart("Accelerometer bias", "m/s²", self._compared("accel_bias")),
        ]

    def scene(self) -> Chart:
        """The tracks and scatterers from above."""
        layers = []
        for name, track in self._truth.tracks.items():
            if {"x", "y"} <= (traces := track.traces()).keys():
                colour = {"TX": ESTIMATE, "RX": INK}.get(name, TARGET)
                layers.append(
                    self.layers.curve(traces["x"].mean, traces["y"].mean, name, colour, "track")
                )
        if layers and self._truth.scatterers:
            x, y = np.array(list(self._truth.scatterers.values())).T
            layers.append(self.layers.curve(x, y, "scatterers", STATIC, "points"))
        return {
            "title": "Scene",
            "unit": "m east and north",
            "axes": "map",
            "directions": ["east", "north"],
            "layers": layers,
        }

    def error_distribution(self) -> Chart:
        """For each relative Doppler error, the share of frames that stay within it."""
        layers = [
            self.layers.curve(
                100 * ERROR_EDGES, _shares(log.error_counts), name, self.colours[name]
            )
            for name, log in self._estimators.items()
            if log.pairing.pairs and log.error_counts.any()
        ]
        title, unit = "Relative Doppler error", "% of frames within it"
        return {"title": title, "unit": unit, "axes": "log", "level": 50.0, "layers": layers}

    def coverage(self) -> Chart:
        """How often the truth is inside each interval that the stated uncertainty gives."""
        stated = [100.0 * math.erf(edge / math.sqrt(2.0)) for edge in DEVIATION_EDGES]
        layers = [
            self.layers.curve(stated, _shares(log.deviation_counts), name, self.colours[name])
            for name, log in self._estimators.items()
            if log.pairing.pairs and log.deviation_counts.any()
        ]
        if layers:
            layers.insert(
                0, {**self.layers.curve([0, 100], [0, 100], "ideal", INK), "dashed": True}
            )
        title, unit = "Coverage", "% of frames inside a stated band"
        return {"title": title, "unit": unit, "axes": "plain", "layers": layers}

    def _compared(self, key: str, *, mean: bool = False) -> list[Layer]:
        layers = []
        for name, log in self._baselines.items():
            layers += self._baseline(name, log.motion, key)
        layers += self._estimate(self._main.motion, key, mean=mean)
        return layers + self._true(self._truth.motion, key, mean=mean)

    def _estimate(
        self, envelope: Envelope, key: str, of: str = "", *, mean: bool = False
    ) -> list[Layer]:
        traces, layers = envelope.traces(), []
        if (lower := traces.get(f"{key}_lower")) and (upper := traces.get(f"{key}_upper")):
            band = Trace(lower.time, lower.low, upper.high, lower.mean, lower.stride)
            layers.append(
                {**self.layers.line(band, "95% band", ESTIMATE), "kind": "band", "of": of}
            )
        if key in traces:
            layers.append(
                {**self.layers.line(traces[key], self._name, ESTIMATE, mean=mean), "of": of}
            )
        return layers

    def _true(
        self, envelope: Envelope, key: str, of: str = "", *, mean: bool = False
    ) -> list[Layer]:
        if trace := envelope.traces().get(key):
            return [
                {**self.layers.line(trace, "truth", TRUTH, mean=mean), "dashed": True, "of": of}
            ]
        return []

    def _baseline(self, name: str, envelope: Envelope, key: str) -> list[Layer]:
        if trace := envelope.traces().get(key):
            return [{**self.layers.line(trace, name, self.colours[name]), "baseline": True}]
        return []


def _time_chart(title: str, unit: str, layers: list[Layer], **options: float) -> Chart:
    return {"title": title, "unit": unit, "axes": "time", "layers": layers, **options}


def _shares(counts: Ints) -> ArrayLike:
    return 100.0 * counts.cumsum()[:-1] / float(counts.sum())
