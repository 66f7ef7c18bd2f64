"""Turn a block's reports into the measurements of one update."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.imu.readings import ImuStep
from isac_imu_fusion.estimation.geometric.kalman import Measurements
from isac_imu_fusion.estimation.geometric.measurements import blocks as column
from isac_imu_fusion.estimation.geometric.measurements import constraints
from isac_imu_fusion.estimation.geometric.measurements.angles import measure_angle
from isac_imu_fusion.estimation.geometric.measurements.delays import follow_delay
from isac_imu_fusion.estimation.geometric.measurements.observables import (
    AZIMUTH,
    ELEVATION,
    PATH_LENGTH,
    PATH_RATE,
)
from isac_imu_fusion.estimation.geometric.measurements.phases import measure_phase
from isac_imu_fusion.estimation.geometric.measurements.rows import Prediction, Rows
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.states.state import LOS, MOTION_SIZE
from isac_imu_fusion.estimation.geometric.tracking.records import ANCHOR, TARGET, Records

_ROWS_PER_PATH, _PLATFORM_ROWS = 8 + MOTION_SIZE, 7


@kernel
def measure(
    prediction: Prediction,
    tracks: Records,
    totals: Records,
    imu: ImuStep,
    model: Model,
    ids: Ints,
    reports: Floats,
    end: float,
    has_motion: bool,
) -> Measurements:
    """The measurements of a block that ends at `end`. It also keeps the records up to date."""
    most = _PLATFORM_ROWS + _ROWS_PER_PATH * len(tracks)
    room = Measurements(np.zeros((most, len(prediction.state))), np.empty(most), np.empty(most))
    rows, count = Rows(room, np.zeros(1, np.int64)), len(tracks)
    # For each path, a row per column of its reports.
    seen = [reports[np.nonzero(ids == tracks[slot]["id"])[0]].T.copy() for slot in range(count)]
    variances = [_phase_variance(seen, totals, model, slot) for slot in range(count)]
    reference = _choose_reference(variances, tracks)
    clock_time, clock_phase = seen[reference][column.TIME], seen[reference][column.PHASE]

    totals[0]["unanchored"] += prediction.dt
    for slot in range(count):
        own, track = seen[slot], tracks[slot]
        _note_sighting(tracks, model, slot, own, end, prediction.dt)
        if track["directed"]:
            constraints.normalise(rows, prediction, track["at"], track["elevated"])
        if track["action"] == ANCHOR:
            constraints.anchor(rows, prediction, tracks, slot, model)
        if own.shape[1] == 0:
            continue
        time = own[column.TIME] - end
        for angle, at in ((AZIMUTH, column.AZIMUTH_REPORT), (ELEVATION, column.ELEVATION_REPORT)):
            measure_angle(
                rows, prediction, tracks, totals, model, slot, angle, time, own[at], own[at + 1]
            )
        if slot != LOS and track["locked"] > 0:
            excess = prediction.values[slot] - prediction.values[LOS]
            follow_delay(
                tracks, model, slot, excess[PATH_LENGTH], excess[PATH_RATE], time,
                own[column.DELAY], own[column.DELAY_STD],
            )  # fmt: skip
        if (track["label"] == TARGET or track["log_odds"] < -tuning.PLAIN_ODDS) and track[
            "directed"
        ]:
            constraints.place_target(rows, prediction, tracks, slot)
        if slot == reference or track["far_off"]:
            continue
        frame = np.minimum(np.searchsorted(clock_time, own[column.TIME]), len(clock_time) - 1)
        shared = np.nonzero(clock_time[frame] == own[column.TIME])[0]
        if len(shared) == 0:
            continue
        before, frame = rows.used[0], frame[shared]
        measure_phase(
            rows, prediction, tracks, totals, model, slot, reference, time[shared],
            own[column.PHASE][shared] - clock_phase[frame],
            variances[slot][shared] + variances[reference][frame],
        )  # fmt: skip
        if rows.used[0] > before and not (track["free"] or tracks[reference]["free"]):
            totals[0]["unanchored"] = 0.0
    if len(clock_time):
        tracks[reference]["unfollowed"] = end - clock_time[-1]
    if model.vehicle and has_motion:
        constraints.constrain_vehicle(rows, prediction, totals, imu, model)
    if has_motion:
        constraints.limit_motion(rows, prediction, totals, imu)
    used = rows.used[0]
    return Measurements(room.gradients[:used], room.residuals[:used], room.variances[:used])


@kernel
def _phase_variance(seen: list[Floats], totals: Records, model: Model, slot: int) -> Floats:
    """As stated, or else the LoS's noise times the LoS's amplitude over the path's own."""
    stated, amplitude = seen[slot][column.PHASE_STD], seen[slot][column.AMPLITUDE]
    if len(stated) == 0:
        return np.empty(0)
    if slot == LOS:
        los_std = model.los_phase_std if math.isnan(stated[-1]) else stated[-1]
        totals[0]["los_level"] = los_std * amplitude.sum() / len(amplitude)
    level = totals[0]["los_level"]
    if math.isnan(level):
        level = model.los_phase_std * max([own[column.AMPLITUDE, -1] for own in seen if own.size])
    std = np.where(np.isnan(stated), level / amplitude, stated)
    variance: Floats = np.minimum(np.maximum(std * std, tuning.MIN_PHASE_VARIANCE), 10.0)
    return variance


@kernel
def _choose_reference(variances: list[Floats], tracks: Records) -> int:
    """The path that gives the clock: strong, present throughout, and well predicted."""
    best, best_merit = 0, 0.0
    for slot in range(len(tracks)):
        frames, track = len(variances[slot]), tracks[slot]
        if frames:
            merit = frames**3 / math.sqrt(variances[slot].sum() / frames)
            if slot == LOS:
                merit *= tuning.LOS_PREFERENCE
            elif track["free"]:
                merit *= 1e-2 if track["locked"] else 1e-4
            if track["lost"] or track["misses"] or track["far_off"]:
                merit *= 1e-3
            if merit > best_merit:
                best, best_merit = slot, merit
    return best


@kernel
def _note_sighting(
    tracks: Records, model: Model, slot: int, own: Floats, end: float, dt: float
) -> None:
    track = tracks[slot]
    track["unseen"] += dt
    track["age"] += dt
    track["unfollowed"] += dt
    track["fit_age"] += dt
    track["delay_variance"] += tuning.DELAY_OFFSET_NOISE * dt
    if own.shape[1]:
        if track["amplitude"] == 0.0 and not math.isnan(own[column.PHASE_STD, -1]):
            # A stated noise comes from a front end, whose paths are clusters of rays.
            track["walk"] = tuning.CLUSTER_WALK * (model.wavelength / TAU) ** 2
        track["unseen"] = end - own[column.TIME, -1]
        track["phase_std"] = own[column.PHASE_STD, -1]
        track["amplitude"] = own[column.AMPLITUDE, -1]
        track["unresolved"] = own[column.UNRESOLVED, -1] != 0.0
