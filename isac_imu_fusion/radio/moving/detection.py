"""What the known clusters leave unexplained: the noise floor, and peaks in delay and Doppler."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.moving.aligned import AlignedFrames
from isac_imu_fusion.radio.moving.fit import BlockFit
from isac_imu_fusion.radio.moving.tracks import Tracks, likeness, new_tracks
from isac_imu_fusion.radio.ofdm import phasors
from isac_imu_fusion.radio.spectra import (
    MEDIAN_OF_EXPONENTIAL,
    doppler_spectrum,
    folded,
    median,
    power,
    triples,
    vertex,
)

_NOISE_BINS = 40.0
_FALSE_ALARM = 9.0  # minus the logarithm of its chance in a block
_CANDIDATES = 20  # delays at which a spectrum is taken
_SIDELOBE = 10**-2.5  # of a candidate's power, at any other delay
_LEAKAGE = 10**-2.8  # of a cluster's power, that its model may leave beside it
_FAR_LEAKAGE = 10**-5.5
_SIDEBAND = 30.0  # the highest SNR of one
_DISTINCT = 0.6  # the most that a new cluster may correlate with a known one
_BESIDE, _ASLANT = 0.7, 0.17  # bins
_COHERENT, _SHARE = 0.6, 0.2  # of the amplitude and of the energy left there
_MOST_SPARED = 5  # blocks in a row
_THRONG = 12  # clusters, beyond which something always changes, and every other block is spared
_UPHEAVAL = 1.5  # times the unexplained power of the block before, unless it grows by this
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
        self._rested = True  # the last block had no search

    def is_due(self, aligned: AlignedFrames, fit: BlockFit) -> bool:
        """Whether the power outside the shapes or along them has changed."""
        rest = aligned.unexplained()
        before, self._usual = self._usual, float(median(rest))
        self._spared += 1
        rested, self._rested = self._rested, True
        if not rested and len(fit.tracks) > _THRONG and self._usual < _UPHEAVAL * before:
            return False
        return bool(
            self._spared > _MOST_SPARED
            or rest.max() > (1.0 + 6.0 * self._scatter) * self._usual
            or abs(self._usual - before) > 2.0 * self._scatter * before
            or (fit.flicker[0] > 10.0 * (fit.tracks["flicker"][:, 0] + fit.noise)).any()
        )

    def searched(self, *, again: bool) -> None:
        """Note a search, and whether the next block needs one too."""
        self._spared, self._rested = _MOST_SPARED if again else 0, False


class _Peaks(NamedTuple):
    tracks: Tracks
    power: Floats  # of the sum over the frames
    ridge: Floats  # the mean of that over all Dopplers, without the peak
    coherence: Floats  # of the phases with the tone's, weighted by power
    frames: float  # that were summed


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

    def new_clusters(self, weakest: float, limit: int) -> Tracks:
        """The clearest peaks that are no artefact of a known cluster, strongest first.

        `weakest` is the least power of a new cluster while it is on.
        """
        fit, usual = self._fit, float(median(self.noise))
        trust = (fit.lit * np.minimum(usual / self.noise, 1.0)).astype(np.float32)
        energy = trust @ (self._size * self._size).sum(axis=1)
        crest = (energy[1:-1] > energy[:-2]) & (energy[1:-1] >= energy[2:])
        crest &= self._in_reach[1:-1] & (energy[1:-1] > _SIDELOBE * energy.max())
        taps = np.flatnonzero(crest) + 1
        taps = taps[np.argsort(-energy[taps], kind="stable")[:_CANDIDATES]]
        if not len(taps):
            return fit.tracks[:0]
        peaks = self._peaks(taps, trust)
        found, antennas = peaks.tracks, self._size.shape[1]
        apart = np.abs(found["delay"][:, None] - fit.tracks["delay"])
        far = apart.min(axis=1) >= _OWN_RIDGE

        # Noise power is exponential, so a threshold of ln(cells) + k is passed once in e^k blocks.
        threshold = (
            math.log(len(energy) * max(len(trust), fit.duration / fit.period))
            + _FALSE_ALARM
            + antennas
        )
        noise = usual * self._band.taper_loss
        floor = np.maximum(np.where(far, 0.0, 0.5 * peaks.ridge), median(energy) / antennas)
        keep = peaks.power > threshold * noise * peaks.frames
        keep &= peaks.power > min(threshold, 0.4 * len(trust)) * floor
        elsewhere, one_ray = self._beside_known(peaks, apart, energy[taps])
        keep &= elsewhere | one_ray
        # A burst of a frame or two has no peak in Doppler.
        flash = (self._size.take(taps, axis=2).max(axis=1) ** 2 * trust[:, None]).max(axis=0)
        keep |= far & (flash > 2.0 * threshold * noise)

        period, duration, level = fit.period, fit.duration, found["level"]
        keep &= (level**2 > weakest) & (np.abs(found["delay"]) <= self._reach)
        keep &= level**2 * found["duty"] > leakage(found, fit.tracks, period, duration, usual)
        keep &= likeness(found, fit.tracks, period, duration).max(axis=1) < _DISTINCT
        # A strong, early peak in a few frames is their own LoS: their timing is wrong.
        early = (found["delay"] < fit.tracks["delay"].min()) & (found["duty"] < 0.1)
        keep &= ~early | (level < 0.2 * fit.tracks["level"].max())
        # A new path elsewhere leaks into the known ones, which then seem to have neighbours.
        keep &= elsewhere | (level > 0.3 * (level * keep).max())
        # A stronger cluster's own terms take up most of a close ray, and push its peak outwards.
        hertz = folded(found["doppler"][:, None] - fit.tracks["doppler"], period)
        pushing = (np.abs(hertz) * duration < 1.0) & (np.abs(apart - 0.85) < 0.25)
        pushing &= level[:, None] < 0.3 * fit.tracks["level"]
        pushed, host = (
            pushing.any(axis=1),
            fit.tracks[(pushing * fit.tracks["level"]).argmax(axis=1)],
        )
        found["delay"] += 0.4 * pushed * (host["delay"] - found["delay"])
        found["level"] *= 1.0 + pushed
        return found[np.flatnonzero(keep)[:limit]]

    def _peaks(self, taps: Ints, trust: NDArray[np.float32]) -> _Peaks:
        """The strongest Doppler at each of these taps, with each frame weighted by `trust`."""
        times = self._fit.times
        values = self._rest[:, :, taps[:, None] + [-1, 0, 1]] * trust[:, None, None, None]
        dopplers, spectrum = doppler_spectrum(times, values[..., 1], 2.0, self._fit.period)
        spectra = power(spectrum).sum(axis=1).T
        best = spectra.argmax(axis=1)
        lobe = triples(spectra, best)
        doppler = dopplers[best] + vertex(*np.sqrt(lobe)) * (dopplers[1] - dopplers[0])
        turned = phasors(np.outer(-times, doppler).astype(np.float32))
        around = np.einsum("fatk,ft->tak", values, turned)
        size = np.sqrt(power(around).sum(axis=1))
        delay = self._delay[taps] + self._band.step * vertex(*np.log(size + 1e-30).T)
        found = new_tracks(delay, doppler, size[:, 1], around[:, :, 1])
        envelope = np.einsum("fat,ta->ft", values[..., 1], found["signature"].conj()) * turned
        strength, lit = power(envelope), max(float(trust.sum()), 1.0)
        # (sum p)^2 / sum p^2 counts the frames in which a path is on. Fading makes it half of all.
        frames = strength.sum(axis=0) ** 2 / ((strength**2).sum(axis=0) + 1e-60)
        frames = np.where(frames < 0.4 * lit, np.maximum(frames, 1.0), lit)
        found["level"] /= frames
        found["duty"], found["switching"] = frames / lit, np.where(frames < lit, _ON_TRIAL, 0.0)
        coherence = np.abs((envelope * np.abs(envelope)).sum(axis=0)) / (strength.sum(0) + 1e-60)
        ridge = median(spectra) / MEDIAN_OF_EXPONENTIAL
        return _Peaks(found, size[:, 1] ** 2, ridge, coherence, lit)

    def _beside_known(self, peaks: _Peaks, apart: Floats, energy: Floats) -> tuple[Bools, Bools]:
        """Which peaks have a delay of their own, and which are a second ray at a cluster's."""
        fit, found = self._fit, peaks.tracks
        host, distance = apart.argmin(axis=1), apart.min(axis=1)
        along, aslant = fit.flicker[:, host]
        elsewhere = (distance >= _BESIDE) | (aslant > _ASLANT**2 * along) & (distance > _ASLANT)
        # It must be one tone, on or off, and not the cluster's flicker.
        one_ray = peaks.coherence > _COHERENT
        one_ray &= peaks.power > max(_SHARE * peaks.frames, 8.0) * energy
        # It makes the cluster's amplitude beat, which an error of the cluster's phase does not.
        beat = np.abs(fit.value[fit.lit][:, host]).std(axis=0) if fit.lit.any() else 0.0
        return elsewhere, one_ray & (beat > _BEAT * found["level"] * np.sqrt(found["duty"]))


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
