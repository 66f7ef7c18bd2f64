"""Soundings and the tracked paths' delays in, angles of departure out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.channel import Soundings
from isac_imu_fusion.core.radio_settings import RadioSettings
from isac_imu_fusion.radio.soundings.aperture import Aperture
from isac_imu_fusion.radio.soundings.directions import Directions, confine
from isac_imu_fusion.radio.soundings.separation import PathSeparator, Signatures

_DETECTION = 20.0  # a wave's energy over the noise; noise alone passes in one search of 10^6
_OVER_LEAKAGE = 4.0
_DECIDED = 16.0  # by which the rival direction's chi-squared must be worse
_MODEL_ERROR = 0.001  # of a cosine, when two directions are compared
_COHERENT = 0.5  # of the energy that other rays leave, as the variance of equally harmful noise
_SAME_DIRECTION = 0.95  # the cosine of 18 deg
_WIDEST_STD = 0.5  # rad
_REMEMBERED = 256  # paths


class Angles(NamedTuple):
    """Each is [sounding, path], in radians in the array's frame; NaN where it was not measured."""

    azimuth: Floats
    elevation: Floats
    azimuth_std: Floats
    elevation_std: Floats


class SoundingAngles:
    """Separates each sounding's paths by delay, and fits one plane wave to each path.

    A path gets no angles while it is weak, hidden by a neighbour or spread over several beams, or
    while two directions explain it equally, as at the two ends of a half-wavelength array.
    """

    def __init__(self, radio: RadioSettings) -> None:
        self._wavelength = radio.wavelength
        self._array: Soundings | None = None
        self._last_direction: dict[int, Floats] = {}

    def prepare(self, soundings: Soundings) -> None:
        """Set up for the array of these soundings, or raise InputError and change nothing."""
        if self._array is None or not soundings.same_array(self._array):
            aperture = Aperture(soundings.element_positions, soundings.weights, self._wavelength)
            self._separator, self._aperture = PathSeparator(soundings.frequencies), aperture
            self._directions = Directions(aperture.axes, aperture.offset)
            self._array = soundings[:0]

    def estimate(
        self, soundings: Soundings, delays: Floats, powers: Floats, path_ids: Ints | None = None
    ) -> Angles:
        """The angles of paths with these delays, in seconds from any origin, and linear powers.

        With `path_ids`, a path's last direction decides between two that fit equally.
        """
        self.prepare(soundings)
        angles = np.full((4, len(soundings), len(delays)), np.nan)
        for index, channel in enumerate(soundings.channel if len(delays) else ()):
            scale = float(np.abs(channel).max())
            if 0.0 < scale < np.inf:
                signatures = self._separator.separate(channel / scale, delays, powers)
                angles[:, index] = self._angles(signatures, path_ids)
        return Angles(*angles)

    def _angles(self, signatures: Signatures, path_ids: Ints | None) -> Floats:
        values, thermal, leakage = signatures
        (paths, ports), axes = values.shape, len(self._aperture.axes)
        starts = self._aperture.search(values).reshape(2 * paths, axes)
        fit = self._aperture.fit(values.repeat(2, axis=0), starts)
        energy = fit.energy.reshape(paths, 2)
        explained = energy.max(axis=1)
        residual = (np.abs(values) ** 2).sum(axis=1) - explained
        noise = np.maximum(thermal, residual / max(ports - 1 - axes / 2, 0.5)) + 1e-30
        # Other rays pull the fit coherently, so what they leave does not average over the ports.
        of_rays = residual - (ports + 3.0 * np.sqrt(ports)) * thermal
        wide = np.maximum(noise, _COHERENT * of_rays)
        covariance = wide.repeat(2)[:, None, None] * np.linalg.inv(fit.information)
        covariance += _MODEL_ERROR**2 * np.eye(axes)
        cosines, distance = confine(fit.cosines, covariance)
        misfit = distance.reshape(paths, 2) - 2.0 * energy / noise[:, None]
        units = self._directions.units(cosines).reshape(paths, 2, 3)

        usable = explained > np.maximum(_DETECTION * thermal, _OVER_LEAKAGE * leakage)
        usable &= explained > residual - ports * thermal
        choice = misfit.argmin(axis=1)
        apart = (units[:, 0] * units[:, 1]).sum(axis=1) < _SAME_DIRECTION
        for path in np.flatnonzero(usable & apart & (np.ptp(misfit, axis=1) < _DECIDED)):
            last = None if path_ids is None else self._last_direction.get(int(path_ids[path]))
            closeness = np.zeros(2) if last is None else units[path] @ last
            choice[path], usable[path] = closeness.argmax(), closeness.max() > _SAME_DIRECTION
        if path_ids is not None:
            self._remember(path_ids[usable], units[usable, choice[usable]])

        angles = np.full((4, paths), np.nan)
        chosen = (2 * np.arange(paths) + choice)[usable]
        angles[:, usable] = self._directions.angles(cosines[chosen], covariance[chosen])
        angles[np.tile(angles[2:] > _WIDEST_STD, (2, 1))] = np.nan
        return angles

    def _remember(self, path_ids: Ints, units: Floats) -> None:
        for path_id, unit in zip(path_ids.tolist(), units, strict=True):
            self._last_direction.pop(path_id, None)
            self._last_direction[path_id] = unit
        while len(self._last_direction) > _REMEMBERED:
            del self._last_direction[next(iter(self._last_direction))]
