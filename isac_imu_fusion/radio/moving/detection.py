"""What the known clusters leave unexplained: the noise floor, and peaks in delay and Doppler."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.moving.aligned import AlignedFrames
from isac_imu_fusion.radio.moving.fit import BlockFit
from isac_imu_fusion.radio.moving.tracks import Tracks, likeness, new_tracks
from isac_imu_fusion.radio.spectra import (
    MEDIAN_OF_EXPONENTIAL,
    doppler_spectrum,
    folded,
    frame_period,
    median,
    power,
    vertex,
)

_NOISE_BINS = 40.0
_FALSE_ALARM = 9.0  # minus the logarithm of its chance in a block
_CANDIDATES = 12  # delays at which a spectrum is taken
_SIDELOBE = 10**-2.5  # of a candidate's power, at any other delay
_LEAKAGE = 10**-2.8  # of a cluster's power, that its model may leave beside it
_FAR_LEAKAGE = 10**-5.5
_SIDEBAND = 30.0  # the highest SNR of one
_DISTINCT = 0.6  # the most that a new cluster may correlate with a known one
_BESIDE, _ASLANT = 0.7, 0.17  # bins
_COHERENT, _SHARE = 0.6, 0.2  # of the amplitude and of the energy left there
_MOST_SPARED = 3  # blocks in a row
_ON_TRIAL = 0.04  # s for which a path found in few frames is taken to switch
_BEAT = 0.35  # of the new ray's amplitude: half of what a whole cycle gives
_OWN_RIDGE = 2.0  # bins from a cluster within which its flicker sets the floor


def noise_of(band: Band, magnitudes: Floats) -> Floats:
    """Each frame's noise power in an amplitude, from [frame, tap] of its tapered response.

    It is measured among the paths, since interpolation between pilots colours the noise. A frame
    gets the block's figure unless its own clearly differs.
    """
    own = median(magnitudes).astype(np.float64) ** 2 / MEDIAN_OF_EXPONENTIAL / band.taper_loss
    common = median(own) + 1e-30
    tolerance = 5.0 / math.sqrt(magnitudes.shape[1] * band.step / band.taper_loss)
    return np.where(np.abs(np.log(own / common + 1e-30)) < tolerance, common, own)


class Watch:
    """Spares the search in blocks that show nothing unusual, but never in many in a row."""

    def __init__(self, band: Band) -> None:
        self._scatter = math.sqrt(2.0 / band.count)  # of a frame's noise power, relatively
        self._usual = 0.0
        self._spared = _MOST_SPARED

    def is_due(self, aligned: AlignedFrames, fit: BlockFit) -> bool:
        """Whether the power outside the shapes or along them has changed."""
        rest = aligned.unexplained()
        before, self._usual = self._usual, float(median(rest))
        self._spared += 1
        return bool(
            self._spared > _MOST_SPARED
            or rest.max() > (1.0 + 6.0 * self._scatter) * self._usual
            or abs(self._usual - before) > 2.0 * self._scatter * before
            or (fit.flicker[0] > 10.0 * (fit.tracks["flicker"][:, 0] + fit.noise)).any()
        )

    def searched(self, *, again: bool) -> None:
        """Note a search, and whether the next block needs one too."""
        self._spared = _MOST_SPARED if again else 0


class Residual:
    """The tapered impulse responses of the aligned frames, less the clusters' tones."""

    def __init__(self, band: Band, reach: float, aligned: AlignedFrames, fit: BlockFit) -> None:
        self._band, self._fit = band, fit
        count = len(fit.tracks)
        # Interpolation leaves an image of each path half the delay range away: stay clear of it.
        taps = band.taps(*(min(max(reach, 24.0), share * band.count) for share in (0.15, 0.3)))
        self._delay = taps * band.step
        self._reach = reach
        self._in_reach = np.abs(self._delay) <= reach
        model = fit.model().copy()
        model[:, count:] += fit.shift[:, None] * model[:, :count]
        signatures = np.tile(fit.tracks["signature"].T, 2)
        weights = (model[:, None, :] * signatures).astype(np.complex64).reshape(-1, 2 * count)
        self._rest = band.response(aligned.samples, tapered=True).take(taps, axis=2)
        self._rest *= (1.0 / fit.gain).astype(np.complex64)[:, None, None]
        tones = weights @ band.response(aligned.shapes.rows, tapered=True).take(taps, axis=1)
        self._rest -= tones.reshape(self._rest.shape)
        self._size = np.abs(self._rest)
        near = self._size[:, :, np.abs(self._delay) <= _NOISE_BINS]
        self.noise = noise_of(band, near.reshape(len(near), -1))

    def new_clusters(self, times: Floats, weakest: float, limit: int) -> Tracks:
        """The clearest peaks that are no artefact of a known cluster, strongest first.

        `weakest` is the least power of a new cluster while it is on.
        """
        fit, band = self._fit, self._band
        usual = float(median(self.noise))
        trust = fit.lit * np.minimum(usual / self.noise, 1.0)
        energy = trust.astype(np.float32) @ (self._size * self._size).sum(axis=1)
        peaks = (energy[1:-1] > energy[:-2]) & (energy[1:-1] >= energy[2:]) & self._in_reach[1:-1]
        peaks &= energy[1:-1] > _SIDELOBE * energy.max()
        taps = np.flatnonzero(peaks) + 1
        taps = taps[np.argsort(-energy[taps], kind="stable")[: 2 * _CANDIDATES]]
        if not len(taps) or limit <= 0:
            return fit.tracks[:0]
        values = self._rest[:, :, taps[:, None] + [-1, 0, 1]]
        values *= trust.astype(np.float32)[:, None, None, None]
        dopplers, spectrum = doppler_spectrum(times, values[..., 1], 2.0)
        spectra = power(spectrum).sum(axis=1).T
        best, which = spectra.argmax(axis=1), np.arange(len(taps))
        period = frame_period(times)
        lobe = np.sqrt(spectra[which[:, None], (best[:, None] + [-1, 0, 1]) % len(dopplers)])
        doppler = dopplers[best] + vertex(*lobe.T) / (len(dopplers) * period)
        turned = np.exp(-2j * np.pi * np.outer(times, doppler)).astype(np.complex64)
        around = np.einsum("fatk,ft->tak", values, turned)
        size = np.sqrt(power(around).sum(axis=1))
        delay = self._delay[taps] + band.step * vertex(*np.log(size + 1e-30).T)

        found = new_tracks(delay, doppler, size[:, 1], around[:, :, 1])
        beamed = np.einsum("fat,ta->ft", values[..., 1], found["signature"].conj()) * turned
        strength = power(beamed)
        # (sum p)^2 / sum p^2 counts the frames in which a path is on. For fading it is half of all.
        frames = strength.sum(axis=0) ** 2 / ((strength**2).sum(axis=0) + 1e-30)
        lit = max(float(trust.sum()), 1.0)
        frames = np.where(frames < 0.4 * lit, np.maximum(frames, 1.0), lit)
        found["level"] /= frames
        found["duty"] = frames / lit
        found["switching"] = np.where(frames < lit, _ON_TRIAL, 0.0)
        peak, noise = size[:, 1] ** 2, usual * band.taper_loss * lit

        apart = np.abs(delay[:, None] - fit.tracks["delay"])
        nearest, (along, aslant) = apart.min(axis=1), fit.flicker[:, apart.argmin(axis=1)]
        ridge = median(spectra) / MEDIAN_OF_EXPONENTIAL
        floor = np.maximum(noise, np.where(nearest < _OWN_RIDGE, 0.5 * ridge, 0.0))
        floor = np.maximum(floor, median(energy) / values.shape[1])
        threshold = math.log(len(times) * len(energy)) + _FALSE_ALARM + values.shape[1]
        flash = (self._size[:, :, taps].max(axis=1) ** 2 * trust[:, None]).max(axis=0)
        bright = (flash > 2.0 * threshold * usual * band.taper_loss) & (nearest >= _OWN_RIDGE)
        clear = (peak > min(threshold, 0.4 * len(times)) * floor) & (peak > threshold * noise)
        # Beside a known cluster, what is left must be one tone, on or off, and not its flicker.
        stressed = beamed * np.abs(beamed)
        coherence = np.abs(stressed.sum(axis=0)) / (np.abs(stressed).sum(axis=0) + 1e-30)
        elsewhere = (nearest >= _BESIDE) | (aslant > _ASLANT**2 * along) & (nearest > _ASLANT)
        clear &= elsewhere | (coherence > _COHERENT) & (
            peak > max(_SHARE * lit, 8.0) * energy[taps]
        )
        # A second ray at a cluster's delay makes its amplitude beat; an error of its phase does not.
        host = apart.argmin(axis=1)
        beat = np.abs(fit.value[fit.lit][:, host]).std(axis=0) if fit.lit.any() else 0.0
        clear &= elsewhere | (beat > _BEAT * found["level"] * np.sqrt(found["duty"]))
        duration = 2.0 * fit.tones.half + period
        keep = np.abs(delay) <= self._reach
        keep &= (clear | bright) & (found["level"] ** 2 > weakest)
        keep &= found["level"] ** 2 * found["duty"] > leakage(found, fit.tracks, period, duration)
        # A strong, early peak in a few frames is their own LoS: their timing is wrong.
        early = (delay < fit.tracks["delay"].min()) & (found["duty"] < 0.1)
        keep &= ~early | (found["level"] < 0.2 * fit.tracks["level"].max())
        keep &= likeness(found, fit.tracks, period, duration).max(axis=1) < _DISTINCT
        # A new path elsewhere leaks into the known ones, which then seem to have neighbours.
        keep &= elsewhere | (found["level"] > 0.3 * (found["level"] * keep).max())
        return found[np.flatnonzero(keep)[: min(limit, _CANDIDATES)]]


def leakage(
    tracks: Tracks, sources: Tracks, period: float, duration: float, noise: float
) -> Floats:
    """The power that the models of stronger clusters may leave at each track's place."""
    bins = tracks["delay"][:, None] - sources["delay"]
    cycles = folded(tracks["doppler"][:, None] - sources["doppler"], period) * duration
    # A cluster that switches on and off spreads over all Dopplers.
    spread = np.maximum(1.0 / (1.0 + (cycles / 2.0) ** 2), 1.0 - sources["duty"])
    share = _LEAKAGE / (1.0 + (bins / 1.5) ** 4) * spread + _FAR_LEAKAGE / (1.0 + cycles**2)
    stronger = sources["level"] > tracks["level"][:, None]
    left: Floats = (share * stronger) @ sources["level"] ** 2
    # Errors of timing put faint sidebands beside a strong path, at any Doppler.
    left += np.minimum(
        _LEAKAGE * (np.abs(bins) < 1.5) * stronger @ sources["level"] ** 2, _SIDEBAND * noise
    )
    return left
