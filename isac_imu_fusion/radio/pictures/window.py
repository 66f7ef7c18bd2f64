"""One window of frames, and its spectra.

The spectrum of x at the Doppler f is |sum over frames of w x exp(-2j pi f t)|^2, with a Hann
taper w that sums to 1. The times t are the frames' own, so jitter and lost packets are allowed.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.radio.conditioning.alignment import align, grid_slots, with_antennas
from isac_imu_fusion.radio.ofdm import Samples, phasors
from isac_imu_fusion.radio.pictures.paths import WindowPaths

FEWEST_FRAMES = 8
_WINDOW_PER_ROOT_METRE = 1.05  # s: 0.25 s at 5.2 GHz; an acceleration then smears about one cell
_WINDOW_FRAMES = (16, 256)
_SHORTEST_HOP = 0.016  # s
_DELAY_POINTS = 72
_LIKENESS = 0.8  # of the typical frame's; others come from another transmitter, or are damaged
_STEPPED = 5.0  # the variance of the antennas' levels over that of their phases
_LOS_BELOW_PEAK = 0.04  # of its power; the LoS is often 6 to 14 dB below the strongest path
_TARGET_BINS = np.array([-1.0, 0.0, 1.0])  # around a target's delay, which hold its moving parts
_LEAKING_BINS = 4.0


class Scale(NamedTuple):
    """The pictures' axes. They depend on the frame rate and the settings alone."""

    duration: float  # s, of a window
    hop: float  # s between windows
    doppler: Floats  # Hz, of the spectrogram
    nyquist: float  # Hz

    @classmethod
    def of(cls, period: float, settings: Settings) -> Scale:
        """The scale for frames that lie this far apart."""
        rate, wavelength = _rounded(1.0 / period), settings.radio.wavelength
        frames = np.clip(_WINDOW_PER_ROOT_METRE * math.sqrt(wavelength) * rate, *_WINDOW_FRAMES)
        duration = _rounded(float(frames) / rate)
        # The estimate of a moving TX's target may lie beyond half the frame rate.
        widest = 0.5 * rate if settings.platform == "fixed" else 1.5 * rate
        limit = _rounded(min(widest, 2.0 * settings.target.max_speed / wavelength))
        doppler = np.linspace(-limit, limit, 513 if limit * duration <= 130.0 else 1025)
        return cls(duration, max(duration / 5.0, _SHORTEST_HOP), doppler, 0.5 * rate)


class DelayDoppler(NamedTuple):
    """Power over delay and over the Doppler as it arrives, relative to the reference path's."""

    delay: Floats  # s after the LoS, evenly spaced
    doppler: Floats  # Hz, evenly spaced
    power: Floats  # [delay, doppler]
    paths: WindowPaths


