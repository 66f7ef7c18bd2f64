"""Which track is the LoS, from which delays and Dopplers count."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.radio.moving.tracks import UNNAMED, Tracks, joined

_WEAKEST = 10 ** (-16 / 20)  # of the strongest path; a fainter precursor needs reports behind it
_WEAKEST_REPORTED = 0.03
_SHADOWED = 0.12  # of its usual amplitude
_LEVEL_MEMORY = 1.0  # s
_ANOTHER_PATH = 1.5  # bins; a smaller move of the LoS is one within its own cluster
_SAME_PLACE = 0.45  # bins
_REPORT_TOLERANCE = 0.6  # bins
_REPORTS, _WITNESSES = 128, 10  # the most reports and tracks that are compared
_SETTLED = 12  # blocks, after which only an earlier path can unseat a LoS that is seen
_PATIENCE = 3  # blocks for which another choice must be the better one


class LosChoice:
    """The LoS is the earliest strong path that the beam reports' delays do not contradict.

    While it is blocked it stays among the hidden tracks, and no other path takes its place.
    """

    def __init__(self, timeout: float, ids: Iterator[int], counts: Counter[str]) -> None:
        self._timeout, self._ids, self._counts = timeout, ids, counts
        self._reports = np.empty(0)
        self._doubts = 0
        self._usual = self._lead = 0.0  # the LoS's amplitude, and that over the others'

    def review(
        self, tracks: Tracks, hidden: Tracks, reported: Floats, duration: float
    ) -> tuple[Tracks, float]:
        """Mark the LoS and count from it. Gives the hidden tracks and the origin's move in bins.

        `reported` holds the delays of the block's beam reports.
        """
        fresh = len(reported) > 0
        if fresh:
            self._reports = reported[-_REPORTS:]
        hidden = self._hide_if_shadowed(tracks, hidden, duration)
        named = np.flatnonzero(tracks["id"] != UNNAMED)
        if len(named):
            choice = self._choose(tracks[named], hidden[hidden["los"]], fresh)
            if choice is not None:
                hidden = self._appoint(tracks, hidden, named, choice)
        los = joined(tracks[tracks["los"]], hidden[hidden["los"]])
        if not len(los):
            return hidden, 0.0
        if fresh and len(named) and not tracks["los"].any():
            los["delay"] += 0.3 * self._origin_error(tracks[named], float(los["delay"][0]))
            hidden["delay"][hidden["los"]] = los["delay"]
        for name in ("delay", "doppler", "chirp", "slip"):
            tracks[name] -= los[name][0]
            hidden[name] -= los[name][0]
        return hidden, float(los["delay"][0])

    def _hide_if_shadowed(self, tracks: Tracks, hidden: Tracks, duration: float) -> Tracks:
        """What is left of a blocked LoS comes round an edge, and is a path like any other."""
        los = tracks[tracks["los"]]
        if not len(los):
            return hidden
        level = float(los["level"][0])
        if level > _SHADOWED * self._usual or self._all_fell(tracks, level):
            weight = -math.expm1(-duration / _LEVEL_MEMORY) if self._usual else 1.0
            self._usual += weight * (level - self._usual)
            self._lead += weight * (level / (_others(tracks) + 0.01 * level + 1e-30) - self._lead)
            return hidden
        tracks["id"][tracks["los"]], tracks["los"] = next(self._ids), False
        los["level"], los["chirp"] = self._usual, 0.0
        return joined(los, hidden)

    def _all_fell(self, tracks: Tracks, level: float) -> bool:
        """Whether the LoS leads the other paths as it did, so that only the gain has fallen."""
        return bool(level > _SHADOWED**0.5 * self._lead * _others(tracks))

    def _choose(self, tracks: Tracks, blocked: Tracks, fresh: bool) -> float | None:
        """The delay of a better LoS than the present one, if there is any."""
        delay, level = tracks["delay"], tracks["level"] * tracks["duty"]
        present = joined(tracks[tracks["los"]], blocked)
        if not len(present):
            return self._best_origin(tracks)[0]
        origin, usual = float(present["delay"][0]), float(present["level"][0] * present["duty"][0])
        heirs = (np.abs(delay - origin) < _SAME_PLACE) & ~tracks["los"]
        heirs &= level > (0.3 if len(blocked) else 2.0) * usual
        if heirs.any():
            best, better = float(delay[(level * heirs).argmax()]), True
        elif not len(blocked) and present["blocks"][0] > _SETTLED and delay.min() >= origin:
            best, better = origin, False
        elif fresh or not len(self._reports):
            best, support = self._best_origin(tracks)
            lead = support - int(self._support(tracks, np.array([origin]))[0])
            lead -= best not in delay  # a tie is no reason to doubt a LoS that is seen
            forgotten = present["unseen"][0] > self._timeout or present["blocks"][0] < _PATIENCE
            forgotten = forgotten and len(blocked) > 0 and not len(self._reports)
            better = abs(best - origin) > _SAME_PLACE and (
                lead > (0 if len(blocked) else 1) or (lead >= 0 and (best < origin or forgotten))
            )
        else:
            return None
        self._doubts = self._doubts + 1 if better else 0
        return best if better and self._doubts >= _PATIENCE else None

    def _best_origin(self, tracks: Tracks) -> tuple[float, int]:
        """The delay that suits the reports best, or else the earliest strong path's."""
        delay, level = tracks["delay"], tracks["level"] / tracks["level"].max()
        strong = level > _WEAKEST
        support = self._support(tracks, delay)
        # One more match may be chance, but for the earliest strong path it settles a tie.
        merit = np.where(strong, support, support - 1.5) - 1e-4 * (delay - delay.min())
        merit[delay == delay[strong].min()] += 0.5 if len(tracks) < 6 else 1.2
        best = int(np.where(level > _WEAKEST_REPORTED, merit, -np.inf).argmax())
        if len(self._reports) and support[best] <= 0.5 * min(len(tracks), _WITNESSES):
            unseen = delay[level.argmax()] - np.unique(np.rint(4.0 * self._reports) / 4.0)
            backing = self._support(tracks, unseen)
            # A faint path's match may be chance, but the strongest echo should have a report.
            echo = delay[np.where(np.abs(delay - delay[best]) > 1.0, level, 0.0).argmax()]
            explained = np.abs(self._reports - (echo - delay[best])).min() < _REPORT_TOLERANCE
            if backing.max() >= (2.0 * support[best] if explained else support[best] + 1.0):
                return float(np.median(unseen[backing == backing.max()][:3])), int(backing.max())
        best = int((level * tracks["duty"] * (np.abs(delay - delay[best]) < 0.2)).argmax())
        return float(delay[best]), int(support[best])

    def _support(self, tracks: Tracks, origins: Floats) -> Floats:
        """For each origin, how many strong tracks lie on it or have a report at their delay."""
        if not len(self._reports):
            return np.zeros(len(origins))
        after = self._witnesses(tracks) - origins[:, None]
        matched = np.abs(_nearest(self._reports, after) - after) < _REPORT_TOLERANCE
        support: Floats = (matched | (np.abs(after) < 1e-9)).sum(axis=1).astype(np.float64)
        return support

    def _origin_error(self, tracks: Tracks, origin: float) -> float:
        after = self._witnesses(tracks) - origin
        errors = after - _nearest(self._reports, after)
        errors = errors[np.abs(errors) < _REPORT_TOLERANCE]
        return float(np.median(errors)) if len(errors) else 0.0

    @staticmethod
    def _witnesses(tracks: Tracks) -> Floats:
        delays: Floats = tracks["delay"][np.argsort(-tracks["level"], kind="stable")[:_WITNESSES]]
        return delays

    def _appoint(self, tracks: Tracks, hidden: Tracks, named: Ints, delay: float) -> Tracks:
        """Only the paths whose kind changes get new ids."""
        self._doubts, self._usual = 0, 0.0
        before = joined(tracks[tracks["los"]], hidden[hidden["los"]])
        if len(before) and before["delay"][0] - delay > _ANOTHER_PATH:
            self._counts["los_changes"] += 1
        if tracks["los"].any():
            tracks["id"][tracks["los"]], tracks["los"] = next(self._ids), False
        hidden = hidden[~hidden["los"]]
        chosen = named[tracks["delay"][named] == delay][:1]
        if len(chosen):
            tracks["los"][chosen] = True
            if len(before):
                tracks["id"][chosen] = next(self._ids)
            return hidden
        # The reports count from a LoS that has not been seen yet.
        unseen = tracks[[tracks["level"].argmax()]]
        unseen["id"], unseen["los"], unseen["delay"] = UNNAMED, True, delay
        return joined(unseen, hidden)


def _others(tracks: Tracks) -> float:
    return float(np.linalg.norm(tracks["level"][~tracks["los"]]))


def _nearest(values: Floats, wanted: Floats) -> Floats:
    ordered = np.sort(values)
    nearest: Floats = ordered[(0.5 * (ordered[1:] + ordered[:-1])).searchsorted(wanted)]
    return nearest
