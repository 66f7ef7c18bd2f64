"""The radio front end: channel estimates in, tracked paths out, with no ground truth."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Iterable

import numpy as np

from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.errors import InputError, SettingsError
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.radio.band import grid_spacing
from isac_imu_fusion.radio.blocks import Blocks, checked
from isac_imu_fusion.radio.conditioning import Conditioner, RadioResponse
from isac_imu_fusion.radio.run import Run, block_plan
from isac_imu_fusion.radio.soundings import SoundingAngles

_RESTART_NS = 100_000_000  # time that runs back further than this starts a new recording
_NOTHING = Frames.without_paths(np.empty(0, np.int64))


class FrontEnd:
    """Finds and follows paths. How the frames are cut into calls never changes the result.

    Every frame comes out again, once its block is complete. The LoS has the kind LOS. From a
    moving transmitter all other paths are UNKNOWN, since only its motion tells targets from static
    scatterers. With `platform: fixed` the LoS stands for all static paths, and the rest are TARGET.
    """

    def __init__(self, settings: Settings, calibration: RadioResponse | None = None) -> None:
        if settings.radio.phase_unit != "rad":
            raise SettingsError("the front end gives radians, so radio.phase_unit must be rad")
        self._settings = settings
        # Having freed one large array, glibc stops handing each block's working memory back to
        # the kernel, which costs a tenth of the time.
        np.empty(16_000_000, np.uint8)
        self._counts: Counter[str] = Counter()
        self._conditioner = Conditioner(self._counts, calibration)
        duration, fewest = block_plan(settings)
        self._blocks = Blocks(to_ns(duration), fewest)
        self._sounder = SoundingAngles(settings.radio)
        self._ids = itertools.count()
        self._run: Run | None = None
        self._accepted = np.empty(0)
        self._last_ns: int | None = None

    def process(self, frames: ChannelFrames) -> Frames:
        """Take the next channel estimates. A batch that raises InputError changes nothing."""
        if not len(frames):
            return _NOTHING
        frames = checked(frames)
        if not np.array_equal(frames.frequencies, self._accepted):
            grid_spacing(np.sort(frames.frequencies))
            if frames.frequencies.min() > 0.25 * self._settings.radio.carrier_frequency:
                raise InputError(
                    f"frequencies starts at {frames.frequencies.min():g} Hz: give Hz from the "
                    "carrier, by subtracting radio.carrier_frequency"
                )
            self._accepted = frames.frequencies.copy()
        if frames.soundings:
            self._sounder.prepare(frames.soundings)
        return self._counted(self._extract_all(self._conditioner.process(frames)))

    def finish(self) -> Frames:
        """The frames still held back."""
        parts = self._extract_all(self._conditioner.finish())
        for block in self._blocks.flush():
            parts += self._extract(block)
        return self._counted(parts + (self._run.flush() if self._run else []))

    def counts(self) -> Counter[str]:
        """What has been seen so far, and what was wrong with it."""
        return +self._counts

    def faults(self) -> dict[str, str]:
        """What the user should know of all the data so far, by kind of fault."""
        found = {**self._conditioner.faults(), **self._sounder.faults()}
        return {**found, **describe_faults(self.counts())}

    def _extract_all(self, batches: Iterable[ChannelFrames]) -> list[Frames]:
        blocks = (block for batch in batches for block in self._blocks.add(batch))
        return [frames for block in blocks for frames in self._extract(block)]

    def _extract(self, block: ChannelFrames) -> list[Frames]:
        parts = []
        restart = self._last_ns is not None and block.stamp_ns[0] < self._last_ns - _RESTART_NS
        self._last_ns = int(block.stamp_ns[-1])
        if self._run is not None and (restart or not self._run.suits(block)):
            parts, self._run = self._run.flush(), None
        if restart:
            self._ids = itertools.count()
            self._counts["restarts"] += 1
        if self._run is None:
            self._run = Run(block, self._settings, self._sounder, self._ids, self._counts)
        parts += self._run.add(block)
        self._blocks.duration_ns = to_ns(self._run.block_duration())
        return parts

    def _counted(self, parts: list[Frames]) -> Frames:
        if not parts:
            return _NOTHING
        frames = Frames.concatenate(parts)
        self._counts.update(
            frames=len(frames),
            frames_without_los=len(frames) - int((frames.kind == PathKind.LOS).sum()),
            frames_without_paths=int((frames.path_count == 0).sum()),
            paths=len(frames.kind),
            unresolved_paths=int(np.count_nonzero(frames.flags)),
        )
        return frames


def describe_faults(counts: Counter[str]) -> dict[str, str]:
    """What the user should know of the data behind these counts, by kind of fault."""
    frames, reports, found = counts["frames"], counts["beam_reports"], {}
    if counts["damaged_frames"]:
        found["damaged"] = f"{counts['damaged_frames']} frames are all zero or hold NaN or infinity"
    if counts["slow_frames"] > 0.5 * frames:
        found["slow_frames"] = (
            "frames come too seldom to follow a phase, as a path must change by under half a "
            "wavelength from one to the next. A walker needs about 100 frames a second at 5 GHz "
            "and 500 at 28 GHz: send packets more often, and check radio.carrier_frequency and "
            "that t is in seconds"
        )
    elif counts["frames_without_paths"] > 0.5 * frames:
        found["no_los"] = (
            f"{counts['frames_without_paths']} of {frames} frames show no LoS and no other path"
        )
    elif counts["frames_without_los"] > 0.9 * frames:
        found["no_los"] = (
            f"{counts['frames_without_los']} of {frames} frames show no LoS, so delays count "
            "from where it is expected"
        )
    if counts["los_changes"]:
        found["los_changed"] = (
            "an earlier path has become the LoS, and it and the one before have new ids; "
            "until then, delays counted from the wrong one"
        )
    if counts["reacquisitions"]:
        found["reacquired"] = (
            f"the paths could not be fitted and were found anew, with new ids, "
            f"{counts['reacquisitions']} times"
        )
    if frames and not reports + counts["soundings"] + counts["fixed_frames"]:
        found["no_beams"] = (
            "there are no beam reports or soundings, so no path has an AoD, and a moving TX's own "
            "Doppler cannot be told from a target's. Add either, or set platform=fixed if the TX "
            "stands still"
        )
    if counts["unmatched_beam_reports"] > 0.3 * reports and not counts["fixed_frames"]:
        found["unmatched_beams"] = (
            f"{counts['unmatched_beam_reports']} of {reports} beam reports match no path: check "
            "that beam_delay is seconds after the LoS, that the channel is not the conjugate of "
            "exp(-2j pi f delay), and frontend.max_delay"
        )
    if counts["unresolved_paths"] > 0.5 * counts["paths"]:
        found["unresolved"] = (
            f"{counts['unresolved_paths']} of {counts['paths']} paths lie too close to another "
            "in both delay and Doppler, and are flagged unresolved; more bandwidth would help"
        )
    if counts["mirrored_frames"] > 0.2 * frames:
        found["mirrored"] = (
            f"something moves in {counts['mirrored_frames']} of {frames} frames, but as strongly "
            "at plus as at minus its Doppler, so it gives no target. It vibrates, or the TX "
            "moves, or it takes more RX antennas or bandwidth to tell its direction"
        )
    return found
