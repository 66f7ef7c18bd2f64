"""Keep a correction from creating information that was never measured.

A path's phase frequency is known far better than the angles it depends on, so the likely states
lie on a thin curved sheet. A plain EKF steps off it along the tangent and keeps the old tangent
in its covariance; the next update then mistakes the angle between the tangents for information.
Here the state is put back on the sheet, and the covariance is turned with it.
"""

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric.geometry import (
    phase_frequency,
    slack_variance,
    track_start,
)

_SLACK_SHARE = 8.0


@kernel
def retract(
    state: Floats,
    covariance: Floats,
    transition: Floats,
    table: Floats,
    model: Floats,
    correction: Floats,
) -> None:
    """Restore, in place, what the linear update found of each phase frequency."""
    wavelength, before = model[at.WAVELENGTH], state - correction
    # The Jacobian is the identity plus `levers @ turns`.
    levers, turns = np.zeros((len(state), len(table))), np.zeros((len(table), len(state)))
    for slot in range(len(table)):
        if table[slot, at.MODE] == at.VACANT:
            continue
        track, turn, new = track_start(slot), turns[slot], np.zeros(len(state))
        aod, doppler = track + at.AOD, track + at.DOPPLER
        error = phase_frequency(before, track, wavelength, 1.0, turn) + turn @ correction
        error -= phase_frequency(state, track, wavelength, 1.0, new)
        turn -= new
        # A free track's Doppler takes the difference. A static one has only its AoD to give,
        # and its slack where the frequency hardly depends on that.
        by_aod = 0.0
        if table[slot, at.MODE] == at.ANCHORED:
            reach = covariance[aod, aod] * new[aod]
            slack = _SLACK_SHARE * slack_variance(state, covariance, track, wavelength)
            by_aod = reach / (reach * new[aod] + slack)
        levers[aod, slot], levers[doppler, slot] = by_aod, 1.0 - by_aod * new[aod]
        state[aod] += levers[aod, slot] * error
        state[doppler] += levers[doppler, slot] * error
    if len(table):
        covariance += levers @ (turns @ covariance)
        covariance += (covariance @ turns.T) @ levers.T
        if transition.shape[1]:
            transition += levers @ (turns @ transition)
