"""Which subcarriers hold the channel, and whether they are in order, judged from a few frames."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats, Ints
from isac_imu_fusion.radio.conditioning.prediction import predict_from_sides

_FEWEST = 16  # subcarriers; with fewer, none can be judged by the others
_LINKED = 0.6  # of the usual coherence of neighbours; 32 frames of noise reach 0.5 once in 3000
_GUARD_STEP = 7.0  # the ratio of powers across a guard band's edge; a fade has no edge
_OUTLIER = 10.0  # times the usual prediction error nearby
_HARMLESS = 0.03  # of the power nearby; smaller errors are the radio's ripple
_NEARBY = 17  # subcarriers
_PASSES = 4
_BROKEN_SEAM = 4.0  # times the usual prediction error
_ROLLED_OFF = 0.03  # of the power; so weak an end is the edge of the band, not its centre
_WIDEST_DC = 7  # subcarriers; 802.11ax leaves up to 7 empty
_NARROWEST_GUARDS = 7  # subcarriers at both edges together, as 802.11n has at 20 MHz


def sound_subcarriers(channel: Complexes, slots: Ints, filled: Bools) -> Bools:
    """Those of the filled subcarriers that are neither constant, a guard band nor an outlier.

    `channel[frame, subcarrier]` is finite, and `slots` are the rising places on its grid.
    """
    sound = filled & ~_constant(channel)
    if sound.sum() < _FEWEST:
        return filled
    channel = _levelled(channel, slots, sound)
    power = np.median(np.abs(channel) ** 2, axis=0)
    sound[sound.copy()] = ~_guard_bands(channel[:, sound], power[sound])
    if sound.sum() < _FEWEST:
        return filled
    candidates = sound
    for _ in range(_PASSES):  # an outlier spoils its neighbours' predictions until it is left out
        verdict = candidates & ~_outliers(channel, slots, sound, power)
        if np.array_equal(verdict, sound) or verdict.sum() < _FEWEST:
            break
        sound = verdict
    return sound


class _Seam(NamedTuple):
    """How the sound subcarriers on the two sides of a column predict each other."""

    error: float  # over the largest that is usual
    unexplained: float  # the error over their power
    junk: int  # columns between them


def fft_shift(channel: Complexes, slots: Ints, filled: Bools, sound: Bools) -> int:
    """By how many columns to roll a channel that is in FFT order; 0 if it is in order.

    In FFT order the band's two edges meet in the middle column. There the channel breaks off or
    has its guard bands, while it runs on from the last column to the first. `sound` is the
    verdict on the columns as they are.
    """
    count, power = len(slots), np.median(np.abs(channel) ** 2, axis=0)
    outer = np.roll(power, count // 16)[: count // 8 + 1]
    if np.median(outer) < _ROLLED_OFF * np.quantile(power, 0.75):
        return 0
    for shift in sorted({count // 2, count - count // 2}):
        middle = _seam(channel, slots, sound, count - shift)
        if middle.error > 1.0 or middle.junk >= _NARROWEST_GUARDS:
            rolled = np.roll(channel, shift, axis=1)
            verdict = sound_subcarriers(rolled, slots, np.roll(filled, shift))
            ends = _seam(rolled, slots, verdict, shift)
            by_break = middle.error > 1.0 and ends.error < min(1.0, 0.25 * middle.error)
            by_guards = middle.junk >= max(_NARROWEST_GUARDS, 2 * ends.junk)
            if (by_break or by_guards) and ends.junk <= _WIDEST_DC and ends.unexplained < 0.7:
                return shift
    return 0


def _seam(channel: Complexes, slots: Ints, sound: Bools, column: int) -> _Seam:
    members = np.flatnonzero(sound)
    if not 0 < (split := int(members.searchsorted(column))) < len(members):
        return _Seam(np.nan, np.nan, 0)
    before, after = members[split - 1 : split + 1]
    channel = _levelled(channel, slots, sound)
    below, above = predict_from_sides(channel, slots, sound)
    error = float(below.error[after] + above.error[before]) / 2.0
    power = np.median(np.abs(channel) ** 2, axis=0) + 1e-30
    limit = max(_BROKEN_SEAM * np.median(below.error[sound]), _HARMLESS * np.median(power[sound]))
    beside = power[members[max(split - 2, 0) : split + 2]].mean()
    return _Seam(error / float(limit), error / float(beside), int(after - before - 1))


def _constant(channel: Complexes) -> Bools:
    """Subcarriers that repeat a value while the rest change, as a header or a DC offset does."""
    repeats = (channel[1:] == channel[:-1]).mean(axis=0)
    constant: Bools = (repeats > 0.8) & (np.quantile(repeats, 0.25) < 0.1)
    return constant


def _links(channel: Complexes) -> Complexes:
    """The phase step from each subcarrier to the next, as a unit number."""
    products = channel[:, 1:] * channel[:, :-1].conj()
    links: Complexes = products / (np.abs(products) + 1e-30)
    return links


def _levelled(channel: Complexes, slots: Ints, sound: Bools) -> Complexes:
    """The frames that fill the band, each at unit gain and advanced by its mean delay."""
    gaps = np.diff(slots[sound])
    step = np.bincount(gaps).argmax()
    slope = _links(channel[:, sound])[:, gaps == step].mean(axis=1)
    full = np.abs(slope) >= 0.6 * np.quantile(np.abs(slope), 0.75)
    gain = np.quantile(np.abs(channel[full][:, sound]), 0.75, axis=1) + 1e-30
    ramp = np.exp(-1j * np.angle(slope[full])[:, None] * slots / step)
    levelled: Complexes = channel[full] * ramp / gain[:, None]
    return levelled


def _guard_bands(channel: Complexes, power: Floats) -> Bools:
    """Runs whose phases do not follow their neighbours', and at whose edge the power jumps."""
    coherence = np.abs(_links(channel).mean(axis=0))
    usual = float(np.quantile(coherence, 0.8))
    guard = np.zeros(len(power), np.bool_)
    if usual < 0.7:
        return guard
    linked = coherence > _LINKED * usual
    in_chain = np.convolve(linked[:-2] & linked[1:-1] & linked[2:], np.ones(4)) > 0
    edges = np.flatnonzero(np.diff(in_chain, prepend=True, append=True))
    for start, stop in edges.reshape(-1, 2):
        beside = [power[k] for k in (start - 1, stop) if 0 <= k < len(power)]
        if stop - start > 1 and beside and linked[max(start - 1, 0) : stop].mean() < 0.5:
            ratio = np.mean(beside) / (np.median(power[start:stop]) + 1e-30)
            guard[start:stop] = not 1.0 / _GUARD_STEP < ratio < _GUARD_STEP
    return guard


def _outliers(channel: Complexes, slots: Ints, sound: Bools, power: Floats) -> Bools:
    """Subcarriers that neither side predicts. A step between two sub-bands is no outlier."""
    sides = predict_from_sides(channel, slots, sound)
    error, expected = np.array(sides).transpose(1, 0, 2)
    best = expected.min(axis=0)
    informed = expected <= 2.0 * best
    error = np.where(informed, error, np.inf).min(axis=0)
    harmless = np.where(informed.all(axis=0), _HARMLESS, 4.0 * _HARMLESS) * _nearby(power, sound)
    scale = best / np.median(best)
    usual = _nearby(error / scale, sound) * scale
    outliers: Bools = error > np.maximum(_OUTLIER * usual, harmless)
    return outliers


def _nearby(values: Floats, sound: Bools) -> Floats:
    """The running median over the sound subcarriers, at every subcarrier."""
    medians = median_filter(values[sound], _NEARBY, mode="mirror")
    nearby: Floats = np.interp(np.arange(len(values)), np.flatnonzero(sound), medians)
    return nearby
