"""A 5G uplink through the simulated scene: DM-RS, multipath, noise and channel estimation."""

from __future__ import annotations

import functools

import numpy as np

from isac_imu_fusion.core.arrays import Floats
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
        frame, path = np.nonzero(rays.visible & due[:, None])
        delay = _excess_delay(rays)[frame, path]
        delay += self._settings.beam_delay_std * self._beams.standard_normal(len(frame))
        return ChannelFrames(
            rays.stamp_ns,
            self.frequencies,
            channel,  # type: ignore[arg-type]
            frame.astype(np.int64),
            delay,
            rays.aod[frame, path],
        )

    def _receive(self, rays: Rays) -> Samples:
        amplitude, noise_std = self._link_budget(rays)
        turns = rays.clock_phase[:, None] / (2 * np.pi)
        turns = (turns - (rays.tx_leg + rays.rx_leg) / self._wavelength) % 1.0
        offset = self._settings.timing_offset * self._timing.uniform(-1.0, 1.0, (len(rays), 1))
        delay = (_excess_delay(rays) + offset).astype(np.float32)
        frequencies = self.frequencies[::PILOT_STEP].astype(np.float32)
        response = np.zeros((len(rays), len(frequencies)), np.complex64)
        for path in range(delay.shape[1]):
            lit = np.flatnonzero(rays.visible[:, path])
            ramp = turns[lit, path, None].astype(np.float32) - delay[lit, path, None] * frequencies
            response[lit] += amplitude[lit, path, None].astype(np.float32) * phasors(ramp)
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
        los_power = settings.tx_power * (self._wavelength / (4 * np.pi * direct[:, 0])) ** 2
        noise_power = NOISE_DENSITY * len(self.frequencies) * settings.subcarrier_spacing
        return amplitude, np.sqrt(noise_power / los_power)


def _excess_delay(rays: Rays) -> Floats:
    length = rays.tx_leg + rays.rx_leg
    return (length - length[:, :1]) / SPEED_OF_LIGHT


@functools.lru_cache(maxsize=4)
def _pilot_table(resource_blocks: int, subcarrier_spacing: float) -> Samples:
    dmrs = PuschDmrs(resource_blocks)
    slots = range(slots_per_radio_frame(subcarrier_spacing))
    return np.array([dmrs.pilots(slot) for slot in slots], np.complex64)
