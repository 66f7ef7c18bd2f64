"""One block of frames explained by paths: delays are refined and paths added until none is left."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats
from isac_imu_fusion.core.frontend_settings import FrontendSettings
from isac_imu_fusion.radio.amplitudes import Amplitudes, fit_visible
from isac_imu_fusion.radio.band import Band, Block
from isac_imu_fusion.radio.detection import Residual
from isac_imu_fusion.radio.timing import find_timing
from isac_imu_fusion.radio.tracks import Tracks

MAX_TRACKS = 63  # a frame's visible paths are coded in one integer
MIN_SEPARATION = 0.15  # bins; a second path any closer than this is not split off
_ITERATIONS = 6
_BIRTHS_PER_BLOCK = 12
_HUDDLE = 0.9  # bins
_RARE = 0.2  # of the frames
_SPLIT = 0.3  # bins from a track at which a hidden neighbour is first tried
_BARRED_BLOCKS = 10  # a delay at which no path could be fitted is left alone this long
_CURVATURE = 1.5  # the amplitude that a linear model misses, per squared bin of shift


@dataclass(frozen=True, eq=False)
class BlockFit:
    """The tracks after a block, and their amplitudes in each of its frames."""

    tracks: Tracks
    amplitudes: Amplitudes
    timing: Floats  # [frame], the LoS's delay in bins
    settled: Bools  # [frame], whether its fit has converged
    noise: Floats  # [frame], the power of an amplitude's error
    plain_floor: Floats  # [frame], the same with the limit of the dynamic range
    floor: Floats  # [frame], and with what leaks from paths that fit badly
    residual: Residual

    @property
    def duty(self) -> Floats:
        """The share of the frames in which each track is visible."""
        duty: Floats = self.amplitudes.visible.mean(axis=0)
        return duty

    @property
    def level(self) -> Floats:
        """Each track's mean amplitude where it is visible."""
        frames = np.maximum(self.amplitudes.visible.sum(axis=0), 1)
        level: Floats = np.sqrt(self.amplitudes.power).sum(axis=0) / frames
        return level

    @cached_property
    def strained(self) -> Bools:
        """The tracks whose shape in several frames is not that of one path."""
        misfit = self.amplitudes.misfit()
        least = np.maximum(12.0 * self.floor, misfit.max(axis=1))[:, None]
        frames = (misfit >= least) & (misfit > 1e-4 * self.amplitudes.power)
        strained: Bools = frames.sum(axis=0) >= min(2, len(frames))
        return strained


