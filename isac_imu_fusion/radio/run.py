"""An unbroken recording on one subcarrier grid: blocks in, frames of paths with angles out."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.channel import ChannelFrames, Soundings
from isac_imu_fusion.core.frontend_settings import LONGEST_BLOCK
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.beams import Angles, BeamMatcher
from isac_imu_fusion.radio.blocks import same_layout
from isac_imu_fusion.radio.fixed.extractor import HOPS, FixedExtractor, window_length
from isac_imu_fusion.radio.moving.extractor import MovingExtractor
from isac_imu_fusion.radio.ofdm import energy
from isac_imu_fusion.radio.paths import Block, Extractor, Paths
from isac_imu_fusion.radio.soundings import SoundingAngles
from isac_imu_fusion.radio.spectra import frame_period, median
from isac_imu_fusion.radio.surplus import Surplus

_FEWEST_FRAMES, _FEWEST_FIXED_FRAMES = 16, 3  # a block; fewer would resolve no Doppler
_SLOWEST_PATH = 0.5  # m/s; frames that cannot follow even this are too slow for any use
_WILDEST = 1e12  # a frame's power over the usual, or its inverse


def _is_fixed(settings: Settings) -> bool:
    return settings.platform == "fixed" and settings.frontend.method == "joint"


def block_plan(settings: Settings) -> tuple[float, int]:
    """How long a block lasts, and how many frames it has at least."""
    if _is_fixed(settings):
        return window_length(settings) / HOPS, _FEWEST_FIXED_FRAMES
    return settings.frontend.block, _FEWEST_FRAMES


class Run:
    """Prepares each block for the extractor that suits the platform, and writes its paths out."""

    def __init__(
        self,
        first: ChannelFrames,
        settings: Settings,
        sounder: SoundingAngles,
        ids: Iterator[int],
        counts: Counter[str],
    ) -> None:
        self._layout, self._settings, self._counts = first[:0], settings, counts
        self._origin_ns = self._last_ns = int(first.stamp_ns[0])
        self._band = Band(first.frequencies)
        kind = FixedExtractor if _is_fixed(settings) else MovingExtractor
        self._extractor: Extractor = kind(self._band, settings, ids, counts)
        self._beams = BeamMatcher(settings.radio, self._band.bandwidth, ids, counts)
        self._sounder = sounder
        self._surplus = Surplus(settings.frontend.max_paths, settings.radio.wavelength)
        self._scale = 0.0  # a power of 2 that keeps single precision in its range

    def suits(self, frames: ChannelFrames) -> bool:
        """Whether these frames have the run's subcarriers and antennas."""
        return same_layout(self._layout, frames)

    def block_duration(self) -> float:
        """How long the next block should last."""
        duration = block_plan(self._settings)[0]
        if self._extractor.crowded:
            return min(self._settings.frontend.crowd_stretch * duration, LONGEST_BLOCK)
        return duration

    def add(self, frames: ChannelFrames) -> list[Frames]:
        """The frames of the blocks that are complete with this one."""
        return [self._write(paths) for paths in self._extractor.add(self._prepare(frames))]

    def flush(self) -> list[Frames]:
        """Those of the blocks still held back."""
        return [self._write(paths) for paths in self._extractor.flush()]

    def _prepare(self, frames: ChannelFrames) -> Block:
        with np.errstate(all="ignore"):
            samples = self._band.arrange(frames.channel)
            if not self._scale:
                peaks = np.abs(samples).max(axis=(1, 2))
                peaks = peaks[np.isfinite(peaks) & (peaks > 1e-30)]
                self._scale = 2.0 ** -round(math.log2(median(peaks))) if len(peaks) else 0.0
                self._scale = 1.0 if 2.0**-4 <= self._scale <= 2.0**4 else self._scale
            if self._scale != 1.0:
                samples = samples * np.float32(self._scale)
            strength = energy(samples.reshape(len(samples), -1)) / self._band.count
            sound = np.flatnonzero((strength > 1.0 / _WILDEST) & (strength < _WILDEST))
        self._counts["damaged_frames"] += len(frames) - len(sound)
        stamps = np.append(self._last_ns, frames.stamp_ns)
        self._last_ns = int(stamps[-1])
        times = (stamps - self._origin_ns) / NS_PER_S
        period = frame_period(times) if times[-1] > times[0] else 0.0
        if 2.0 * _SLOWEST_PATH * period > self._settings.radio.wavelength:
            self._counts["slow_frames"] += len(frames)
        if self._settings.platform == "fixed":
            self._counts["fixed_frames"] += len(frames)
        if len(sound) < len(frames):
            samples = samples[sound]
        return Block(frames, sound, samples, strength[sound], times[1:][sound])

    def _add_sounded(self, angles: Angles, paths: Paths, soundings: Soundings) -> None:
        """Put each sounding's angles on the paths of the sound frame nearest to it."""
        self._counts["soundings"] += len(soundings)
        stamps = paths.block.frames.stamp_ns[paths.block.sound]
        for index in range(len(soundings) if paths.visible.any() else 0):
            frame = int(np.abs(stamps - soundings.stamp_ns[index]).argmin())
            shown = np.flatnonzero(paths.visible[frame])
            delays = paths.delay[frame, shown] / self._band.bandwidth
            powers = np.abs(paths.value[frame, shown]) ** 2
            found = self._sounder.estimate(
                soundings[index : index + 1], delays, powers, paths.ids[shown]
            )
            aod, aod_std = found.azimuth[0], found.azimuth_std[0]
            if self._settings.radio.aod_reference == "los":
                los = paths.kinds[shown] == PathKind.LOS
                if not los.any():
                    continue
                aod, aod_std = wrap(aod - aod[los]), np.hypot(aod_std, aod_std[los])
            columns = (aod, found.elevation[0], aod_std, found.elevation_std[0])
            for table, column in zip(angles, columns, strict=True):
                known = np.isfinite(column)
                table[frame, shown[known]] = column[known]

    def _write(self, paths: Paths) -> Frames:
        frames, radio = paths.block.frames, self._settings.radio
        angles = self._beams.attach(paths)
        if frames.soundings:
            self._add_sounded(angles, paths, frames.soundings)
        given = paths.visible & ~self._surplus.of(paths, angles)
        rows = given.ravel().nonzero()[0]
        path = rows % max(len(paths.ids), 1)
        count = np.zeros(len(frames), np.int64)
        count[paths.block.sound] = given.sum(axis=1)
        unit = math.degrees(1.0) if radio.aod_unit == "deg" else 1.0
        value = paths.value.take(rows)
        delay_std: Floats = paths.delay_std / self._band.bandwidth
        return Frames.of(
            frames.stamp_ns,
            count,
            path_id=self._beams.names(paths.ids)[path],
            kind=paths.kinds[path],
            phase=np.angle(value),
            amplitude=np.maximum(np.abs(value), 1e-30) / (self._scale or 1.0),
            phase_std=np.sqrt(paths.phase_variance.take(rows)),
            delay=paths.delay.take(rows) / self._band.bandwidth,
            delay_std=np.where(delay_std > radio.delay_std, delay_std, np.nan)[path],
            flags=paths.flags[path],
            **{name: unit * table.take(rows) for name, table in angles._asdict().items()},
        )
