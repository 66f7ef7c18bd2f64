"""After each update: what is to be done about each track. `Tracks.act` then does it."""

from __future__ import annotations

import math

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.measurements import delays
from isac_imu_fusion.estimation.geometric.model import Model
from isac_imu_fusion.estimation.geometric.so3 import dot
from isac_imu_fusion.estimation.geometric.states.state import LENGTH_RATE, LOS, VELOCITY
from isac_imu_fusion.estimation.geometric.tracking import classing
from isac_imu_fusion.estimation.geometric.tracking.records import (
    AIM,
    ANCHOR,
    COMMIT,
    END,
    NOTHING,
    RELEASE,
    SEARCH,
    STATIC,
    TARGET,
    UNKNOWN,
    Records,
)


@kernel
def review(
    state: Floats,
    covariance: Floats,
    tracks: Records,
    totals: Records,
    dt: float,
    model: Model,
    has_motion: bool,
) -> bool:
    """Set each track's action and kind, and say whether anything is to be done or has changed."""
    changed = has_aod_target = False
    anchors = 0
    for slot in range(LOS + 1, len(tracks)):
        anchors += not tracks[slot]["free"] and tracks[slot]["unseen"] < tuning.GLIMPSE_TIME
        has_aod_target |= tracks[slot]["kind"] == TARGET and tracks[slot]["directed"]
    for slot in range(len(tracks)):
        track = tracks[slot]
        before = track["kind"], track["ambiguous"]
        track["unanchored"] = track["unanchored"] + dt if track["free"] else 0.0
        track["action"] = _upkeep(state, tracks, totals, slot, dt, model)
        usable = track["locked"] > 0 and not (
            track["lost"] or track["misses"] or track["unresolved"]
        )
        judged = has_motion and slot != LOS and track["label"] != TARGET and track["unseen"] < dt
        if track["action"] == NOTHING and usable and judged:
            classing.weigh(state, covariance, tracks, slot, dt, model)
            track["action"] = _decide(state, tracks, slot, anchors)
        if has_aod_target and not track["directed"]:
            track["kind"] = track["label"]  # most likely an echo of that one, and far vaguer
        changed |= track["action"] != NOTHING or before != (track["kind"], track["ambiguous"])
    return _release_worst(tracks, totals) or changed


@kernel
def _release_worst(tracks: Records, totals: Records) -> bool:
    """A wrong anchor makes the others look wrong too, so they are judged again without it."""
    worst = LOS
    for slot in range(LOS + 1, len(tracks)):
        track = tracks[slot]
        doubted = (
            not track["free"]
            and track["log_odds"] < -tuning.ANCHOR_ODDS
            and track["action"] == NOTHING
        )
        if doubted and track["evidence"] < tracks[worst]["evidence"]:
            worst = slot
    if worst == LOS:
        return False
    for slot in range(LOS + 1, len(tracks)):
        if not tracks[slot]["free"] and slot != worst:
            tracks[slot]["log_odds"] = max(tracks[slot]["log_odds"], 0.0)
    tracks[worst]["action"] = RELEASE
    totals[0]["anchors_released"] += tracks[worst]["label"] != STATIC
    totals[0]["moving_static_paths"] += tracks[worst]["label"] == STATIC
    return True


@kernel
def _decide(state: Floats, tracks: Records, slot: int, anchors: int) -> int:
    track = tracks[slot]
    odds, unlabelled = track["log_odds"], track["label"] == UNKNOWN
    if not track["free"]:
        return NOTHING
    if odds > tuning.ANCHOR_ODDS and track["directed"]:
        in_reserve = (
            track["kind"] == STATIC and anchors >= 2
        )  # it had a companion, and is not needed
        track["kind"] = STATIC
        return (
            NOTHING
            if unlabelled and (in_reserve or classing.companion(state, tracks, slot))
            else ANCHOR
        )
    if unlabelled and track["kind"] == STATIC:
        if odds < 0.0:  # it has parted from its companion, and either may be the one that moves
            track["kind"], other = UNKNOWN, tracks[classing.companion(state, tracks, slot)]
            if other["movable"] and not other["free"] and other["label"] == UNKNOWN:
                other["log_odds"] = other["evidence"] = -1.5 * tuning.ANCHOR_ODDS
    elif unlabelled and (odds < -tuning.TARGET_ODDS or odds > 0.0):
        track["kind"] = TARGET if odds < -tuning.TARGET_ODDS else UNKNOWN
    return NOTHING


