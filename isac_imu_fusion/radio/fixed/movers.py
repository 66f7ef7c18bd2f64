"""Moving clusters, found and followed in the maps of successive windows.

A walker spreads over many Dopplers at one delay, and a radio's response spreads one Doppler over
many delays. So a mover owns a profile of delays, and its Doppler is the peak within that profile.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats
from isac_imu_fusion.radio.fixed.window import Window
from isac_imu_fusion.radio.spectra import folded, median, vertex

MAX_MOVERS = 6
UNNAMED = -1
_FALSE_ALARM = 5.0  # minus the logarithm of its chance in a window; confirmation does the rest
_HELD = 4.0  # a known mover's peak over its floor
_PLAIN = 6.0  # times the threshold: such a peak needs no confirmation
_CONFIRMING, _CONFIRMING_OTHERS = (
    4,
    10,
)  # windows in a row, for the first mover and for further ones
_STILL = 1e-4  # of the static power at a delay, by which a radio's own response wavers
_ONE_SIDED = 2.0  # a mover's power over that at minus its Doppler; gain noise has both alike
_HUM = np.array([100.0, 120.0])  # Hz at which lamps on the mains modulate the channel
_LINE = 2.0  # cycles a window, either side of a tone
_IMPURE = 0.08  # the power outside all lines over that of one, if it is a mover of its own
_IN_CLUTTER = 2.0  # on the threshold where static paths dominate: a radio's wavering is not normal
_FAINTEST = 10**-2.5  # of the strongest mover
_AGILITY = 2.0  # cycles a window by which a Doppler readily changes from one window to the next
_JUMP = 3.0  # how much stronger a distant peak must be to draw a mover to it
_PROFILE_GAIN = 0.25
_CANDIDATES = 4


@dataclass(eq=False)
class Mover:
    """What is known of one."""

    profile: Floats  # [tap of all], its recent power with a peak of 1
    doppler: float
    strength: float
    seen_at: float  # s
    id: int = UNNAMED
    windows: int = 0  # in a row in which it was seen
    sides: float = 0.0  # the sum over those of ln(power / power at minus its Doppler)
    delay: float = 0.0  # bins
    wander: float = 1.0  # bins^2, of the delay


class Movers:
    """Keeps the list of movers. One that fades keeps its id for `timeout`."""

    def __init__(self, taps: int, timeout: float, dynamic_range: float, ids: Iterator[int]) -> None:
        self._taps, self._timeout, self._range, self._ids = taps, timeout, dynamic_range, ids
        self._movers: list[Mover] = []
        self.mirrored = False  # the last window showed motion without a direction

    def update(self, window: Window) -> list[Mover]:
        """The confirmed movers that this window shows."""
        now = window.middle
        floor = np.maximum(window.floor, 0.1 * self._range * window.static_power.max())
        floor = np.maximum(floor, 0.1 * _STILL * window.static_power)
        threshold = math.log(window.power.size / 4.0) + _FALSE_ALARM
        self._movers = [m for m in self._movers if now - m.seen_at <= self._timeout]
        seen: list[Mover] = []
        for mover in sorted(self._movers, key=lambda m: (m.id == UNNAMED, not m.windows, m.id)):
            least = _HELD if mover.id != UNNAMED and mover.windows else 0.5 * threshold
            if self._follow(mover, window, floor, least, seen):
                seen.append(mover)
            else:
                mover.windows, mover.sides = 0, 0.0
        self._movers = [m for m in self._movers if m.windows or m.id != UNNAMED]
        self._search(window, floor, threshold, seen)
        self.mirrored = False
        for mover in seen:
            if mover.id == UNNAMED:
                self._confirm(mover, window, floor, threshold)
        named = [mover for mover in seen if mover.id != UNNAMED]
        self.mirrored &= not named
        return named

    def _follow(
        self, mover: Mover, window: Window, floor: Floats, least: float, others: list[Mover]
    ) -> bool:
        weights = mover.profile[window.chosen]
        spectrum = window.power @ weights
        cycles = (window.dopplers - mover.doppler) * window.length / _AGILITY
        merit = spectrum * (1.0 / _JUMP + np.exp(-0.5 * cycles**2))
        if mover.id == UNNAMED:
            merit *= np.abs(cycles) < 1.5
        for other in others:
            shared = np.minimum(mover.profile, other.profile).sum() > 0.3 * mover.profile.sum()
            faint = mover.strength < 0.1 * other.strength
            if shared or faint:
                merit *= ~_echoes(window, other.doppler, harmonics=faint)
        best = int(merit.argmax())
        strongest = max((other.strength for other in others), default=0.0)
        if merit[best] <= 0.0 or spectrum[best] < least * (floor @ weights):
            return False
        if window.power[best].max() < 0.3 * _FAINTEST * strongest:
            return False
        if others and not _is_peak(spectrum, best):
            return False
        doppler = mover.doppler
        self._note(mover, window, floor, spectrum, best)
        if not others or _is_elsewhere(mover, others):
            return True
        steady = abs(mover.doppler - doppler) * window.length < 1.0 or mover.windows == 1
        return steady and _stands_apart(mover, window, others)

    def _search(self, window: Window, floor: Floats, threshold: float, seen: list[Mover]) -> None:
        """Add the peaks that no mover explains."""
        least = threshold * floor
        least = np.where(window.static_power > 30.0 * least, _IN_CLUTTER * least, least)
        free = np.where(window.power > least, window.power, 0.0)
        for _ in range(_CANDIDATES):
            for mover in seen:
                free[_echoes(window, mover.doppler, harmonics=False)] = 0.0
                weak = free < 0.1 * mover.strength
                free[_echoes(window, mover.doppler, harmonics=True)[:, None] & weak] = 0.0
                free[free < _FAINTEST * mover.strength] = 0.0
            best, tap = np.unravel_index(free.argmax(), free.shape)
            if not free[best, tap] or len(self._movers) >= MAX_MOVERS:
                return
            mover = Mover(np.zeros(self._taps), 0.0, 0.0, window.middle)
            self._note(mover, window, floor, window.power[:, tap], int(best))
            if _is_peak(window.power[:, tap], int(best)) and _stands_apart(mover, window, seen):
                self._movers.append(mover)
                seen.append(mover)
            else:
                free[:, mover.profile[window.chosen] > 0.1] = 0.0

    def _note(
        self, mover: Mover, window: Window, floor: Floats, spectrum: Floats, best: int
    ) -> None:
        """Update a mover from the row of the map at its peak."""
        lobe = np.log(spectrum.take([best - 1, best, best + 1], mode="clip") + 1e-30)
        step = float(window.dopplers[1] - window.dopplers[0])
        mover.doppler = float(window.dopplers[best] + step * vertex(*lobe))
        row = np.maximum(window.power[best] - 2.0 * floor, 0.0) + 1e-30
        first = not mover.profile.any()
        if not first:
            # Another mover may cross this Doppler at its own delay.
            nearby = np.convolve(mover.profile, np.ones(5), "same")[window.chosen]
            row *= np.minimum(10.0 * nearby + 0.02, 1.0)
        top = int(row.argmax())
        mover.strength = float(row[top])
        mover.profile *= 1.0 - _PROFILE_GAIN
        mover.profile[window.chosen] += _PROFILE_GAIN * row / row[top]
        mover.profile /= mover.profile.max()
        near = np.abs(window.delays - window.delays[top]) < 1.0
        delay = float(row[near] @ window.delays[near] / row[near].sum())
        if not first:
            mover.wander += _PROFILE_GAIN * ((delay - mover.delay) ** 2 - mover.wander)
        mover.delay, mover.seen_at = delay, window.middle
        mover.windows += 1
        sides = window.power[[best, -1 - best]] @ mover.profile[window.chosen] + 1e-30
        mover.sides += math.log(sides[0] / sides[1])

    def _confirm(self, mover: Mover, window: Window, floor: Floats, threshold: float) -> None:
        others = [m for m in self._movers if m.id != UNNAMED]
        active = [m for m in others if m.windows]
        if not _stands_apart(mover, window, active):
            self._movers.remove(mover)
            return
        weights = mover.profile[window.chosen]
        clearness = (window.power @ weights).max() / (floor @ weights)
        sided = mover.sides / mover.windows
        plain = clearness > _PLAIN * threshold and sided > 2.0 * math.log(_ONE_SIDED) and not active
        if not plain and mover.windows < (_CONFIRMING_OTHERS if active else _CONFIRMING):
            return
        if np.abs(abs(mover.doppler) - _HUM).min() < 1.0 and sided < 3.0 * math.log(_ONE_SIDED):
            return
        if sided < math.log(_ONE_SIDED):
            self.mirrored = True
            mover.sides, mover.windows = mover.sides * 0.8, min(mover.windows, _CONFIRMING)
            return
        lost = [m for m in others if not m.windows and abs(m.delay - mover.delay) < 4.0]
        if lost:
            old = max(lost, key=lambda m: m.seen_at)
            mover.id = old.id
            self._movers.remove(old)
        else:
            mover.id = next(self._ids)


def _is_peak(spectrum: Floats, index: int) -> bool:
    return bool(spectrum[index] >= spectrum[max(index - 1, 0) : index + 2].max())


def _echoes(window: Window, doppler: float, *, harmonics: bool) -> Bools:
    """The Dopplers of a mover's own line, and of the lines that alignment makes of it."""
    multiples = np.array([1, -1, 2, -2, 3] if harmonics else [1]) * doppler
    apart = folded(window.dopplers[:, None] - multiples, window.period) * window.length
    near: Bools = (np.abs(apart) < _LINE).any(axis=1)
    return near


def _is_elsewhere(mover: Mover, others: list[Mover]) -> bool:
    tap = int(mover.profile.argmax())
    return all(o.profile[tap] < 0.05 and mover.strength > 0.25 * o.strength for o in others)


def _stands_apart(mover: Mover, window: Window, others: list[Mover]) -> bool:
    """Whether it is a mover of its own, and not a limb or an echo of another.

    It must be a clean line among clean lines, or else as strong and at a delay of its own.
    """
    others = [other for other in others if other is not mover]
    if not others:
        return True
    if _is_elsewhere(mover, others):
        return True
    spectrum = window.power @ mover.profile[window.chosen]
    spectrum = np.maximum(spectrum - 2.0 * median(spectrum), 0.0)
    lines = np.array([[m.doppler, -m.doppler] for m in (mover, *others)])
    apart = folded(window.dopplers[:, None, None] - lines, window.period) * window.length
    near = (np.abs(apart) < _LINE).any(axis=2)
    own, rest = spectrum[near[:, 0]].sum(), spectrum[~near.any(axis=1)].sum()
    return bool(rest < _IMPURE * own)
