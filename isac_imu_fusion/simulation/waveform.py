"""A 5G uplink through the simulated scene: DM-RS, multipath, noise and channel estimation."""

from __future__ import annotations

import functools
import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.units import SPEED_OF_LIGHT
from isac_imu_fusion.radio.dmrs import (
    PILOT_STEP,
    SUBCARRIERS_PER_BLOCK,
    PuschDmrs,
    slots_per_radio_frame,
)
from isac_imu_fusion.radio.ofdm import (
    Samples,
    estimate_channel,
    phasors,
    subcarrier_frequencies,
    wrapped_phasors,
)
from isac_imu_fusion.simulation.rays import Rays
from isac_imu_fusion.simulation.waveform_settings import WaveformSettings

NOISE_DENSITY = 10 ** (-174 / 10) * 1e-3  # W/Hz
_RADIO_FRAME_NS = 10_000_000
_FRAMES_AT_ONCE = 64  # keeps the working arrays in the processor's cache
_STREAM_KEY = 38_211  # sets these random streams apart from the scene's


class WaveformRadio:
    """Turns rays into channel estimates. How they are cut into calls does not matter."""

    def __init__(self, settings: WaveformSettings, carrier_frequency: float, seed: int) -> None:
        self._settings = settings
        self._wavelength = SPEED_OF_LIGHT / carrier_frequency
        self._pilots = _pilot_table(settings.resource_blocks, settings.subcarrier_spacing)
        self.frequencies = subcarrier_frequencies(
            settings.resource_blocks * SUBCARRIERS_PER_BLOCK, settings.subcarrier_spacing
        )
        streams = np.random.SeedSequence([seed, _STREAM_KEY]).spawn(3)
        self._noise, self._timing, self._beams = (np.random.default_rng(s) for s in streams)
        self._frames_done = 0

    def estimate(self, rays: Rays) -> ChannelFrames:
        """What the receiver estimates of the next frames, scaled to a LoS amplitude of 1."""
        gain, noise_std = self.gains(rays)
        offset = self._settings.timing_offset * self._timing.uniform(-1.0, 1.0, (len(rays), 1))
        excess_delay = rays.excess_delay
        channel = np.empty((len(rays), len(self.frequencies)), np.complex64)
        for start in range(0, len(rays), _FRAMES_AT_ONCE):
            rows = slice(start, start + _FRAMES_AT_ONCE)
            paths = gain[rows], excess_delay[rows] + offset[rows]
            channel[rows] = self._receive(rays.stamp_ns[rows], *paths, noise_std[rows])
        due = (self._frames_done + np.arange(len(rays))) % self._settings.beam_period == 0
        self._frames_done += len(rays)
        frame, path = np.nonzero(rays.visible & due[:, None] & np.isfinite(rays.aod))
        delay = excess_delay[frame, path]
        delay += self._settings.beam_delay_std * self._beams.standard_normal(len(frame))
        return ChannelFrames(
            rays.stamp_ns,
            self.frequencies,
            channel,  # type: ignore[arg-type]
            frame.astype(np.int64),
            delay,
            rays.aod[frame, path],
            rays.elevation[frame, path],
        )

    def gains(self, rays: Rays) -> tuple[Samples, Floats]:
        """Each path's complex gain at the carrier, and each frame's noise on a subcarrier."""
        amplitude, noise_std = self._link_budget(rays)
        turns = rays.phase(self._wavelength) / (2 * np.pi)
        gain = wrapped_phasors(turns)
        gain *= (amplitude * rays.visible).astype(np.float32)
        return gain, noise_std

    def _receive(self, stamp_ns: Ints, gain: Samples, delay: Floats, noise_std: Floats) -> Samples:
        slot = stamp_ns % _RADIO_FRAME_NS * len(self._pilots) // _RADIO_FRAME_NS
        pilots = self._pilots[slot]
        received = _complex_noise(self._noise, noise_std, pilots.shape[1])
        received += _response(gain, delay, self.frequencies[::PILOT_STEP]) * pilots
        return estimate_channel(received, pilots)

    def _link_budget(self, rays: Rays) -> tuple[Floats, Floats]:
        """Each path's amplitude and each frame's noise per subcarrier, relative to the LoS."""
        settings = self._settings
        if settings.link_budget == "snr":
            return rays.amplitude, np.full(len(rays), 10 ** (-settings.los_snr / 20))
        direct = rays.tx_leg[:, :1]
        amplitude = np.ones_like(rays.tx_leg)
        amplitude[:, 1:] = rays.fading[:, 1:] * np.sqrt(settings.median_rcs / (4 * np.pi))
        amplitude[:, 1:] *= direct / (rays.tx_leg[:, 1:] * rays.rx_leg[:, 1:])
        amplitude = np.where(rays.specular, rays.amplitude, amplitude)
        los_power = settings.tx_power * (self._wavelength / (4 * np.pi * direct[:, 0])) ** 2
        noise_power = NOISE_DENSITY * len(self.frequencies) * settings.subcarrier_spacing
        return amplitude, np.sqrt(noise_power / los_power)


def _complex_noise(random: np.random.Generator, std: Floats, count: int) -> Samples:
    """[frame, count] circular Gaussian noise: std sqrt(-ln u) exp(2j pi v), for uniform u and v.

    This Box-Muller form vectorises, and so is twice as fast as NumPy's normal numbers.
    """
    uniform = random.random((len(std), 2, count), np.float32)
    size = np.sqrt(-np.log(np.float32(1.0) - uniform[:, 0]))
    size *= std.astype(np.float32)[:, None]
    noise = phasors(uniform[:, 1])
    noise *= size
    return noise


def _response(gain: Samples, delay: Floats, frequencies: Floats) -> Samples:
    """The sum over [frame, path] of gain exp(-2j pi f delay), at evenly spaced frequencies.

    With f = coarse + fine it is a matrix product, each of whose factors is a geometric series.
    """
    size, spacing = math.isqrt(len(frequencies)) + 1, frequencies[1] - frequencies[0]
    turns = np.multiply.outer((-frequencies[0], -size * spacing, -spacing), delay)
    lowest, coarse_step, fine_step = wrapped_phasors(turns)
    coarse = _geometric_series(gain * lowest, coarse_step, size)
    fine = _geometric_series(1.0, fine_step, size)
    response = coarse.transpose(1, 0, 2) @ fine.transpose(1, 2, 0)
    return np.asarray(response.reshape(len(gain), -1)[:, : len(frequencies)], np.complex64)


def _geometric_series(first: Samples | float, ratio: Samples, count: int) -> Samples:
    """[k, ...]: first ratio^k, for k below `count`."""
    terms = np.empty((count, *ratio.shape), np.complex64)
    terms[0] = first
    for k in range(1, count):
        np.multiply(terms[k - 1], ratio, out=terms[k])
    return terms


@functools.lru_cache(maxsize=4)
def _pilot_table(resource_blocks: int, subcarrier_spacing: float) -> Samples:
    dmrs = PuschDmrs(resource_blocks)
    slots = range(slots_per_radio_frame(subcarrier_spacing))
    return np.array([dmrs.pilots(slot) for slot in slots], np.complex64)
