"""The process model: the IMU moves the transmitter, and the scene turns around it."""

import math

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.geometry import phase_frequency, track_start


@kernel
def predict(
    state: Floats, covariance: Floats, table: Floats, model: Floats, monitor: Floats, step: Floats
) -> Floats:
    """Advance the state and its covariance in place, and return the step's Jacobian."""
    noise = process_noise(state, table, model, monitor, step)
    jacobian, noise_gain = propagate(state, table, model, step)
    covariance[:, :] = jacobian @ covariance @ jacobian.T + (noise_gain * noise) @ noise_gain.T
    return jacobian


@kernel
def propagate(state: Floats, table: Floats, model: Floats, step: Floats) -> tuple[Floats, Floats]:
    """Advance the state in place; return its Jacobians by the old state and by the noise."""
    dt, wavelength = step[at.STEP_TIME], model[at.WAVELENGTH]
    old = state.copy()
    jacobian, noise_gain = np.eye(len(state)), np.eye(len(state))
    error_decay = math.exp(-dt / model[at.AOD_TIME]) if model[at.AOD_TIME] > 0.0 else 0.0

    los_turn = _pass_by(old, state, jacobian, at.YAW, at.RX_NEARNESS, -1, -dt)
    los_turn_gradient = jacobian[at.YAW].copy()
    los_turn_gradient[at.YAW] -= 1.0
    if model[at.MOVING]:
        state[at.FORWARD] += step[at.STEP_SPEED] - old[at.ACCEL_BIAS] * dt
        jacobian[at.FORWARD, at.ACCEL_BIAS] = -dt
    state[at.YAW] += step[at.STEP_TURN] - old[at.GYRO_BIAS] * dt
    jacobian[at.YAW, at.GYRO_BIAS] = -dt
    _decay(state, jacobian, at.LATERAL, math.exp(-dt / tuning.LATERAL_TIME))
    _decay(state, jacobian, at.LOS_AOD_ERROR, error_decay)

    for slot in range(len(table)):
        if table[slot, at.MODE] == at.VACANT:
            continue
        track = track_start(slot)
        aod, phase = track + at.AOD, track + at.PHASE
        _pass_by(old, state, jacobian, aod, track + at.NEARNESS, aod, dt)
        state[aod] += los_turn
        jacobian[aod] += los_turn_gradient
        _decay(state, jacobian, track + at.AOD_ERROR, error_decay)
        if table[slot, at.MODE] == at.ANCHORED:
            _decay(state, jacobian, track + at.DOPPLER, math.exp(-dt / tuning.SLACK_TIME))
        else:
            _integrate(old, state, jacobian, aod, track + at.SWEEP, dt)
            _integrate(old, state, jacobian, track + at.SWEEP, track + at.SWEEP_RATE, dt)
            _decay(state, jacobian, track + at.SWEEP_RATE, math.exp(-dt / tuning.SWEEP_RATE_TIME))
            _integrate(old, state, jacobian, track + at.DOPPLER, track + at.DOPPLER_RATE, dt)
            # The same crossing speed sweeps faster from nearer by.
            growth = state[track + at.NEARNESS] / max(old[track + at.NEARNESS], 1e-9)
            growth = min(max(growth, 0.9), 1.1) - 1.0
            state[track + at.SWEEP] += growth * old[track + at.SWEEP]
            jacobian[track + at.SWEEP, track + at.SWEEP] += growth

        # The trapezoid rule, so that this step's IMU noise reaches the phase as well.
        half_turn = math.pi * dt
        gradient = np.zeros(len(state))
        frequencies = phase_frequency(state, track, wavelength, half_turn, gradient)
        noise_gain[phase] += gradient
        jacobian[phase] += gradient @ jacobian
        frequencies += phase_frequency(old, track, wavelength, half_turn, jacobian[phase])
        state[phase] = wrap(old[phase] + half_turn * frequencies)
    return jacobian, noise_gain


@kernel
def _pass_by(
    old: Floats, state: Floats, jacobian: Floats, angle: int, nearness: int, aod: int, dt: float
) -> float:
    """Drive past a fixed point, at state index `aod` or on the LoS (-1); return its turn.

    The turn is added to the state at `angle`, with the sign of `dt`.
    """
    bearing = (old[aod] if aod >= 0 else 0.0) - old[at.YAW]
    cos, sin = math.cos(bearing), math.sin(bearing)
    closing = old[at.FORWARD] * cos + old[at.LATERAL] * sin
    crossing = old[at.FORWARD] * sin - old[at.LATERAL] * cos
    near = min(max(old[nearness], 0.0), tuning.MAX_NEARNESS)
    turn: float = near * crossing * dt
    state[angle] += turn
    jacobian[angle, at.FORWARD] += near * sin * dt
    jacobian[angle, at.LATERAL] -= near * cos * dt
    jacobian[angle, at.YAW] -= near * closing * dt
    jacobian[angle, nearness] += crossing * dt

    approach = near * near * abs(dt)
    state[nearness] = near + approach * closing
    jacobian[nearness, nearness] += 2.0 * near * closing * abs(dt)
    jacobian[nearness, at.FORWARD] += approach * cos
    jacobian[nearness, at.LATERAL] += approach * sin
    jacobian[nearness, at.YAW] += approach * crossing
    if aod >= 0:
        jacobian[angle, aod] += near * closing * dt
        jacobian[nearness, aod] -= approach * crossing
    return turn


