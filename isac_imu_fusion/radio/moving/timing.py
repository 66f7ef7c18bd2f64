"""Each frame's coarse timing: from the frame before it, or else from the known paths.

Nothing is assumed of how the offset moves from frame to frame.
"""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.lags import successive_lags
from isac_imu_fusion.radio.moving.profiles import Profiles
from isac_imu_fusion.radio.moving.tracks import Tracks, joined
from isac_imu_fusion.radio.moving.whitening import inverse_root
from isac_imu_fusion.radio.ofdm import Samples
from isac_imu_fusion.radio.paths import Block
from isac_imu_fusion.radio.spectra import median, power, triples, vertex

_LEAST_LIKENESS = 0.5  # the correlation of two frames, of which one times the other
_MOST_BREAKS = 3
_KEY_STEPS = (6, 17)  # frames from one that is matched with the shapes to the next
_KEYS_AT_ONCE = 13
_RECENTRE = 0.5  # bins
_FRESH_FRAMES = 24  # after a break of the chain, which the profiles place
_SHAPES = 6
_ASTRAY = 1.0  # of the logarithm of the misfit
_POOR = math.log(0.1)  # a misfit that the weaker tracks and their fading seldom explain
_FEW_FRAMES = 64  # up to so many, each frame that no chain reaches is matched too
_OFFSET_STEP = 0.2  # bins
_OFFSETS = np.arange(-6, 7, dtype=np.float64) * _OFFSET_STEP
_DRIFT = 0.7  # bins from one key frame to the next that cost as much as e times the misfit
_MODEL_ERROR = 0.002  # of a frame's power
_STEP = 0.02  # by which that may fall below its neighbours', or else a path has come or gone


class LastFrame(NamedTuple):
    """The frame that a block's chain of lags begins from."""

    samples: Samples  # [antenna, slot]
    timing: float  # bins, the delay of its LoS


class CoarseTiming:
    """While the channel changes smoothly, the lags between frames are summed.

    That holds through fades, in which a delay profile is unlike the tracks'. The chain drifts,
    which a few key frames show against the tracks' shapes. Where the chain
    breaks, as when a path comes or goes, the profiles decide.
    """

    def __init__(self, band: Band, block: Block, last: LastFrame | None, chained: bool) -> None:
        """`last` is the frame before the block.

        Without `chained` only the profiles are used, which saves work where chains keep breaking.
        """
        self._chained = chained
        self._band, self._block, self._last = band, block, last

    @cached_property
    def profiles(self) -> Profiles:
        """The block's."""
        return Profiles(self._band, self._block.samples)

    def is_broken(self) -> bool:
        """Whether the chain was tried and broke again and again."""
        return self._chained and len(self._chain[1]) > _MOST_BREAKS

    def is_smooth(self) -> bool:
        """Whether the chain was tried and held."""
        return self._chained and not self._chain[1]

    def forget(self) -> None:
        """The tracks start anew, so the frame before the block says nothing of them."""
        self._last = None

    def of(self, tracks: Tracks, hidden: Tracks) -> Floats:
        """The delay of each frame's LoS in bins. The `hidden` tracks may have come back."""
        if not self._chained or self.is_broken():
            timing = self.profiles.timing(tracks, hidden)
            if len(timing) > _FEW_FRAMES:
                return timing
            matcher = _Matcher(self._band, self._block, tracks)
            misfit = _misfit(matcher.unexplained(slice(None), timing))
            best: Floats = timing + _OFFSETS[(misfit + 0.2 * _OFFSETS**2).argmin(axis=1)]
            return best
        chain, starts = self._chain
        # A blocked LoS may come out, and would then drown the shapes of all other paths.
        blocked = hidden[hidden["los"]]
        blocked["level"] = tracks["level"].max()
        matcher, timing = _Matcher(self._band, self._block, joined(tracks, blocked)), chain.copy()
        worst = []
        for start, stop in pairwise(sorted({0, *starts, len(chain)})):
            if start in starts:
                fresh = slice(start, min(stop, start + _FRESH_FRAMES))
                offsets = self._by_profiles(fresh, tracks, hidden) - chain[fresh]
                timing[start:stop] += offsets[0] + median(self._nearest(offsets - offsets[0]))
            drift, misfits = matcher.follow(start, timing[start:stop])
            timing[start:stop] += drift
            worst += misfits
        (least, _), (most, key) = min(worst), max(worst)
        if most > max(least + _ASTRAY, _POOR):
            doubted = slice(key, key + 1)
            other = self._by_profiles(doubted, tracks, hidden)
            # A strong new path is partly explained by any timing that lays it on a known one.
            bar = min(most - _ASTRAY, least + _ASTRAY) if self.is_smooth() else most - _ASTRAY
            if _misfit(matcher.unexplained(doubted, other)).min() < bar:
                return self.profiles.timing(tracks, hidden)
        return self._nearest(timing)

    def through(self, frames: Ints, timing: Floats) -> Floats:
        """The timing of all frames of an unbroken chain, given that of some."""
        chain = self._chain[0]
        drift = timing - chain[frames]
        drift = drift[0] + self._nearest(drift - drift[0])
        return self._nearest(chain + np.interp(np.arange(len(chain)), frames, drift))

    def _by_profiles(self, frames: slice, tracks: Tracks, hidden: Tracks) -> Floats:
        return Profiles(self._band, self._block.samples[frames]).timing(tracks, hidden)

    @cached_property
    def _chain(self) -> tuple[Floats, list[int]]:
        """The summed lags, and the frames that are unlike the one before them."""
        band, samples, own = self._band, self._block.samples, self._block.power
        last, origin = self._last or (samples[0], 0.0)
        before = np.append(np.vdot(last, last).real / band.count, own[:-1])
        lag, likeness = successive_lags(band, samples, last, np.sqrt(own * before + 1e-60))
        usual = median(likeness.take(np.arange(len(lag))[:, None] + np.arange(-2, 3), mode="clip"))
        usual[[0, -1]] = median(likeness[:5]), median(likeness[-5:])
        tolerance = _STEP + 8.0 * np.abs(1.0 - usual) / math.sqrt(band.count)
        broken = likeness < np.maximum(usual - tolerance, _LEAST_LIKENESS)
        broken[0] |= self._last is None
        return origin + np.cumsum(lag), np.flatnonzero(broken).tolist()

    def _nearest(self, delays: Floats) -> Floats:
        return self._band.centred(delays / self._band.step)


