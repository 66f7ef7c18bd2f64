"""The layers that charts are made of, with their arrays stored once; `painter.js` draws them."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.report.envelope import Trace

Chart = dict[str, Any]
Layer = dict[str, Any]

# From the Okabe-Ito palette, which colour-blind readers can tell apart.
ESTIMATE, TRUTH, INK, TARGET, STATIC = "#0072b2", "#e69f00", "#39424e", "#d55e00", "#009e73"


class Layers:
    """Makes layers, which name their arrays by position in `arrays`."""

    def __init__(self) -> None:
        self._arrays: dict[tuple[str, bytes], int] = {}

    @property
    def arrays(self) -> list[tuple[str, str]]:
        """Each array's type, and its bytes in Base64."""
        return [(kind, base64.b64encode(data).decode()) for kind, data in self._arrays]

    def line(self, trace: Trace, label: str, colour: str, *, mean: bool = False) -> Layer:
        """A time series, as its extremes or only its mean."""
        return {
            "kind": "line",
            "label": label,
            "colour": colour,
            "x": self._array(trace.time, "f8"),
            "low": self._array(trace.mean if mean else trace.low),
            "high": self._array(trace.mean if mean else trace.high),
        }

    def curve(
        self, x: ArrayLike, y: ArrayLike, label: str, colour: str, kind: str = "curve"
    ) -> Layer:
        """Places in a plane, drawn in the way that `kind` names."""
        values = self._array(y, "f8")
        layer = {"kind": kind, "label": label, "colour": colour}
        return {**layer, "x": self._array(x, "f8"), "low": values, "high": values}

    def image(
        self, power: Floats, x: Sequence[float], y: Sequence[float], decibels: Sequence[float]
    ) -> Layer:
        """`power[x, y]` between these edges, in 255 levels over a range of dB; 0 is blank."""
        low, high = decibels
        level = (10.0 * np.log10(np.maximum(power, 1e-30)) - low) / (high - low)
        pixels = np.nan_to_num(np.rint(1.0 + 254.0 * level.clip(0.0, 1.0))).T[::-1]
        return {
            **self.curve(x, y, f"{low:.0f} to {high:.0f} dB", "", "image"),
            "pixels": self._array(pixels, "u1"),
            "columns": len(power),
            "decibels": [float(low), float(high)],
        }

    def _array(self, values: ArrayLike, kind: str = "f4") -> int:
        """Equal arrays, such as the times that layers share, are stored once."""
        data = np.clip(np.asarray(values), -1e30, 1e30).astype(f"<{kind}").tobytes()
        return self._arrays.setdefault((kind, data), len(self._arrays))