@kernel
def _integrate(old: Floats, state: Floats, jacobian: Floats, of: int, rate: int, dt: float) -> None:
    state[of] += old[rate] * dt
    jacobian[of, rate] += dt


@kernel
def _decay(state: Floats, jacobian: Floats, index: int, factor: float) -> None:
    state[index] *= factor
    jacobian[index, index] = factor


@kernel
def process_noise(
    state: Floats, table: Floats, model: Floats, monitor: Floats, step: Floats
) -> Floats:
    """The variance that one step adds to each state."""
    dt, wavelength = step[at.STEP_TIME], model[at.WAVELENGTH]
    noise = np.zeros(len(state))
    error_noise = 0.0
    if model[at.AOD_TIME] > 0.0:
        renewed = 1.0 - math.exp(-2.0 * dt / model[at.AOD_TIME])
        error_noise = model[at.AOD_VARIANCE] * monitor[at.AOD_SCALE] * renewed
    if model[at.MOVING]:
        noise[: at.MOTION_SIZE] = monitor[at.EXTRA_NOISE : at.WINDOW_CORRECTION] * dt
        noise[at.FORWARD] += step[at.STEP_SPEED_VARIANCE]
        noise[at.LATERAL] += (
            tuning.LATERAL_NOISE + tuning.LATERAL_SHARE * monitor[at.EXTRA_NOISE + at.FORWARD]
        ) * dt
        noise[at.RX_NEARNESS] += _nearness_noise(state[at.RX_NEARNESS]) * dt
        slope_noise = tuning.SLOPE_NOISE * abs(state[at.FORWARD])
        noise[at.ACCEL_BIAS] += (model[at.ACCEL_WALK] + slope_noise) * dt
        sway = step[at.STEP_SWAY]
        noise[at.FORWARD] += tuning.SWAY_TO_VELOCITY * sway
        noise[at.LATERAL] += tuning.SWAY_TO_VELOCITY * sway
        noise[at.YAW] += tuning.SWAY_TO_YAW * sway
        noise[at.GYRO_BIAS] += tuning.SWAY_TO_GYRO_BIAS * sway
        noise[at.ACCEL_BIAS] += tuning.SWAY_TO_ACCEL_BIAS * sway
    noise[at.YAW] += step[at.STEP_TURN_VARIANCE] + tuning.YAW_NOISE * dt
    noise[at.GYRO_BIAS] += model[at.GYRO_WALK] * dt
    noise[at.LOS_AOD_ERROR] = error_noise
    # A target taken to be steadier than the IMU would be leant on like a scatterer.
    imu_walk = model[at.ACCEL_WALK] + model[at.GYRO_WALK] * state[at.FORWARD] ** 2
    least_jerk = tuning.JERK_OVER_IMU * imu_walk / wavelength**2

    for slot in range(len(table)):
        if table[slot, at.MODE] == at.VACANT:
            continue
        track = track_start(slot)
        near = state[track + at.NEARNESS]
        noise[track + at.AOD] = tuning.AOD_NOISE * dt
        noise[track + at.NEARNESS] = _nearness_noise(near) * dt
        noise[track + at.PHASE] = model[at.PHASE_WALK] * dt
        noise[track + at.AOD_ERROR] = error_noise
        if table[slot, at.MODE] != at.ANCHORED:
            near = max(near, 0.02)
            noise[track + at.NEARNESS] += (tuning.TARGET_RADIAL_SPEED * near * near) ** 2 * dt
            sweep_rate_squared = table[slot, at.AGILITY] * (wavelength * near) ** 2
            sweep_rate_squared += state[track + at.SWEEP] ** 4
            noise[track + at.SWEEP] = tuning.SWEEP_NOISE * dt
            noise[track + at.SWEEP_RATE] = (
                tuning.SWEEP_RATE_NOISE + tuning.AGILITY_TO_SWEEP * sweep_rate_squared
            ) * dt
            jerk = table[slot, at.JERK] + least_jerk
            jerk += tuning.AGILITY_TO_JERK * table[slot, at.AGILITY]
            noise[track + at.DOPPLER_RATE] = jerk * dt
            noise[track + at.DOPPLER] = jerk * dt**3 / 3.0
    return noise


@kernel
def _nearness_noise(nearness: float) -> float:
    return tuning.NEARNESS_NOISE * max(nearness, 0.01) ** 2
