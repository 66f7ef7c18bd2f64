"""Soundings of the TX array: a channel for each element or beam, now and then."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Complexes, Floats, Ints
from isac_imu_fusion.core.channel import Soundings
from isac_imu_fusion.core.units import SPEED_OF_LIGHT
from isac_imu_fusion.simulation.noise import random_stream
from isac_imu_fusion.simulation.path_radio import Schedule
from isac_imu_fusion.simulation.rays import Rays
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.waveform import WaveformRadio

_COMB = 4  # every fourth subcarrier is sounded
_AXES = {"xy": (1, 0), "yz": (1, 2), "xz": (0, 2)}  # along a row, and from row to row


class ArraySounder:
    """Isotropic elements on a grid of half wavelengths, each with the link budget of a frame."""

    def __init__(self, scenario: Scenario, radio: WaveformRadio) -> None:
        self._radio = radio
        self._timing_offset = scenario.timing_offset
        self._wavelength = SPEED_OF_LIGHT / scenario.carrier_frequency
        self._frequencies = radio.frequencies[::_COMB]
        self._positions = _element_positions(scenario, self._wavelength)
        self._weights = _dft_beams(scenario) if scenario.sounding_ports == "beams" else None
        self._schedule = Schedule(scenario.sounding_period)
        self._timing = random_stream(scenario.seed, "sounding timing")
        self._noise = random_stream(scenario.seed, "sounding noise")

    def sound(self, elapsed_ns: Ints, rays: Rays) -> Soundings:
        """The soundings that fall due among the next frames.

        H[f, e] = sum over paths of gain exp(-2j pi f delay) exp(2j pi u . p_e / wavelength).
        """
        rays = rays[self._schedule.due(elapsed_ns)]
        gain, noise_std = self._radio.gains(rays)
        offset = self._timing_offset * self._timing.uniform(-1.0, 1.0, (len(rays), 1))
        delay = rays.excess_delay + offset
        tones = gain[:, None] * np.exp(-1j * TAU * self._frequencies[:, None] * delay[:, None])
        ports = np.exp(1j * TAU / self._wavelength * rays.direction @ self._positions.T)
        channel = tones @ (ports if self._weights is None else ports @ self._weights.T)
        noise = self._noise.standard_normal((*channel.shape, 2)) @ np.array([1.0, 1j])
        channel += noise * noise_std[:, None, None] / np.sqrt(2.0)
        return Soundings(
            rays.stamp_ns,
            self._frequencies,
            channel.astype(np.complex64),
            self._positions,
            self._weights,
        )


def _element_positions(scenario: Scenario, wavelength: float) -> Floats:
    """[element, 3], row by row, about the antenna's place."""
    row, column = np.divmod(
        np.arange(scenario.array_rows * scenario.array_columns), scenario.array_columns
    )
    positions = np.zeros((len(row), 3))
    positions[:, _AXES[scenario.array_plane]] = np.stack((column, row), axis=1)
    return np.asarray(0.5 * wavelength * (positions - positions.mean(axis=0)), np.float64)


def _dft_beams(scenario: Scenario) -> Complexes:
    """[beam, element] weights, each beam of unit power."""
    rows, columns = (
        np.fft.fft(np.eye(size), norm="ortho")
        for size in (scenario.array_rows, scenario.array_columns)
    )
    return np.asarray(np.kron(rows, columns), np.complex128)
