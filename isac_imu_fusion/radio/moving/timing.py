"""Each frame's coarse timing: from the frame before it, or else from the known paths.

Nothing is assumed of how the offset moves from frame to frame.
"""

from __future__ import annotations

import math
from functools import cached_property
from itertools import pairwise

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.lags import lags
from isac_imu_fusion.radio.moving.profiles import Profiles
from isac_imu_fusion.radio.moving.tracks import Tracks
from isac_imu_fusion.radio.ofdm import Samples, phasors
from isac_imu_fusion.radio.paths import Block
from isac_imu_fusion.radio.spectra import median, power

_LEAST_LIKENESS = 0.5  # the correlation of two frames, of which one times the other
_MOST_BREAKS = 3
_KEY_STEPS = (6, 24)  # frames from one that is matched with the shapes to the next
_KEY_DRIFT = 0.3  # bins that the chain should drift in that time
_SHAPES = 6
_ASTRAY = 1.0  # of the logarithm of the misfit
_FEW_FRAMES = 64  # up to so many, each frame that no chain reaches is matched too
_OFFSETS = np.linspace(-1.2, 1.2, 13)  # bins
_DRIFT = 0.7  # bins from one key frame to the next that cost as much as e times the misfit
_MODEL_ERROR = 0.002  # of a frame's power
_STEP = 0.02  # by which that may fall below its neighbours', or else a path has come or gone


class CoarseTiming:
    """While the channel changes smoothly, the lags between frames are summed.

    That holds through fades, in which a delay profile is unlike the tracks'. The chain drifts,
    which a few key frames show against the tracks' shapes. Where the chain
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
        self._chained &= not _has_beacon(tracks)
        if not self._chained or self.is_broken():
            timing = self.profiles.timing(tracks, hidden)
            if len(timing) > _FEW_FRAMES:
                return timing
            misfit = _Matcher(self._band, self._block, tracks).misfit(slice(None), timing)
            best: Floats = timing + _OFFSETS[(misfit + 0.2 * _OFFSETS**2).argmin(axis=1)]
            return best
        chain, starts = self._chain
        matcher, timing = _Matcher(self._band, self._block, tracks), chain.copy()
        worst = []
        for start, stop in pairwise(sorted({0, *starts, len(chain)})):
            if start in starts:
                offsets = self.profiles.timing(tracks, hidden)[start:stop] - chain[start:stop]
                offsets = offsets[: _KEY_STEPS[1]]
                timing[start:stop] += offsets[0] + median(self._nearest(offsets - offsets[0]))
            drift, misfits = matcher.follow(start, timing[start:stop])
            timing[start:stop] += drift
            worst += misfits
        (least, _), (most, key) = min(worst), max(worst)
        if most > least + _ASTRAY:
            other = self.profiles.timing(tracks, hidden)
            if matcher.misfit(slice(key, key + 1), other[key : key + 1]).min() < most - _ASTRAY:
                return other
        return self._nearest(timing)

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


class _Matcher:
    """How well the strongest tracks' shapes explain a frame at each of the offsets of timing."""

    def __init__(self, band: Band, block: Block, tracks: Tracks) -> None:
        self._band, self._block = band, block
        tracks = tracks[np.argsort(-tracks["level"], kind="stable")[:_SHAPES]]
        shapes, count = band.shapes(tracks["delay"]), len(tracks)
        ridge = _MODEL_ERROR * (tracks["level"][0] / (tracks["level"] + 1e-12)) ** 2
        # The power explained is c (G + ridge)^-1 c^H, which is a sum of squares after this.
        root = np.linalg.inv(
            np.linalg.cholesky(shapes.gram[:count, :count] + np.diag(ridge + 1e-6))
        )
        basis = (shapes.correlator[:, :count] @ root.conj().T.astype(np.complex64)).T
        shifts = phasors(_OFFSETS.astype(np.float32)[:, None] * band.position)
        self._correlator = (shifts[:, None, :] * basis).reshape(-1, len(band.position)).T

    def misfit(self, frames: slice, timing: Floats) -> Floats:
        """[frame, offset] logarithms of the share of power that is left unexplained."""
        aligned = self._band.advanced(self._block.samples[frames], timing)
        seen = power(aligned.reshape(-1, aligned.shape[2]) @ self._correlator)
        explained = seen.reshape(len(aligned), aligned.shape[1], len(_OFFSETS), -1).sum(axis=(1, 3))
        share = 1.0 - explained / self._block.power[frames, None]
        misfit: Floats = np.log(np.maximum(share, _MODEL_ERROR))
        return misfit

    def follow(self, first: int, timing: Floats) -> tuple[Floats, list[tuple[float, int]]]:
        """The drift of this timing of a run of frames, and each key frame with its misfit.

        It is sought near that of the key before, and keys come closer while it changes fast.
        """
        keys, drifts, misfits = [0], [0.0], []
        while True:
            frame = first + keys[-1]
            misfit = self.misfit(slice(frame, frame + 1), timing[keys[-1:]] + drifts[-1])[0]
            best = int((misfit + (_OFFSETS / _DRIFT) ** 2).argmin())
            drifts[-1] += float(_OFFSETS[best])
            misfits.append((float(misfit[best]), frame))
            if keys[-1] == len(timing) - 1:
                return np.interp(np.arange(len(timing)), keys, drifts), misfits
            rate = (drifts[-1] - drifts[-2]) / (keys[-1] - keys[-2]) if len(keys) > 1 else math.inf
            step = min(max(int(_KEY_DRIFT / (abs(rate) + 1e-9)), _KEY_STEPS[0]), _KEY_STEPS[1])
            keys.append(min(keys[-1] + step, len(timing) - 1))
            drifts.append(drifts[-1])


def _has_beacon(tracks: Tracks) -> bool:
    """Whether one steady path stands alone and above all others, so that its peak is enough."""
    first = tracks[tracks["level"].argmax()]
    apart = np.abs(tracks["delay"] - first["delay"])
    others = tracks["level"] * (apart > 0.0)
    rival = (np.abs(tracks["delay"][:, None] - tracks["delay"]) < 1.0) @ others
    alone = others[apart < 2.0].sum() < 0.15 * first["level"]
    return bool(
        alone and first["fading"] < 1.0 and first["blocks"] and rival.max() < 0.6 * first["level"]
    )
