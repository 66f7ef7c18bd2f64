"""A vehicle's velocity from the static paths of each window alone.

A static path with direction u closes against the LoS, with direction u0, at c = (u - u0) . v.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import SPEED_OF_LIGHT
from isac_imu_fusion.estimation.intake.agreement.windows import WINDOW, PathWindows

# How far the cosine of an elevation is off: unmeasured for a LoS up a mast, and for another path.
_UNSEEN_LOS_ERROR, _UNSEEN_PATH_ERROR, _MEASURED_ERROR = 0.18, 0.08, 0.04
_AZIMUTH_ERROR = 0.03  # rad, as of a codebook's steps
_WORST_NOISE, _WORST_ERROR = 0.1, 0.6  # of the speed
_SLOWEST = 0.4  # m/s; below it the velocity has no direction
_USUAL_TOP_SPEED = 10.0  # m/s, which the frame rate must resolve if no start is given
_CONSENSUS, _FEWEST_WINDOWS, _MOST_LEVERAGE = 0.85, 6, 0.9


@dataclass(frozen=True, eq=False)
class RadioVelocity:
    """[window]; NaN where fewer than two static paths in different directions were seen."""

    speed: Floats
    heading: Floats  # rad, from the TX->RX direction
    noise: Floats  # m/s, the standard deviation on each axis
    error: Floats  # [window, 2] in m/s, along and across it: what lasts while the paths do
    path_set: Ints  # names the paths in use
    used: Bools  # [window, path]


def unaliased(paths: PathWindows, settings: Settings) -> bool:
    """Whether the static paths' Doppler, of up to twice the speed, lies within the frame rate."""
    fastest = 2.0 * (settings.initial.speed if settings.initial.given else _USUAL_TOP_SPEED)
    lag = _FEWEST_WINDOWS
    drifts = np.abs(paths.delay[lag:] - paths.delay[:-lag])[paths.static[lag:]]
    if len(drifts := drifts[np.isfinite(drifts)]) >= lag:  # delays do not alias
        fastest = min(fastest, 1.2 * float(drifts.max()) * SPEED_OF_LIGHT / (lag * WINDOW))
    limit = paths.nyquist_speed
    return fastest < limit and not (np.abs(paths.closing[paths.static]) > 0.8 * limit).any()


def radio_velocity(paths: PathWindows, settings: Settings) -> RadioVelocity:
    """From the paths labelled static, or else from three or more unlabelled ones that agree."""
    aod = paths.from_los(settings.radio)
    seen = np.isfinite(aod + paths.closing) & unaliased(paths, settings)
    if paths.static.any() or not paths.unlabelled.any():
        return _fit(paths, aod, seen & paths.static)[0]
    best, most = _fit(paths, aod, seen & False)[0], _FEWEST_WINDOWS - 1
    columns = np.arange(seen.shape[1])
    for target in columns:  # leaving out the LoS leaves out none
        used = seen & paths.unlabelled & (columns != target)
        used &= used.sum(axis=1, keepdims=True) >= 3
        agreeing = _fit(paths, aod, used)[1]
        if agreeing.sum() > max(most, _CONSENSUS * used.any(axis=1).sum()):
            best, most = _fit(paths, aod, used & agreeing[:, None])[0], int(agreeing.sum())
    return best


def _fit(paths: PathWindows, aod: Floats, used: Bools) -> tuple[RadioVelocity, Bools]:
    """The least-squares velocities, and the windows in which every path bears the others out."""
    level = np.cos(np.nan_to_num(paths.elevation))
    rows = np.stack((level * np.cos(aod) - level[:, :1], level * np.sin(aod)), axis=2)
    rows = np.where(used[:, :, None], rows, 0.0)
    closing = np.where(used, paths.closing, 0.0)
    normal = rows.transpose(0, 2, 1) @ rows
    solvable = np.linalg.det(normal) > 1e-4
    normal[~solvable] = np.eye(2)
    gain = np.linalg.solve(normal, rows.transpose(0, 2, 1))  # [window, 2, path]
    velocity = (gain @ closing[:, :, None])[:, :, 0]
    speed = np.hypot(*velocity.T)

    angle_variance = paths.aod_variance + np.nan_to_num(paths.aod_variance[:, :1])
    variance = np.where(used, paths.closing_variance + angle_variance * speed[:, None] ** 2, 0.0)
    noise = np.sqrt(0.5 * ((gain**2).sum(axis=1) * variance).sum(axis=1))
    heading = np.arctan2(velocity[:, 1], velocity[:, 0])
    error = _lasting_error(gain, np.nan_to_num(aod) - heading[:, None], heading, paths.elevation)
    good = solvable & (speed > _SLOWEST) & (noise < _WORST_NOISE * speed)
    good &= error.max(axis=1) < _WORST_ERROR

    residual = closing - (rows @ velocity[:, :, None])[:, :, 0]
    leverage = (rows * gain.transpose(0, 2, 1)).sum(axis=2)
    agreeing = (residual**2 <= 4.0 * variance).all(axis=1) & (leverage < _MOST_LEVERAGE).all(axis=1)
    blank = np.where(good, 0.0, np.nan)
    return RadioVelocity(
        speed + blank,
        heading + blank,
        noise,
        error * speed[:, None],
        used @ (1 << np.arange(used.shape[1])),
        used & good[:, None],
    ), agreeing & good


def level_errors(path_measured: Bools, los_measured: Bools) -> tuple[Floats, Floats]:
    """How far the cosines of paths' elevations are off, and the LoS's, by whether each is known."""
    return (
        np.where(path_measured, _MEASURED_ERROR, _UNSEEN_PATH_ERROR),
        np.where(los_measured, _MEASURED_ERROR, _UNSEEN_LOS_ERROR),
    )


def _lasting_error(gain: Floats, bearing: Floats, heading: Floats, elevation: Floats) -> Floats:
    """[window, 2]: the share of the speed by which wrong directions move the fit along and across.

    With the bearing b from the course, a path closes at v cos(elevation) cos(b).
    """
    cos, sin = np.cos(heading), np.sin(heading)
    gain = np.array([[cos, sin], [-sin, cos]]).transpose(2, 0, 1) @ gain
    measured = np.isfinite(elevation)
    level, los = level_errors(measured, measured[:, 0])
    own = (level * np.cos(bearing)) ** 2 + (_AZIMUTH_ERROR * np.sin(bearing)) ** 2
    los = los * cos
    variance = (gain**2 * own[:, None]).sum(axis=2) + (gain.sum(axis=2) * los[:, None]) ** 2
    return np.asarray(np.sqrt(variance + _AZIMUTH_ERROR**2))
