"""Noise that is learnt. Every level follows one formula, from the innovations that it explains."""

from __future__ import annotations

import math

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.kalman import Update
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.states.state import (
    ABSENT,
    ACCEL_BIAS,
    GYRO_BIAS,
    LENGTH,
    LENGTH_ACCEL,
    VELOCITY,
)
from isac_imu_fusion.estimation.geometric.tracking.records import UNKNOWN, Records


@kernel
def adapted(level: float, squared: float, gain: float, least: float, most: float) -> float:
    """A variance rises while the squared deviations that it explains exceed 1, and else falls."""
    level *= math.exp(gain * (min(squared, tuning.MAX_SURPRISE) - 1.0))
    return min(max(level, least), most)


@kernel
def note_nis(totals: Records, deviation: float) -> None:
    """Keep the running mean of squared innovations."""
    totals[0]["nis"] += (deviation**2 - totals[0]["nis"]) / tuning.NIS_MEASUREMENTS


@kernel
def learn_from_angle(
    tracks: Records, totals: Records, slot: int, deviation: float, is_azimuth: bool, dt: float
) -> None:
    """Large innovations show noisier angles. A run of them to one side shows a manoeuvre."""
    track, total = tracks[slot], totals[0]
    deviation = min(max(deviation, -4.0), 4.0)
    note_nis(totals, deviation)
    squared = deviation**2 / tuning.SLACK
    total["angle_scale"] = adapted(total["angle_scale"], squared, tuning.ANGLE_GAIN, 1.0, 1e4)
    if is_azimuth:
        memory = math.exp(-dt / tuning.DRIFT_TIME)
        track["drift"] = memory * track["drift"] + math.sqrt(1.0 - memory**2) * deviation
    if is_azimuth and track["free"]:
        track["accel_noise"] = adapted(
            track["accel_noise"],
            track["drift"] ** 2,
            tuning.ACCEL_GAIN * dt,
            tuning.MIN_ACCEL_NOISE,
            1e4,
        )


@kernel
def learn_from_phase(tracks: Records, model: Model, slot: int, deviation: float) -> None:
    """Let a path be as lively as its phase shows: a target's jerk, or a static length's walk."""
    track = tracks[slot]
    if track["free"]:
        squared = deviation**2 / tuning.SLACK
        track["jerk"] = adapted(track["jerk"], squared, tuning.JERK_GAIN, tuning.MIN_JERK, 1e6)
    else:
        radian, squared = (model.wavelength / TAU) ** 2, deviation**2 / tuning.SLACK
        track["walk"] = adapted(
            track["walk"],
            squared,
            tuning.WALK_GAIN,
            tuning.MIN_WALK * radian,
            tuning.MAX_WALK * radian,
        )


@kernel
def learn_from_sideslip(totals: Records, squared: float, dt: float) -> None:
    """A platform that is no vehicle ends up with constraints that say nothing."""
    totals[0]["sideslip_scale"] = adapted(
        totals[0]["sideslip_scale"], squared, tuning.SIDESLIP_GAIN * dt, 1.0, 1e4
    )


@kernel
def learn_from_update(
    outcome: Update,
    gained: Floats,
    sums: Floats,
    tracks: Records,
    totals: Records,
    dt: float,
    model: Model,
) -> None:
    """The levels that no single measurement shows. `gained` is the step's process noise."""
    total, state, covariance = totals[0], outcome.state, outcome.covariance
    offsets = explained = 0.0
    limit = tuning.MAX_SURPRISE  # on what one step can say against the IMU
    for slot in range(len(tracks)):
        track = tracks[slot]
        at = track["at"]
        if track["free"]:
            # A target that accelerates along its path is taken to do as much across it.
            accel = at + model.motion_at + LENGTH_ACCEL
            proven = state[accel] ** 2 - tuning.AGILITY_PROOF * covariance[accel, accel]
            fading = track["agility"] * math.exp(-dt / tuning.AGILITY_TIME)
            track["agility"] = (
                0.0 if track["lost"] else max(min(proven, tuning.MAX_AGILITY), fading)
            )
        elif track["unseen"] < dt:
            if (
                track["label"] == UNKNOWN
            ):  # which is likelier to be at fault, and needs time to show it
                limit = tuning.UNLABELLED_SURPRISE
            if gained[at + LENGTH] < model.wavelength**2:
                _test_length(outcome, tracks, model, slot)
            if model.offsets_at != ABSENT:
                for index in range(
                    at + model.offsets_at, at + model.offsets_at + 1 + track["elevated"]
                ):
                    offsets += state[index] ** 2
                    explained += max(total["offset_variance"] - covariance[index, index], 0.0)
    if explained > 0.0:
        gain = tuning.OFFSET_GAIN * dt * min(explained / total["offset_variance"], 2.0)
        total["offset_variance"] = adapted(
            total["offset_variance"],
            min(offsets / explained, limit),
            gain,
            tuning.MIN_OFFSET_STD**2,
            0.01,
        )

    squared = _corrections(
        outcome, sums, VELOCITY.start, VELOCITY.stop, dt / tuning.VELOCITY_NOISE_TIME
    )
    if total["unanchored"] == 0.0:
        total["velocity_noise"] = adapted(
            total["velocity_noise"],
            min(squared / tuning.VELOCITY_SLACK, 1.0 + 0.3 * (limit - 1.0)),
            tuning.VELOCITY_NOISE_GAIN * dt,
            tuning.MIN_VELOCITY_NOISE,
            1.0,
        )
    squared = _corrections(
        outcome, sums, GYRO_BIAS.start, ACCEL_BIAS.stop, dt / tuning.BIAS_WALK_TIME
    )
    total["age"] += dt
    gain = (
        tuning.BIAS_WALK_GAIN
        * dt
        / (1.0 + min(total["age"] / tuning.BIAS_WALK_AGE, tuning.BIAS_WALK_SLOWING) ** 2)
    )
    total["walk_scale"] = adapted(
        total["walk_scale"], min(squared / tuning.BIAS_WALK_SLACK, limit), gain, 1.0,
        max(tuning.MAX_ACCEL_WALK / max(model.accel_walk, 1e-12), 1.0),
    )  # fmt: skip


@kernel
def _test_length(outcome: Update, tracks: Records, model: Model, slot: int) -> None:
    """Test for a jump in this length alone, which tells the LoS's wobble from the others'.

    With a the length's column of the whitened gradients, the score is a.innovations, and its
    variance |a|^2. A wobble is smooth, so it shows best in their running sums.
    """
    track, column = tracks[slot], outcome.gradients[:, tracks[slot]["at"] + LENGTH].copy()
    track["score"] = tuning.SCORE_MEMORY * track["score"] + column @ outcome.innovations
    track["information"] = tuning.SCORE_MEMORY**2 * track["information"] + column @ column
    if track["information"] > 0.0:
        learn_from_phase(tracks, model, slot, track["score"] / math.sqrt(track["information"]))


@kernel
def _corrections(outcome: Update, sums: Floats, first: int, stop: int, share: float) -> float:
    """The mean squared deviation of these states' corrections, summed over a while."""
    memory, squared = math.exp(-share), 0.0
    for index in range(first, stop):
        gains = outcome.gains[:, index].copy()
        sums[0, index] = memory * sums[0, index] + gains @ outcome.innovations
        sums[1, index] = memory**2 * sums[1, index] + gains @ gains
        squared += sums[0, index] ** 2 / (sums[1, index] + 1e-30)
    return squared / (stop - first)
