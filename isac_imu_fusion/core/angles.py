"""Angle arithmetic."""

import math
from typing import TypeVar

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel

TAU = 2.0 * math.pi
ROUNDED_TURN = 6.2832  # a full turn as people round it; a larger angle was given in degrees
Angle = TypeVar("Angle", float, Floats)


@kernel
def wrap(angle: Angle) -> Angle:
    """The same angle in (-pi, pi]."""
    wrapped: Angle = angle - TAU * np.ceil(angle / TAU - 0.5)
    return wrapped
