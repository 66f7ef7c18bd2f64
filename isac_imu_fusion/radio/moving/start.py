"""A first guess of a block, from each frame's own amplitudes and with no use of the tones."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats
from isac_imu_fusion.radio.moving import switching
from isac_imu_fusion.radio.moving.aligned import LINEAR, AlignedFrames
from isac_imu_fusion.radio.moving.tones import carriers, prior_spread
from isac_imu_fusion.radio.moving.tracks import Tracks
from isac_imu_fusion.radio.moving.whitening import Whitened
from isac_imu_fusion.radio.ofdm import phasors
from isac_imu_fusion.radio.spectra import doppler_spectrum, median, power

_SEARCH = np.arange(-24, 25) / 4.0  # trial changes of Doppler, in cycles a block
_SURPRISE = 2.0  # the amplitude at a delay over all that the tracks could make there
_INTRUDER = np.array([0.5, 0.2])  # its share along the shape and along the derivative
_CHIRP_GAIN = 0.4
_ALONE = 0.5  # bins


class Start(NamedTuple):
    """What the fit of a block begins from."""

    on: Bools  # [frame, cluster]
    gain: Complexes  # [frame]
    weight: Floats  # [frame]; 0 where the gain is not known yet


def first_guess(frames: AlignedFrames, times: Floats, tracks: Tracks, noise: float) -> Start:
    """Also refines a coarse timing, and corrects the tracks' Dopplers; NaN ones are found."""
    count, level = len(tracks), tracks["level"] + 1e-12
    prior = (prior_spread(tracks)[[0, 3]] * level).ravel() ** 2 / noise
    # A new, stronger path beside a track must not pass for it, and so pull all frames its way.
    size = np.abs(frames.correlation[:, :count])
    louder = max(float(median(median(size.T) / level)), 1.0)
    expected = louder * (np.abs(frames.gram[:count, :count]) @ level)
    intruder = np.where(
        (size > _SURPRISE * expected).mean(axis=0) > 0.05, size.max(axis=0) / louder, 0.0
    )
    if intruder.any():
        tracks["flicker"] += np.outer(intruder**2, _INTRUDER)
        prior += np.outer(_INTRUDER, intruder**2).ravel() / noise
    white = Whitened.of(frames.gram, prior, tracks["delay"], tracks["omitted"] / noise)
    solver = white.weights[:, :count] * prior[:count]
    if frames.coarse:
        frames.repair()
        slopes = frames.correlation @ white.weights[:, count:]
        step = white.timing_step(slopes, frames.correlation @ solver) * frames.timeable(noise)
        off = np.flatnonzero(np.abs(step) > LINEAR)
        frames.move(off, step[off])
    value = frames.correlation @ solver
    variance = noise * np.maximum(1.0 / white.precision - prior, 1.0)[:count]
    on = switching.by_size(value, variance, tracks)
    unknown = np.isnan(tracks["doppler"])
    tracks["doppler"][unknown] = 0.0
    carrier = carriers(tracks, times)
    gain, weight = _gain_of_anchor(value, variance + intruder**2, on, carrier, level)
    value *= on * (weight / gain)[:, None]
    if unknown.any():
        dopplers, spectrum = doppler_spectrum(times, value[:, unknown].astype(np.complex64), 4.0)
        slight = 1e-3 * np.abs(np.linspace(-1.0, 1.0, len(dopplers)))  # a tie goes to 0 Hz
        tracks["doppler"][unknown] = dopplers[(np.abs(spectrum).T * (1.0 - slight)).argmax(axis=1)]
    elif len(times) > 2:
        _follow_jumps(value * carrier.conj(), times, tracks)
    return Start(on, gain, weight)


def _gain_of_anchor(
    value: Complexes, variance: Floats, on: Bools, carrier: Complexes, level: Floats
) -> tuple[Complexes, Floats]:
    """Each frame's gain and weight, from the steadiest cluster and its predicted phase."""
    size, frames = np.abs(value) + 1e-12, on.sum(axis=0) + 1e-9
    logs = np.log(size) * on
    unsteady = (logs**2).sum(axis=0) / frames - (logs.sum(axis=0) / frames) ** 2
    cost = unsteady + variance / level**2 + (1.0 - frames / len(size))
    # A strong cluster is preferred where gain control makes all equally unsteady.
    cost += (2e-4 + 0.1 * unsteady.min()) * np.log(level.max() / level)
    anchor = int(cost.argmin())
    known = on[:, anchor] if on[:, anchor].any() else np.ones(len(size), bool)
    gain = value[:, anchor] * carrier[:, anchor].conj() / median(size[known, anchor])
    gain = np.where(known & (np.abs(gain) > 0.01), gain, 1.0)
    return gain, np.minimum(power(gain), 1.0) * known


def _follow_jumps(envelope: Complexes, times: Floats, tracks: Tracks) -> None:
    """Move the Doppler of a cluster that is alone at its delay, if its tone has moved far."""
    delay = tracks["delay"]
    alone = (np.abs(delay[:, None] - delay) < _ALONE).sum(axis=1) == 1
    moved = alone & (np.abs(envelope.sum(axis=0)) < 0.8 * np.abs(envelope).sum(axis=0))
    moved &= np.abs(envelope).max(axis=0) > 0.5 * tracks["level"]
    if moved.any() and times[-1] > times[0]:
        changes = _SEARCH / (times[-1] - times[0])
        trials = phasors(np.outer(-changes, times).astype(np.float32))
        fit = power(trials @ envelope[:, moved].astype(np.complex64))
        best = (fit / (1.0 + 0.1 * np.abs(_SEARCH))[:, None]).argmax(axis=0)
        better = fit[best, np.arange(len(best))] > 1.5 * fit[len(_SEARCH) // 2]
        better &= (
            fit[best, np.arange(len(best))] > 0.5 * np.abs(envelope[:, moved]).sum(axis=0) ** 2
        )
        tracks["doppler"][moved] += better * changes[best]
        steady = (tracks["blocks"] > 0) & (tracks["switching"] <= 0.0)
        step = better * steady[moved] * (np.abs(_SEARCH[best]) < 2.0) * changes[best]
        tracks["chirp"][moved] += _CHIRP_GAIN * step / (times[-1] - times[0])
