"""The delay between two estimates of nearly the same channel."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.ofdm import Samples, phasors
from isac_imu_fusion.radio.spectra import power, triples, vertex

_FEWEST_SUMS = 48  # of neighbouring subcarriers
_REACH = 0.35  # bins of lag for each sum; an alias from beyond is too weak to pass for sure
_SHORT_STEP = 0.5  # bins
_SURE = 0.75  # a correlation that no sidelobe reaches, short of five equal and evenly spaced paths


def lags(band: Band, frames: Samples, references: Samples) -> tuple[Floats, Floats]:
    """By how many bins each frame is later than its reference, and their correlation there.

    The lag maximises the sum over the antennas of |mean of H conj(R) exp(2j pi lag position)|^2,
    so an antenna's phase may jump. It is the best tap of the response, and a Newton step.
    """
    return _any_lags(band, frames * references.conj())


def successive_lags(
    band: Band, frames: Samples, first: Samples, scale: Floats
) -> tuple[Floats, Floats]:
    """`lags` of each frame after the one before it, with the correlations over `scale`.

    Most lags are short, and show in a few sums of neighbouring subcarriers at a tenth of the work.
    """
    product = np.empty_like(frames)
    np.conjugate(first, out=product[0])
    np.conjugate(frames[:-1], out=product[1:])
    product *= frames
    lag, match = _short_lags(band, product)
    long = np.flatnonzero(match < _SURE * scale)
    if len(long):
        lag[long], match[long] = _any_lags(band, product[long])
    return lag, match / scale


def _any_lags(band: Band, product: Samples) -> tuple[Floats, Floats]:
    lag = band.centred(_peaks(band.response(product, tapered=False)))
    step, match = _newton_step(band.advanced(product, lag), band.position)
    return lag + step, match / band.count


class _Sums(NamedTuple):
    """The band in sums of neighbouring slots."""

    size: int  # slots in each
    position: NDArray[np.float32]
    lags: Floats  # bins
    transform: Samples  # [sum, lag]


@lru_cache(maxsize=4)
def _sums_of(band: Band) -> _Sums:
    width = len(band.position)
    size = max(n for n in range(1, max(width // _FEWEST_SUMS, 1) + 1) if width % n == 0)
    position = band.position.reshape(-1, size).mean(axis=1)
    reach = round(_REACH * band.span / size / _SHORT_STEP)
    trials = np.arange(-reach, reach + 1, dtype=np.float64) * _SHORT_STEP
    return _Sums(size, position, trials, phasors(np.outer(position, trials).astype(np.float32)))


def _short_lags(band: Band, product: Samples) -> tuple[Floats, Floats]:
    size, position, trials, transform = _sums_of(band)
    if size < 3 or len(position) > 3 * _FEWEST_SUMS:
        return np.zeros(len(product)), np.zeros(len(product))
    sums = (product.reshape(-1, size) @ np.ones(size, np.complex64)).reshape(-1, len(position))
    lag = trials[0] + _SHORT_STEP * _peaks((sums @ transform).reshape(*product.shape[:2], -1))
    turned = phasors(lag.astype(np.float32)[:, None, None] * position)
    step, match = _newton_step(sums.reshape(*product.shape[:2], -1) * turned, position)
    droop = np.sinc(lag * size / band.span)  # of a sum over a ramp of phase
    return lag + step, match * (np.abs(lag) < trials[-2]) / (droop * band.count)


def _peaks(response: Samples) -> Floats:
    """Where each frame's [antenna, tap] response peaks, in taps."""
    single = response.shape[1] == 1
    match = np.abs(response[:, 0]) if single else np.sqrt(power(response).sum(axis=1))
    best = match.argmax(axis=1)
    peaks: Floats = best + vertex(*triples(match, best))
    return peaks


def _newton_step(product: Samples, position: NDArray[Any]) -> tuple[Floats, Floats]:
    """The lag that is left in products of nearly no lag, and the size of their sums."""
    moments = np.vander(np.complex64(1j * TAU) * position, 3, increasing=True).astype(np.complex64)
    sums = product.reshape(-1, len(position)) @ moments
    c0, c1, c2 = sums.T.reshape(3, len(product), -1).astype(np.complex128)
    bend = -(power(c1) + (c2 * c0.conj()).real).sum(axis=1)
    step = (c1 * c0.conj()).real.sum(axis=1) / np.maximum(bend, 1e-30)
    return step.clip(-0.3, 0.3), np.abs(c0).sum(axis=1)