class Window:
    """Frames freed of their own timing, phase and gain.

    With a fixed TX each is aligned to the window's mean, the static channel. With a moving one it
    is aligned to the sum of the tracked paths, which puts the reference path at 0 Hz.
    """

    def __init__(
        self,
        centre_ns: int,
        frames: ChannelFrames,
        paths: WindowPaths,
        scale: Scale,
        settings: Settings,
    ) -> None:
        self.centre_ns = centre_ns
        self._paths, self._scale = paths, scale
        self._fixed = settings.platform == "fixed"
        self._sign = -1.0 if settings.radio.negate_phase else 1.0
        slots = grid_slots(frames.frequencies)
        self._offsets = frames.frequencies - frames.frequencies.mean()
        self._bin = slots[-1] / ((slots[-1] + 1) * float(np.ptp(frames.frequencies)))
        channel = with_antennas(frames.channel)
        if self._fixed:
            self._channel, sound = _aligned_to_mean(channel, slots)
        else:
            strongest = np.abs(channel[::8]).sum(axis=(0, 1)).argmax()
            model = paths.gains.astype(np.complex64) @ self._shapes(paths.delay).T
            self._channel, likeness = align(channel[:, :, [strongest]], model[:, :, None], slots)
            sound = likeness > 0.0
        self._channel[~sound] = 0.0
        self._time = (frames.stamp_ns - centre_ns) / NS_PER_S
        taper = sound * np.cos(np.pi * self._time / scale.duration) ** 2
        self.usable = bool(sound.sum() >= FEWEST_FRAMES and taper.sum() >= FEWEST_FRAMES / 4)
        self._taper = (taper / max(taper.sum(), 1e-30)).astype(np.float32)

    def micro_doppler(self) -> Floats:
        """The power of what moves, over `scale.doppler`; NaN where nothing can be said."""
        if not self._fixed:
            return self._without_own_motion()
        values = self._channel.reshape(len(self._time), -1)
        static = self._taper @ values
        power: Floats = self._spectrum(values - static, self._scale.doppler) / _energy(static)
        return power

    def delay_doppler(self) -> DelayDoppler:
        """The whole channel's picture, the static paths included."""
        limit = min(self._scale.nyquist, self._scale.doppler[-1])
        doppler = np.linspace(-limit, limit, 513)
        last = max(1.25 * self._paths.delay.max(initial=0.0) / self._bin + 3.0, 8.0)
        delay = np.linspace(-2.0, last, _DELAY_POINTS) * self._bin
        beams = self._beams(delay + (self._first_arrival() if self._fixed else 0.0))
        cells = np.einsum("nka,kd->dna", self._channel, beams, optimize=True)
        static = self._taper @ cells
        tones = self._tones(doppler)
        power = _energy(tones @ (cells - static[:, None]), axis=2)
        # Drawn with an ideal main lobe, the static channel has no side lobes from lost packets.
        lobe = np.cos(0.25 * np.pi * np.clip(doppler * self._scale.duration, -2.0, 2.0)) ** 6
        power = power + _energy(static, axis=1)[:, None] * lobe
        paths = self._paths._replace(received=self._sign * self._paths.received)
        return DelayDoppler(delay, doppler, power / power.max(), paths)

    def _without_own_motion(self) -> Floats:
        """Each target's delay cells, less the static paths' tones, shifted by the TX's Doppler.

        That is what arrives less what the estimator puts down to the target.
        """
        paths, scale = self._paths, self._scale
        power = np.full(len(scale.doppler), np.nan)
        is_target, root = np.isfinite(paths.estimated), np.sqrt(self._taper)[:, None]
        for target in np.flatnonzero(is_target):
            delays = paths.delay[target] + _TARGET_BINS * self._bin
            cells = self._channel[:, :, 0] @ self._beams(delays)
            near = np.abs(paths.delay - paths.delay[target]) < _LEAKING_BINS * self._bin
            apart = np.abs(paths.received - paths.received[target]) * scale.duration > 2.0
            tones = paths.gains[:, (near | paths.is_los) & ~is_target & apart]
            if tones.size:
                phases = np.exp(2j * np.pi * self._time[:, None] * paths.received)
                steady = phases[:, (near | paths.is_los) & ~is_target & apart]
                basis = np.hstack((tones, steady, steady * self._time[:, None] / scale.duration))
                cells = cells - basis @ np.linalg.lstsq(root * basis, root * cells, 1e-3)[0]
            from_estimate = scale.doppler - paths.estimated[target]
            shown = np.abs(from_estimate) <= scale.nyquist
            arriving = from_estimate[shown] + self._sign * paths.received[target]
            power[shown] = np.fmax(power[shown], self._spectrum(cells, arriving))
        return power

    def _first_arrival(self) -> float:
        """The delay of the static channel's earliest strong peak, which is taken for the LoS."""
        static = np.tensordot(self._taper, self._channel, 1)
        bins = np.arange(-24.0, 24.0, 0.125)
        bins = bins[np.abs(bins) < 0.5 * len(self._offsets)]
        step = np.vdot(static[:-1], static[1:])
        mean_delay = -np.angle(step) / (2.0 * np.pi * np.median(np.diff(self._offsets)))
        delays = mean_delay + bins * self._bin
        profile = _energy(self._beams(delays).T @ static, axis=1)
        is_peak = (profile >= np.roll(profile, 1)) & (profile >= np.roll(profile, -1))
        return float(delays[(is_peak & (profile >= _LOS_BELOW_PEAK * profile.max())).argmax()])

    def _shapes(self, delays: Floats) -> Samples:
        return phasors((-self._offsets[:, None] * delays % 1.0).astype(np.float32))

    def _beams(self, delays: Floats) -> Samples:
        """[subcarrier, delay]: takes a path at each delay to its gain, under a Hamming taper."""
        taper = 0.54 + 0.46 * np.cos(2.0 * np.pi * self._offsets * self._bin)
        beams: Samples = (
            self._shapes(delays).conj() * (taper / taper.sum()).astype(np.float32)[:, None]
        )
        return beams

    def _tones(self, doppler: Floats) -> Samples:
        turns = np.outer(-self._sign * doppler, self._time).astype(np.float32)
        tones: Samples = phasors(turns) * self._taper
        return tones

    def _spectrum(self, values: NDArray[Any], doppler: Floats) -> Floats:
        return _energy(self._tones(doppler) @ values.astype(np.complex64), axis=1)


def _aligned_to_mean(channel: Samples, slots: Ints) -> tuple[Samples, Bools]:
    size = np.abs(channel).reshape(len(channel), -1)
    shape = size / (np.linalg.norm(size, axis=1, keepdims=True) + 1e-30)
    reference = channel[(shape @ shape.mean(axis=0)).argmax()]
    for _ in range(2):
        aligned, likeness = align(channel, reference, slots)
        sound = likeness > _LIKENESS * np.quantile(likeness, 0.6)
        reference = aligned[sound].sum(axis=0) / np.float32(max(sound.sum(), 1))
    return _without_gain_steps(aligned, reference, sound), sound


def _without_gain_steps(aligned: Samples, static: Samples, sound: Bools) -> Samples:
    """Evens out the antennas' levels if each has its own gain control.

    That moves an antenna's level and not its phase, where a target moves both alike.
    """
    if aligned.shape[2] == 1 or sound.sum() < FEWEST_FRAMES:
        return aligned
    gains = np.einsum("nka,ka->na", aligned, static.conj()) / (_energy(static, axis=0) + 1e-30)
    gains = np.where(sound[:, None] & (gains != 0), gains, 1.0)
    if np.log(np.abs(gains)).var(axis=0).sum() < _STEPPED * np.angle(gains).var(axis=0).sum():
        return aligned
    levelled: Samples = aligned / np.abs(gains).astype(np.float32)[:, None]
    return levelled


def _energy(values: NDArray[Any], axis: int | None = None) -> Floats:
    energy: Floats = (values.real**2 + values.imag**2).sum(axis=axis, dtype=np.float64)
    return energy


def _rounded(value: float) -> float:
    """To two digits, so that recordings of one radio share their axes."""
    return float(f"{value:.2g}")
