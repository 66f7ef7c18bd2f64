"""From an array's direction cosines to azimuth and elevation, with their uncertainty."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Bools, Floats

_CALIBRATION = 0.005  # of a cosine: an array is not known to better than about 0.3 deg
_UNSEEN_SPREAD = 0.2  # of the cosine that a line of elements does not see
_GRAZING = 0.25  # rad; nearer to a level panel's plane, a path may as well lie on its other side
_GRAZING_CLUSTER = 0.6  # rad; there, a second ray in the beam can pass for a steep elevation
_STATED_OFFSET = 0.01  # wavelengths from the origin to a panel's plane
_SIGMAS = 2.0  # the spread is probed this far out, as the mapping bends near a panel's plane


def confine(cosines: Floats, covariance: Floats) -> tuple[Floats, Floats]:
    """The nearest cosines of a real direction, and their squared Mahalanobis distance."""
    confined = cosines
    outside = (np.linalg.norm(cosines, axis=1) > 1.0) | (cosines.shape[1] == 3)
    for _ in range(2):
        normal = confined / (np.linalg.norm(confined, axis=1, keepdims=True) + 1e-30)
        pull = (covariance @ normal[..., None])[..., 0]
        excess = outside * ((normal * cosines).sum(axis=1) - 1.0)
        scale = excess / ((normal * pull).sum(axis=1) + 1e-30)
        confined = cosines - scale[:, None] * pull
    return confined, excess * scale


class Directions:
    """Supplies what an array cannot see.

    A panel faces away from the origin of the array's frame, or, if its plane holds the origin,
    along the positive axis nearest to its normal. A line faces likewise, level with the horizon.
    """

    def __init__(self, axes: Floats, offset: Floats) -> None:
        self._seen = len(axes)
        upright = abs(axes[:, 2]).max() > 0.7
        self._has_azimuth = self._seen > 1 or not upright
        self._has_elevation = self._seen > 1 or upright
        if self._seen == 1:
            unseen = np.cross(np.cross(axes[0], np.eye(3)[1 if upright else 2]), axes[0])
            axes = np.stack((axes[0], unseen / np.linalg.norm(unseen)))
        self._axes, self._normal = axes, np.zeros(3)
        self.assumed_side = ""  # the axis on whose side azimuths are put, if nothing says so
        if self._seen < 3:
            normal = np.cross(axes[0], axes[1])
            nearest, stated = int(abs(normal).argmax()), abs(normal @ offset) > _STATED_OFFSET
            self._normal = np.sign(normal @ offset if stated else normal[nearest]) * normal
            if not stated and self._has_azimuth and nearest < 2:
                self.assumed_side = "xy"[nearest]

    def units(self, cosines: Floats) -> Floats:
        """[..., 3] unit vectors in the array's frame."""
        depth = np.sqrt((1.0 - (cosines**2).sum(axis=-1, keepdims=True)).clip(0.0))
        vectors = cosines @ self._axes[: cosines.shape[-1]] + depth * self._normal
        units: Floats = vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-30)
        return units

    def angles(self, cosines: Floats, covariance: Floats, pure: Bools) -> Floats:
        """[4, path]: azimuth, elevation and their standard deviations, by sigma points.

        A pure path is one plane wave and noise.
        """
        seen, size = self._seen, len(self._axes)
        centre = np.zeros((len(cosines), 1, size))
        centre[:, 0, :seen] = cosines
        root = np.zeros((len(cosines), size, size)) + _UNSEEN_SPREAD * np.eye(size)
        root[:, :seen, :seen] = np.linalg.cholesky(covariance + _CALIBRATION**2 * np.eye(seen))
        offsets = _SIGMAS * root.transpose(0, 2, 1)
        points = self.units(np.concatenate((centre, centre + offsets, centre - offsets), axis=1))
        x, y, z = points.transpose(2, 0, 1)
        angles = np.stack((np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))))
        misses = np.abs(wrap(angles[..., 1:] - angles[..., :1])) / _SIGMAS
        std = np.linalg.norm(np.maximum(misses[..., :size], misses[..., size:]), axis=-1)
        result = np.concatenate((angles[..., 0], std))
        if not self._has_azimuth:
            result[::2] = np.nan
        if not self._has_elevation:
            result[1::2] = np.nan
        elif abs(self._normal[2]) > 0.7:
            grazing = np.abs(result[1]) < np.where(pure, _GRAZING, _GRAZING_CLUSTER)
            result[1::2, grazing] = np.nan
        return result
