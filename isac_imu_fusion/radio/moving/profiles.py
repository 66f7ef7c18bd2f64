"""A frame's timing offset, found by matching its delay profile with that of the known paths.

Magnitudes alone are compared, so Doppler and the clock phase do not matter.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.moving.tracks import Tracks
from isac_imu_fusion.radio.ofdm import Samples
from isac_imu_fusion.radio.spectra import median, power, triples, vertex

_DOMINANCE = 1.5
_LANDMARKS = 8
_LOBE = 1.1  # bins within which paths make one peak
_MATCH_ODDS = 20.0  # against meeting a peak of the right size at a given delay by chance
_GAIN_SPREAD = 0.3  # of the logarithm of a path's amplitude
_RATIO_SPREAD = 0.6  # of the logarithm of the ratio of two
_GAIN_JUMP_ODDS = 0.005
_LESSER_PEAK_COST = 3.0
_LAGS = np.arange(-2, 3)  # taps


class _Landmarks(NamedTuple):
    """The strongest peaks that the tracks make, the likeliest to be a frame's own first."""

    delay: Floats
    level: Floats
    duty: Floats


class Profiles:
    """The magnitudes of a block's tapered impulse responses, and their strongest peaks."""

    def __init__(self, band: Band, samples: Samples) -> None:
        self._band = band
        response = band.response(samples, tapered=True)
        single = response.shape[1] == 1
        self.size = np.abs(response[:, 0]) if single else np.sqrt(power(response).sum(axis=1))
        self._peak = self.size.argmax(axis=1)
        self._lobe = self._around(slice(None), self._peak, np.arange(-1, 2))
        self.strongest: Floats = self._lobe[:, 1].astype(np.float64)

    def near_peaks(self) -> NDArray[Any]:
        """[frame, tap] magnitudes around each frame's strongest peak."""
        reach = min(40.0, 0.4 * self._band.count)
        return self._around(slice(None), self._peak, self._band.taps(reach, reach))

    def timing(self, tracks: Tracks, hidden: Tracks) -> Floats:
        """The delay of each frame's LoS in bins. The `hidden` tracks may have come back."""
        band, marks = self._band, self._landmarks(tracks, hidden)
        taps = self._peak + vertex(*np.log(self._lobe + 1e-30).T) - marks.delay[0] / band.step
        # A peak that no other landmark could make, and that is not too strong, is the first's.
        rival = marks.level[1:].max(initial=0.0)
        plain = (self.strongest > _DOMINANCE * rival) & (self.strongest < 1.6 * marks.level[0])
        plain &= self.strongest > 0.4 * marks.level[0]
        doubtful = np.flatnonzero(~plain)
        if len(doubtful):
            taps[doubtful] = self._pair(doubtful, marks)
        near = band.lobe(tracks["delay"] - marks.delay[0]) @ tracks["level"]
        blurred = np.arange(len(taps)) if near > 1.15 * marks.level[0] else doubtful
        if len(blurred):
            taps[blurred] = self._centre(blurred, np.rint(taps[blurred]).astype(np.int64), tracks)
        return band.centred(taps)

    def _centre(self, frames: Ints, start: Ints, tracks: Tracks) -> Floats:
        """The taps near `start` at which these frames' profiles suit the tracks' best."""
        band, delay, level = self._band, tracks["delay"], tracks["level"]
        chosen = np.argsort(-level, kind="stable")[:_LANDMARKS]
        delay, level, duty = delay[chosen], level[chosen], tracks["duty"][chosen]
        places = np.rint(delay / band.step).astype(np.int64)
        taps = np.unique(places[:, None] + band.taps(1.9, 1.9))
        # A path counts with what the frame shows at its delay, or by its duty if others hide that.
        overshadowed = band.lobe(delay[:, None] - delay) @ level > 1.5 * level
        present = np.minimum(self._around(frames, start, places), level * duty**overshadowed)
        lobes = band.lobe((taps - _LAGS[:, None]) * band.step - delay[:, None, None]) ** 2
        expected = (present**2).astype(np.float32) @ lobes.reshape(len(delay), -1).astype("f4")
        # Square roots keep a fading cluster at the LoS from outweighing the weaker paths.
        expected = np.sqrt(expected).reshape(len(start), len(_LAGS), -1)
        fit = (np.sqrt(expected) @ np.sqrt(self._around(frames, start, taps))[:, :, None])[:, :, 0]
        fit /= np.sqrt(expected @ np.ones(len(taps), np.float32)) + 1e-20
        best = fit[:, 1:-1].argmax(axis=1) + 1
        centres: Floats = start + _LAGS[best] + vertex(*triples(fit, best))
        return centres

    def _pair(self, frames: Ints, marks: _Landmarks) -> Floats:
        """The tap of these frames' LoS, from the likeliest pairing of a peak with a landmark."""
        band, (delay, level, duty) = self._band, marks
        first, rest, rows = self._peak[frames], self.size[frames], np.arange(len(frames))
        rest[rows[:, None], (first[:, None] + band.taps(2.0, 2.0)) % band.size] = 0.0
        peaks = np.column_stack((first, rest.argmax(axis=1)))
        apart = np.rint((delay[:, None] - delay) / band.step).astype(np.int64)
        # [landmark, the landmark that the peak is taken for, frame, peak]
        taps = (peaks + apart[:, :, None, None]) % band.size + band.size * frames[:, None]
        scale, share = (column.astype(np.float32)[:, None, None, None] for column in (level, duty))
        size = np.log(self.size.take(taps) / scale + np.float32(1e-9))
        gain = np.einsum("llfp->lfp", size)
        misfit = np.minimum(np.minimum(np.abs(size - gain), np.abs(size)) / _RATIO_SPREAD, 9.0)
        score = np.log(share * _MATCH_ODDS * np.exp(-0.5 * misfit**2) + (1.0 - share)).sum(axis=0)
        # Gain control may scale every frame differently; amplitudes then say little.
        steps = np.diff(np.log(self.strongest + 1e-9), append=0.0)
        spread = max(_GAIN_SPREAD, 1.2 * float(median(np.abs(steps))))
        misfit = np.minimum(np.abs(gain) / spread, 9.0)
        score += np.log(np.exp(-0.5 * misfit**2) + _GAIN_JUMP_ODDS)
        score[:, :, 1] -= _LESSER_PEAK_COST
        landmark, peak = np.divmod(score.transpose(1, 0, 2).reshape(len(frames), -1).argmax(1), 2)
        found: Floats = peaks[rows, peak] - delay[landmark] / band.step
        return found

    def _landmarks(self, tracks: Tracks, hidden: Tracks) -> _Landmarks:
        delay, level = (np.concatenate((tracks[name], hidden[name])) for name in ("delay", "level"))
        duty = np.concatenate((tracks["duty"].clip(0.05, 0.95), np.full(len(hidden), 0.05)))
        chosen: list[int] = []
        places = delay.tolist()
        for index in np.argsort(-level * np.sqrt(duty), kind="stable").tolist():
            if all(abs(places[index] - places[other]) > _LOBE for other in chosen):
                chosen.append(index)
                if len(chosen) == _LANDMARKS:
                    break
        shares = self._band.lobe(delay[chosen, None] - delay) ** 2 * duty
        shares[np.arange(len(chosen)), chosen] = 1.0
        return _Landmarks(delay[chosen], np.sqrt(shares @ level**2) + 1e-12, duty[chosen])

    def _around(self, frames: Ints | slice, centres: Ints, taps: Ints) -> NDArray[Any]:
        starts = self._band.size * np.arange(len(self.size))[frames, None]
        return np.asarray(self.size.take((centres[:, None] + taps) % self._band.size + starts))
