"""Keeps labels from covering each other, as the camera of our RViz configuration sees them."""

from __future__ import annotations

import itertools
import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats

CAMERA_PITCH = 0.8  # rad below the horizon, looking along the y axis
SCREEN = np.array([[1.0, 0.0, 0.0], [0.0, math.sin(CAMERA_PITCH), math.cos(CAMERA_PITCH)]])

_LETTER_WIDTH = 0.55  # of the text's height
_LINE_SPACING = 1.3


class LabelPlacer:
    """Remembers the rectangles that text takes up on the screen."""

    def __init__(self) -> None:
        self._taken: list[tuple[Floats, Floats]] = []  # centre, and half the width and height

    def occupy(self, at: Floats, text: str, height: float) -> None:
        """Note text that is centred on a point."""
        self._taken.append((SCREEN @ at, half_size(text, height)))

    def beside(self, at: Floats, text: str, height: float) -> Floats:
        """Take the nearest free place above or below a point, and give its centre."""
        size = half_size(text, height)
        lines = (side * (line + 0.5) for line in itertools.count(1) for side in (1.0, -1.0))
        places = (at + line * _LINE_SPACING * height * SCREEN[1] for line in lines)
        place: Floats = next(place for place in places if self._is_free(SCREEN @ place, size))
        self.occupy(place, text, height)
        return place

    def _is_free(self, centre: Floats, size: Floats) -> bool:
        return not any((np.abs(centre - other) < size + half).all() for other, half in self._taken)


def half_size(text: str, height: float) -> Floats:
    """Half the width and half the height of some lines of text."""
    lines = text.split("\n")
    return 0.5 * height * np.array([_LETTER_WIDTH * max(map(len, lines)), 1.2 * len(lines)])