@kernel
def _upkeep(
    state: Floats, tracks: Records, totals: Records, slot: int, dt: float, model: Model
) -> int:
    """The action that the first sign of trouble calls for."""
    track, total = tracks[slot], totals[0]
    if track["action"] == ANCHOR:
        track["free"] = False
        track["anchored_for"] = track["turned_x"] = track["turned_y"] = track["score"] = track[
            "information"
        ] = 0.0
    elif (
        track["movable"]
        and not track["free"]
        and (
            track["log_odds"] > tuning.COMMIT_ODDS or track["anchored_for"] > tuning.PROBATION_TIME
        )
    ):
        return COMMIT
    if not track["lost"]:
        track["seed_rate"] = state[track["at"] + LENGTH_RATE]
    patience = tuning.STATIC_MEMORY if track["kind"] == STATIC else model.timeout + dt
    if track["label"] == UNKNOWN and track["kind"] != STATIC:  # a glimpse may have been no path
        patience = min(patience, track["age"] - track["unseen"] + tuning.GLIMPSE_TIME)
    if slot != LOS and track["unseen"] > patience:
        return END
    if abs(track["far_off"]) >= tuning.FAR_OFF_BLOCKS:
        total["ids_reused"] += 1
        return AIM if slot == LOS else END
    aimed = track["directed"] and (track["elevated"] or math.isnan(track["elevation"]))
    if not aimed and not (math.isnan(track["azimuth"]) and (model.from_body or slot != LOS)):
        return AIM
    if slot == LOS:
        return NOTHING
    if track["misses"] >= (2 if track["free"] else 4) or (track["lost"] and not track["free"]):
        total["tracks_regained"] += not track["lost"]
        _doubt_phase(tracks, totals, slot)
        return SEARCH
    if track["free"] and track["locked"]:
        return _check_alias(state, tracks, totals, slot, model)
    return NOTHING


@kernel
def _check_alias(state: Floats, tracks: Records, totals: Records, slot: int, model: Model) -> int:
    """Phases cannot tell rates apart that differ by the wavelength over the frame period."""
    track, total, rate = tracks[slot], totals[0], state[tracks[slot]["at"] + LENGTH_RATE]
    spacing, limit = model.wavelength / total["frame_period"], model.max_rate
    if track["locked"] == 1 and track["unseen"] < 2.0 * total["frame_period"] + tuning.RECENT_TIME:
        track["ambiguous"] = spacing - abs(rate) < limit
    if not track["directed"]:
        limit += math.sqrt(dot(state[VELOCITY], state[VELOCITY]))
    if abs(rate) > limit:
        total["doppler_out_of_range"] += not track["lost"]
        track["seed_rate"] = 0.0
        _doubt_phase(tracks, totals, slot)
        return SEARCH
    sharp = track["fit_spread"] * spacing**2 > tuning.ALIAS_PROOF**2
    if not sharp or track["fit_age"] < tuning.ALIAS_FIT_TIME[0]:
        return NOTHING
    shift = spacing * math.floor(track["fit_product"] / track["fit_spread"] / spacing + 0.5)
    if shift and abs(rate + shift) <= limit and not track["lost"]:
        total["aliases_resolved"] += 1
        track["seed_rate"], track["delay_variance"] = rate + shift, math.inf
        return SEARCH
    track["ambiguous"] &= shift != 0.0
    if track["fit_age"] > tuning.ALIAS_FIT_TIME[1]:
        delays.restart_fit(tracks, slot)
    return NOTHING


@kernel
def _doubt_phase(tracks: Records, totals: Records, slot: int) -> None:
    """A Doppler that has to be searched for again and again is noise too."""
    track = tracks[slot]
    track["coherence"] *= 0.5
    if track["coherence"] < tuning.LOST_COHERENCE or track["lost"]:
        totals[0]["tracks_lost"] += not track["lost"]
        track["lost"], track["jerk"] = True, tuning.START_JERK
