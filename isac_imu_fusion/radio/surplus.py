"""Which of a crowded scene's paths add nothing, and are left out of the output.

A static path that leaves in the unit direction u has the Doppler w . u + c, where w is the
transmitter's velocity over the wavelength and c is common to all paths. Many paths that share one
w and c are therefore static, and the strongest few of them say all that the others would.
"""

from __future__ import annotations

import math
from itertools import combinations

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.radio.beams import Angles
from isac_imu_fusion.radio.paths import Paths

_REVIEW_PERIOD = 0.1  # s
_KEPT_STATIC = 7  # paths, the LoS among them
_VOTERS = 9  # the strongest paths, of which any three propose a w and c
_TRIPLES = np.array(list(combinations(range(_VOTERS), 3)))
_MARGIN, _SPEED_MARGIN = 0.2, 0.05  # m/s and of the speed: the filter takes no target within them
_SPREAD = 0.15  # the least variance of their directions along any axis
_STAYING = 3.0  # times the amplitude: a path that is given keeps its place against a newcomer


class Surplus:
    """Beyond `most` paths, the weakest go that are static, or that lack an angle and are echoes."""

    def __init__(self, most: int, wavelength: float) -> None:
        self._most, self._wavelength = most, wavelength
        self._left_out: set[int] = set()
        self._angleless: set[int] = set()  # at the last review
        self._due = -math.inf

    def of(self, paths: Paths, angles: Angles) -> Bools:
        """Whether each of a block's paths is left out."""
        if len(paths.ids) <= self._most:
            return np.zeros(len(paths.ids), bool)
        now, before = float(paths.block.times[-1]), self._among_left_out(paths)
        if now >= self._due and np.isfinite(angles.aod).any():
            self._due = now + _REVIEW_PERIOD
            self._left_out = set(paths.ids[self._review(paths, angles, before)].tolist())
        elif now > self._due + 10.0 * _REVIEW_PERIOD:
            self._left_out = set()
        return self._among_left_out(paths)

    def _among_left_out(self, paths: Paths) -> Bools:
        left_out = np.array([name in self._left_out for name in paths.ids.tolist()])
        among: Bools = left_out & (paths.kinds != PathKind.LOS)
        return among

    def _review(self, paths: Paths, angles: Angles, before: Bools) -> Bools:
        worth = (np.abs(paths.value) * paths.visible).mean(axis=0) * np.where(before, 1.0, _STAYING)
        worth[paths.kinds == PathKind.LOS] = np.inf
        order = np.argsort(-worth, kind="stable")
        azimuth, elevation = _mean_phasor(angles.aod), _mean_phasor(angles.elevation)
        level = azimuth * np.where(elevation == 0.0, 1.0, elevation.real)
        directed = order[azimuth[order] != 0.0]
        earlier, self._angleless = self._angleless, set(paths.ids[azimuth == 0.0].tolist())
        spare = paths.overshadowed & (azimuth == 0.0)
        if len(directed) >= _VOTERS and paths.doppler is not None:
            rates = self._wavelength * paths.doppler[directed]
            static = _static(level[directed], rates)
            spare[directed[static][_KEPT_STATIC:]] = True
            if static.any() and not static.all():  # the filter takes these for that one's echoes
                spare |= np.isin(paths.ids, list(earlier & self._angleless))
        weakest_first = order[spare[order]][::-1]
        surplus = np.zeros(len(order), bool)
        surplus[weakest_first[: len(order) - self._most]] = True
        return surplus


def _mean_phasor(angles: Floats) -> Complexes:
    """The mean direction of each column as a unit number, or 0 if all of it is NaN."""
    single, known = angles.astype(np.float32), np.isfinite(angles)
    total = np.cos(single).sum(axis=0, where=known) + 1j * np.sin(single).sum(axis=0, where=known)
    return np.asarray(total / (np.abs(total) + 1e-30), np.complex128)


def _static(directions: Complexes, rates: Floats) -> Bools:
    """The paths that agree with the w and c that most agree with. `rates` are in m/s.

    `directions` are the horizontal parts of u, as x + jy.
    """
    design = np.column_stack((directions.real, directions.imag, np.ones(len(rates))))
    agreeing = np.zeros((len(_TRIPLES), len(rates)), bool)
    np.put_along_axis(agreeing, _TRIPLES, True, axis=1)
    for _ in range(2):  # the second fit is to all that agree with the first
        weighted = (agreeing[:, :, None] * design).transpose(0, 2, 1)
        fits = np.linalg.solve(weighted @ design + 1e-6 * np.eye(3), weighted @ rates[:, None])
        margin = _MARGIN + _SPEED_MARGIN * np.hypot(fits[:, 0], fits[:, 1])
        agreeing = np.abs(fits[:, :, 0] @ design.T - rates) < margin
    best: Bools = agreeing[agreeing.sum(axis=1).argmax()]
    # Paths along one line prove little: a car behind and the walls ahead fit one w too.
    if best.sum() > _KEPT_STATIC and np.linalg.eigvalsh(np.cov(design[best, :2].T))[0] > _SPREAD:
        return best
    return np.zeros_like(best)
