"""Turn a block's reports into the measurements of one update."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import blocks as column
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.angles import measure_angle
from isac_imu_fusion.estimation.geometric.constraints import (
    Due,
    anchor,
    constrain_vehicle,
    hold_level,
    hold_range,
)
from isac_imu_fusion.estimation.geometric.delays import follow_delay
from isac_imu_fusion.estimation.geometric.kalman import Measurements
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.monitors import Monitors, Totals
from isac_imu_fusion.estimation.geometric.observables import (
    ARRAY_AZIMUTH,
    ARRAY_ELEVATION,
    PATH_RATE,
    of_path,
)
from isac_imu_fusion.estimation.geometric.phases import measure_phase
from isac_imu_fusion.estimation.geometric.rows import Prediction, Rows
from isac_imu_fusion.estimation.geometric.state import ABSENT, LENGTH, LOS, MOTION_SIZE, Layout

_ROWS_PER_PATH, _VEHICLE_ROWS = 7 + MOTION_SIZE, 5


@kernel
def measure(
    prediction: Prediction,
    layout: Layout,
    monitors: Monitors,
    totals: Totals,
    model: Model,
    ids: Ints,
    reports: Floats,
    end: float,
    due: Due,
) -> Measurements:
    """The measurements of a block that ends at `end`. It also keeps the monitors up to date."""
    most, values = _VEHICLE_ROWS + _ROWS_PER_PATH * len(layout), prediction.observables
    room = Measurements(
        np.empty((most, len(values))), np.empty(most), np.empty(most), np.empty(most)
    )
    rows, states = Rows(room, np.zeros(1, np.int64)), len(prediction.noise)
    # For each path, a row per column of its reports.
    seen = [
        reports[np.nonzero(ids == monitors[slot]["id"])[0]].T.copy() for slot in range(len(layout))
    ]
    variances = [_phase_variance(seen, totals, model, slot) for slot in range(len(layout))]
    reference = _choose_reference(variances, layout, monitors)
    clock_time, clock_phase = seen[reference][column.TIME], seen[reference][column.PHASE]

    totals[0]["unanchored"] += prediction.dt
    for slot in range(len(layout)):
        own, monitor = seen[slot], monitors[slot]
        _note_sighting(monitors, model, slot, own, end, prediction.dt)
        if monitor["anchoring"]:
            anchor(rows, prediction, layout, slot)
            totals[0]["unanchored"] = 0.0
        if own.shape[1] == 0:
            continue
        time = own[column.TIME] - end
        for angle, at in (
            (ARRAY_AZIMUTH, column.AZIMUTH_REPORT),
            (ARRAY_ELEVATION, column.ELEVATION_REPORT),
        ):
            measure_angle(
                rows, prediction, layout, monitors, totals, model, slot, angle, time, own[at],
                own[at + 1],
            )  # fmt: skip
        if slot != LOS and monitor["locked"] > 0:
            length = (
                values[layout[slot]["geometry"] + LENGTH] - values[layout[LOS]["geometry"] + LENGTH]
            )
            rate = (
                values[of_path(states, slot) + PATH_RATE] - values[of_path(states, LOS) + PATH_RATE]
            )
            follow_delay(
                monitors, model, slot, length, rate, time, own[column.DELAY], own[column.DELAY_STD]
            )
            if layout[slot]["motion"] != ABSENT and layout[slot]["directed"]:
                hold_range(rows, prediction, layout, monitors, slot)
        if slot == reference or monitor["elsewhere"]:
            continue
        frame = np.minimum(np.searchsorted(clock_time, own[column.TIME]), len(clock_time) - 1)
        shared = np.nonzero(clock_time[frame] == own[column.TIME])[0]
        if len(shared) == 0:
            continue
        before, frame = rows.used[0], frame[shared]
        measure_phase(
            rows, prediction, layout, monitors, totals, model, slot, reference, time[shared],
            own[column.PHASE][shared] - clock_phase[frame],
            variances[slot][shared] + variances[reference][frame],
        )  # fmt: skip
        static = layout[slot]["motion"] == ABSENT and layout[reference]["motion"] == ABSENT
        if static and rows.used[0] > before:
            totals[0]["unanchored"] = 0.0
    if len(clock_time):
        monitors[reference]["unfollowed"] = end - clock_time[-1]
    if due.vehicle_span > 0.0:
        constrain_vehicle(rows, prediction, due.vehicle_span)
    if due.level_span > 0.0:
        hold_level(rows, values, layout, monitors, due)
    used = rows.used[0]
    return Measurements(
        room.weights[:used].copy(), room.values[:used], room.variances[:used], room.angular[:used]
    )


@kernel
def _phase_variance(seen: list[Floats], totals: Totals, model: Model, slot: int) -> Floats:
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
def _choose_reference(variances: list[Floats], layout: Layout, monitors: Monitors) -> int:
    """The path that gives the clock: strong, present throughout, and well predicted."""
    best, best_merit = 0, 0.0
    for slot in range(len(layout)):
        frames, monitor = len(variances[slot]), monitors[slot]
        if frames:
            merit = frames**3 / math.sqrt(variances[slot].sum() / frames)
            if slot == LOS:
                merit *= tuning.LOS_PREFERENCE
            elif layout[slot]["motion"] != ABSENT:
                merit *= 1e-2 if monitor["locked"] else 1e-4
            if monitor["lost"] or monitor["misses"] or monitor["elsewhere"]:
                merit *= 1e-3
            if merit > best_merit:
                best, best_merit = slot, merit
    return best


@kernel
def _note_sighting(
    monitors: Monitors, model: Model, slot: int, own: Floats, end: float, dt: float
) -> None:
    monitor = monitors[slot]
    monitor["unseen"] += dt
    monitor["unresolved"] += dt
    monitor["unfollowed"] += dt
    monitor["fit_age"] += dt
    monitor["offset_variance"] += tuning.OFFSET_NOISE * dt
    if own.shape[1]:
        if monitor["amplitude"] == 0.0 and not math.isnan(own[column.PHASE_STD, -1]):
            # A stated noise comes from a front end, whose paths are clusters of rays.
            monitor["walk"] = tuning.CLUSTER_WALK * (model.wavelength / TAU) ** 2
        monitor["unseen"] = end - own[column.TIME, -1]
        monitor["phase_std"] = own[column.PHASE_STD, -1]
        monitor["amplitude"] = own[column.AMPLITUDE, -1]
        if own[column.UNRESOLVED, -1]:
            monitor["unresolved"] = 0.0
