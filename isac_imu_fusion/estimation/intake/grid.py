"""An even grid of times that follows a sensor's uneven stamps."""

from __future__ import annotations

from collections import deque
from itertools import islice

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats, Ints

_IN_BURST = 0.5  # of the period; a shorter step does not end a burst
_LONGEST_BURST = 4096
_WITNESSES = 3  # later bursts, which tell lost samples from a late delivery
_LONGEST_MEMORY_NS = 4e9
_JITTER_SIGMAS = 4.0
_MOST_LOSSY = 0.15  # of the bursts
_LIMIT_NS = 2**62


class Grid:
    """A phase-locked loop on each burst's last stamp, which is the least delayed.

    A burst of n samples spans D = n T. If its end is stamped r later than the grid predicts, the
    grid moves by 2 r D / tau and T grows by the share r D / tau^2, with a memory tau that grows.
    """

    def __init__(
        self, last_ns: int, period: float, burst: float, jitter: float, memory: float
    ) -> None:
        self.period, self.burst = period, burst  # in ns, and in samples
        self._last_ns, self._fraction = last_ns, 0.0  # of the latest sample placed
        self._jitter, self._memory = jitter, memory
        self._bursts: deque[tuple[int, int]] = deque()  # each one's size and last stamp
        self._open_size = self._open_ns = 0

    @classmethod
    def fitted(cls, stamps: Ints, *, from_start: bool) -> Grid | None:
        """The grid of these stamps, ready for themselves or else for those that follow them."""
        times = (stamps - stamps[0]).astype(np.float64)
        ends = np.flatnonzero(np.diff(times) > _IN_BURST * times[-1] / (len(times) - 1))
        if len(ends) < 2:
            return None
        period, offset = np.polyfit(ends, times[ends], 1)
        jitter = float(np.std(times[ends] - offset - period * ends))
        # Lost samples tilt that line. Where the stamps are steady, most bursts show the period.
        sizes, spans = np.diff(ends), np.diff(times[ends])
        whole = np.abs(spans - sizes * np.median(spans / sizes)) < 0.3 * period
        if 1.0 - _MOST_LOSSY < whole.mean() < 1.0 and _only_longer(spans / sizes, whole):
            period = spans[whole].sum() / sizes[whole].sum()
            jitter = float(np.std((spans - sizes * period)[whole]))
            offset = times[ends[0]] - period * ends[0]
        burst = float(sizes.mean())
        last = offset - period if from_start else times[-1]
        return cls(int(stamps[0]) + round(last), float(period), burst, jitter, float(times[-1]))

    def place(self, stamps: Ints) -> Ints:
        """Take more stamps, and give the times of the oldest samples whose bursts have ended."""
        for stamp in stamps.tolist():
            within = 0 <= stamp - self._open_ns <= _IN_BURST * self.period
            if self._open_size and not (within and self._open_size < _LONGEST_BURST):
                self._end_burst()
            self._open_size, self._open_ns = self._open_size + 1, stamp
        return self._times(final=False)

    def flush(self) -> Ints:
        """The times of all remaining samples."""
        if self._open_size:
            self._end_burst()
        return self._times(final=True)

    def _end_burst(self) -> None:
        self._bursts.append((self._open_size, self._open_ns))
        self._open_size = 0

    def _times(self, *, final: bool) -> Ints:
        times: list[int] = []
        while self._bursts:
            size, end_ns = self._bursts[0]
            late = end_ns - self._last_ns - self._fraction - size * self.period
            tolerance = max(0.5 * self.period, _JITTER_SIGMAS * self._jitter)
            if abs(late) > tolerance:
                if len(self._bursts) <= _WITNESSES and not final:
                    break
                late = self._lasting_lateness()
                if abs(late) > tolerance and (len(self._bursts) > 1 or late > 0):
                    self._skip(late)
                late = 0.0
            self._bursts.popleft()
            self._memory = min(self._memory + size * self.period, _LONGEST_MEMORY_NS)
            gain = min(size * self.period / self._memory, 0.25)
            step = self.period + 2.0 * gain * late / size
            times += [self._last_ns + round(self._fraction + step * k) for k in range(1, size + 1)]
            self._fraction += size * step - (times[-1] - self._last_ns)
            self._last_ns = times[-1]
            self.period *= 1.0 + max(-0.01, min(gain * late / self._memory, 0.01))
        return np.array(times, np.int64)

    def _lasting_lateness(self) -> float:
        """The least by which this burst and the next ones miss the grid."""
        misses, due = [], self._fraction
        for size, end_ns in islice(self._bursts, _WITNESSES + 1):
            due += size * self.period
            misses.append(end_ns - self._last_ns - due)
        return min(misses, key=abs)

    def _skip(self, late: float) -> None:
        """Samples were lost, or the clock has jumped."""
        jump = round(round(late / self.period) * self.period)
        self._last_ns = max(-_LIMIT_NS, min(self._last_ns + jump, _LIMIT_NS))


def _only_longer(periods: Floats, whole: Bools) -> bool:
    """A loss only lengthens a step, while a late delivery shortens the next one too."""
    return bool(periods[~whole].min() > periods[whole].mean())
