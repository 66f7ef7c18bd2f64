"""The process model: the IMU moves the antenna, and every path's geometry follows."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import (
    angle_errors,
    antenna,
    foreshortening,
    paths,
    strapdown,
    targets,
    tuning,
)
from isac_imu_fusion.estimation.geometric.learning import follow_agility
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.monitors import Monitors, Totals
from isac_imu_fusion.estimation.geometric.readings import ImuStep
from isac_imu_fusion.estimation.geometric.so3 import add_columns
from isac_imu_fusion.estimation.geometric.state import (
    ABSENT,
    AZIMUTH,
    BEARING_RATE,
    ELEVATION,
    ELEVATION_RATE,
    GEOMETRY_SIZE,
    INVERSE_RANGE,
    LENGTH,
    LOS,
    VELOCITY,
    Layout,
)


@kernel
def propagate(
    old: Floats, layout: Layout, imu: ImuStep, model: Model
) -> tuple[Floats, Floats, Floats]:
    """The state a step later, and its Jacobians by the old one and by the displacement."""
    dt, new = imu.dt, old.copy()
    jacobian, by_displacement = np.eye(len(old)), np.zeros((len(old), 3))
    attitude = strapdown.halfway(old, imu)
    gained, gained_by_tx = strapdown.propagate(old, new, jacobian, imu, attitude)
    moving = antenna.motion(old, attitude, imu, 0.0)
    displacement = (moving.velocity + 0.5 * gained) * dt
    on_ground = np.array((displacement[0], displacement[1], 0.0))

    los, los_short = layout[LOS]["geometry"], layout[LOS]["foreshortening"]
    for slot in range(len(layout)):
        at, motion = layout[slot]["geometry"], layout[slot]["motion"]
        level = layout[slot]["level"]
        azimuth, elevation = old[at + AZIMUTH], old[at + ELEVATION]
        if motion != ABSENT:
            azimuth += 0.5 * dt * old[motion + BEARING_RATE]
            elevation += 0.5 * dt * old[motion + ELEVATION_RATE]
        by_block, short = (
            np.zeros((1 + GEOMETRY_SIZE, 1 + GEOMETRY_SIZE)),
            layout[slot]["foreshortening"],
        )
        if layout[slot]["directed"]:
            change, by_block, by_moved = paths.displace(
                azimuth,
                elevation,
                old[at + INVERSE_RANGE],
                foreshortening.factor(old, short),
                on_ground if level else displacement,
            )
            size = GEOMETRY_SIZE + (short != ABSENT)
            for i in range(size):
                row = short if i == paths.SHORTENING else at + i
                new[row] += change[i]
                for j in range(size):
                    jacobian[row, short if j == paths.SHORTENING else at + j] += by_block[i, j]
                for axis in range(2 if level else 3):
                    by_displacement[row, axis] = by_moved[i, axis]
        if motion != ABSENT:
            targets.propagate(old, new, jacobian, at, motion, by_block, dt)
        if layout[slot]["errors"] != ABSENT:
            angle_errors.propagate(new, jacobian, layout[slot]["errors"], model, dt)

    # No phase shows what all lengths share, so the LoS's growth is taken off each, its own last.
    for slot in range(len(layout) - 1, -1, -1):
        length = layout[slot]["geometry"] + LENGTH
        new[length] -= new[los + LENGTH] - old[los + LENGTH]
        for index in (los + AZIMUTH, los + ELEVATION, los + INVERSE_RANGE, los_short):
            if index != ABSENT:
                jacobian[length, index] -= jacobian[los + LENGTH, index]
        for axis in range(3):
            by_displacement[length, axis] -= by_displacement[los + LENGTH, axis]
    add_columns(jacobian, by_displacement @ ((moving.jacobian + 0.5 * gained_by_tx) * dt))
    return new, jacobian, by_displacement


@kernel
def prepare(
    noise: Floats,
    state: Floats,
    covariance: Floats,
    layout: Layout,
    monitors: Monitors,
    totals: Totals,
    imu: ImuStep,
    model: Model,
) -> float:
    """Add the variance that each state gains as a step begins; return the displacement's.

    It also completes the step's readings, which only the live pass may do.
    """
    dt = imu.dt
    antenna.note_estimates(state, imu)
    follow_agility(noise, state, covariance, layout, monitors, dt)
    strapdown.add_noise(noise, state, covariance, imu, model)
    antenna.add_noise(noise, dt)
    # A target taken to be steadier than the IMU would be leant on like a scatterer.
    speed_squared = float(state[VELOCITY] @ state[VELOCITY])
    least_jerk = tuning.JERK_OVER_IMU * (model.accel_walk + model.gyro_walk * speed_squared)
    anchors = 0
    for slot in range(LOS + 1, len(layout)):
        anchors += layout[slot]["motion"] == ABSENT and monitors[slot]["unseen"] < dt
    if anchors > 1:
        least_jerk *= tuning.ANCHORED_JERK_SHARE
    walk = model.length_walk + tuning.SPEED_TO_LENGTH_NOISE * speed_squared
    for slot in range(len(layout)):
        blocks, monitor = layout[slot], monitors[slot]
        at, motion = blocks["geometry"], blocks["motion"]
        fading = paths.fading_walk(monitor["phase_std"], model.wavelength)
        if motion == ABSENT or monitor["anchoring"]:
            fading = max(monitor["walk"], tuning.STATIC_FADING_SHARE * fading)
        paths.add_noise(noise, state, at, walk + fading, dt)
        if motion != ABSENT:
            jerk = monitor["jerk"] + least_jerk + tuning.AGILITY_TO_JERK * monitor["agility"]
            targets.add_noise(
                noise, state, at, motion, jerk, monitor["agility"], monitor["elevated"], dt
            )
            if monitor["unseen"] > tuning.RECENT_TIME:
                targets.doubt_acceleration(noise, state, motion, monitor["unseen"], dt)
        if blocks["foreshortening"] != ABSENT:
            foreshortening.add_noise(noise, state, blocks["foreshortening"], dt)
            monitor["recession"] = foreshortening.receded(monitor["recession"], state, at, dt)
        if blocks["errors"] != ABSENT:
            angle_errors.add_noise(noise, blocks["errors"], model, totals[0]["angle_scale"], dt)
    return antenna.displacement_noise(state, covariance, imu)
