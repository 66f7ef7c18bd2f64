"""The radio's own frequency response, from a calibration recording."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.radio.conditioning.alignment import align, grid_slots, with_antennas
from isac_imu_fusion.radio.ofdm import Samples

_NOTCH = 0.1  # of the median magnitude; dividing by less would mostly amplify noise
_STILL = 0.8  # of a typical frame's power, that the mean of all must explain
_SAME_FREQUENCY = 1.0  # Hz


@dataclass(frozen=True, eq=False)
class RadioResponse:
    """What the radios multiply every channel by, but for a delay and a complex gain."""

    frequencies: Floats  # [subcarrier], Hz from the carrier, rising
    response: Samples  # [subcarrier, antenna], of unit mean power; NaN where it is of no use

    def at(self, frequencies: Floats) -> Samples:
        """[subcarrier, antenna] on these subcarriers; NaN on those that it lacks."""
        nearest, known = match_frequencies(self.frequencies, frequencies)
        response: Samples = self.response[nearest]
        response[~known] = np.nan
        return response

    def check_fits(self, frequencies: Floats, antennas: int) -> None:
        """Refuse a channel that was not recorded as the calibration was."""
        known = match_frequencies(self.frequencies, frequencies)[1]
        if 2 * known.sum() < len(frequencies):
            raise InputError(
                f"frontend.calibration has only {known.sum()} of the channel's {len(frequencies)} "
                "subcarriers; record it with the same bandwidth and grid"
            )
        if self.response.shape[1] not in (1, antennas):
            raise InputError(
                f"frontend.calibration has {self.response.shape[1]} antennas, "
                f"and the channel {antennas}"
            )


def match_frequencies(ordered: Floats, wanted: Floats) -> tuple[Ints, Bools]:
    """Where each wanted frequency lies among the rising ones, and whether it is there."""
    place = ordered.searchsorted(wanted - _SAME_FREQUENCY).clip(0, len(ordered) - 1)
    return place, np.abs(ordered[place] - wanted) <= _SAME_FREQUENCY


def measure_response(frames: ChannelFrames) -> RadioResponse:
    """The mean of conditioned frames of a still channel with one path, each aligned to it."""
    order = frames.frequencies.argsort()
    frequencies, channel = frames.frequencies[order], with_antennas(frames.channel)[:, order]
    channel = channel[channel.any(axis=(1, 2))]
    if not len(channel):
        raise InputError("all its frames are zero or hold NaN")
    slots, size = grid_slots(frequencies), np.abs(channel).reshape(len(channel), -1)
    shape = size / np.linalg.norm(size, axis=1, keepdims=True)
    mean = channel[(shape @ np.median(shape, axis=0)).argmax()]
    for _ in range(2):
        aligned, likeness = align(channel, mean, slots)
        typical = float(np.median(likeness))
        mean = aligned[likeness >= 0.9 * typical].mean(axis=0)
    if typical < _STILL:
        raise InputError(
            f"it is too noisy, or something moves in it: its mean explains {typical:.0%} of a "
            "frame; record through a cable, or over a short clear line of sight"
        )
    mean /= np.sqrt((np.abs(mean) ** 2).mean(axis=0))
    mean[np.abs(mean) < _NOTCH * np.median(np.abs(mean), axis=0)] = np.nan
    return RadioResponse(frequencies, mean)