class BlockFitter:
    """Fits one block after another."""

    def __init__(self, band: Band, settings: FrontendSettings, timing_reach: float = 0.3) -> None:
        self._band = band
        self._timing_reach = timing_reach  # bins by which a new path may move a frame
        self._reach = settings.max_delay * band.bandwidth
        self._least_noise = 10 ** (-settings.dynamic_range / 10) / 10.0
        self._max_tracks = min(MAX_TRACKS, band.count // 8)
        self._barred: dict[float, int] = {}

    def fit(self, block: Block, prior: Tracks) -> BlockFit:
        """The tracks after this block, with any that it shows for the first time."""
        self._barred = {delay: left - 1 for delay, left in self._barred.items() if left > 1}
        timing, familiar = find_timing(self._band, block, prior)
        fit = self._converge(block, prior, prior, timing)
        fit, wider = self._add_paths(block, prior, fit, familiar)
        if len(wider) == len(prior):
            return fit
        # With the new paths known, a frame that was hard to align may turn out otherwise.
        facts = fit.tracks.facts.copy()
        fresh = (facts["blocks"] == 0) & fit.amplitudes.visible.any(axis=0)
        facts["level"][fresh], facts["duty"][fresh] = fit.level[fresh], fit.duty[fresh]
        timing, familiar = find_timing(self._band, block, replace(fit.tracks, facts=facts))
        if np.abs(timing - fit.timing).max() < 0.5:
            return fit
        fit = self._converge(block, wider, fit.tracks, timing)
        return self._add_paths(block, wider, fit, familiar)[0]

    def _add_paths(
        self, block: Block, prior: Tracks, fit: BlockFit, familiar: Bools
    ) -> tuple[BlockFit, Tracks]:
        failures, misaligned = 0, np.zeros(len(block.times), bool)
        for _ in range(min(_BIRTHS_PER_BLOCK, self._max_tracks - len(prior))):
            delay = self._new_path(fit, familiar & ~misaligned)
            if delay is None or failures == 3:
                break
            wider = prior.with_path(delay)
            trial = self._converge(block, wider, fit.tracks.with_path(delay), fit.timing)
            if (suspects := _misaligned(trial)).any():
                misaligned |= suspects
            # A track that shifts whole frames has only taken the place of another.
            elif (
                _is_distinct(trial) and np.abs(trial.timing - fit.timing).max() < self._timing_reach
            ):
                fit, prior = trial, wider
            else:
                failures += 1
                self._barred[delay] = _BARRED_BLOCKS
        fit.amplitudes.visible[misaligned] = False
        return fit, prior

    def _new_path(self, fit: BlockFit, familiar: Bools) -> float | None:
        seen = fit.amplitudes.visible.any(axis=0) | (np.arange(len(fit.tracks)) == 0)
        barred = np.concatenate((fit.tracks.delay[seen], list(self._barred)))
        delay = fit.residual.strongest(fit.floor, familiar & fit.settled, barred)
        if delay is not None:
            return delay
        # A close neighbour hardly shows in the residual, but pulls a track to and fro.
        alone = (fit.tracks.separations > 2.0 * _SPLIT).all(axis=1)
        for host in fit.tracks.delay[fit.strained & alone]:
            for delay in (host + _SPLIT, host - _SPLIT):
                if np.abs(barred - delay).min() > 0.8 * _SPLIT:
                    return float(delay)
        return None

    def _converge(self, block: Block, prior: Tracks, guess: Tracks, timing: Floats) -> BlockFit:
        """An iterated Kalman update of the delays; one pass suffices while they are known."""
        band, count, times = self._band, len(prior), block.times
        limits = timing - 1.5 * self._timing_reach, timing + 1.5 * self._timing_reach
        for _ in range(_ITERATIONS):
            residual = Residual(band, self._reach, block, timing, band.shapes(guess.delay))
            correlation = residual.correlation
            size = np.abs(correlation[:, :count])
            drift = times[:, None] * guess.rate
            least = np.maximum(
                self._least_noise * size.max(axis=1) ** 2,
                0.2 * (_CURVATURE * size * drift**2).max(axis=1) ** 2,
            )
            noise = np.maximum(residual.noise, least)
            amplitudes, floor = fit_visible(correlation, residual.gram, drift, noise, prior)
            tracks = prior.updated(guess.state, *amplitudes.delay_evidence(floor, times))
            change = tracks.state - guess.state
            change[:count] = np.clip(change[:count], -0.3, 0.3)
            guess = replace(tracks, state=guess.state + change)
            shifts = change[:count] + times[:, None] * change[count:]
            amplitudes.shift(shifts)
            timing = np.clip(timing + amplitudes.timing_step, *limits)
            missed = (shifts + amplitudes.timing_step[:, None]) ** 4 * amplitudes.power
            settled = (2.0 * _CURVATURE) ** 2 * missed.max(axis=1) <= floor
            if settled.all():
                break
        measured = residual.noise + floor - noise
        return BlockFit(guess, amplitudes, timing, settled, measured, noise, floor, residual)


def _misaligned(trial: BlockFit) -> Bools:
    """The few frames in which the newest track is strong and early: it is their real LoS."""
    power = trial.amplitudes.power
    strong: Bools = power[:, -1] > 0.05 * power.max(axis=1)
    early = bool(trial.tracks.delay[-1] < trial.tracks.delay[:-1].min() - _HUDDLE)
    return strong if early and strong.mean() < _RARE else np.zeros_like(strong)


def _is_distinct(trial: BlockFit) -> bool:
    """Whether the newest track is a path of its own. Three in a huddle can imitate anything."""
    seen = trial.duty > 0.0
    live = seen | trial.tracks.recent()
    others = trial.tracks.delay[:-1][live[:-1]] - trial.tracks.delay[-1]
    near = np.sort(np.append(others[np.abs(others) < _HUDDLE], 0.0))
    huddled = (near[2:] - near[:-2] < _HUDDLE).any()
    return bool(seen[-1] and not huddled and (np.abs(others) >= MIN_SEPARATION).all())
