"""Who is who from block to block: the tracks' updates, their ids and their ends."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Bools, Floats
from isac_imu_fusion.radio.moving.detection import leakage
from isac_imu_fusion.radio.moving.fit import BlockFit
from isac_imu_fusion.radio.moving.tracks import UNNAMED, Tracks, joined, likeness
from isac_imu_fusion.radio.spectra import folded, median, power

_MEMORY = 0.05  # s, of a track's level and duty
_SLOW_MEMORY = 0.2  # s, of its wander
_FADING_MEMORY = 0.5  # s
_SLOWEST_FADING = 0.25  # 1/s, that a change of range explains
_FASTEST_FADING = 10.0  # 1/s; a path that appears would otherwise be doubted for seconds
_GAIN_STEP = 0.15  # from one frame to the next; beyond it the radio's gain is not steady
_DELAY_GAIN, _SLIP_GAIN, _CHIRP_GAIN, _BEND_GAIN = 0.5, 0.05, 0.25, 0.5
_SEEN, _CLEAR = 10.0, 100.0  # a0's power over its variance
_SAME = 0.8  # the correlation from which two tracks are one
_COUPLED, _BESIDE = 0.5, 0.1
_PROBATION = 3  # blocks
_ALONE = 1.0  # bins
_SWITCHING = 2.0  # s for which a path that has switched is expected to do so again
_ROUGH, _ROUGH_SHARE = 0.2, 0.2  # of a cluster's power that is flicker, and of the clusters
_MAX_HIDDEN = 32
_FAINT_TIMEOUT = 0.2  # s, for a track seen in under three blocks
_RETURN_BINS = 0.3  # how far from its prediction a hidden track may come back
_RETURN_SPEED, _RETURN_ACCELERATION = 0.4, 3.0  # m/s and m/s^2 of its length


def corrections(fit: BlockFit) -> tuple[Floats, Floats, Floats]:
    """What the fit says of each cluster: its errors of delay and Doppler, and its fading.

    They are Re(b0 / a0), Im(a1 / a0) and Re(a1 / a0), damped where the cluster is in a fade.
    """
    a0, a1, _, b0, _ = fit.tones.coefficients
    ratio = a0.conj() / (power(a0) + power(a1) / 3.0 + 0.02 * fit.tracks["level"] ** 2 + 1e-30)
    slope = a1 * ratio / fit.tones.half
    return (b0 * ratio).real.clip(-0.3, 0.3), slope.imag / TAU, slope.real


def observed(fit: BlockFit) -> tuple[Floats, Floats]:
    """Each cluster's level while it is on, and its duty."""
    on = fit.on & fit.lit[:, None]
    frames = on.sum(axis=0)
    level = np.sqrt((power(fit.tone) * on).sum(axis=0) / np.maximum(frames, 1))
    return np.minimum(level, fit.ceiling), frames / len(on)


def settle_young(fit: BlockFit) -> Tracks:
    """The tracks for another fit of the same block: only the new ones have moved."""
    tracks = fit.tracks.copy()
    young = tracks["blocks"] == 0
    (delay, doppler, _), (level, duty) = corrections(fit), observed(fit)
    tracks["delay"] += young * delay
    tracks["doppler"] += young * doppler
    tracks["chirp"] += young * _bend(fit, duty)
    tracks["level"][young], tracks["duty"][young] = level[young], duty[young]
    tracks["flicker"], tracks["omitted"] = fit.flicker.T, fit.omitted
    tracks["switching"][fit.switches] = _SWITCHING
    return tracks


