"""One block explained by clusters.

With its timing and complex gain taken out, a frame is the sum of the tones of the clusters that
are on, plus flicker: what changes from frame to frame along a shape or its derivative. The power
of the flicker is learnt. So a steady path is removed from its neighbours by its tone, and an
unsteady one by least squares in each frame. Tables are [frame, cluster], or [frame, shape] with
the derivatives after the shapes.
"""

from __future__ import annotations

from copy import copy

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats
from isac_imu_fusion.radio.moving import switching
from isac_imu_fusion.radio.moving.aligned import LINEAR, AlignedFrames
from isac_imu_fusion.radio.moving.start import first_guess
from isac_imu_fusion.radio.moving.tones import Tones
from isac_imu_fusion.radio.moving.tracks import Tracks
from isac_imu_fusion.radio.moving.whitening import Whitened, dot, real_dot
from isac_imu_fusion.radio.spectra import median, power

_MOST_PASSES, _WORK = 4, 32  # the second bounds passes times clusters, but two are always allowed
CROWD = 5  # clusters
_LEAST_FLICKER = 0.02  # of the noise
_LIT_SNR = 10.0  # of the whole model in a frame
_OUTLIER, _OUTLIER_SHARE = 30.0, 0.03  # a frame's misfit over the usual, and of all frames


