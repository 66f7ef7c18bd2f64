"""A reflector's own motion: its point's velocity, and the rate that it adds to the path's length.

The two are not tied together, since an echo's way on to the RX is unknown.
"""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.states.state import (
    DIRECTION,
    LENGTH,
    LENGTH_ACCEL,
    LENGTH_RATE,
    MOTION_SIZE,
    POINT_VELOCITY,
)
from isac_imu_fusion.estimation.geometric.tracking.records import Records


def prior() -> Floats:
    """The variances of a motion block, around zero."""
    std = np.empty(MOTION_SIZE)
    std[LENGTH_ACCEL] = tuning.LENGTH_ACCEL_STD
    std[POINT_VELOCITY:] = tuning.TARGET_SPEED_STD * np.array([1.0, 1.0, tuning.TARGET_CLIMB_SHARE])
    return std**2


@kernel
def own_motion(tracks: Records, slot: int, model: Model) -> Ints:
    """The indices of a path's own rate, and of its motion block if it has one."""
    at = tracks[slot]["at"]
    indices = np.arange(
        at + model.motion_at - 1, at + model.motion_at + MOTION_SIZE * tracks[slot]["movable"]
    )
    indices[0] = at + LENGTH_RATE
    return indices


@kernel
def held_variances() -> Floats:
    """With which those are measured as zero, as a path is anchored."""
    speed = tuning.ANCHOR_SPEED_STD**2
    return np.array((tuning.ANCHOR_RATE_STD**2, tuning.ANCHOR_ACCEL_STD**2, speed, speed, speed))


@kernel
def held_information(tracks: Records, slot: int) -> Floats:
    """What that says of them by now, since the rate has moved on with the others."""
    track, held = tracks[slot], held_variances()
    back = np.array((1.0, -track["anchored_for"], -track["turned_x"], -track["turned_y"], 0.0))
    if not track["movable"]:
        return np.full((1, 1), 1.0 / (back**2 @ held))
    information = np.diag(1.0 / held)
    information[0, 0] = 0.0
    information += back.reshape(-1, 1) * back / held[0]
    return information


@kernel
def propagate(
    old: Floats, new: Floats, jacobian: Floats, tracks: Records, slot: int, model: Model, dt: float
) -> None:
    """Integrate the length's acceleration.

    A velocity w also adds w.du to the rate as the direction turns. A free path's acceleration takes
    that up. An anchor's cannot, and that is what tells a steady walker from a faster transmitter.
    """
    track = tracks[slot]
    at, motion = track["at"], track["at"] + model.motion_at
    x, y = (
        new[at + DIRECTION] - old[at + DIRECTION],
        new[at + DIRECTION + 1] - old[at + DIRECTION + 1],
    )
    if track["free"]:
        x = y = 0.0
    else:
        track["anchored_for"] += dt
        track["turned_x"] += x
        track["turned_y"] += y
    for cause, gain in (
        (motion + LENGTH_ACCEL, dt),
        (motion + POINT_VELOCITY, x),
        (motion + POINT_VELOCITY + 1, y),
    ):
        for index, factor in ((at + LENGTH, 0.5 * dt * gain), (at + LENGTH_RATE, gain)):
            new[index] += factor * old[cause]
            jacobian[index, cause] += factor


@kernel
def add_noise(noise: Floats, at: int, motion: int, jerk: float, accel: float, dt: float) -> None:
    """White jerk of the length, and white acceleration of the point, mostly along the ground."""
    noise[motion + LENGTH_ACCEL] += jerk * dt
    noise[at + LENGTH_RATE] += jerk * dt**3 / 12.0
    noise[motion + POINT_VELOCITY] += accel * dt
    noise[motion + POINT_VELOCITY + 1] += accel * dt
    noise[motion + POINT_VELOCITY + 2] += tuning.TARGET_CLIMB_SHARE**2 * accel * dt
