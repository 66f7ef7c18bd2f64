"""The delay between two estimates of nearly the same channel."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.ofdm import Samples
from isac_imu_fusion.radio.spectra import power, vertex


def lags(band: Band, frames: Samples, references: Samples) -> tuple[Floats, Floats]:
    """By how many bins each frame is later than its reference, and their correlation there.

    The lag maximises the sum over the antennas of |mean of H conj(R) exp(2j pi lag position)|^2,
    so an antenna's phase may jump. It is the best tap of the response, and a Newton step.
    """
    product = frames * references.conj()
    response = band.response(product, tapered=False)
    single = response.shape[1] == 1
    match = np.abs(response[:, 0]) if single else np.sqrt(power(response).sum(axis=1))
    best = match.argmax(axis=1)
    lobe = np.take_along_axis(match, (best[:, None] + [-1, 0, 1]) % band.size, 1)
    lag = band.centred(best + vertex(*lobe.T))
    slope = 1j * TAU * band.position
    moments = np.column_stack((slope**0, slope, slope**2)).astype(np.complex64) / band.count
    moved = band.advanced(product, lag).reshape(-1, len(slope))
    c0, c1, c2 = (moved @ moments).T.reshape(3, len(product), -1).astype(np.complex128)
    bend = -(power(c1) + (c2 * c0.conj()).real).sum(axis=1)
    step = (c1 * c0.conj()).real.sum(axis=1) / np.maximum(bend, 1e-30)
    return lag + step.clip(-0.3, 0.3), np.abs(c0).sum(axis=1)
