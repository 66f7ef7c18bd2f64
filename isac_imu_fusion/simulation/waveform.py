"""A 5G uplink through the simulated scene: DM-RS, multipath, noise and channel estimation."""

from __future__ import annotations

import functools
import math

import numpy as np

from isac_imu_fusion.core.arrays import Complexes, Floats
from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.units import SPEED_OF_LIGHT
from isac_imu_fusion.radio.dmrs import (
    PILOT_STEP,
    SUBCARRIERS_PER_BLOCK,
    PuschDmrs,
    slots_per_radio_frame,
)
from isac_imu_fusion.radio.ofdm import Samples, estimate_channel, phasors, subcarrier_frequencies
from isac_imu_fusion.simulation.rays import Rays
from isac_imu_fusion.simulation.waveform_settings import WaveformSettings

NOISE_DENSITY = 10 ** (-174 / 10) * 1e-3  # W/Hz
_RADIO_FRAME_NS = 10_000_000
_FRAMES_AT_ONCE = 128  # keeps the working arrays in the processor's cache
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
        channel = np.empty((len(rays), len(self.frequencies)), np.complex64)
        for start in range(0, len(rays), _FRAMES_AT_ONCE):
            rows = slice(start, start + _FRAMES_AT_ONCE)
            channel[rows] = self._receive(rays[rows])
        due = (self._frames_done + np.arange(len(rays))) % self._settings.beam_period == 0
        self._frames_done += len(rays)
        frame, path = np.nonzero(rays.visible & due[:, None] & np.isfinite(rays.aod))
        delay = rays.excess_delay[frame, path]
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

    def gains(self, rays: Rays) -> tuple[Complexes, Floats]:
        """Each path's complex gain at the carrier, and each frame's noise on a subcarrier."""
        amplitude, noise_std = self._link_budget(rays)
        turns = rays.phase(self._wavelength) / (2 * np.pi) % 1.0
        gain = amplitude * rays.visible * phasors(turns.astype(np.float32))
        return np.asarray(gain, np.complex128), noise_std

    def _receive(self, rays: Rays) -> Samples:
        gain, noise_std = self.gains(rays)
        offset = self._settings.timing_offset * self._timing.uniform(-1.0, 1.0, (len(rays), 1))
        lit, frequencies = rays.visible.any(axis=0), self.frequencies[::PILOT_STEP]
        response = _response(gain[:, lit], (rays.excess_delay + offset)[:, lit], frequencies)
        slot = rays.stamp_ns % _RADIO_FRAME_NS * len(self._pilots) // _RADIO_FRAME_NS
        pilots = self._pilots[slot]
        noise = self._noise.standard_normal((len(rays), 2 * len(frequencies)), np.float32)
        noise *= (noise_std / np.sqrt(2.0)).astype(np.float32)[:, None]
        return estimate_channel(response * pilots + noise.view(np.complex64), pilots)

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


def _response(gain: Complexes, delay: Floats, frequencies: Floats) -> Samples:
    """The sum over [frame, path] of gain exp(-2j pi f delay), at evenly spaced frequencies.

    With f = coarse + fine it is a matrix product, which needs 2 sqrt(n) phasors a path, not n.
    """
    size = math.isqrt(len(frequencies)) + 1
    coarse, fine = frequencies[::size], frequencies[:size] - frequencies[0]
    lead = -delay.astype(np.float32)
    left = gain.astype(np.complex64)[:, None] * phasors(
        lead[:, None] * coarse.astype(np.float32)[:, None]
    )
    response = left @ phasors(lead[..., None] * fine.astype(np.float32))
    return np.asarray(response.reshape(len(gain), -1)[:, : len(frequencies)], np.complex64)


@functools.lru_cache(maxsize=4)
def _pilot_table(resource_blocks: int, subcarrier_spacing: float) -> Samples:
    dmrs = PuschDmrs(resource_blocks)
    slots = range(slots_per_radio_frame(subcarrier_spacing))
    return np.array([dmrs.pilots(slot) for slot in slots], np.complex64)
