"""Each frame's coarse timing: from the frame before it, or else from the known paths.

Nothing is assumed of how the offset moves from frame to frame.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.lags import lags
from isac_imu_fusion.radio.moving.profiles import Profiles
from isac_imu_fusion.radio.moving.tracks import Tracks
from isac_imu_fusion.radio.ofdm import Samples, phasors
from isac_imu_fusion.radio.paths import Block
from isac_imu_fusion.radio.spectra import median

_LEAST_LIKENESS = 0.5  # the correlation of two frames, of which one times the other
_MOST_BREAKS = 3
_KEY_FRAMES, _SHAPES = 9, 6  # that are matched to take out the chain's drift
_FEW_FRAMES = 64  # up to so many, each frame that no chain reaches is matched too
_OFFSETS = np.linspace(-1.4, 1.4, 15)  # bins
_DRIFT = 0.5  # bins from one key frame to the next that cost as much as e times the misfit
_MODEL_ERROR = 0.002  # of a frame's power
_STEP = 0.02  # by which that may fall below its neighbours', or else a path has come or gone


class CoarseTiming:
    """While the channel changes smoothly, the lags between frames are summed.

    That holds through fades, in which a delay profile is unlike the tracks'. The chain drifts
    slowly, which a few key frames show against the tracks' shapes. Where the chain
    breaks, as when a path comes or goes, the profiles decide.
    """

    def __init__(self, band: Band, block: Block, last: Samples | None, chained: bool) -> None:
        """`last` is the frame before the block, with its LoS at delay 0.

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

    def forget(self) -> None:
        """The tracks start anew, so the frame before the block says nothing of them."""
        self._last = None

    def of(self, tracks: Tracks, hidden: Tracks) -> Floats:
        """The delay of each frame's LoS in bins. The `hidden` tracks may have come back."""
        if not self._chained:
            return self._by_profiles(tracks, hidden)
        chain, starts = self._chain
        if len(starts) > _MOST_BREAKS:
            return self._by_profiles(tracks, hidden)
        timing = chain.copy()
        if len(starts):
            offsets = self.profiles.timing(tracks, hidden) - chain
            for start, stop in zip(starts, [*starts[1:], len(chain)], strict=True):
                run = offsets[start:stop]
                timing[start:stop] += run[0] + median(self._nearest(run - run[0]))
        keys = np.unique(np.rint(np.linspace(0, len(timing) - 1, _KEY_FRAMES)).astype(np.int64))
        drift = _smoothest(self._misfit(keys, timing[keys], tracks))
        return self._nearest(timing + np.interp(np.arange(len(timing)), keys, drift))

    def _by_profiles(self, tracks: Tracks, hidden: Tracks) -> Floats:
        timing = self.profiles.timing(tracks, hidden)
        if len(timing) > _FEW_FRAMES:
            return timing
        misfit = self._misfit(np.arange(len(timing)), timing, tracks)
        best: Floats = timing + _OFFSETS[(misfit + 0.2 * _OFFSETS**2).argmin(axis=1)]
        return best

    def _misfit(self, frames: Ints, timing: Floats, tracks: Tracks) -> Floats:
        """[frame, offset] logarithms of the power that the strongest tracks leave unexplained."""
        band, block = self._band, self._block
        tracks = tracks[np.argsort(-tracks["level"], kind="stable")[:_SHAPES]]
        shapes, count = band.shapes(tracks["delay"]), len(tracks)
        ridge = _MODEL_ERROR * (tracks["level"][0] / (tracks["level"] + 1e-12)) ** 2
        solver = np.linalg.inv(shapes.gram[:count, :count] + np.diag(ridge))
        shifts = phasors(_OFFSETS.astype(np.float32)[:, None] * band.position)
        shifted = (shifts[:, None, :] * shapes.correlator[:, :count].T).reshape(
            -1, len(band.position)
        )
        seen = (
            band.advanced(block.samples[frames], timing).reshape(-1, len(band.position)) @ shifted.T
        )
        seen = seen.reshape(len(frames), -1, len(_OFFSETS), count)
        explained = (seen @ solver * seen.conj()).real.sum(axis=(1, 3))
        rest: Floats = np.log(np.maximum(1.0 - explained / block.power[frames, None], _MODEL_ERROR))
        return rest

    @cached_property
    def _chain(self) -> tuple[Floats, list[int]]:
        """The summed lags, and the frames that are unlike the one before them."""
        band, samples, own = self._band, self._block.samples, self._block.power
        last = samples[0] if self._last is None else self._last
        lag, match = lags(band, samples, np.concatenate((last[None], samples[:-1])))
        before = np.append(np.vdot(last, last).real / band.count, own[:-1])
        likeness = match / np.sqrt(own * before + 1e-60)
        padded = np.pad(likeness, 2, mode="edge")
        usual = median(np.lib.stride_tricks.sliding_window_view(padded, 5))
        usual[[0, -1]] = median(likeness[:5]), median(likeness[-5:])
        tolerance = _STEP + 8.0 * np.abs(1.0 - usual) / math.sqrt(band.count)
        broken = likeness < np.maximum(usual - tolerance, _LEAST_LIKENESS)
        broken[0] |= self._last is None
        return np.cumsum(lag), np.flatnonzero(broken).tolist()

    def _nearest(self, delays: Floats) -> Floats:
        return self._band.centred(delays / self._band.step)


def _smoothest(misfit: Floats) -> Floats:
    """Viterbi's path through the offsets of the key frames, from near 0."""
    moves = ((_OFFSETS[:, None] - _OFFSETS) / _DRIFT) ** 2
    total, origins = misfit[0] + (_OFFSETS / _DRIFT) ** 2, []
    for row in misfit[1:]:
        origins.append((total + moves).argmin(axis=1))
        total = row + (total + moves).min(axis=1)
    path = [int(total.argmin())]
    for origin in reversed(origins):
        path.append(int(origin[path[-1]]))
    return _OFFSETS[path[::-1]]
