"""Blocks of channel estimates on one subcarrier grid, turned into tracked paths."""

from __future__ import annotations

from collections import Counter

import numpy as np

from isac_imu_fusion.core.angles import TAU, wrap
from isac_imu_fusion.core.arrays import Complexes, Floats, Ints
from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.records import Frames, PathFlag, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.radio.acquisition import acquire
from isac_imu_fusion.radio.band import Band, Block
from isac_imu_fusion.radio.beams import BeamMatcher
from isac_imu_fusion.radio.block_fit import MIN_SEPARATION, BlockFit, BlockFitter
from isac_imu_fusion.radio.ofdm import Samples, energy
from isac_imu_fusion.radio.roster import Roster, unresolved
from isac_imu_fusion.radio.tracks import Tracks

_HIDDEN_PATH_GAIN = 10.0  # a hidden path's power over the misfit that it leaves, roughly
_PATIENCE = 3  # blocks in a row whose fit does not converge, after which all tracks are dropped


class Extractor:
    """Carries the tracks from block to block."""

    def __init__(
        self, band: Band, settings: Settings, roster: Roster, counts: Counter[str]
    ) -> None:
        self._band, self._settings = band, settings.frontend
        self._roster, self._counts = roster, counts
        self._beams = BeamMatcher(settings.radio, counts)
        self._fitter = BlockFitter(band, settings.frontend)
        self._tracks: Tracks | None = None
        self._epoch_ns = self._blocks_astray = 0

    def extract(self, frames: ChannelFrames) -> Frames:
        """Every frame of a block, with the paths that it holds."""
        epoch_ns = int(frames.stamp_ns[0]) + int(frames.stamp_ns[-1] - frames.stamp_ns[0]) // 2
        block, usable = self._arrange(frames, epoch_ns)
        if not len(usable):
            return Frames.without_paths(frames.stamp_ns)
        elapsed = max(epoch_ns - self._epoch_ns, 0) / NS_PER_S
        self._epoch_ns = epoch_ns
        prior = None if self._tracks is None else self._tracks.predicted(min(elapsed, 1e3))
        if prior is None or not self._roster.worth_keeping(prior):
            prior, elapsed = acquire(self._band, self._settings, block), self._settings.block
        self._tracks = None
        if prior is None:
            return Frames.without_paths(frames.stamp_ns)
        fit = self._fitter.fit(block, prior)
        reported = frames.beam_delay * self._band.bandwidth
        tracks, columns = self._roster.review(fit, elapsed, reported)
        self._blocks_astray = self._blocks_astray + 1 if fit.settled.mean() < 0.8 else 0
        if self._blocks_astray < _PATIENCE:
            self._tracks = tracks
        else:
            self._blocks_astray = 0
            self._counts["reacquisitions"] += 1

        visible = np.zeros((len(frames), len(tracks)), bool)
        visible[usable] = fit.amplitudes.visible[:, columns] & (tracks.delay > -MIN_SEPARATION)
        reports = frames.beam_frame, reported, frames.beam_aod
        aod = self._beams.attach(tracks, visible, reports, elapsed)
        delay = fit.tracks.delay[columns] + block.times[:, None] * fit.tracks.rate[columns]
        value, variance = self._measure(block.samples, fit)
        # From the middle of the band to the carrier, by the tracked and so nearly noiseless delay.
        lever = TAU * self._band.centre / self._band.bandwidth
        rows = visible[usable]
        turn = lever * (fit.timing[:, None] + delay)[rows]
        value, track = value[:, columns][rows], np.nonzero(rows)[1]
        flags = unresolved(tracks, self._settings.resolution) * int(PathFlag.UNRESOLVED)
        return Frames.of(
            frames.stamp_ns,
            visible.sum(axis=1),
            path_id=tracks.facts["id"][track],
            kind=np.where(track == 0, int(PathKind.LOS), int(PathKind.UNKNOWN)),
            phase=wrap(np.angle(value) + turn),
            aod=aod[visible],
            amplitude=np.abs(value),
            phase_std=np.sqrt(variance[:, columns][rows]),
            delay=(delay - delay[:, :1])[rows] / self._band.bandwidth,
            flags=flags[track],
        )

    def _arrange(self, frames: ChannelFrames, epoch_ns: int) -> tuple[Block, Ints]:
        """The frames that are finite and not all zero, and which those are."""
        with np.errstate(all="ignore"):
            samples = self._band.arrange(frames.channel)
            power = energy(samples) / self._band.count
        block = Block(samples, power, (frames.stamp_ns - epoch_ns) / NS_PER_S)
        usable = np.flatnonzero(np.isfinite(power) & (power > 0.0))
        self._counts["damaged_frames"] += len(frames) - len(usable)
        return (block if len(usable) == len(frames) else block.pick(usable)), usable

    def _measure(self, arranged: Samples, fit: BlockFit) -> tuple[Complexes, Floats]:
        """[frame, track] amplitudes and phase variances."""
        amplitudes = fit.amplitudes
        noise = np.maximum(fit.noise, 1e-12 * amplitudes.power.max(axis=1))[:, None]
        if self._settings.method == "peaks":
            los = fit.tracks.delay.min()
            bins = self._band.shapes(los + np.rint(fit.tracks.delay - los))
            value = self._band.correlate(arranged, fit.timing, bins)[:, : len(fit.tracks)]
            return value, noise / (2.0 * np.abs(value) ** 2 + 1e-300)
        crowded = fit.tracks.facts["crowded"] > 0.0
        if crowded.any():
            misfit = amplitudes.misfit().sum(axis=0) / (amplitudes.visible.sum(axis=0) + 1e-9)
            noise = noise + _HIDDEN_PATH_GAIN * crowded * misfit
        variance = amplitudes.phase_variance(noise)
        merged = fit.tracks.separations < 2.0 * MIN_SEPARATION
        if merged.any():
            # A path this close may be part of the amplitude even where it was not told apart.
            power = fit.tracks.facts["level"] ** 2 * fit.tracks.recent()
            lurking = (~amplitudes.visible * power) @ merged
            variance += np.minimum(lurking / (2.0 * amplitudes.power + 1e-100), 1.0)
        return amplitudes.value, variance
