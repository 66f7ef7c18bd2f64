"""A sweep's results as CSV and Markdown."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import astuple, fields

from isac_imu_fusion.evaluation.experiments import EXPERIMENTS, QUANTITIES
from isac_imu_fusion.evaluation.metrics import Summary
from isac_imu_fusion.evaluation.sweep import Series
from isac_imu_fusion.report.tables import (
    DETAIL_COLUMNS,
    detail_cells,
    figure,
    markdown,
    median_cell,
)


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
