"""Brings measurements into SI units and the body's axes, and takes out what cannot be true."""

from __future__ import annotations

import math
import operator
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats
from isac_imu_fusion.core.imu_settings import ImuSettings
from isac_imu_fusion.core.radio_settings import RadioSettings
from isac_imu_fusion.core.records import MAX_PATHS_PER_FRAME, Frames, ImuSamples, PathKind
from isac_imu_fusion.core.units import GRAVITY
from isac_imu_fusion.estimation.intake.path_ids import usable_ids
from isac_imu_fusion.estimation.interface import BodyImu

DEGREE = math.pi / 180.0


class _Sensor(NamedTuple):
    name: str
    axis: int  # of the body, which no estimator can do without
    limit: float  # beyond the full scale of any IMU in use: 4000 deg/s and 32 g
    max_variance: float  # a reading with more says nothing


_GYRO, _ACCEL = _Sensor("gyro", 2, 70.0, 10.0), _Sensor("accel", 0, 320.0, 100.0)
UNMEASURED_ACCEL_VARIANCE = _ACCEL.max_variance
LIMITS = np.repeat([_GYRO.limit, _ACCEL.limit], 3)
_MIN_VARIANCE, _HUGE_VARIANCE = 1e-16, 1e12

_MAX_PHASE = 1e6  # rad; leaves room for phases that were never wrapped
_MAX_AOD = 400.0  # rad; degrees pass, so that the check of units sees them
_MIN_AMPLITUDE, _MAX_AMPLITUDE = 1e-20, 1e20
_MAX_OVER_LOS = 1e3  # in amplitude; a blocked LoS loses less
_QUICK_ROWS = 4096  # in a larger batch, the cost of a call does not matter
_MAX_ELEVATION = math.pi  # rad; noise can carry a report past the zenith
MAX_DELAY = 1e-3  # s, or 300 km

_ANGLES = ("aod", "elevation", "aod_std", "elevation_std")  # all in radio.aod_unit
# A standard deviation of zero is a driver's way of leaving it out.
_REPORT_RANGES = {
    "aod": (-_MAX_AOD, _MAX_AOD),
    "elevation": (-_MAX_ELEVATION, _MAX_ELEVATION),
    "delay": (-MAX_DELAY, MAX_DELAY),
    "phase_std": (0.0, _MAX_PHASE),
    "aod_std": (0.0, _MAX_AOD),
    "elevation_std": (0.0, _MAX_AOD),
    "delay_std": (0.0, 1.0),
}
_REPORT_LOW, _REPORT_HIGH = np.array(list(_REPORT_RANGES.values())).T[:, :, None]
_CHECKED = {
    "amplitude": (_MIN_AMPLITUDE, _MAX_AMPLITUDE),
    "phase": (-_MAX_PHASE, _MAX_PHASE),
    "path_id": (-1.0, 2.0**61),
    **_REPORT_RANGES,
}
_CHECKED_LOW, _CHECKED_HIGH = zip(*_CHECKED.values(), strict=True)
_checked_columns = operator.attrgetter(*_CHECKED)
_LOS, _STATIC = np.uint8(PathKind.LOS), PathKind.STATIC.value


def gyro_scale(imu: ImuSettings) -> Floats:
    """What turns each axis of a gyro reading into rad/s."""
    return np.array(imu.gyro_scale) * (DEGREE if imu.gyro_unit == "deg/s" else 1.0)


def accel_scale(imu: ImuSettings) -> Floats:
    """What turns each axis of an accelerometer reading into m/s^2."""
    return np.array(imu.accel_scale) * (GRAVITY if imu.accel_unit == "g" else 1.0)


def rotate(vectors: Floats, matrix: Floats) -> Floats:
    """Each row times the matrix. BLAS would round differently for each number of rows."""
    terms = vectors[:, None, :] * matrix
    return terms[:, :, 0] + terms[:, :, 1] + terms[:, :, 2]


def body_imu(samples: ImuSamples, imu: ImuSettings, mount: Floats, counts: Counter[str]) -> BodyImu:
    """Checked samples in the body's axes. `mount` takes the sensor's axes to the body's."""
    gyro, gyro_valid, gyro_variances = _screened(
        _GYRO, samples.gyro, samples.gyro_variance, gyro_scale(imu), imu, mount, counts
    )
    accel, accel_valid, accel_variances = _screened(
        _ACCEL, samples.accel, samples.accel_variance, accel_scale(imu), imu, mount, counts
    )
    if not imu.gravity_included:
        accel[accel_valid, 2] += GRAVITY
    return BodyImu(
        samples.stamp_ns, gyro, accel, gyro_valid, accel_valid,
        gyro_variances[:, _GYRO.axis], accel_variances[:, _ACCEL.axis],
        gyro_variances, accel_variances,
    )  # fmt: skip


