"""Settings as a Markdown table, for the generated pages of the manual."""

from __future__ import annotations

import math
from collections.abc import Mapping

from isac_imu_fusion.core.declare import Spec


def value_text(value: object) -> str:
    """A setting's value as a parameter file would hold it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return "unset" if math.isnan(value) else f"{value:.12g}"
    if isinstance(value, (tuple, list)):
        return f"[{', '.join(value_text(item) for item in value)}]"
    return str(value) or '""'


def markdown_table(specs: Mapping[str, Spec]) -> str:
    """A row per setting: name, default, unit, valid values and description."""
    lines = ["| Name | Default | Unit | Valid | Description |", "|---|---|---|---|---|"]
    for name, spec in specs.items():
        cells = (f"`{name}`", value_text(spec.default), spec.unit, spec.allowed, spec.description)
        lines.append("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |")
    return "\n".join(lines) + "\n"