class Roster:
    """Updates the tracks from a block's fit, names the new ones, and remembers the hidden."""

    def __init__(self, timeout: float, wavelength: float, bins_per_turn: float, ids: Iterator[int]):
        self._timeout, self._wavelength, self._ids = timeout, wavelength, ids
        self._bins_per_turn = bins_per_turn

    def review(
        self, fit: BlockFit, hidden: Tracks, weakest: float, limit: int
    ) -> tuple[Tracks, Bools, Tracks]:
        """The fit's tracks updated, which of them were seen, and those hidden from now on."""
        period, duration = fit.period, fit.duration
        tracks, significance = _updated(fit, duration), significance_of(fit)
        seen = distinct(fit, tracks, significance, weakest)
        if seen.sum() > limit:
            seen[np.where(seen & ~tracks["los"], tracks["level"], np.inf).argmin()] = False
        tracks["blocks"] += 1
        tracks["unseen"] = 0.0
        lost = fit.tracks[~seen & ((fit.tracks["id"] != UNNAMED) | fit.tracks["los"])]
        hidden = joined(hidden, lost)
        # Beside a stronger cluster, a new one may be a passing error of that one's model.
        stronger = (tracks["level"] > tracks["level"][:, None]) & seen & (tracks["id"] != UNNAMED)
        beside = ((likeness(tracks, tracks, period, duration) > _BESIDE) & stronger).any(axis=1)
        clear = (significance > _CLEAR) & (~beside | (tracks["switching"] > 0.5 * _SWITCHING).any())
        ready = seen & (tracks["id"] == UNNAMED) & (clear | (tracks["blocks"] > _PROBATION))
        # Without the LoS, delays and angles rest on a prediction: too little for a faint newcomer.
        named, faint = seen & (tracks["id"] != UNNAMED), np.zeros(len(tracks))
        if ready.any() and hidden["los"].any() and named.any():
            level = tracks["level"][named]
            near = np.abs(tracks["delay"][:, None] - tracks["delay"][named]) < _ALONE
            faint = np.maximum(0.3 * float(median(level)), (near * level).max(axis=1))
        for new in np.flatnonzero(ready).tolist():
            old = self._returning(tracks[new], hidden, period, duration)
            if old is None:
                tracks["id"][new] = (
                    next(self._ids) if tracks["level"][new] > faint[new] else UNNAMED
                )
                continue
            for name in ("id", "los", "slip", "switching", "wander", "fading", "ripple"):
                tracks[name][new] = hidden[name][old]
            hidden = np.delete(hidden, old)
        timeout = np.where(hidden["blocks"] < 3, min(_FAINT_TIMEOUT, self._timeout), self._timeout)
        hidden = hidden[hidden["los"] | (hidden["unseen"] <= timeout)]
        order = np.argsort(np.where(hidden["los"], -1.0, hidden["unseen"]), kind="stable")
        return tracks, seen, hidden[order[:_MAX_HIDDEN]]

    def _returning(
        self, new: np.void, hidden: Tracks, period: float, duration: float
    ) -> int | None:
        """The hidden track that suits this new one in delay and Doppler."""
        if not len(hidden):
            return None
        unseen = hidden["unseen"]
        speed = _RETURN_SPEED + _RETURN_ACCELERATION * unseen
        hertz = speed / self._wavelength + 0.5 / (duration * max(new["duty"], 0.01))
        bins = _RETURN_BINS + 0.5 * speed * unseen * self._bins_per_turn / self._wavelength
        cost = ((new["delay"] - hidden["delay"]) / np.minimum(bins, 2.0)) ** 2
        cost += (folded(new["doppler"] - hidden["doppler"], period) / hertz) ** 2
        # A diffracted ray may linger where the LoS was, far weaker than it.
        cost[hidden["los"] & (new["level"] < 0.1 * hidden["level"])] = np.inf
        cost[hidden["id"] == UNNAMED] = np.inf
        cost[hidden["los"]] *= 0.5
        return int(cost.argmin()) if cost.min() < 1.0 else None


def is_settled(tracks: Tracks) -> bool:
    """Whether nearly all clusters are tones of some age, which a longer block would fit too."""
    rough = (tracks["flicker"][:, 0] > _ROUGH * tracks["level"] ** 2) | (tracks["blocks"] < 2)
    return bool(np.count_nonzero(rough) <= _ROUGH_SHARE * len(tracks))


def significance_of(fit: BlockFit) -> Floats:
    """Each cluster's power over the variance of its amplitude, leaving out its own flicker."""
    level, duty = observed(fit)
    frames = np.maximum(duty * len(fit.on), 1.0)
    variance = fit.variance / frames
    delay = fit.tracks["delay"]
    coupled = (np.abs(delay[:, None] - delay) < _ALONE).sum(axis=1) > 1
    if coupled.any():
        joint = fit.tones.amplitude_variance()
        joint = np.maximum(joint - fit.flicker[0] / frames, 0.1 * joint)
        variance = np.where(coupled & (duty > 0.5), joint, variance)
    significance: Floats = level**2 / (variance + 1e-30)
    return significance


def distinct(fit: BlockFit, tracks: Tracks, significance: Floats, weakest: float) -> Bools:
    """Which clusters are there, and are neither the twin nor the artefact of another."""
    period, duration = fit.period, fit.duration
    level, duty = observed(fit)
    now = tracks.copy()
    now["level"] = level
    there = (duty > 0.0) & (level**2 > weakest)
    there &= level**2 > 0.25 * leakage(now, now, period, duration, fit.noise)
    alike = likeness(tracks, tracks, period, duration)
    rank = level * np.where(tracks["id"] == UNNAMED, 1.0, 3.0) * np.where(tracks["los"], 3.0, 1.0)
    rank = rank * (1.0 + 1e-9 * np.arange(len(rank)))
    outranked = (rank > rank[:, None]) & there
    # Either of two coupled clusters can stand in for the other, so the stronger one stays.
    doubtful = significance < _SEEN
    spared = ((alike > _COUPLED) & ~outranked & doubtful & there).sum(axis=1) > 1
    spared &= ~((alike > _COUPLED) & outranked).any(axis=1)
    seen: Bools = there & (~doubtful | spared) & ~((alike > _SAME) & outranked).any(axis=1)
    return seen