class BlockFit:
    """Alternates between the tones, each frame's gain and timing, and which clusters are on."""

    def __init__(
        self,
        frames: AlignedFrames,
        times: Floats,
        period: float,
        tracks: Tracks,
        drift: Floats,
        noise: float,
    ) -> None:
        """`times` count from the middle of the block, and `drift` is each delay's rate in bins/s.

        `period` is the radio's, of whose frames these may be only some. The tracks' Dopplers may be
        corrected, and the frames may be moved.
        """
        self.tracks, self.times, self.noise = tracks, times, noise
        self._frames, self._count = frames, len(tracks)
        self.on, self.gain, self._weight = first_guess(frames, times, tracks, noise)
        self.tones = Tones(tracks, times, drift, noise)
        self.period, self.duration = period, 2.0 * self.tones.half + period
        self._timeable = frames.timeable(noise)
        self.shift = np.zeros(len(times))  # bins of timing that are not taken out of the frames
        self.lit: Bools = self._weight > 0.0  # the frames that the model fits
        self.omitted: Floats = tracks["omitted"]
        self.flicker: Floats = np.maximum(
            tracks["flicker"].T, _LEAST_FLICKER * noise
        )  # [2, cluster]
        self._measured = frames.correlation * (1.0 / self.gain)[:, None]
        # Clusters that cancel each other could otherwise grow without bound.
        seen = np.abs(self._measured[:, : self._count]) * self._weight[:, None]
        self.ceiling: Floats = 2.0 * seen.max(axis=0) + noise**0.5
        self._whiten()
        self._first_tones()
        most = min(max(_WORK // self._count, 2), _MOST_PASSES)
        for done in range(1, most + 1):
            settled = self._pass()
            if done == most or (settled and (done > 1 or tracks["blocks"].all())):
                break
            self._fit_tones()

    @property
    def tone(self) -> Complexes:
        """Each cluster's amplitude as it would be if always on."""
        return self.tones.values[:, : self._count]

    def model(self) -> Complexes:
        """The amplitudes of the shapes and their derivatives, without flicker."""
        values = self.tones.values
        return values if self.on.all() else values * np.concatenate((self.on, self.on), axis=1)

    def extended(self, frames: AlignedFrames, times: Floats) -> BlockFit:
        """This fit on all frames of its block: the same tones, and each frame's own estimates."""
        fit = copy(self)
        fit._frames, fit.times, fit.tones = frames, times, self.tones.at(self.tracks, times)
        nearest = (0.5 * (self.times[1:] + self.times[:-1])).searchsorted(times)
        fit.on, fit._timeable = self.on[nearest], self._timeable[nearest]
        fit.gain, fit.shift = np.ones(len(times), np.complex128), np.zeros(len(times))
        fit._measured = frames.correlation.copy()
        fit._seen = fit._measured @ self._white.weights
        model = fit.model()
        far = fit._refit_frames(model)
        fit._read(model, fit._measured - model @ frames.gram)
        fit.lit &= ~far
        return fit

    def _first_tones(self) -> None:
        self._fit_tones()
        least = self._guess_omitted()
        if (least > 2.0 * self.flicker + self.noise).any():
            self.flicker = np.maximum(self.flicker, least)
            self._whiten()
            self._seen = self._measured @ self._white.weights
        common = self.tones.common_shift(self.flicker[0], self.on.sum(axis=0).astype(np.float64))
        if np.abs(common).max() > 2.0 * LINEAR and self._timeable.all():
            self._frames.move(np.arange(len(common)), common)
            self._measured = self._frames.correlation * (1.0 / self.gain)[:, None]
            self._fit_tones()

    def _pass(self) -> bool:
        """Fit all but the tones, and say whether another pass would change little."""
        count, model, known = self._count, self.model(), self._weight > 0.0
        far = self._refit_frames(model)
        rest = self._measured - model @ self._frames.gram
        before, was_on = self.flicker[0], self.on
        outliers = self._learn_flicker(rest)
        self._read(model, rest)
        changed = (was_on != self.on).sum(axis=0) > 0.01 * len(was_on)
        # In a crowd, some cluster is always in a fade, and taking it for off changes little.
        switched = (changed & (self.switches | (count < CROWD) | (not self._frames.smooth))).any()
        restless = (self.flicker[0] > 4.0 * (before + self.noise)).any()
        joined = (self.lit & ~known).any()
        self.lit &= ~(far | outliers)
        return not (switched or restless or joined or far.any())

    def _read(self, model: Complexes, rest: Complexes) -> None:
        """Each cluster's own estimate: the best unbiased one, with the others' flicker as noise."""
        count, white = self._count, self._white
        self.value = model[:, :count] + rest @ (white.weights[:, :count] / white.precision[:count])
        variance = self.noise / white.precision[:count] - self.flicker[0]
        self.variance: Floats = np.maximum(variance, self.noise)
        self.on, self.switches = switching.by_tone(
            self.value, self.variance, self.tone, self.tracks, self.noise
        )

    def _fit_tones(self) -> None:
        self._seen = self._measured @ self._white.weights
        self.tones.fit(self._seen, self._white, self.flicker[0], self.on, self._weight)

    def _whiten(self) -> None:
        flicker, omitted = self.flicker.ravel() / self.noise, self.omitted / self.noise
        self._white = Whitened.of(self._frames.gram, flicker, self.tracks["delay"], omitted)

    def _guess_omitted(self) -> Floats:
        # Where a cluster switches, that and not its rays disturbs the coefficients.
        omitted: Floats = self.tones.omitted() * self.on.mean(axis=0) ** 4
        self.omitted = omitted[0]
        return omitted

    def _refit_frames(self, model: Complexes) -> Bools:
        """Correct each frame's gain and timing against the model. Gives those that moved far."""
        count, white, frames = self._count, self._white, self._frames
        expected, seen = model @ white.gram, self._seen
        change = dot(seen, model) / (real_dot(expected, model) + 1e-30)
        size, amplitudes = power(self.gain * change), model[:, :count]
        self.lit = (size * power(amplitudes).sum(axis=1) > _LIT_SNR * self.noise) & (size > 1e-4)
        change = np.where(self.lit, change, 1.0)
        self.gain = self.gain * change
        self._weight = np.minimum(size, 1.0) * self.lit
        inverse = (1.0 / change)[:, None]
        slopes = seen[:, count:] * inverse - expected[:, count:]
        step = white.timing_step(slopes, amplitudes) * (self.lit & self._timeable)
        self.shift += step
        self._measured *= inverse
        self._measured -= step.astype(np.complex128)[:, None] * amplitudes @ frames.gram[count:]
        far: Bools = np.abs(self.shift) > 3.0 * LINEAR
        off = np.flatnonzero(np.abs(self.shift) > LINEAR)
        if len(off):
            frames.move(off, self.shift[off])
            self.shift[off] = 0.0
            self._measured[off] = frames.correlation[off] / self.gain[off, None]
            self._weight[far] *= 0.01
        return far

    def _learn_flicker(self, rest: Complexes) -> Bools:
        """MacKay's fixed point: the posterior mean's power over the share that is determined.

        A few frames that fit far worse than all others are left out, and given back.
        """
        white = self._white
        surprise = power(rest @ white.weights) / white.precision  # the noise, if all is well
        misfit = surprise.max(axis=1) * self._weight
        outliers: Bools = misfit > _OUTLIER * max(float(median(misfit)), self.noise)
        outliers &= outliers.mean() <= _OUTLIER_SHARE
        self._weight = self._weight * ~outliers
        growth = self._weight @ surprise / (self.noise * (self._weight.sum() + 1e-9))
        flicker = np.minimum(self.flicker * growth.reshape(2, -1), (0.5 * self.ceiling) ** 2)
        self.flicker = np.maximum(flicker, self._guess_omitted() + _LEAST_FLICKER * self.noise)
        self._whiten()
        return outliers
