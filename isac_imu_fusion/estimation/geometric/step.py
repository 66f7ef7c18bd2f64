"""One step of the filter: predict to a block's end, then update with the block's paths."""

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric.learning import follow_agility, learn_motion_noise
from isac_imu_fusion.estimation.geometric.measurement import (
    LOS,
    ROWS_PER_TRACK,
    anchor_rows,
    aod_row,
    phase_rows,
)
from isac_imu_fusion.estimation.geometric.prediction import predict

LOS_ID = -1  # stands for the LoS among a block's path ids


@kernel
def advance(
    state: Floats,
    covariance: Floats,
    transition: Floats,
    slot_ids: Ints,
    table: Floats,
    model: Floats,
    monitor: Floats,
    step: Floats,
    path_ids: Ints,
    paths: Floats,
    prior: Floats,
) -> Floats:
    """Run one step in place, and return the state's correction.

    For the smoother, `transition` gathers the Jacobian since the last update and `prior` gets
    the predicted covariance. Without a smoother, both have no columns.
    """
    dt, before = step[at.STEP_TIME], state.copy()
    for slot in range(len(table)):
        if table[slot, at.MODE] == at.JUST_ANCHORED:
            table[slot, at.MODE] = at.ANCHORED
    jacobian = predict(state, covariance, table, model, monitor, step)
    if transition.shape[1]:
        transition[:, :] = jacobian @ transition
    follow_agility(state, covariance, table, model, dt)

    rows = np.zeros((1 + ROWS_PER_TRACK * len(table), len(state) + 2))
    used, anchored = 0, False
    if model[at.AOD_FROM_BODY]:
        own = paths[path_ids == LOS_ID]
        used += aod_row(state, covariance, before, table, model, monitor, dt, LOS, own, rows[0])
    for slot in range(len(table)):
        if table[slot, at.MODE] == at.VACANT:
            continue
        own = paths[path_ids == slot_ids[slot]]
        table[slot, at.UNSEEN] += dt
        table[slot, at.UNRESOLVED] += dt
        if len(own):
            table[slot, at.UNSEEN] = -own[-1, at.ROW_TIME]
            if own[-1, at.ROW_UNRESOLVED]:
                table[slot, at.UNRESOLVED] = 0.0
            used += aod_row(
                state, covariance, before, table, model, monitor, dt, slot, own, rows[used]
            )
        if len(own) and not table[slot, at.ELSEWHERE]:
            added = phase_rows(
                state, covariance, before, transition, table, model, monitor, step, slot, own,
                rows[used:],
            )  # fmt: skip
            used += added
            anchored |= added > 0 and table[slot, at.MODE] == at.ANCHORED
        if table[slot, at.MODE] == at.ANCHORING:
            used += anchor_rows(state, covariance, model, slot, rows[used:])
            table[slot, at.MODE] = at.JUST_ANCHORED
            monitor[at.SINCE_ANCHOR] = 0.0
    if prior.shape[1]:
        prior[:, :] = covariance

    variances = np.diag(covariance)[: at.MOTION_SIZE].copy()
    correction = update(covariance, rows[:used])
    state += correction
    monitor[at.SINCE_ANCHOR] = 0.0 if anchored else monitor[at.SINCE_ANCHOR] + dt
    if anchored:
        expected = variances - np.diag(covariance)[: at.MOTION_SIZE]
        learn_motion_noise(monitor, correction[: at.MOTION_SIZE], expected, dt)
    return correction


@kernel
def update(covariance: Floats, rows: Floats) -> Floats:
    """The batch Kalman update of the covariance, in place; returns the state's correction."""
    if len(rows) == 0:
        return np.zeros(len(covariance))
    gradients, variances = rows[:, :-2].copy(), rows[:, -1].copy()
    cross = gradients @ covariance
    gain = np.linalg.solve(cross @ gradients.T + np.diag(variances), cross).T.copy()
    # Joseph's form: phases are some ten orders of magnitude sharper than a new track's prior.
    updated = covariance - gain @ cross
    updated -= (updated @ gradients.T - gain * variances) @ gain.T
    covariance[:, :] = 0.5 * (updated + updated.T)
    correction: Floats = gain @ rows[:, -2].copy()
    return correction
