"""Static or moving: one log-likelihood ratio for each path, which decides and takes back.

A static path's own rate is zero, and a mover's may be anything. The rate is always judged without
the path's own pull on the motion. A free path has none, and an anchor's can be divided out.
"""

from __future__ import annotations

import math

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import kalman, tuning
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.so3 import dot
from isac_imu_fusion.estimation.geometric.states import paths, targets
from isac_imu_fusion.estimation.geometric.states.state import DIRECTION, LOS, VELOCITY
from isac_imu_fusion.estimation.geometric.tracking.records import ANCHOR, STATIC, TARGET, Records


@kernel
def weigh(
    state: Floats, covariance: Floats, tracks: Records, slot: int, dt: float, model: Model
) -> None:
    """Move a path's log-odds of standing still towards what this step shows, at a bounded pace.

    So a glitch decides nothing, and a target that stops remains one for a few seconds.
    """
    track, indices = tracks[slot], targets.own_motion(tracks, slot, model)
    if track["free"]:
        motion, spread = state[indices], kalman.marginal(covariance, indices)
    else:
        motion, spread = kalman.without_zero(
            state, covariance, indices, targets.held_information(tracks, slot)
        )
    # What a static path's motion may seem to be, for errors that the model leaves out.
    squared_speed = dot(state[VELOCITY], state[VELOCITY])
    slack = tuning.STILL_RATE_STD**2 + squared_speed * (
        tuning.STILL_SHARE**2 if track["directed"] else 0.5
    )
    slack += paths.second_order_variance(covariance, track["at"], 3)
    slack += paths.second_order_variance(covariance, tracks[LOS]["at"], 3)
    if track["phase_std"] > 0.0:
        slack += (tuning.STATIC_WOBBLE_RATE * track["phase_std"] * model.wavelength) ** 2
    evidence, moving = 0.0, tuning.TARGET_SPEED_STD**2
    for row in range(
        len(indices) if track["directed"] else 1
    ):  # each given that the earlier are zero
        still = slack
        if row == 1:
            still, moving = tuning.STILL_ACCEL_STD**2, tuning.MOVER_ACCEL_STD**2
        elif row > 1:
            still, moving = (
                tuning.STILL_ACROSS_STD**2 + tuning.STILL_ACROSS_SHARE**2 * squared_speed,
                tuning.TARGET_SPEED_STD**2,
            )
        variance = abs(spread[row, row]) + still
        if row < 4:
            evidence += _for_zero(motion[row], variance, moving)
        gain = spread[row] / variance
        motion, spread = motion - gain * motion[row], spread - variance * gain.reshape(-1, 1) * gain
    if not track["free"]:
        evidence -= tuning.DRIFT_WEIGHT * 0.5 * max(track["drift"] ** 2 - 4.0, 0.0)
        if track["information"] > 0.0:  # a rate that is new, as when a car sets off
            std = 1.0 / ((1.0 + tuning.SCORE_MEMORY) * dt * math.sqrt(track["information"]))
            recent = std * track["score"] / math.sqrt(track["information"])
            evidence -= 0.5 * recent**2 / (std**2 + slack)
    track["evidence"] = odds = max(
        evidence + tuning.LABEL_ODDS * (track["label"] == STATIC), -tuning.MOVER_ODDS
    )
    change = odds - track["log_odds"]
    track["log_odds"] += min(max(change, -tuning.FALL_RATE * dt), tuning.RISE_RATE * dt)


@kernel
def companion(state: Floats, tracks: Records, slot: int) -> int:
    """The slot of an anchor or a target that a path leaves with, as its echo would, or else 0.

    As an anchor it would add little, and two echoes of one walker would vouch for each other.
    """
    x, y = state[tracks[slot]["at"] + DIRECTION], state[tracks[slot]["at"] + DIRECTION + 1]
    for other in range(LOS + 1, len(tracks)):
        track = tracks[other]
        counts = track["kind"] == TARGET or track["action"] == ANCHOR or not track["free"]
        if other != slot and counts and track["directed"] and track["unseen"] < tuning.GLIMPSE_TIME:
            other_x, other_y = state[track["at"] + DIRECTION], state[track["at"] + DIRECTION + 1]
            if (
                abs(math.atan2(x * other_y - y * other_x, x * other_x + y * other_y))
                < tuning.SAME_DIRECTION
            ):
                return other
    return 0


@kernel
def _for_zero(value: float, variance: float, moving: float) -> float:
    """The log-likelihood ratio of an estimate, if the truth is zero or else has this variance."""
    wide = variance + moving
    return 0.5 * (math.log(wide / variance) - value**2 * (1.0 / variance - 1.0 / wide))