class _Matcher:
    """How well the strongest tracks' shapes explain a frame at each of the offsets of timing."""

    def __init__(self, band: Band, block: Block, tracks: Tracks) -> None:
        self._band, self._block = band, block
        strongest = np.argsort(-tracks["level"], kind="stable")[:_SHAPES]
        paths, level = band.paths(tracks["delay"][strongest]), tracks["level"][strongest]
        ridge = _MODEL_ERROR * (level[0] / (level + 1e-12)) ** 2
        # The power explained is c (G + ridge)^-1 c^H, which is a sum of squares after this.
        gram = (paths @ paths.conj().T).astype(np.complex128) / band.count
        root = inverse_root(gram + np.diag(ridge + 1e-6))
        basis = ((root / band.count).astype(np.complex64) @ paths).conj()
        self._correlator = (_shifts(band) * basis).reshape(-1, len(band.position)).T

    def unexplained(self, frames: Ints | slice, timing: Floats) -> Floats:
        """[frame, offset] shares of the power."""
        aligned = self._band.advanced(self._block.samples[frames], timing)
        seen = power(aligned.reshape(-1, aligned.shape[2]) @ self._correlator)
        explained = seen.reshape(len(aligned), aligned.shape[1], len(_OFFSETS), -1).sum(axis=(1, 3))
        share: Floats = 1.0 - explained / self._block.power[frames, None]
        return share

    def follow(self, first: int, timing: Floats) -> tuple[Floats, list[tuple[float, int]]]:
        """The drift of this timing of a run of frames, and each key frame with its misfit.

        It is sought near that of the key before. Keys are matched together until it leaves the
        middle of the offsets, and come closer from then on.
        """
        keys: list[int] = []
        drifts: list[float] = []
        misfits: list[float] = []
        step, drift, last = _KEY_STEPS[1], 0.0, len(timing) - 1
        while not keys or keys[-1] < last:
            coming = np.append(np.arange(keys[-1] + step if keys else 0, last, step), last)
            coming, centre = coming[:_KEYS_AT_ONCE], drift
            share = self.unexplained(first + coming, timing[coming] + centre)
            chosen = []
            for row in _misfit(share):
                chosen.append(int((row + ((_OFFSETS + (centre - drift)) / _DRIFT) ** 2).argmin()))
                drift = centre + float(_OFFSETS[chosen[-1]])
                if abs(drift - centre) > _RECENTRE:
                    step = _KEY_STEPS[0] if len(chosen) < 3 and len(keys) else step
                    break
            best = np.array(chosen)
            before, least, after = triples(share[: len(best)], best)
            inside = (best > 0) & (best < len(_OFFSETS) - 1)
            between = inside * vertex(-before, -least, -after).clip(-0.5, 0.5)
            keys += coming[: len(best)].tolist()
            drifts += (centre + _OFFSETS[best] + _OFFSET_STEP * between).tolist()
            misfits += _misfit(least + 0.25 * (after - before) * between).tolist()
        marked = [(misfit, first + key) for misfit, key in zip(misfits, keys, strict=True)]
        return np.interp(np.arange(len(timing)), keys, drifts), marked


@lru_cache(maxsize=4)
def _shifts(band: Band) -> Samples:
    return band.paths(-_OFFSETS)[:, None, :]


def _misfit(unexplained: Floats) -> Floats:
    misfit: Floats = np.log(np.maximum(unexplained, _MODEL_ERROR))
    return misfit
