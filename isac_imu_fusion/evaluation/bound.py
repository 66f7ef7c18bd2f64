"""The posterior Cramer-Rao bound on a target's Doppler, along the true trajectory.

It is a covariance recursion with every Jacobian taken at the truth. The model is written in
Cartesian coordinates and shares only its priors and process noise with the geometric filter, so it
has none of that filter's approximations. It knows which paths are static, follows phases through
outages, and takes angle errors to be white. An estimator can lie below it on scenes that are tamer
than the priors, such as those in which the target never turns.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import qr

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import NS_PER_S, SPEED_OF_LIGHT
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.evaluation.bound_model import TrueModel

_STEP_NS = 5_000_000  # the frames of a step count as measured at its end
_SHARPEST = 1e-5  # rad, and m of a delay: a stated noise of zero would have infinite weight


def doppler_bound(settings: Settings, frames: Frames, truth: Truth) -> Floats:
    """The least standard deviation, in Hz, of the first target's Doppler at each frame.

    `truth` has a row per frame, and the start is as uncertain as `settings.initial` says.
    """
    ids = np.concatenate((truth.target_id, truth.scatterer_id), axis=1)
    if not np.array_equal(truth.stamp_ns, frames.stamp_ns) or (ids != ids[0]).any():
        raise InputError("the bound needs the truth at every frame, and paths that keep their ids")
    since_ns = frames.stamp_ns - frames.stamp_ns[0]
    _, firsts = np.unique(since_ns // _STEP_NS, return_index=True)
    lasts = np.append(firsts[1:], len(frames)) - 1
    steps = np.maximum(np.diff(since_ns[lasts], prepend=0), 1) / NS_PER_S
    model = TrueModel(settings, truth[lasts], steps)

    rows = _radio_rows(settings, model, frames, ids[0], firsts)
    if settings.platform == "vehicle":
        weight = np.sqrt(steps)[:, None, None] / tuning.SIDESLIP_DENSITY
        rows = np.concatenate((rows, weight * model.body_velocity()[:, 1:]), axis=1)
    root = _updated(model.prior_root(), model.fix_rows())
    doppler, bound = model.doppler(), np.empty(len(lasts))
    for step in range(len(lasts)):
        spread = np.vstack((root @ model.transition(step).T, model.noise_root(step)))
        root = _updated(spread, rows[step])
        bound[step] = np.linalg.norm(root @ doppler[step])
    return np.repeat(bound, lasts + 1 - firsts)


def _updated(root: Floats, rows: Floats) -> Floats:
    """The root S of a covariance S^T S, after measurements whose Jacobian `rows` is whitened."""
    count, size = rows.shape
    array = np.block([[np.eye(count), np.zeros((count, size))], [root @ rows.T, root]])
    triangle: Floats = qr(array, mode="r", check_finite=False)[0]
    return triangle[count : count + size, count:]


def _radio_rows(
    settings: Settings, model: TrueModel, frames: Frames, ids: Ints, firsts: Ints
) -> Floats:
    """[step, row, state]: the whitened Jacobian of all that the radio reports in each step."""
    radio, los = settings.radio, frames.kind == PathKind.LOS
    path = np.where(los, 0, 1 + (frames.path_id[:, None] == ids).argmax(axis=1))

    def weights(values: Floats, stated_std: Floats, usual_std: float | Floats) -> Floats:
        """[frame, path] inverse variances; zero where there is no report."""
        std = np.maximum(np.where(np.isnan(stated_std), usual_std, stated_std), _SHARPEST)
        table = np.zeros((len(frames), 1 + len(ids)))
        table[frames.frame_index, path] = np.isfinite(values) / std**2
        return table

    def whitened(jacobian: Floats, weight: Floats) -> Floats:
        return np.asarray(jacobian * np.sqrt(np.add.reduceat(weight, firsts))[..., None])

    # Each frame's clock phase is unknown, which leaves the information diag(w) - w w^T / sum(w).
    los_level = radio.los_phase_std * float(np.median(frames.amplitude[los]))
    phase = weights(frames.phase, frames.phase_std, los_level / frames.amplitude)
    phase *= (math.tau / radio.wavelength) ** 2
    shares = phase / np.maximum(phase.sum(axis=1, keepdims=True), 1e-300)
    information = phase[:, None] * (np.eye(1 + len(ids)) - shares[..., None])
    strengths, directions = np.linalg.eigh(np.add.reduceat(information, firsts))
    phase_root = (directions[..., 1:] * np.sqrt(np.abs(strengths[:, None, 1:]))).swapaxes(1, 2)
    lengths = model.lengths()
    phases = lengths + model.phase_offsets()

    azimuths, elevations = model.angles()
    if radio.aod_reference == "los":
        azimuths = azimuths - azimuths[:, :1]
    elevation_std = radio.aod_std if math.isnan(radio.elevation_std) else radio.elevation_std
    delay = weights(
        frames.delay, SPEED_OF_LIGHT * frames.delay_std, SPEED_OF_LIGHT * radio.delay_std
    )
    # A static path may go on to anywhere, so only a target's delay says where it is.
    targets = slice(1, 1 + model.targets)
    parts = (
        phase_root @ (phases - phases[:, :1]),
        whitened(azimuths, weights(frames.aod, frames.aod_std, radio.aod_std)),
        whitened(elevations, weights(frames.elevation, frames.elevation_std, elevation_std)),
        whitened(lengths[:, targets] - lengths[:, :1], delay[:, targets]),
    )
    return np.concatenate(parts, axis=1)
