"""The sweep's figures."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from isac_imu_fusion.evaluation.experiments import EXPERIMENTS, QUANTITIES
from isac_imu_fusion.evaluation.sweep import Series
from isac_imu_fusion.evaluation.timeline import Timeline

# Okabe and Ito's colours, which colour-blind readers can tell apart. Later methods lie on top.
_STYLES: dict[str, dict[str, Any]] = {
    "imu_only": {"color": "#999999"},
    "isac_only": {"color": "#009e73"},
    "reference_paper_gyro": {"color": "#e69f00", "linestyle": "--"},
    "reference": {"color": "#d55e00"},
    "smoothed": {"color": "#56b4e9", "linestyle": "--"},
    "geometric": {"color": "#0072b2"},
}
_PANEL = (4.0, 3.1)  # inches
_COLUMNS = 3


def experiments_figure(results: Mapping[str, Series]) -> Figure:
    """A panel for each experiment, and for each further quantity that the paper gives for it."""
    panels = [
        (name, quantity)
        for quantity in QUANTITIES
        for name in results
        if quantity in EXPERIMENTS[name].paper
    ]
    columns, rows = min(len(panels), _COLUMNS), -(-len(panels) // _COLUMNS)
    figure = Figure(figsize=(_PANEL[0] * max(columns, 2), _PANEL[1] * rows + 0.7))
    legend = {}
    for index, (name, quantity) in enumerate(panels):
        axes = figure.add_subplot(rows, columns, index + 1)
        _draw_panel(axes, name, quantity, results[name])
        legend.update(
            {label: item for item, label in zip(*axes.get_legend_handles_labels(), strict=True)}
        )
    _finish(figure, legend)
    return figure


def timeline_figure(timeline: Timeline) -> Figure:
    """The Doppler and each method's error, with the outages shaded."""
    figure = Figure(figsize=(10.0, 6.0))
    top, bottom = figure.add_subplot(2, 1, 1), figure.add_subplot(2, 1, 2)
    time, errors = timeline.time, []
    for name, style in _STYLES.items():
        if name in timeline.estimates:
            errors.append(timeline.estimates[name] - timeline.truth)
            top.plot(time, timeline.estimates[name], label=name, linewidth=1.0, **style)
            bottom.plot(time, errors[-1], linewidth=1.0, **style)
    top.plot(time, timeline.truth, "k:", label="truth")
    for axes in (top, bottom):
        hidden, height = timeline.scatterers == 0, axes.get_xaxis_transform()
        axes.fill_between(time, 0, 1, hidden, color="0.92", transform=height, label="no scatterer")
        axes.set_xlim(time[0], time[-1])
    # Start-up transients and outliers would otherwise set the scales.
    sizes = np.abs(np.nan_to_num(errors))
    reach = max(1.0, 1.5 * float(np.percentile(sizes, 98)))
    top.set(ylabel="Doppler, Hz", ylim=(timeline.truth.min() - reach, timeline.truth.max() + reach))
    bottom.set(xlabel="Time, s", ylabel="Error, Hz", ylim=(-reach, reach))
    handles, labels = top.get_legend_handles_labels()
    _finish(figure, dict(zip(labels, handles, strict=True)))
    return figure


def _draw_panel(axes: Any, name: str, quantity: str, series: Series) -> None:
    experiment, (label, factor) = EXPERIMENTS[name], QUANTITIES[quantity]
    values = list(series)
    for method, style in _STYLES.items():
        if method not in series[values[0]]:
            continue
        names = [quantity + suffix for suffix in ("", "_low", "_high")]
        table = np.array([[getattr(series[v][method], n) for v in values] for n in names])
        median, low, high = np.where(np.isfinite(table), factor * table, np.nan)
        axes.plot(values, median, marker="o", markersize=3, label=method, **style)
        axes.fill_between(values, low, high, color=style["color"], alpha=0.15, linewidth=0)
    paper = experiment.paper[quantity]
    axes.plot(list(paper), [factor * value for value in paper.values()], "k*", label="the paper")
    axes.set(xlabel=experiment.label, ylabel=label, yscale="log")
    if experiment.logarithmic:
        axes.set(xscale="log", xticks=values)
    axes.yaxis.set_major_locator(LogLocator(subs=(1.0, 2.0, 5.0)))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axis.set_minor_locator(NullLocator())
    axes.grid(alpha=0.3)


def _finish(figure: Figure, legend: Mapping[str, Any]) -> None:
    figure.legend(list(legend.values()), list(legend), loc="upper center", ncol=4, frameon=False)
    figure.tight_layout(rect=(0.0, 0.0, 1.0, 1.0 - 0.5 / figure.get_figheight()))
