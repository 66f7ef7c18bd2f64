"""Blocks of a moving transmitter's channel, turned into tracked paths with bounded work."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats, Ints
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.moving import readout, roster
from isac_imu_fusion.radio.moving.acquisition import first_tracks
from isac_imu_fusion.radio.moving.aligned import AlignedFrames
from isac_imu_fusion.radio.moving.detection import Residual, Watch, noise_of
from isac_imu_fusion.radio.moving.fit import CROWD, BlockFit
from isac_imu_fusion.radio.moving.los import LosChoice
from isac_imu_fusion.radio.moving.profiles import Profiles
from isac_imu_fusion.radio.moving.thinning import picked_frames, thinned
from isac_imu_fusion.radio.moving.timing import CoarseTiming, LastFrame
from isac_imu_fusion.radio.moving.tracks import Tracks, delay_rate, joined, predict
from isac_imu_fusion.radio.ofdm import Samples
from isac_imu_fusion.radio.paths import Block, Paths
from isac_imu_fusion.radio.spectra import frame_period, median, power

MAX_CLUSTERS = 20
_MAX_SWITCHING = 10  # clusters that go on and off, which take more passes
_FEW_CLUSTERS = 8  # beyond these, only clusters that are clear in each frame are taken on
_FAINTEST, _CLEAR = 0.5, 16.0  # SNR in one frame
_FIRST_SEARCHES = 5  # for new clusters, in the first block; a later one has one at most
_RETIMING = 0.05  # of the strongest power: a new cluster above it may have misled the timing
_FIRST_PEAK = 20.0  # SNR
_UNCHAINED = 12  # blocks after which a chain of lags that kept breaking is tried again
_PATIENCE = 3  # blocks in a row whose frames mostly fit no track, after which all are found anew


class _View(NamedTuple):
    """The frames of a block that are fitted."""

    block: Block
    coarse: CoarseTiming  # of all its frames
    picked: Ints | None  # among those, if they are not all
    middle: float  # s
    period: float  # s, of all its frames


class MovingExtractor:
    """Each block is aligned, fitted, searched for new clusters and fitted once more with them."""

    def __init__(
        self, band: Band, settings: Settings, ids: Iterator[int], counts: Counter[str]
    ) -> None:
        self._band, self._settings, self._counts = band, settings.frontend, counts
        self._bins_per_turn = band.bandwidth / settings.radio.carrier_frequency
        timeout = settings.frontend.timeout
        self._roster = roster.Roster(timeout, settings.radio.wavelength, self._bins_per_turn, ids)
        self._los = LosChoice(timeout, ids, counts)
        self._watch = Watch(band)
        self._limit = min(MAX_CLUSTERS, band.count // 6)
        self._reach = settings.frontend.max_delay * band.bandwidth
        self._range = 10 ** (-settings.frontend.dynamic_range / 10)
        self._tracks: Tracks | None = None
        self._hidden: Tracks
        self._last: LastFrame | None = None
        self.crowded = False  # many clusters, in a channel that makes no jumps
        self._time = self._noise = 0.0
        self._blocks_astray = self._unchained = 0

    def add(self, block: Block) -> Iterator[Paths]:
        """The paths of this block, which depend on no later frame."""
        try:
            paths = self._extract(block) if len(block.sound) else None
        except np.linalg.LinAlgError:
            paths, self._blocks_astray = None, _PATIENCE
        yield paths or Paths.none(block)

    def flush(self) -> Iterator[Paths]:
        """No block is held back."""
        return iter(())

    def _extract(self, block: Block) -> Paths | None:
        middle = 0.5 * float(block.times[0] + block.times[-1])
        times, period = block.times - middle, frame_period(block.times)
        coarse = CoarseTiming(self._band, block, self._last, self._unchained <= 0)
        self._last, self.crowded = None, False
        tracks = self._predicted(middle, block.samples, coarse)
        if tracks is None:
            return None
        picked = picked_frames(len(times)) if self._is_crowd(tracks, coarse) else None
        view = _View(
            block if picked is None else thinned(block, picked), coarse, picked, middle, period
        )
        fit, aligned, noise = self._explain(view, tracks)
        self._unchained = _UNCHAINED if coarse.is_broken() else self._unchained - 1
        weakest = self._range * float(fit.tracks["level"].max()) ** 2
        tracks, seen, hidden = self._roster.review(fit, self._hidden, weakest, self._limit)
        if len(tracks["signature"][0]) > 1:
            tracks["signature"] = self._signatures(aligned, fit)
        self._tracks = tracks[seen]
        reported = block.frames.beam_delay * self._band.bandwidth
        self._hidden, origin = self._los.review(self._tracks, hidden, reported, period * len(times))
        astray = fit.lit.mean() < 0.5 and self._stands_out(coarse.profiles).mean() > 0.8
        self._blocks_astray = self._blocks_astray + 1 if astray else 0
        self.crowded = self._is_crowd(self._tracks, coarse) and roster.is_settled(self._tracks)

        if picked is not None:
            aligned = aligned.of(block, coarse.through(picked, aligned.timing + fit.shift))
            noise = np.interp(times, fit.times, noise)
            fit = fit.extended(aligned, times)
        timing = aligned.timing + fit.shift + origin
        if fit.lit[-1] and len(self._tracks) and not self._blocks_astray:
            self._last = LastFrame(block.samples[-1].copy(), float(timing[-1]))
        drift = times[:, None] * delay_rate(self._tracks, self._bins_per_turn)
        reading = readout.Reading(fit, np.flatnonzero(seen), noise, timing, drift)
        if self._settings.method == "peaks":
            return readout.peaks(block, self._band, self._tracks, reading)
        return readout.clusters(block, self._band, self._tracks, reading, self._settings.resolution)

    def _is_crowd(self, tracks: Tracks, coarse: CoarseTiming) -> bool:
        return self._tracks is not None and len(tracks) >= CROWD and coarse.is_smooth()

    def _predicted(self, time: float, samples: Samples, coarse: CoarseTiming) -> Tracks | None:
        """The tracks to start this block from; at first, the paths of one of its frames."""
        elapsed, self._time = min(max(time - self._time, 0.0), 1e3), time
        if self._tracks is not None:
            predict(self._tracks, elapsed, self._bins_per_turn)
            predict(self._hidden, elapsed, self._bins_per_turn)
            if self._blocks_astray >= _PATIENCE:
                self._counts["reacquisitions"] += 1
            elif len(self._tracks) and elapsed <= self._settings.timeout:
                return self._tracks
            elif len(self._hidden) and self._hidden["unseen"].min() <= self._settings.timeout:
                if not self._stands_out(coarse.profiles).any():
                    return None
                # All paths were gone, and those that were seen last are the likeliest to be back.
                latest = self._hidden["unseen"] <= self._hidden["unseen"].min()
                returning: Tracks = self._hidden[latest]
                self._hidden = self._hidden[~latest]
                return returning
        self._tracks, self._blocks_astray = None, 0
        coarse.forget()
        clear = self._stands_out(coarse.profiles)
        if not clear.any():
            return None
        self._noise = float(median(noise_of(self._band, coarse.profiles.near_peaks())))
        ranked = np.flatnonzero(clear)[np.argsort(coarse.profiles.strongest[clear], kind="stable")]
        tracks = first_tracks(self._band, samples[ranked[int(0.75 * len(ranked))]], self._noise)
        self._hidden = tracks[:0]
        return tracks[np.flatnonzero(np.abs(tracks["delay"]) <= self._reach)]

    def _stands_out(self, profiles: Profiles) -> Bools:
        """Whether each frame has a peak above its own background."""
        background = median(profiles.size[:, ::3]) ** 2 / np.log(2.0)
        least = min(_FIRST_PEAK, 0.25 * self._band.count)
        clear: Bools = profiles.strongest**2 > least * background
        return clear

    def _explain(self, view: _View, tracks: Tracks) -> tuple[BlockFit, AlignedFrames, Floats]:
        """The last fit, the frames as it saw them, and each frame's noise."""
        first = self._tracks is None
        aligned = self._aligned(view, tracks)
        fit = self._fit(aligned, view, tracks)
        noise = np.full(len(fit.times), self._noise)
        if not self._watch.is_due(aligned, fit) and not first:
            return fit, aligned, noise
        for left in range(_FIRST_SEARCHES if first else 1, 0, -1):
            residual = Residual(self._band, self._reach, aligned, fit)
            noise = residual.noise
            self._noise = float(median(noise[fit.lit] if fit.lit.any() else noise))
            found = self._search(residual, fit.tracks)
            self._watch.searched(again=first or len(found) > 0)
            if not len(found) and not (first and left > _FIRST_SEARCHES - 2):
                break
            tracks = roster.settle_young(fit)
            strongest = float(tracks["level"].max()) ** 2
            if first:
                significance = roster.significance_of(fit)
                kept = roster.distinct(fit, tracks, significance, self._range * strongest)
                tracks = tracks[kept] if kept.any() else tracks
            tracks = joined(tracks, found)
            if first or (found["level"] ** 2 > _RETIMING * strongest).any():
                aligned = self._aligned(view, tracks)
            else:
                aligned.look_for(tracks)
            fit = self._fit(aligned, view, tracks)
        return fit, aligned, noise

    def _aligned(self, view: _View, tracks: Tracks) -> AlignedFrames:
        timing = view.coarse.of(tracks, self._hidden)
        timing = timing if view.picked is None else timing[view.picked]
        return AlignedFrames(self._band, view.block, timing, tracks, smooth=view.coarse.is_smooth())

    def _fit(self, aligned: AlignedFrames, view: _View, tracks: Tracks) -> BlockFit:
        floor = max(self._noise, 0.1 * self._range * float(tracks["level"].max()) ** 2, 1e-20)
        drift = delay_rate(tracks, self._bins_per_turn)
        drift[np.isnan(drift)] = 0.0
        return BlockFit(aligned, view.block.times - view.middle, view.period, tracks, drift, floor)

    def _search(self, residual: Residual, tracks: Tracks) -> Tracks:
        """New clusters. With no room left, one that is stronger than the weakest may come in."""
        level, room = tracks["level"], self._limit - len(tracks)
        room = min(room, _MAX_SWITCHING - int((tracks["switching"] > 0.0).sum()))
        faintest = self._noise * (_FAINTEST if len(tracks) < _FEW_CLUSTERS else _CLEAR)
        faintest = max(faintest, self._range * float(level.max()) ** 2)
        if room <= 0:
            faintest = max(faintest, 4.0 * float(level.min()) ** 2)
        return residual.new_clusters(faintest, max(room, 1))

    def _signatures(self, aligned: AlignedFrames, fit: BlockFit) -> Complexes:
        """Each cluster's gains at the antennas, turned so that its phase does not jump."""
        count, old = len(fit.tracks), fit.tracks["signature"]
        shapes = aligned.shapes
        seen = aligned.samples @ shapes.correlator[:, :count] / fit.gain[:, None, None]
        seen -= (fit.model()[:, None, :] * np.tile(old.T, 2)) @ shapes.gram[:, :count]
        tones = fit.model()[:, :count] * fit.lit[:, None]
        change = np.einsum("fap,fp->pa", seen, tones.conj())
        change /= (power(tones).sum(axis=0) + fit.noise)[:, None]
        change -= (change * old.conj()).sum(axis=1, keepdims=True) * old
        new: Complexes = old + 0.7 * change
        new /= np.linalg.norm(new, axis=1, keepdims=True) + 1e-30
        return new
