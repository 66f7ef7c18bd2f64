"""The radio front end: channel estimates in, tracked paths out, with no ground truth."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from itertools import chain

import numpy as np

from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.errors import InputError, SettingsError
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.radio.band import MIN_SUBCARRIERS, Band, grid_spacing
from isac_imu_fusion.radio.blocks import Blocks, checked
from isac_imu_fusion.radio.conditioning import Conditioner, RadioResponse
from isac_imu_fusion.radio.extractor import Extractor
from isac_imu_fusion.radio.roster import Roster

_RESTART_NS = 100_000_000  # time that runs back further than this starts a new recording
_NOTHING = Frames.without_paths(np.empty(0, np.int64))


class FrontEnd:
    """Finds and follows paths. How the frames are cut into calls never changes the result.

    Every frame comes out again, once its block is complete. The LoS has the kind LOS and all
    other paths UNKNOWN: only the transmitter's motion tells targets from static scatterers.
    """

    def __init__(self, settings: Settings, calibration: RadioResponse | None = None) -> None:
        if settings.radio.phase_unit != "rad":
            raise SettingsError("the front end gives radians, so radio.phase_unit must be rad")
        self._settings = settings
        # Having freed one large array, glibc stops handing each block's working memory back to
        # the kernel, which costs a tenth of the time.
        np.empty(8_000_000, np.uint8)
        self._counts: Counter[str] = Counter()
        self._conditioner = Conditioner(self._counts, calibration)
        self._blocks = Blocks(to_ns(settings.frontend.block))
        self._roster = Roster(settings.frontend.timeout, self._counts)
        self._extractor: Extractor | None = None
        self._frequencies = np.empty(0)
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
        return self._extract_all(self._cut(self._conditioner.process(frames)))

    def finish(self) -> Frames:
        """The frames still held back."""
        return self._extract_all(chain(self._cut(self._conditioner.finish()), self._blocks.flush()))

    def counts(self) -> Counter[str]:
        """What has been seen so far, and what was wrong with it."""
        return +self._counts

    def faults(self) -> dict[str, str]:
        """What the user should know of all the data so far, by kind of fault."""
        return {**self._conditioner.faults(), **describe_faults(self.counts())}

    def _cut(self, batches: Iterable[ChannelFrames]) -> Iterable[ChannelFrames]:
        return (block for batch in batches for block in self._blocks.add(batch))

    def _extract_all(self, blocks: Iterable[ChannelFrames]) -> Frames:
        parts = [self._extract(block) for block in blocks]
        if not parts:
            return _NOTHING
        frames = Frames.concatenate(parts)
        self._counts.update(
            frames=len(frames),
            frames_without_los=len(frames) - int((frames.kind == PathKind.LOS).sum()),
            paths=len(frames.kind),
            unresolved_paths=int(np.count_nonzero(frames.flags)),
        )
        return frames

    def _extract(self, block: ChannelFrames) -> Frames:
        if self._last_ns is not None and block.stamp_ns[0] < self._last_ns - _RESTART_NS:
            self._extractor = None
            self._roster = Roster(self._settings.frontend.timeout, self._counts)
            self._counts["restarts"] += 1
        self._last_ns = int(block.stamp_ns[-1])
        self._counts["beam_reports"] += len(block.beam_frame)
        if self._extractor is None or not np.array_equal(block.frequencies, self._frequencies):
            # Guard bands and the DC subcarrier often come as zeros or NaN.
            used = (np.isfinite(block.channel) & (block.channel != 0)).any(axis=0)
            if used.sum() < MIN_SUBCARRIERS:
                self._counts["damaged_frames"] += len(block)
                return Frames.without_paths(block.stamp_ns)
            self._frequencies = block.frequencies.copy()
            band = Band(block.frequencies, used)
            self._extractor = Extractor(band, self._settings, self._roster, self._counts)
        return self._extractor.extract(block)


def describe_faults(counts: Counter[str]) -> dict[str, str]:
    """What the user should know of the data behind these counts, by kind of fault."""
    frames, reports, found = counts["frames"], counts["beam_reports"], {}
    if counts["damaged_frames"]:
        found["damaged"] = f"{counts['damaged_frames']} frames are all zero or hold NaN or infinity"
    if counts["frames_without_los"] > 0.2 * frames:
        found["no_los"] = f"{counts['frames_without_los']} of {frames} frames show no LoS"
    if counts["los_changes"]:
        found["los_changed"] = (
            "an earlier path has become the LoS and all ids have changed; "
            "until then, paths were referred to the wrong one"
        )
    if counts["reacquisitions"]:
        found["reacquired"] = (
            f"the paths could not be fitted and were found anew, with new ids, "
            f"{counts['reacquisitions']} times"
        )
    if frames and not reports:
        found["no_beams"] = "there are no beam reports, so no path has an AoD"
    if counts["unmatched_beam_reports"] > 0.3 * reports:
        found["unmatched_beams"] = (
            f"{counts['unmatched_beam_reports']} of {reports} beam reports match no path: check "
            "that beam_delay is seconds after the LoS, that the channel is not the conjugate of "
            "exp(-2j pi f delay), and radio.aod_reference, radio.aod_unit and frontend.max_delay"
        )
    if counts["unresolved_paths"] > 0.05 * counts["paths"]:
        found["unresolved"] = (
            f"{counts['unresolved_paths']} of {counts['paths']} paths lie too close to another "
            "in delay, and are flagged unresolved"
        )
    return found
