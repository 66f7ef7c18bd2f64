"""Blocks of channel estimates on one subcarrier grid, turned into tracked paths."""

from __future__ import annotations

from collections import Counter

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Complexes, Floats, Ints
from isac_imu_fusion.core.records import ChannelFrames, Frames, PathFlag, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S, SPEED_OF_LIGHT
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.beams import BeamMatcher
from isac_imu_fusion.radio.block_fit import MIN_SEPARATION, BlockFit, BlockFitter
from isac_imu_fusion.radio.ofdm import Samples
from isac_imu_fusion.radio.roster import Roster, unresolved
from isac_imu_fusion.radio.timing import find_peaks
from isac_imu_fusion.radio.tracks import Tracks

_HIDDEN_PATH_GAIN = 10.0  # a hidden path's power over the misfit that it leaves, roughly


def no_paths(stamp_ns: Ints) -> Frames:
    """Frames in which nothing was found."""
    counts = np.zeros(len(stamp_ns), np.int64)
    return Frames.of(stamp_ns, counts, path_id=[], kind=[], phase=[], aod=[], amplitude=[])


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
        self._epoch_ns = 0

    def extract(self, block: ChannelFrames) -> Frames:
        """Every frame of the block, with the paths that it holds."""
        arranged, usable = self._arrange(block)
        if not len(usable):
            return no_paths(block.stamp_ns)
        epoch_ns = int(block.stamp_ns[0]) + int(block.stamp_ns[-1] - block.stamp_ns[0]) // 2
        elapsed = max(epoch_ns - self._epoch_ns, 0) / NS_PER_S
        self._epoch_ns = epoch_ns
        prior = None if self._tracks is None else self._tracks.predicted(min(elapsed, 1e3))
        if prior is None or not self._roster.worth_keeping(prior):
            prior, elapsed = self._acquire(arranged), self._settings.block
        self._tracks = None
        if prior is None:
            return no_paths(block.stamp_ns)
        times = (block.stamp_ns[usable] - epoch_ns) / NS_PER_S
        fit = self._fitter.fit(arranged, times, prior)
        self._tracks, columns = self._roster.review(fit, elapsed)
        tracks = self._tracks

        visible = np.zeros((len(block), len(tracks)), bool)
        visible[usable] = fit.amplitudes.visible[:, columns] & (tracks.delay > -MIN_SEPARATION)
        reports = block.beam_frame, block.beam_delay * self._band.bandwidth, block.beam_aod
        aod = self._beams.attach(tracks, visible, reports, elapsed)
        delay = fit.tracks.delay[columns] + times[:, None] * fit.tracks.rate[columns]
        value, variance = self._measure(arranged, fit)
        value, variance = value[:, columns], variance[:, columns]
        # From the middle of the band to the carrier, by the tracked and so nearly noiseless delay.
        lever = TAU * self._band.centre / self._band.bandwidth
        value = value * np.exp(1j * lever * (fit.timing[:, None] + delay))
        rows = visible[usable]
        track = np.nonzero(rows)[1]
        flags = unresolved(tracks, self._settings.resolution) * int(PathFlag.UNRESOLVED)
        return Frames.of(
            block.stamp_ns,
            visible.sum(axis=1),
            path_id=tracks.facts["id"][track],
            kind=np.where(track == 0, int(PathKind.LOS), int(PathKind.UNKNOWN)),
            phase=np.angle(value[rows]),
            aod=aod[visible],
            amplitude=np.abs(value[rows]),
            phase_std=np.sqrt(variance[rows]),
            delay=(delay - delay[:, :1])[rows] / self._band.bandwidth,
            flags=flags[track],
        )

    def _arrange(self, block: ChannelFrames) -> tuple[Samples, Ints]:
        """The frames that are finite and not all zero, and which those are."""
        with np.errstate(all="ignore"):
            arranged = self._band.arrange(block.channel)
            parts = arranged.view(np.float32)
            energy = np.einsum("ij,ij->i", parts, parts)
        usable = np.flatnonzero(np.isfinite(energy) & (energy > 0.0))
        self._counts["damaged_frames"] += len(block) - len(usable)
        return (arranged if len(usable) == len(block) else arranged[usable]), usable

    def _acquire(self, arranged: Samples) -> Tracks | None:
        """First tracks from a single frame, since frames cannot be aligned without any."""
        _, level = find_peaks(self._band, arranged)
        background = np.linalg.norm(arranged, axis=1) / self._band.count
        clear = np.flatnonzero(level > min(4.0, 0.4 * self._band.count**0.5) * background)
        if not len(clear):
            return None
        frame = clear[np.argsort(level[clear], kind="stable")[len(clear) * 3 // 4]]
        first = Tracks.first(float(level[frame]), self._band.bandwidth / SPEED_OF_LIGHT)
        fit = self._fitter.fit(arranged[frame : frame + 1], np.zeros(1), first)
        found = np.flatnonzero(fit.amplitudes.visible[0])
        if not len(found):
            return None
        levels = np.abs(fit.amplitudes.value[0])
        found = found[np.argsort(-levels[found], kind="stable")]
        tracks = Tracks.first(float(levels[found[0]]), first.bins_per_metre)
        for path in found[1:]:
            tracks = tracks.with_path(fit.tracks.delay[path] - fit.tracks.delay[found[0]])
        tracks.facts["level"], tracks.facts["duty"] = levels[found], 0.5
        return tracks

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
