"""Who is who from block to block: ids, the choice of the LoS, and the end of a track."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.radio.block_fit import MIN_SEPARATION, BlockFit
from isac_imu_fusion.radio.tracks import UNNAMED, Tracks

_MEMORY = 0.05  # s, of a track's level and duty
_CLEAR_SNR = 25.0
_FAINT_TIMEOUT = 0.2  # s, for a track that may have been noise
_FEW_FRAMES = 3
_YOUNG_BLOCKS, _YOUNG_FRAMES = 3, 20
_WEAKEST_LOS = 0.03  # of the strongest path; a fainter precursor is taken for an artefact
_REPORT_TOLERANCE = 2.0  # bins
_LOS_PROBATION = 2  # blocks


class Roster:
    """Keeps the tracks' facts up to date and names them."""

    def __init__(self, timeout: float, counts: Counter[str]) -> None:
        self._timeout = timeout
        self._next_id = 0
        self._counts = counts

    def review(self, fit: BlockFit, elapsed: float, reported: Floats) -> tuple[Tracks, Ints]:
        """The tracks that go on, LoS first, and the fit's column of each.

        `reported` holds the delays of the block's beam reports, in bins.
        """
        tracks, facts = fit.tracks, fit.tracks.facts
        seen = _note_sightings(fit, elapsed)
        faint = (facts["blocks"] < 2) & (facts["level"] ** 2 < _CLEAR_SNR * fit.floor.mean())
        faint |= facts["frames"] < _FEW_FRAMES
        keep = facts["unseen"] <= np.where(faint, _FAINT_TIMEOUT, self._timeout)
        keep &= (facts["blocks"] > 0) & (seen | (tracks.delay > -MIN_SEPARATION))
        los = 0
        for new in np.flatnonzero(seen & (facts["id"] == UNNAMED)).tolist():
            lost = tracks.within_reach(new) & ~seen & (facts["id"] != UNNAMED)
            if lost.any():
                old = int(np.where(lost, tracks.separations[new], np.inf).argmin())
                for name in ("id", "aod", "blocks", "frames", "age"):
                    facts[name][new] = facts[name][old]
                facts["id"][old], keep[old] = UNNAMED, False
                los = new if old == los else los
        better = self._better_los(tracks, los, seen & _may_be_los(tracks, seen, reported))
        if better != los and facts["id"][los] != UNNAMED:
            # Phases relative to another path are other quantities, so no id may carry over.
            facts["id"], facts["aod"] = UNNAMED, 0.0
            self._counts["los_changes"] += 1
        # A track that has run into the LoS must not take its place.
        keep &= np.abs(tracks.delay - tracks.delay[better]) >= MIN_SEPARATION
        keep &= ~_twins(tracks, keep)
        order = np.concatenate(([better], np.flatnonzero(keep)))
        if better or len(order) < len(tracks):
            tracks = tracks.select(order)
        unnamed = np.flatnonzero(tracks.facts["id"] == UNNAMED)
        tracks.facts["id"][unnamed] = self._next_id + np.arange(len(unnamed))
        self._next_id += len(unnamed)
        return tracks, order

    def worth_keeping(self, tracks: Tracks) -> bool:
        """False once nothing has been seen for long, or the supposed LoS was a passing peak."""
        los = tracks.facts[0]
        if los["blocks"] < _LOS_PROBATION and los["unseen"] > _FAINT_TIMEOUT:
            return False
        return bool(tracks.facts["unseen"].min() <= self._timeout)

    def _better_los(self, tracks: Tracks, los: int, seen: Bools) -> int:
        """The earliest steady path. While the LoS is merely blocked, no other takes its place."""
        facts, delay = tracks.facts, tracks.delay
        steady = (
            seen
            & (facts["duty"] > 0.1)
            & (facts["level"] >= _WEAKEST_LOS * facts["level"][seen].max(initial=0.0))
        )
        if facts["id"][los] != UNNAMED:
            steady &= (facts["blocks"] >= _LOS_PROBATION) & (facts["duty"] > 0.5)
        if not steady.any():
            return los
        earliest = int(np.where(steady, delay, np.inf).argmin())
        returned = (
            facts["unseen"][los] > max(facts["age"][earliest], _FAINT_TIMEOUT)
            and 0.5 < facts["level"][earliest] / facts["level"][los] < 2.0
        )
        earlier = delay[earliest] < delay[los] - MIN_SEPARATION
        return earliest if earlier or returned or not facts["blocks"][los] else los


def unresolved(tracks: Tracks, resolution: float) -> Bools:
    """Tracks that hide another path, or lie too close to one that was seen lately."""
    facts = tracks.facts
    close = (tracks.separations < resolution) & tracks.recent()
    flagged: Bools = close.any(axis=1) | (facts["crowded"] > 0.0)
    return flagged


def _may_be_los(tracks: Tracks, seen: Bools, reported: Floats) -> Bools:
    """False for a peak well before the strongest path, unless that path is reported as so late.

    Such a peak is an artefact, or a very late path that the pilots' spacing has folded back.
    """
    lead = tracks.delay[(tracks.facts["level"] * seen).argmax()] - tracks.delay
    possible: Bools = lead < _REPORT_TOLERANCE
    if possible.all() or np.count_nonzero(reported > _REPORT_TOLERANCE) < _FEW_FRAMES:
        return np.ones(len(tracks), bool)
    possible |= (np.abs(reported[:, None] - lead) < _REPORT_TOLERANCE).any(axis=0)
    return possible


def _twins(tracks: Tracks, kept: Bools) -> Bools:
    """Young tracks that have run into an older one. The two would share one path between them."""
    frames = tracks.facts["frames"]
    young = (tracks.facts["blocks"] < _YOUNG_BLOCKS) | (frames < _YOUNG_FRAMES)
    older = (frames > frames[:, None]) & kept & tracks.recent()
    twins: Bools = young & (older & (tracks.separations < MIN_SEPARATION)).any(axis=1)
    return twins


def _note_sightings(fit: BlockFit, elapsed: float) -> Bools:
    facts, amplitudes = fit.tracks.facts, fit.amplitudes
    frames = amplitudes.visible.sum(axis=0)
    clear = (amplitudes.power > _CLEAR_SNR * fit.floor[:, None]).any(axis=0)
    seen: Bools = (frames >= 2) | clear
    weight = np.maximum(1.0 - math.exp(-elapsed / _MEMORY), 1.0 / (facts["blocks"] + 1))
    facts["level"] += weight * seen * (fit.level - facts["level"])
    weight = np.maximum(1.0 - math.exp(-elapsed / _MEMORY), facts["blocks"] == 0)
    facts["duty"] += weight * (fit.duty - facts["duty"])
    facts["blocks"] += seen
    facts["frames"] += frames
    facts["unseen"][seen] = 0.0
    fit.tracks.note_crowded(fit.strained)
    return seen
