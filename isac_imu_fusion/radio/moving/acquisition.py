"""The first tracks. They come from a single frame, since frames cannot be aligned without any."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.arrays import Complexes, Floats
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.moving.tracks import Tracks, new_tracks
from isac_imu_fusion.radio.ofdm import Samples
from isac_imu_fusion.radio.spectra import power

_MOST_PATHS = 8
_WEAKEST = 10 ** (-24 / 10)  # of the first path's power
_LEAST_SNR = 25.0
_APART = 0.33  # bins; closer paths are left for Doppler to split
_STEPS = 4


def first_tracks(band: Band, frame: Samples, noise: float) -> Tracks:
    """The paths of one [antenna, slot] frame, with the strongest at delay 0 and no Doppler yet.

    Each is the peak of what the others leave, and all delays are then fitted again.
    """
    delays, rest, least = np.empty(0), frame, 0.0
    amplitudes = np.empty((len(frame), 0), np.complex128)
    taps = np.arange(band.size)
    for _ in range(_MOST_PATHS):
        left = power(band.response(rest, tapered=False)).sum(axis=0).take(taps, mode="wrap")
        if len(delays) and left.max() < least:
            break
        peak = int(taps[left.argmax()])
        trial, values, unexplained = _refine(band, frame, np.append(delays, peak * band.step))
        if len(delays) and np.diff(np.sort(trial)).min() < _APART:
            break
        if not len(delays):
            least = max(_WEAKEST * float(left.max()), _LEAST_SNR * noise)
            taps = peak + band.taps(0.15 * band.count, 0.3 * band.count)
        delays, amplitudes, rest = trial, values, unexplained
    levels = np.sqrt(power(amplitudes).sum(axis=0))
    delays = delays - delays[levels.argmax()]
    return new_tracks(delays, np.full(len(delays), np.nan), levels, amplitudes.T)


def _refine(band: Band, frame: Samples, delays: Floats) -> tuple[Floats, Complexes, Samples]:
    """Gauss-Newton steps on the delays. Also gives the amplitudes and what is left of the frame."""
    count = len(delays)
    for step in range(_STEPS + 1):
        shapes = band.shapes(delays)
        correlation, gram = frame @ shapes.correlator, shapes.gram
        inverse = np.linalg.inv(gram[:count, :count] + 1e-4 * np.eye(count))
        amplitudes = correlation[:, :count] @ inverse
        if step == _STEPS:
            break
        slope = correlation[:, count:] - amplitudes @ gram[:count, count:]
        stiffness = gram[count:, count:] - gram[count:, :count] @ inverse @ gram[:count, count:]
        curvature = (amplitudes.T @ amplitudes.conj() * stiffness).real
        curvature += np.diag(0.01 * curvature.diagonal() + 1e-4 * curvature.max() + 1e-30)
        pull = (amplitudes.conj() * slope).real.sum(axis=0)
        delays = delays + np.linalg.solve(curvature, pull).clip(-0.3, 0.3)
    return delays, amplitudes, frame - amplitudes.astype(np.complex64) @ shapes.rows[:count]