def _screened(
    sensor: _Sensor,
    values: Floats,
    stated: Floats,
    scale: Floats,
    imu: ImuSettings,
    mount: Floats,
    counts: Counter[str],
) -> tuple[Floats, Bools, Floats]:
    """One sensor's readings in the body's axes, which of them are valid, and their variances."""
    matrix = mount * scale
    within = np.abs(values) <= sensor.limit / np.maximum(np.abs(scale), 1e-12)
    valid: Bools = np.asarray(within.all(axis=1))
    invalid, variances = ~valid, np.zeros(values.shape)
    if imu.use_covariance and stated.any():
        variances, disowned = _stated_variances(sensor, stated, matrix, counts)
        if disowned is not None:
            valid, invalid = valid & ~disowned, invalid & ~disowned
    if not valid.all():
        counts[f"{sensor.name}_invalid"] += int(np.count_nonzero(invalid))
        values, variances = (np.where(valid[:, None], axes, 0.0) for axes in (values, variances))
    return rotate(values, matrix), valid, variances


def _stated_variances(
    sensor: _Sensor, stated: Floats, matrix: Floats, counts: Counter[str]
) -> tuple[Floats, Bools | None]:
    """The variances on the body's axes, and which readings they disown, if any.

    Drivers mark the axes that they do not measure with huge variances, so only the one that no
    estimator can do without is judged.
    """
    bounded = np.maximum(np.fmin(stated, _HUGE_VARIANCE), -2.0)  # fmin replaces NaN too
    variances = rotate(bounded, matrix**2)
    variances[variances < _MIN_VARIANCE] = 0.0
    if bounded.min() >= 0.0 and variances.max() <= sensor.max_variance:
        return variances, None
    absent = stated[:, 0] == -1.0
    too_large = variances[:, sensor.axis] > sensor.max_variance
    absurd = ~absent & (too_large | (bounded < 0.0).any(axis=1))
    counts[f"{sensor.name}_absent"] += int(np.count_nonzero(absent))
    counts[f"{sensor.name}_absurd_variance"] += int(np.count_nonzero(absurd))
    return np.minimum(variances, sensor.max_variance), absent | absurd


def ends_soundly(samples: ImuSamples, imu: ImuSettings, mount: Floats) -> bool:
    """Whether both readings of the last sample are valid."""
    variances = samples.gyro_variance[-1].tolist() + samples.accel_variance[-1].tolist()
    readings = samples.gyro[-1].tolist() + samples.accel[-1].tolist()
    unscaled = imu.accel_unit != "g" and imu.gyro_scale == imu.accel_scale == (1.0, 1.0, 1.0)
    plainly = unscaled and min(variances) >= 0.0 and sum(variances) <= _GYRO.max_variance
    if plainly and math.hypot(*readings) <= _GYRO.limit:
        return True
    last = body_imu(samples[-1:], imu, mount, Counter())
    return bool(last.gyro_valid[0] and last.accel_valid[0])


def clean_frames(frames: Frames, radio: RadioSettings, counts: Counter[str]) -> Frames:
    """The same frames in radians, without the paths that cannot be used."""
    frames = in_radians(frames, radio)
    if _plainly_sound(frames):
        return frames
    frames = with_evident_los(frames, radio)
    los = frames.kind == PathKind.LOS.value
    # Other paths are measured against the LoS, so it stays without its AoD.
    wild_aod = np.abs(frames.aod) > _MAX_AOD
    frames = _without_wild_reports(frames, counts)
    sound = (
        (np.abs(frames.phase) <= _MAX_PHASE)
        & (frames.amplitude >= _MIN_AMPLITUDE)
        & (frames.amplitude <= _MAX_AMPLITUDE)
        & usable_ids(frames)
        & (frames.kind <= PathKind.STATIC.value)
        & (los | ~wild_aod)
    )
    frames = _keep(frames, sound, "paths_invalid", counts)
    if len(frames.path_id) > MAX_PATHS_PER_FRAME:
        fits = (frames.path_count <= MAX_PATHS_PER_FRAME)[frames.frame_index]
        frames = _keep(frames, fits, "paths_over_limit", counts)
    frames = _with_one_los(_without_duplicates(frames, counts), counts)
    return _without_amplitude_spikes(frames, counts)


def _plainly_sound(frames: Frames) -> bool:
    """A quick test for the usual frames: the LoS first, rising ids, and every value in range."""
    ids, kind, firsts = frames.path_id, frames.kind, frames.offsets[:-1]
    if not 0 < len(ids) <= _QUICK_ROWS or firsts[-1] == len(ids):
        return False
    if (kind == _LOS).nonzero()[0].tobytes() != firsts.tobytes() or max(kind.tobytes()) > _STATIC:
        return False
    falls = ids[1:] <= ids[:-1]
    falls[firsts[1:] - 1] = False
    values = np.array(_checked_columns(frames))
    least, most = np.fmin.reduce(values, 1).tolist(), np.fmax.reduce(values, 1).tolist()
    return not (
        np.count_nonzero(falls)
        or any(map(operator.le, least, _CHECKED_LOW))
        or any(map(operator.gt, most, _CHECKED_HIGH))
        or math.isnan(frames.phase.dot(frames.amplitude))  # `fmin` passes over a NaN
        or most[0] > _MAX_OVER_LOS * least[0]
        or (len(ids) > MAX_PATHS_PER_FRAME and frames.path_count.max() > MAX_PATHS_PER_FRAME)
    )


