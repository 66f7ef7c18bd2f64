"""Keep a correction from creating information that was never measured.

A path's phase frequency and its rate are known far better than the angles and ranges they depend
on, so the likely states lie on a thin curved sheet. A plain EKF steps off it along the tangent
and keeps the old tangent in its covariance; the next update then mistakes the angle between the
tangents for information. Here the state is put back on the sheet and the covariance turned with it.
"""

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.geometry import (
    frequency_rate,
    phase_frequency,
    slack_variance,
    track_start,
)


@kernel
def retract(
    state: Floats,
    covariance: Floats,
    transition: Floats,
    table: Floats,
    model: Floats,
    step: Floats,
    correction: Floats,
) -> None:
    """Restore, in place, what the linear update found of each frequency and its rate."""
    wavelength, before = model[at.WAVELENGTH], state - correction
    speed_squared = state[at.FORWARD] ** 2 + state[at.LATERAL] ** 2
    jacobian = np.eye(len(state))
    for slot in range(len(table)):
        if table[slot, at.MODE] == at.VACANT or not model[at.MOVING]:
            continue
        track, static = track_start(slot), table[slot, at.MODE] == at.ANCHORED
        aod, nearness = track + at.AOD, track + at.NEARNESS

        old, new = np.zeros(len(state)), np.zeros(len(state))
        error = phase_frequency(before, track, wavelength, 1.0, old) + old @ correction
        error -= phase_frequency(state, track, wavelength, 1.0, new)
        slack = tuning.S1 * slack_variance(state, covariance, track, wavelength)
        reach = covariance[aod, aod] * static
        _restore(state, jacobian, error, old, new, aod, reach, track + at.DOPPLER, slack)

        if tuning.RETRACT < 2: continue
        old, new = np.zeros(len(state)), np.zeros(len(state))
        error = frequency_rate(before, track, model, step, old) + old @ correction
        error -= frequency_rate(state, track, model, step, new)
        angles = covariance[aod, aod] + covariance[at.YAW, at.YAW]
        slack = tuning.S2 * angles * covariance[nearness, nearness] * (speed_squared / wavelength) ** 2
        reach = covariance[nearness, nearness] * static
        rate = track + at.DOPPLER_RATE
        _restore(state, jacobian, error, old, new, nearness, reach, rate, slack + 1.0)
    covariance[:, :] = jacobian @ covariance @ jacobian.T
    if transition.shape[1]:
        transition[:, :] = jacobian @ transition


@kernel
def _restore(
    state: Floats,
    jacobian: Floats,
    error: float,
    old_gradient: Floats,
    new_gradient: Floats,
    lever: int,
    lever_variance: float,
    slack: int,
    slack_variance: float,
) -> None:
    """Make up for an error with the state `lever`, and with `slack` where that has little effect."""
    effect = new_gradient[lever]
    by_lever = lever_variance * effect / (lever_variance * effect**2 + slack_variance)
    by_slack = 1.0 - by_lever * effect
    state[lever] += by_lever * error
    state[slack] += by_slack * error
    turn = old_gradient - new_gradient @ jacobian
    jacobian[lever] += by_lever * turn
    jacobian[slack] += by_slack * turn
