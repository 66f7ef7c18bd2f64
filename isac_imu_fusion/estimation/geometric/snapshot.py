"""What the estimates near one instant need from the state and its covariance."""

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.estimates import Status
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric.geometry import slack_variance, track_start

# Columns of a snapshot, which has a row for each reported target, or one if there is none.
FORWARD = 0
LATERAL = 1
YAW = 2
YAW_DRIFT = 3
GYRO_BIAS = 4
ACCEL_BIAS = 5
SPEED_VARIANCE = 6
HEADING_VARIANCE = 7
GYRO_BIAS_VARIANCE = 8
STATUS = 9
NIS = 10
HALF_RATE = 11
DOPPLER = 12
DOPPLER_RATE = 13
DOPPLER_VARIANCE = 14
CROSS_VARIANCE = 15
RATE_VARIANCE = 16
_SIZE = 17

_INITIALISING, _ANCHORED, _COASTING = (float(status) for status in Status)
_ANCHOR_TIME = 0.03  # s
_ACQUIRED_STD = 30.0  # m/s of path speed, beyond which a Doppler is still only a prior
_UNIFORM_VARIANCE = math.pi**2 / 3.0


@kernel
def snapshot(
    state: Floats,
    covariance: Floats,
    model: Floats,
    monitor: Floats,
    slots: Ints,
    frame_period: float,
) -> Floats:
    """What the estimates near this instant need, for the targets in the given slots."""
    rows = np.full((max(len(slots), 1), _SIZE), np.nan)
    rows[:, STATUS] = _INITIALISING
    rows[:, HALF_RATE] = 0.5 / frame_period
    if not model[at.MOVING]:
        return rows
    forward, lateral, yaw = state[at.FORWARD], state[at.LATERAL], state[at.YAW]
    along, across = covariance[at.FORWARD, at.FORWARD], covariance[at.LATERAL, at.LATERAL]
    both = covariance[at.FORWARD, at.LATERAL]
    slip = math.atan2(lateral, forward)
    cos, sin = math.cos(slip), math.sin(slip)
    speed_variance = cos * cos * along + 2.0 * cos * sin * both + sin * sin * across
    speed = max(math.hypot(forward, lateral), 1e-9)
    heading_variance = (
        covariance[at.YAW, at.YAW]
        + 2.0
        * (cos * covariance[at.YAW, at.LATERAL] - sin * covariance[at.YAW, at.FORWARD])
        / speed
        + (along + across - speed_variance) / speed**2
        + _UNIFORM_VARIANCE
        * math.exp(-0.5 * speed**2 / (speed_variance + 1e-18))  # may be reversed
    )
    los_turn = -state[at.RX_NEARNESS] * (forward * math.sin(yaw) + lateral * math.cos(yaw))
    rows[:, FORWARD], rows[:, LATERAL], rows[:, YAW] = forward, lateral, yaw
    rows[:, YAW_DRIFT] = -state[at.GYRO_BIAS] - los_turn
    rows[:, GYRO_BIAS], rows[:, ACCEL_BIAS] = state[at.GYRO_BIAS], state[at.ACCEL_BIAS]
    rows[:, SPEED_VARIANCE] = speed_variance
    rows[:, HEADING_VARIANCE] = min(heading_variance, _UNIFORM_VARIANCE)
    rows[:, GYRO_BIAS_VARIANCE] = covariance[at.GYRO_BIAS, at.GYRO_BIAS]
    rows[:, STATUS] = _ANCHORED if monitor[at.SINCE_ANCHOR] < _ANCHOR_TIME else _COASTING
    rows[:, NIS] = monitor[at.NIS]
    for index in range(len(slots)):
        row, track = rows[index], track_start(slots[index])
        doppler, rate = track + at.DOPPLER, track + at.DOPPLER_RATE
        slack = slack_variance(state, covariance, track, model[at.WAVELENGTH])
        row[DOPPLER], row[DOPPLER_RATE] = state[doppler], state[rate]
        row[DOPPLER_VARIANCE] = covariance[doppler, doppler] + slack
        row[CROSS_VARIANCE], row[RATE_VARIANCE] = covariance[doppler, rate], covariance[rate, rate]
        if covariance[doppler, doppler] > (_ACQUIRED_STD / model[at.WAVELENGTH]) ** 2:
            row[STATUS] = _INITIALISING
    return rows