def in_radians(frames: Frames, radio: RadioSettings) -> Frames:
    """The frames with the units and signs that the settings state taken out."""
    if radio.phase_unit == "deg":
        frames = replace(frames, phase=frames.phase * DEGREE, phase_std=frames.phase_std * DEGREE)
    if radio.aod_unit == "deg":
        frames = replace(frames, **{name: getattr(frames, name) * DEGREE for name in _ANGLES})
    if radio.negate_phase:
        frames = replace(frames, phase=-frames.phase)
    if radio.negate_aod:
        frames = replace(frames, aod=-frames.aod)
    return frames


def _without_wild_reports(frames: Frames, counts: Counter[str]) -> Frames:
    """A report that cannot be true becomes unknown, and its path stays."""
    columns = np.array([getattr(frames, name) for name in _REPORT_RANGES])
    wild = (columns <= _REPORT_LOW) | (columns > _REPORT_HIGH)
    if not wild.any():
        return frames
    mended: dict[str, Any] = {}
    for name, values, rows in zip(_REPORT_RANGES, columns, wild, strict=True):
        if rows.any():
            mended[name] = np.where(rows, np.nan, values)
            if name in ("elevation", "delay"):
                counts[f"{name}s_invalid"] += int(np.count_nonzero(rows))
    return replace(frames, **mended)


def with_evident_los(frames: Frames, radio: RadioSettings) -> Frames:
    """An unlabelled LoS is the strongest path, if that alone has an AoD of exactly zero."""
    on_axis = frames.aod == 0.0
    evident = on_axis & (frames.kind == PathKind.UNKNOWN.value)
    if radio.aod_reference != "los" or not evident.any():
        return frames
    frame, los = frames.frame_index, frames.kind == PathKind.LOS.value
    rivals = np.bincount(frame[on_axis | los], minlength=len(frames))
    strongest = np.zeros(len(frames))
    np.fmax.at(strongest, frame, frames.amplitude)
    evident &= (rivals[frame] == 1) & (frames.amplitude == strongest[frame])
    return replace(frames, kind=np.where(evident, np.uint8(PathKind.LOS), frames.kind))


def _keep(frames: Frames, rows: Bools, cause: str, counts: Counter[str]) -> Frames:
    if rows.all():
        return frames
    counts[cause] += len(rows) - int(np.count_nonzero(rows))
    return frames.with_paths(rows)


def _without_duplicates(frames: Frames, counts: Counter[str]) -> Frames:
    """A row that is merely repeated stays once; rows that contradict each other all go."""
    frame, ids = frames.frame_index, frames.path_id
    if ((ids[1:] > ids[:-1]) | (frame[1:] != frame[:-1])).all():
        return frames
    order = np.lexsort((ids, frame))
    earlier, later = order[:-1], order[1:]
    twin = (ids[earlier] == ids[later]) & (frame[earlier] == frame[later])
    if not twin.any():
        return frames
    differs = twin & (frames.phase[earlier] != frames.phase[later])
    group = np.concatenate(([0], np.cumsum(~twin)))
    keep = np.empty(len(ids), np.bool_)
    keep[order] = np.concatenate(([True], ~twin)) & ~np.isin(group, group[1:][differs])
    return _keep(frames, keep, "paths_duplicate", counts)


def _with_one_los(frames: Frames, counts: Counter[str]) -> Frames:
    frame, los = frames.frame_index, frames.kind == PathKind.LOS.value
    per_frame = np.bincount(frame[los], minlength=len(frames))
    if (per_frame == 1).all():
        return frames
    counts["frames_without_los"] += int(np.count_nonzero(per_frame != 1))
    return _keep(frames, ~los | (per_frame[frame] == 1), "paths_rival_los", counts)


def _without_amplitude_spikes(frames: Frames, counts: Counter[str]) -> Frames:
    """Such a path's phase would pass for exact."""
    amplitude, los = frames.amplitude, frames.kind == PathKind.LOS.value
    if not los.any() or amplitude.max() <= _MAX_OVER_LOS * amplitude[los].min():
        return frames
    frame, limit = frames.frame_index, np.full(len(frames), np.inf)
    limit[frame[los]] = _MAX_OVER_LOS * amplitude[los]
    return _keep(frames, amplitude <= limit[frame], "paths_invalid", counts)
