"""Noise that the filter learns from its innovations, on top of what the settings state."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.kalman import Update
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.monitors import Monitors, Totals
from isac_imu_fusion.estimation.geometric.state import (
    ABSENT,
    ACCEL_BIAS,
    BEARING_ACCEL,
    INVERSE_RANGE,
    LENGTH,
    LENGTH_ACCEL,
    VELOCITY,
    Layout,
)


@kernel
def note_nis(totals: Totals, deviation: float) -> None:
    """Keep the running mean of squared innovations."""
    totals[0]["nis"] += (deviation**2 - totals[0]["nis"]) / tuning.NIS_MEASUREMENTS


@kernel
def learn_angle_noise(
    monitors: Monitors, totals: Totals, slot: int, deviation: float, is_azimuth: bool
) -> None:
    """Follow the size of the angles' innovations, and each azimuth's run of them to one side."""
    bounded = min(max(deviation, -4.0), 4.0)
    excess = bounded**2 - tuning.ANGLE_LEVEL
    if is_azimuth:
        memory = tuning.DRIFT_MEMORY
        drift = memory * monitors[slot]["drift"] + math.sqrt(1.0 - memory**2) * bounded
        monitors[slot]["drift"] = drift
        excess += max(drift**2 - 9.0, 0.0)  # errors that are more correlated than stated
    scale = totals[0]["angle_scale"] * math.exp(tuning.ANGLE_GAIN * excess)
    totals[0]["angle_scale"] = min(max(scale, 1.0), 1e4)


@kernel
def learn_liveliness(
    monitors: Monitors, layout: Layout, model: Model, slot: int, deviation: float
) -> None:
    """Let a path be as lively as its phase shows: a target's jerk, or a static length's walk."""
    monitor, squared = monitors[slot], min(deviation**2, 25.0)
    if layout[slot]["motion"] != ABSENT:
        jerk = monitor["jerk"] * math.exp(tuning.JERK_GAIN * (squared - tuning.JERK_LEVEL))
        monitor["jerk"] = min(max(jerk, tuning.MIN_JERK), tuning.MAX_JERK)
    else:
        radian = (model.wavelength / TAU) ** 2
        walk = monitor["walk"] * math.exp(tuning.WALK_GAIN * (squared - tuning.WALK_LEVEL))
        monitor["walk"] = min(max(walk, tuning.MIN_WALK * radian), tuning.MAX_WALK * radian)


@kernel
def learn_walks(
    gradients: Floats,
    innovations: Floats,
    noise: Floats,
    layout: Layout,
    monitors: Monitors,
    model: Model,
) -> None:
    """After an update, test each static length for a jump, which tells the LoS's from the others'.

    With a the length's column of the whitened gradients, the deviation is a.innovations / |a|.
    A wobble is smooth, so it shows best in their running mean.
    """
    memory = tuning.WANDER_MEMORY
    for slot in range(len(layout)):
        at, monitor = layout[slot]["geometry"] + LENGTH, monitors[slot]
        if layout[slot]["motion"] != ABSENT or noise[at] > model.wavelength**2:
            continue
        squares = product = 0.0
        for row in range(len(innovations)):
            squares += gradients[row, at] ** 2
            product += gradients[row, at] * innovations[row]
        if squares > 0.0:
            deviation = product / math.sqrt(squares)
            monitor["wander"] = memory * monitor["wander"] + math.sqrt(1.0 - memory**2) * deviation
            learn_liveliness(monitors, layout, model, slot, monitor["wander"])


@kernel
def follow_agility(
    noise: Floats, state: Floats, covariance: Floats, layout: Layout, monitors: Monitors, dt: float
) -> None:
    """A target that accelerates along its path is taken to do as much across it."""
    for slot in range(len(layout)):
        at, monitor = layout[slot]["motion"], monitors[slot]
        if at != ABSENT and not monitor["lost"]:
            accel = at + LENGTH_ACCEL
            doubt = covariance[accel, accel] + noise[accel]
            fading = monitor["agility"] * math.exp(-dt / tuning.AGILITY_TIME)
            proven = min(state[accel] ** 2 - tuning.AGILITY_PROOF * doubt, tuning.MAX_AGILITY)
            monitor["agility"] = max(proven, fading)
            r = max(state[layout[slot]["geometry"] + INVERSE_RANGE], tuning.TARGET_INVERSE_RANGE)
            noise[at + BEARING_ACCEL] += tuning.AGILITY_JUMP * r * r * (monitor["agility"] - fading)


class MotionNoise:
    """Process noise for the strapdown, where static paths correct it by more than the IMU explains.

    Corrections are summed over a window, since an unmodelled error pulls the same way for a while.
    The flex is a velocity noise for an antenna that does not move quite as the IMU does. It begins
    wide and narrows, or the geometry would be fitted to that before it was noticed.
    """

    def __init__(self, model: Model) -> None:
        self.density = np.zeros(ACCEL_BIAS.stop)  # variance per second
        self._excess = np.zeros(ACCEL_BIAS.stop)
        self._flex = self.density[VELOCITY] = tuning.VEHICLE_FLEX if model.vehicle else tuning.FLEX
        poor = model.accel_walk > tuning.POOR_ACCEL_WALK
        self._level = tuning.POOR_FLEX_LEVEL if poor else tuning.FLEX_LEVEL
        self._limit = tuning.VEHICLE_LEARN_THRESHOLD if model.vehicle else tuning.LEARN_THRESHOLD
        self._window: list[Update] = []
        self._elapsed = 0.0

    def learn(self, outcome: Update, dt: float) -> None:
        """Take an update in which static paths had a part."""
        self._window.append(outcome)
        self._elapsed += dt
        if self._elapsed < tuning.LEARN_WINDOW:
            return
        gains = np.concatenate([past.gains[:, : len(self.density)] for past in self._window])
        correction = np.concatenate([past.innovations for past in self._window]) @ gains
        expected = (gains * gains).sum(axis=0)
        excess = np.minimum(correction**2, 50.0 * expected) - self._limit * expected
        self._excess *= math.exp(-self._elapsed / tuning.LEARN_TIME)
        self._excess += tuning.LEARN_GAIN / self._elapsed * np.maximum(excess, 0.0)
        ratio = float(
            correction[VELOCITY] @ correction[VELOCITY] / (expected[VELOCITY].sum() + 1e-30)
        )
        flex = self._flex * math.exp(tuning.FLEX_GAIN * (min(ratio, 6.0) - self._level))
        self._flex = min(max(flex, tuning.MIN_FLEX), tuning.MAX_FLEX)
        self.density = self._excess.copy()
        self.density[VELOCITY] += self._flex
        self._window, self._elapsed = [], 0.0
