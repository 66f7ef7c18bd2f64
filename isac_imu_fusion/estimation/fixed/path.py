"""One path seen from a still transmitter: its Doppler, its alias and whether it moves."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import SPEED_OF_LIGHT
from isac_imu_fusion.estimation.fixed import doppler
from isac_imu_fusion.estimation.fixed.doppler import Belief
from isac_imu_fusion.estimation.fixed.tone import Tone, fit_tone

_FEWEST_PHASES, _HELD_PHASES = 4, 24  # phases that show no tone yet are tried again with the next
_HELD_TIME = 0.6  # s
_EXPECTED_EVIDENCE, _NEW_EVIDENCE = 5.0, 9.0  # for a tone near the prediction, and anywhere
_ROUGHER, _ROUGH_EVIDENCE = 1.5, 7.0
_PLAIN_COHERENCE = 0.85  # above it, no other frequency can fit much better
_LEAST_COHERENCE = 0.4
_GATE = 5.0  # standard deviations
_STILL_SPEED = 0.05  # m/s of path length
_STATIC_AFTER = 0.2  # s
_DELAY_MEMORY = 0.3  # s for which the errors of delays are taken to be alike


class FixedPath:
    """Turns blocks of phases, less those of a static reference, into beliefs of the Doppler."""

    def __init__(self, settings: Settings, counts: Counter[str]) -> None:
        self._wavelength, self._counts = settings.radio.wavelength, counts
        self.limit = 2.0 * settings.target.max_speed / self._wavelength  # Hz
        self.beliefs: list[Belief] = []
        self.kind = PathKind.UNKNOWN
        self.ambiguous = False
        self.seen = -math.inf  # s
        self._held = np.empty((3, 0))  # times, phases and variances
        self._reference = -1
        self._coherence = 1.0  # a running mean over its tones
        self._moving, self._still_since = 0, math.inf
        self._drift = _LengthDrift()

    def measure(self, samples: Floats, reference: int, frame_rate: float) -> bool:
        """Take rows of times, phases and variances; true if they gave a Doppler."""
        held = self._held[:, self._held[0] > samples[0, -1] - _HELD_TIME]
        if reference == self._reference and samples.shape[1] < _HELD_PHASES:
            samples = np.concatenate((held, samples), axis=1)[:, -_HELD_PHASES:]
        self._held, self._reference = samples, reference
        if samples.shape[1] < _FEWEST_PHASES:
            return False
        tone, expected = self._find_tone(samples, frame_rate)
        if tone is None:
            self._counts["incoherent_blocks"] += samples.shape[1] >= _HELD_PHASES
            return False
        self._held = samples[:, :0]
        self._coherence += (0.2 if self.beliefs else 1.0) * (tone.coherence - self._coherence)
        reach = float(np.abs(samples[0] - tone.time).max()) + 1.0 / frame_rate
        measured = tone.time, tone.frequency, tone.variance, reach, self._wavelength
        if expected:
            self.beliefs.append(doppler.update(self.beliefs[-1], *measured))
        else:
            if not self.beliefs:
                self.ambiguous = frame_rate - abs(tone.frequency) < self.limit
            self.beliefs.append(doppler.begin(*measured))
        self._class(tone)
        return True

    def resolve_alias(self, delay: float, frame_rate: float) -> None:
        """Against the integral of an aliased Doppler, the delay drifts by a wavelength a frame."""
        last = self.beliefs[-1]
        self._drift.add(last.time, SPEED_OF_LIGHT * delay, -self._wavelength * last.mean[0])
        drift, std = (value / (self._wavelength * frame_rate) for value in self._drift.slope())
        if std < 0.12 and abs(drift - round(drift)) < 0.3:
            mean = last.mean - np.array([round(drift) * frame_rate, 0.0])
            if abs(mean[0]) <= self.limit:
                self.ambiguous = False
                self.beliefs[-1] = last._replace(mean=mean, fresh=last.fresh or bool(round(drift)))

    def _find_tone(self, samples: Floats, frame_rate: float) -> tuple[Tone | None, bool]:
        """The tone in these phases, if any, and whether it lies where it was expected."""
        times, phases, variances = samples
        near, centre = None, 0.0
        half = 0.5 * frame_rate
        if self.beliefs:
            mean, variance = doppler.read(self.beliefs[-1], times.mean()[None], self._wavelength)
            centre = float(np.clip(mean[0], -self.limit, self.limit))
            gate = _GATE * math.sqrt(variance[0])
            width = min(gate + 0.5 / (times[-1] - times[0]), half)
            near = fit_tone(times, phases, variances, centre - width, centre + width)
            if not self._credible(near, _EXPECTED_EVIDENCE):
                near = None
            elif near.coherence > _PLAIN_COHERENCE:
                return near, True
        low, high = max(centre - half, -self.limit), min(centre + half, self.limit)
        best = fit_tone(times, phases, variances, low, high)
        if self._credible(best, _NEW_EVIDENCE + (near.evidence if near else 0.0)):
            return best, False
        return near, True

    def _credible(self, tone: Tone, evidence: float) -> bool:
        # A tone far rougher than the path's have been is likely to be noise that fits by chance.
        rough = 1.0 - tone.coherence > _ROUGHER * (1.0 - self._coherence) + 0.1
        clear = (
            tone.evidence > evidence + rough * _ROUGH_EVIDENCE and tone.coherence > _LEAST_COHERENCE
        )
        return clear and abs(tone.frequency) <= self.limit

    def _class(self, tone: Tone) -> None:
        """A path that has moved twice in a row is a target, and stays one when it pauses."""
        still = _STILL_SPEED / self._wavelength + 4.0 * math.sqrt(tone.variance)
        moving = abs(tone.frequency) > still
        self._moving = self._moving + 1 if moving else 0
        self._still_since = math.inf if moving else min(self._still_since, tone.time)
        if self._moving >= 2:
            self.kind = PathKind.TARGET
        elif self.kind == PathKind.UNKNOWN and tone.time - self._still_since >= _STATIC_AFTER:
            self.kind = PathKind.STATIC


class _LengthDrift:
    """A straight line through the measured length less the integral of its supposed rate."""

    def __init__(self) -> None:
        self._moments = np.zeros((3, 3))  # of 1, time and that difference
        self._start = self._time = self._length = self._rate = math.nan

    def add(self, time: float, length: float, rate: float) -> None:
        if math.isnan(self._start):
            self._start, self._length = time, length
        else:
            self._length += 0.5 * (rate + self._rate) * (time - self._time)
        self._time, self._rate = time, rate
        row = np.array([1.0, time - self._start, length - self._length])
        self._moments += np.outer(row, row)

    def slope(self) -> tuple[float, float]:
        """In m/s, and its standard deviation."""
        count = self._moments[0, 0]
        if count < 8:
            return 0.0, math.inf
        sums = self._moments[0, 1:]
        (spread, cross), (_, total) = self._moments[1:, 1:] - np.outer(sums, sums) / count
        independent = min(count, (self._time - self._start) / _DELAY_MEMORY)
        return cross / spread, math.sqrt(abs(total - cross**2 / spread) / spread / independent)
