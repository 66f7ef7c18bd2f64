"""Judges the first frames of a stream, and treats all frames by that verdict."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats, Ints
from isac_imu_fusion.core.channel import ChannelFrames, Soundings
from isac_imu_fusion.radio.band import MIN_SUBCARRIERS
from isac_imu_fusion.radio.conditioning.alignment import grid_slots
from isac_imu_fusion.radio.conditioning.response import RadioResponse, match_frequencies
from isac_imu_fusion.radio.conditioning.subcarriers import fft_shift, sound_subcarriers
from isac_imu_fusion.radio.ofdm import Samples

SURVEY_FRAMES = 32
_FEWEST_FRAMES = 8  # undamaged ones, to tell junk from noise
_JUDGED_ANTENNAS = 4  # the strongest


@dataclass(frozen=True, eq=False)
class _Plan:
    """What is done to every frame."""

    source: Floats  # the frequencies as they come
    frequencies: Floats  # those that are kept, rising
    columns: Ints  # where the kept ones are found
    antennas: Ints
    inverse: Samples | None  # [subcarrier, antenna]: one over the radio's response
    shifted: bool = False  # the columns came in FFT order
    final: bool = False  # enough frames were seen


class Conditioner:
    """Leaves out junk subcarriers and dead antennas, undoes FFT order, and applies a calibration.

    The first SURVEY_FRAMES frames are held back to be judged, and so are those after a change of
    subcarriers or antennas. How the frames are cut into calls never changes what comes out.
    """

    def __init__(self, counts: Counter[str], calibration: RadioResponse | None = None) -> None:
        self._counts, self._calibration = counts, calibration
        self._frequencies = np.empty(0)
        self._frame_shape: tuple[int, ...] = ()
        self._held: list[ChannelFrames] = []
        self._plan: _Plan | None = None
        self._faults: dict[str, str] = {}

    def process(self, frames: ChannelFrames) -> list[ChannelFrames]:
        """The frames that are ready. A batch that raises InputError changes nothing."""
        ready = []
        shape = np.atleast_3d(frames.channel).shape[1:]
        if shape != self._frame_shape or not np.array_equal(frames.frequencies, self._frequencies):
            grid_slots(np.sort(frames.frequencies))
            if self._calibration:
                self._calibration.check_fits(frames.frequencies, shape[1])
            ready = self.finish()
            self._frequencies, self._frame_shape = frames.frequencies.copy(), shape
            self._plan = None
        while self._plan is None and len(frames):
            wanted = SURVEY_FRAMES - sum(map(len, self._held))
            head, frames = frames[:wanted], frames[wanted:]
            channel = np.atleast_3d(head.channel).copy()  # the caller may reuse its buffer
            self._held.append(replace(head, channel=channel))
            if len(head) == wanted:
                ready += self.finish()
        if self._plan is not None and len(frames):
            ready.append(self._apply(self._plan, frames))
        return ready

    def finish(self) -> list[ChannelFrames]:
        """The frames still held back."""
        if not self._held:
            return []
        held, self._held = self._held, []
        plan = self._survey(np.concatenate([part.channel for part in held]))
        if plan.final:
            self._plan = plan
            self._counts["subcarriers_left_out"] = len(plan.source) - len(plan.frequencies)
            self._counts["antennas_left_out"] = self._frame_shape[1] - len(plan.antennas)
        if plan.shifted:
            self._faults["fft_order"] = (
                "the subcarriers are in FFT order, unlike their frequencies, and were put back "
                "in order; apply fftshift to the channel, or give each column's own frequency"
            )
        return [self._apply(plan, part) for part in held]

    def faults(self) -> dict[str, str]:
        """What the user should know, by kind of fault."""
        return dict(self._faults)

    def _survey(self, channel: Complexes) -> _Plan:
        source = self._frequencies
        columns, antennas = source.argsort(), np.arange(channel.shape[2])
        frequencies = source[columns]
        with np.errstate(all="ignore"):
            channel = channel[:, columns].astype(np.complex64).astype(np.complex128)
        filled = np.isfinite(channel) & (channel != 0)
        antennas = antennas[filled.any(axis=(0, 1))] if filled.any() else antennas
        channel, filled = channel[:, :, antennas], filled[:, :, antennas]
        kept: Bools = filled.any(axis=0).all(axis=1)
        if kept.sum() < MIN_SUBCARRIERS:
            return self._calibrated(_Plan(source, frequencies, columns, antennas, None))
        whole = np.isfinite(channel[:, kept]).all(axis=(1, 2)) & filled.any(axis=1).all(axis=1)
        shift, final = 0, bool(whole.sum() >= _FEWEST_FRAMES)
        if final:
            shift, kept = _judge(np.where(filled, channel, 0.0)[whole], frequencies, kept)
        columns = np.roll(columns, shift)[kept]
        plan = _Plan(source, frequencies[kept], columns, antennas, None, bool(shift), final)
        return self._calibrated(plan)

    def _calibrated(self, plan: _Plan) -> _Plan:
        if self._calibration is None:
            return plan
        response = self._calibration.at(plan.frequencies)
        if response.shape[1] > 1:
            response = response[:, plan.antennas]
        known = np.isfinite(response).all(axis=1)
        return replace(
            plan,
            frequencies=plan.frequencies[known],
            columns=plan.columns[known],
            inverse=np.reciprocal(response[known]),
        )

    def _apply(self, plan: _Plan, frames: ChannelFrames) -> ChannelFrames:
        channel = np.atleast_3d(frames.channel)
        if not np.array_equal(plan.columns, np.arange(channel.shape[1])):
            channel = channel.take(plan.columns, axis=1)
        if len(plan.antennas) < channel.shape[2]:
            channel = channel.take(plan.antennas, axis=2)
        if plan.inverse is not None:
            with np.errstate(all="ignore"):
                channel = channel * plan.inverse
        return replace(
            frames,
            frequencies=plan.frequencies,
            channel=channel[:, :, 0] if channel.shape[2] == 1 else channel,
            soundings=self._treated(plan, frames.soundings) if frames.soundings else None,
        )

    def _treated(self, plan: _Plan, soundings: Soundings) -> Soundings:
        """Soundings share the frames' junk and response where they share their subcarriers."""
        frequencies, channel = soundings.frequencies, soundings.channel
        if np.array_equal(frequencies, plan.source):
            frequencies, channel = plan.frequencies, channel[:, plan.columns]
        place, kept = match_frequencies(plan.frequencies, frequencies)
        if not match_frequencies(np.sort(plan.source), frequencies)[1].all():
            return soundings
        channel = channel if kept.all() else channel[:, kept]
        if plan.inverse is not None:
            channel = channel * plan.inverse[place[kept], :1]
        return replace(soundings, frequencies=frequencies[kept], channel=channel)


def _judge(channel: Complexes, frequencies: Floats, filled: Bools) -> tuple[int, Bools]:
    """By how much to roll the columns, and which of them then hold the channel on every antenna."""
    slots = grid_slots(frequencies)
    level = np.median(np.abs(channel[:, filled]), axis=(0, 1))
    strongest = np.argsort(-level, kind="stable")[:_JUDGED_ANTENNAS]
    verdicts = [sound_subcarriers(channel[:, :, strongest[0]], slots, filled)]
    shift = fft_shift(channel[:, :, strongest[0]], slots, filled, verdicts[0])
    channel, filled = np.roll(channel, shift, axis=1), np.roll(filled, shift)
    verdicts = [] if shift else verdicts
    verdicts += [
        sound_subcarriers(channel[:, :, a], slots, filled) for a in strongest[len(verdicts) :]
    ]
    sound = np.all(verdicts, axis=0)
    # An empty subcarrier beside DC shows a null three wide, whose leakage can pass for a fade.
    from_dc = np.abs(frequencies) * slots[-1] / np.ptp(frequencies)
    if not sound[np.abs(from_dc - 1.0) < 0.1].all():
        sound[from_dc < 1.1] = False
    return shift, sound if sound.sum() >= MIN_SUBCARRIERS else filled
