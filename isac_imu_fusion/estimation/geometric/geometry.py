"""How the transmitter's motion shows in a path."""

import math

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import layout as at


@kernel
def track_start(slot: int) -> int:
    """The index of a track's first state."""
    return at.MOTION_SIZE + at.TRACK_SIZE * slot


@kernel
def own_doppler(
    forward: float, lateral: float, yaw: float, aod: float, wavelength: float
) -> tuple[float, float, float, float, float]:
    """The transmitter's Doppler on a path less that on the LoS, and its four derivatives."""
    cos_path, sin_path = math.cos(aod - yaw), math.sin(aod - yaw)
    cos_los, sin_los = math.cos(yaw), -math.sin(yaw)
    by_forward = (cos_path - cos_los) / wavelength
    by_lateral = (sin_path - sin_los) / wavelength
    by_yaw = forward * by_lateral - lateral * by_forward
    by_aod = (lateral * cos_path - forward * sin_path) / wavelength
    return forward * by_forward + lateral * by_lateral, by_forward, by_lateral, by_yaw, by_aod


@kernel
def phase_frequency(
    state: Floats, track: int, wavelength: float, weight: float, gradient: Floats
) -> float:
    """The rate of a track's relative phase in Hz. Adds `weight` times its gradient in place."""
    own, by_forward, by_lateral, by_yaw, by_aod = own_doppler(
        state[at.FORWARD], state[at.LATERAL], state[at.YAW], state[track + at.AOD], wavelength
    )
    gradient[at.FORWARD] += weight * by_forward
    gradient[at.LATERAL] += weight * by_lateral
    gradient[at.YAW] += weight * by_yaw
    gradient[track + at.AOD] += weight * by_aod
    gradient[track + at.DOPPLER] += weight
    frequency: float = own + state[track + at.DOPPLER]
    return frequency


@kernel
def slack_variance(state: Floats, covariance: Floats, track: int, wavelength: float) -> float:
    """The variance, in Hz^2, of what linearising `own_doppler` leaves out."""
    angles = covariance[track + at.AOD, track + at.AOD] + covariance[at.YAW, at.YAW]
    speed_squared = state[at.FORWARD] ** 2 + state[at.LATERAL] ** 2
    second_order = angles * (0.5 * speed_squared * angles + covariance[at.FORWARD, at.FORWARD])
    variance: float = second_order / wavelength**2 + 1e-3
    return variance


@kernel
def frequency_rate(
    state: Floats, track: int, model: Floats, step: Floats, gradient: Floats
) -> float:
    """The rate of `phase_frequency` in Hz/s, during a step. Adds its gradient in place."""
    gradient[track + at.DOPPLER_RATE] += 1.0
    rate: float = state[track + at.DOPPLER_RATE]
    if not model[at.MOVING]:
        return rate
    accel = step[at.STEP_SPEED] / step[at.STEP_TIME] - state[at.ACCEL_BIAS]
    turn_rate = step[at.STEP_TURN] / step[at.STEP_TIME] - state[at.GYRO_BIAS]
    for is_path in (True, False):
        nearness = track + at.NEARNESS if is_path else at.RX_NEARNESS
        scale = (1.0 if is_path else -1.0) / model[at.WAVELENGTH]
        sweep = state[track + at.SWEEP] * is_path
        bearing = state[track + at.AOD] * is_path - state[at.YAW]
        cos, sin = math.cos(bearing), math.sin(bearing)
        closing = state[at.FORWARD] * cos + state[at.LATERAL] * sin
        crossing = state[at.FORWARD] * sin - state[at.LATERAL] * cos
        rate += scale * (accel * cos + crossing * (turn_rate - sweep - state[nearness] * crossing))
        by_crossing = scale * (turn_rate - sweep - 2.0 * state[nearness] * crossing)
        by_bearing = by_crossing * closing - scale * accel * sin
        gradient[at.FORWARD] += by_crossing * sin
        gradient[at.LATERAL] -= by_crossing * cos
        gradient[at.YAW] -= by_bearing
        gradient[at.ACCEL_BIAS] -= scale * cos
        gradient[at.GYRO_BIAS] -= scale * crossing
        gradient[nearness] -= scale * crossing**2
        gradient[track + at.AOD] += by_bearing * is_path
        gradient[track + at.SWEEP] -= scale * crossing * is_path
    return rate