def _bend(fit: BlockFit, duty: Floats) -> Floats:
    """A step of chirp, from Im(a2 / a0), for each steady cluster that is alone at its delay."""
    a0, _, a2, _, _ = fit.tones.coefficients
    delay = fit.tracks["delay"]
    alone = ((np.abs(delay[:, None] - delay) < 0.5 * _ALONE).sum(axis=1) == 1) & (duty > 0.9)
    bend = ((a2 * a0.conj()).imag / (power(a0) + 0.1 * fit.tracks["level"] ** 2 + 1e-30)).clip(
        -1, 1
    )
    step: Floats = alone * _BEND_GAIN * bend / (np.pi * max(fit.tones.half, 0.005) ** 2)
    return step


def _fading(fit: BlockFit, slope: Floats, level: Floats, duty: Floats) -> Floats:
    """The square of the slope of each log amplitude in 1/s, as far as it is beyond the noise.

    Rays that beat move a cluster's log amplitude and its phase alike, so this is also the square
    of the error of its angular frequency.
    """
    gain, times = np.log(np.abs(fit.gain[fit.lit])), fit.times[fit.lit]
    if len(gain) > 3 and np.abs(np.diff(gain)).max() < _GAIN_STEP:
        # A gain that changes smoothly is the fading of the cluster that it was taken from.
        times = times - times.mean()
        slope = slope + (times @ gain) / (times @ times + 1e-30)
    noise = (fit.variance + fit.flicker[0] * (fit.omitted < 0.1 * fit.flicker[0])) / (
        level**2 + 1e-30
    )
    noise *= 1.5 / (len(fit.on) * fit.tones.half**2 * np.maximum(duty, 0.01) ** 3)
    beyond: Floats = (slope**2 - 9.0 * noise - _SLOWEST_FADING**2).clip(0.0, _FASTEST_FADING**2) * (
        fit.tracks["switching"] <= 0.0
    )
    return beyond


def _ripple(fit: BlockFit, level: Floats) -> Floats:
    """[cluster, 2] squares of the cubic and quartic terms that the tones leave, over the level's.

    Rays that beat leave as much in amplitude as in phase. A cross-section that fluctuates leaves
    only the first, and a manoeuvre next to nothing.
    """
    t = fit.times / fit.tones.half
    square = t * t
    legendre = np.array([t * (square - 0.6), 1.98 * (square * (square - 6 / 7) + 3 / 35)])
    left = (fit.value - fit.tone) * fit.tone.conj() * (fit.on & fit.lit[:, None])
    terms = legendre @ left.view(np.float64) / len(t)
    ripple: Floats = (terms * terms).sum(axis=0).reshape(-1, 2) / (level[:, None] ** 4 + 1e-60)
    return ripple


def _updated(fit: BlockFit, duration: float) -> Tracks:
    """Alpha-beta filters of delay and Doppler, and running means of the rest."""
    tracks = fit.tracks.copy()
    (delay, doppler, fading), (level, duty) = corrections(fit), observed(fit)
    first = 1.0 / (tracks["blocks"] + 1)
    old = tracks["blocks"] >= 2
    tracks["delay"] += np.maximum(first, _DELAY_GAIN) * delay
    tracks["slip"] += old * _SLIP_GAIN * delay / max(duration, 0.01)
    tracks["doppler"] += doppler
    tracks["chirp"] += old * duty * _CHIRP_GAIN * doppler / max(duration, 0.01) + _bend(fit, duty)
    weight = np.maximum(first, -math.expm1(-duration / _MEMORY))
    tracks["level"] += weight * (level - tracks["level"])
    tracks["duty"] += weight * (duty - tracks["duty"])
    weight = np.maximum(first, -math.expm1(-duration / _SLOW_MEMORY))
    tracks["wander"] += weight * (delay**2 - tracks["wander"])
    # The slope passes through zero where the phase is furthest off, so its peaks are held.
    held = tracks["fading"] * math.exp(-duration / _FADING_MEMORY)
    # Switching that leaves much of a cluster unexplained is not what the cluster does.
    tracks["switching"][~fit.switches & (fit.flicker[0] > 0.15 * level**2)] *= 0.1
    weight = np.maximum(first, -math.expm1(-duration / _FADING_MEMORY))
    tracks["ripple"] += weight[:, None] * (_ripple(fit, level) - tracks["ripple"])
    tracks["fading"] = np.maximum(held, 0.5 * (held + _fading(fit, fading, level, duty)))
    tracks["flicker"], tracks["omitted"] = fit.flicker.T, fit.omitted
    tracks["switching"][fit.switches] = _SWITCHING
    return tracks
