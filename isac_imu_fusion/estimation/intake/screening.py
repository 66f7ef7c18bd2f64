"""Brings measurements into SI units and the body's axes, and takes out what cannot be true."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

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
    axis: int  # of the body, on which the planar model reads it
    limit: float  # beyond the full scale of any IMU in use: 4000 deg/s and 32 g
    max_variance: float  # a reading with more says nothing


_GYRO, _ACCEL = _Sensor("gyro", 2, 70.0, 10.0), _Sensor("accel", 0, 320.0, 100.0)
_MIN_VARIANCE, _HUGE_VARIANCE = 1e-16, 1e12

_MAX_PHASE = 1e6  # rad; leaves room for phases that were never wrapped
_MAX_AOD = 400.0  # rad; degrees pass, so that the check of units sees them
_MIN_AMPLITUDE, _MAX_AMPLITUDE = 1e-20, 1e20
_MAX_OVER_LOS = 1e3  # in amplitude; a blocked LoS loses less


def gyro_scale(imu: ImuSettings) -> float:
    """What turns a gyro reading into rad/s."""
    return DEGREE if imu.gyro_unit == "deg/s" else 1.0


def accel_scale(imu: ImuSettings) -> float:
    """What turns an accelerometer reading into m/s^2."""
    return GRAVITY if imu.accel_unit == "g" else 1.0


def rotate(vectors: Floats, matrix: Floats) -> Floats:
    """Each row times the matrix. BLAS would round differently for each number of rows."""
    terms = vectors[:, None, :] * matrix
    return terms[:, :, 0] + terms[:, :, 1] + terms[:, :, 2]


def body_imu(samples: ImuSamples, imu: ImuSettings, mount: Floats, counts: Counter[str]) -> BodyImu:
    """Checked samples in the body's axes. `mount` takes the sensor's axes to the body's."""
    fields = []
    for sensor, scale, values, stated in (
        (_GYRO, gyro_scale(imu), samples.gyro, samples.gyro_variance),
        (_ACCEL, accel_scale(imu), samples.accel, samples.accel_variance),
    ):
        matrix = mount * scale
        valid = np.abs(values).max(axis=1) <= sensor.limit / scale
        invalid, variance = ~valid, np.zeros(len(values))
        if imu.use_covariance and stated.any():
            variance, disowned = _stated_variance(sensor, stated, matrix, counts)
            if disowned is not None:
                valid, invalid = valid & ~disowned, invalid & ~disowned
        if not valid.all():
            counts[f"{sensor.name}_invalid"] += int(np.count_nonzero(invalid))
            values, variance = np.where(valid[:, None], values, 0.0), np.where(valid, variance, 0.0)
        fields.append((rotate(values, matrix), valid, variance))
    (gyro, gyro_valid, gyro_variance), (accel, accel_valid, accel_variance) = fields
    if not imu.gravity_included:
        accel[accel_valid, 2] += GRAVITY
    return BodyImu(
        samples.stamp_ns, gyro, accel, gyro_valid, accel_valid, gyro_variance, accel_variance
    )


def _stated_variance(
    sensor: _Sensor, stated: Floats, matrix: Floats, counts: Counter[str]
) -> tuple[Floats, Bools | None]:
    """The variance on the axis in use, and which readings it disowns, if any.

    Drivers mark the axes that they do not measure with huge variances, so only that one is judged.
    """
    bounded = np.maximum(np.fmin(stated, _HUGE_VARIANCE), -2.0)  # fmin replaces NaN too
    variance = (bounded * matrix[sensor.axis] ** 2).sum(axis=1)
    variance[variance < _MIN_VARIANCE] = 0.0
    if bounded.min() >= 0.0 and variance.max() <= sensor.max_variance:
        return variance, None
    absent = stated[:, 0] == -1.0
    absurd = ~absent & ((variance > sensor.max_variance) | (bounded < 0.0).any(axis=1))
    counts[f"{sensor.name}_absent"] += int(np.count_nonzero(absent))
    counts[f"{sensor.name}_absurd_variance"] += int(np.count_nonzero(absurd))
    return variance, absent | absurd


def ends_soundly(samples: ImuSamples, imu: ImuSettings, mount: Floats) -> bool:
    """Whether both readings of the last sample are valid."""
    variances = samples.gyro_variance[-1].tolist() + samples.accel_variance[-1].tolist()
    readings = samples.gyro[-1].tolist() + samples.accel[-1].tolist()
    plainly = imu.accel_unit != "g" and all(0.0 <= value <= 3.0 for value in variances)
    if plainly and all(abs(value) <= _GYRO.limit for value in readings):
        return True
    last = body_imu(samples[-1:], imu, mount, Counter())
    return bool(last.gyro_valid[0] and last.accel_valid[0])


def clean_frames(frames: Frames, radio: RadioSettings, counts: Counter[str]) -> Frames:
    """The same frames in radians, without the paths that cannot be used."""
    if radio.phase_unit == "deg":
        frames = replace(frames, phase=frames.phase * DEGREE, phase_std=frames.phase_std * DEGREE)
    if radio.aod_unit == "deg":
        frames = replace(frames, aod=frames.aod * DEGREE)

    frames = with_evident_los(frames, radio)
    los = frames.kind == PathKind.LOS.value
    wild_aod = np.abs(frames.aod) > _MAX_AOD
    if wild_aod.any():
        # Every other path is measured against the LoS, so it stays without its AoD.
        frames = replace(frames, aod=np.where(wild_aod, np.nan, frames.aod))
    wild_std = (frames.phase_std <= 0.0) | (frames.phase_std > _MAX_PHASE)
    if wild_std.any():
        frames = replace(frames, phase_std=np.where(wild_std, np.nan, frames.phase_std))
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
