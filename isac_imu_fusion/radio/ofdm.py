"""OFDM channel estimation: least squares on the pilots, linear interpolation and the IDFT."""

from __future__ import annotations

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Floats

Samples = NDArray[np.complex64]


def phasors(turns: NDArray[np.float32]) -> Samples:
    """exp(2 pi j turns), several times faster than NumPy's complex exponential."""
    angles = turns * np.float32(2 * np.pi)
    result = np.empty(angles.shape, np.complex64)
    result.real = np.cos(angles)
    result.imag = np.sin(angles)
    return result


def wrapped_phasors(turns: NDArray[np.float64]) -> Samples:
    """`phasors` of many turns, whose whole ones go before single precision can lose the rest."""
    return phasors((turns - np.rint(turns)).astype(np.float32))


def energy(channel: Samples) -> Floats:
    """Each frame's sum of squared magnitudes."""
    parts = channel.view(np.float32)
    return (parts[:, None, :] @ parts[:, :, None]).ravel().astype(np.float64)


def subcarrier_frequencies(count: int, spacing: float) -> Floats:
    """Hz from the carrier, which lies on subcarrier `count / 2`."""
    return (np.arange(count, dtype=np.float64) - count // 2) * spacing


def estimate_channel(received: Samples, pilots: Samples) -> Samples:
    """The channel on all subcarriers, from what arrived on the even ones ([frame, pilot]).

    All pilots have one size s, so that received / pilots is received conj(pilots) / s^2.
    """
    on_pilots = received * pilots.conj()
    on_pilots *= 1.0 / abs(complex(pilots.flat[0])) ** 2
    between = np.empty_like(on_pilots)
    np.add(on_pilots[:, :-1], on_pilots[:, 1:], out=between[:, :-1])
    between[:, -1] = 3.0 * on_pilots[:, -1] - on_pilots[:, -2]
    between *= 0.5
    channel = np.empty((len(received), 2 * received.shape[1]), np.complex64)
    channel[:, ::2], channel[:, 1::2] = on_pilots, between
    return channel


def impulse_response(channel: Samples, size: int) -> Samples:
    """The unscaled IDFT over `size` points, of each frame's subcarriers followed by zeros."""
    response: Samples = scipy.fft.ifft(channel, size, norm="forward")
    return response
