"""Soundings and the tracked paths' delays in, angles of departure out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats, Ints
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
_CROWDING = 0.06  # of a cosine: two paths at one delay and in one beam merge into one wave
_PURE = 1e-3  # of a wave's energy, that other rays may leave beside it
_SAME_DIRECTION = 0.95  # the cosine of 18 deg
_SAME_POWER = 3.0  # the ratio within which a wave may be a path's
_PORTS_A_WAVE, _MOST_WAVES = 4, 3  # in one cell
_WIDEST_STD = 0.5  # rad
_REMEMBERED = 256  # paths


class Angles(NamedTuple):
    """Each is [sounding, path], in radians in the array's frame; NaN where it was not measured."""

    azimuth: Floats
    elevation: Floats
    azimuth_std: Floats
    elevation_std: Floats


class _Waves(NamedTuple):
    """The plane waves of one sounding, each with the two directions that fit it best."""

    cell: Ints
    energy: Floats
    cosines: Floats  # [wave, 2, axis]
    covariance: Floats  # [wave, 2, axis, axis]
    units: Floats  # [wave, 2, 3]
    best: Ints  # of the two
    decided: Bools  # the other is clearly worse, or the same
    pure: Bools  # it leaves nothing but noise


class SoundingAngles:
    """Separates each sounding's paths by delay, and fits one plane wave to each path.

    Paths that share a delay are given their waves by their powers and last directions.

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

    def faults(self) -> dict[str, str]:
        """What the user should know, by kind of fault."""
        if self._array is None or not (axis := self._directions.assumed_side):
            return {}
        return {
            "array_side": (
                f"the sounded array cannot tell +{axis} from -{axis}, so every path is taken to "
                f"leave towards +{axis}, and a target behind it gets a wrong Doppler. If the array "
                f"radiates to that side only, say so by adding 0.01 m to {axis} in "
                "element_positions; otherwise it must extend along both x and y"
            )
        }

    def estimate(
        self, soundings: Soundings, delays: Floats, powers: Floats, path_ids: Ints | None = None
    ) -> Angles:
        """The angles of paths with these delays, in seconds from any origin, and linear powers.

        With `path_ids`, a path's last direction decides between two that fit equally.
        """
        self.prepare(soundings)
        angles = np.full((4, len(soundings), len(delays)), np.nan)
        powers = np.maximum(powers, 1e-30)
        for index, channel in enumerate(soundings.channel if len(delays) else ()):
            scale = float(np.abs(channel).max())
            if 0.0 < scale < np.inf:
                signatures = self._separator.separate(channel / scale, delays, powers)
                angles[:, index] = self._angles(signatures, powers, path_ids)
        return Angles(*angles)

    def _angles(self, signatures: Signatures, powers: Floats, path_ids: Ints | None) -> Floats:
        waves, cell = self._waves(signatures), signatures.cell
        angles = np.full((4, len(cell)), np.nan)
        if not len(waves.cell):
            return angles
        last = np.zeros((len(cell), 3))
        for path, path_id in enumerate([] if path_ids is None else path_ids.tolist()):
            last[path] = self._last_direction.get(path_id, 0.0)
        closeness = np.einsum("wcx,px->pwc", waves.units, last)
        choice = np.where(waves.decided, waves.best, closeness.argmax(axis=2))
        as_before = np.take_along_axis(closeness, choice[..., None], 2)[..., 0] > _SAME_DIRECTION

        share = powers / np.bincount(cell, powers)[cell]
        expected = share * (np.abs(signatures.values[cell]) ** 2).sum(axis=1)
        as_strong = np.abs(np.log(waves.energy / (expected[:, None] + 1e-300))) < np.log(
            _SAME_POWER
        )
        is_new, is_alone = ~last.any(axis=1, keepdims=True), np.bincount(cell)[cell, None] == 1
        possible = (cell[:, None] == waves.cell) & (is_alone | (as_strong & (is_new | as_before)))
        possible &= waves.decided | as_before
        possible &= ~is_new | (possible.sum(axis=0) == 1)
        paths, wave = np.nonzero(possible & (possible.sum(axis=1, keepdims=True) == 1))
        chosen = wave, choice[paths, wave]
        if path_ids is not None:
            self._remember(path_ids[paths], waves.units[chosen])
        crowding = _CROWDING**2 * ~is_alone[paths, :, None] * np.eye(waves.cosines.shape[2])
        covariance = waves.covariance[chosen] + crowding
        angles[:, paths] = self._directions.angles(
            waves.cosines[chosen], covariance, waves.pure[wave]
        )
        angles[np.tile(angles[2:] > _WIDEST_STD, (2, 1))] = np.nan
        return angles

    def _waves(self, signatures: Signatures) -> _Waves:
        """Those that stand clear of the noise, of leakage and of whatever else is there."""
        ports, axes = signatures.values.shape[1], len(self._aperture.axes)
        most = np.clip(ports // _PORTS_A_WAVE, 1, _MOST_WAVES)
        cell, values = self._aperture.split(
            signatures.values, np.bincount(signatures.cell).clip(1, most)
        )
        thermal, leakage = signatures.noise[cell], signatures.leakage[cell]
        starts = self._aperture.search(values).reshape(-1, axes)
        fit = self._aperture.fit(values.repeat(2, axis=0), starts)
        energy = fit.energy.reshape(-1, 2)
        explained = energy.max(axis=1)
        residual = (np.abs(values) ** 2).sum(axis=1) - explained
        noise = np.maximum(thermal, residual / max(ports - 1 - axes / 2, 0.5)) + 1e-30
        # Other rays pull the fit coherently, so what they leave does not average over the ports.
        of_rays = residual - (ports + 3.0 * np.sqrt(ports)) * thermal
        wide = np.maximum(noise, _COHERENT * of_rays)
        covariance = wide.repeat(2)[:, None, None] * np.linalg.inv(fit.information)
        covariance += _MODEL_ERROR**2 * np.eye(axes)
        cosines, distance = confine(fit.cosines, covariance)
        misfit = distance.reshape(-1, 2) - 2.0 * energy / noise[:, None]
        units = self._directions.units(cosines).reshape(-1, 2, 3)
        same = (units[:, 0] * units[:, 1]).sum(axis=1) > _SAME_DIRECTION

        clear = explained > np.maximum(_DETECTION * thermal, _OVER_LEAKAGE * leakage)
        clear &= explained > residual - ports * thermal
        return _Waves(
            cell[clear],
            explained[clear],
            cosines.reshape(-1, 2, axes)[clear],
            covariance.reshape(-1, 2, axes, axes)[clear],
            units[clear],
            misfit.argmin(axis=1)[clear],
            (same | (np.ptp(misfit, axis=1) > _DECIDED))[clear],
            (of_rays < _PURE * explained)[clear],
        )

    def _remember(self, path_ids: Ints, units: Floats) -> None:
        for path_id, unit in zip(path_ids.tolist(), units, strict=True):
            self._last_direction.pop(path_id, None)
            self._last_direction[path_id] = unit
        while len(self._last_direction) > _REMEMBERED:
            del self._last_direction[next(iter(self._last_direction))]
