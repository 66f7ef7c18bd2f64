"""In which frames each cluster is on. Tables are [frame, cluster].

Switching can imitate almost any signal, so it is believed only where the frames taken for off
hold next to nothing of the cluster, or where it or another has plainly switched before.
"""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Complexes, Floats
from isac_imu_fusion.radio.moving.tracks import Tracks
from isac_imu_fusion.radio.spectra import power

_LEAST_SNR = 16.0  # below it, a cluster is taken to be on in every frame
_OFF = 0.02  # of its power, the most that a cluster may leave in the frames in which it is off
_JUMPS = 4  # from frame to frame by its whole amplitude, in a block
_STEADY = 0.8  # the duty above which a cluster beside an unsteady one is left on


def by_size(value: Complexes, variance: Floats, tracks: Tracks) -> Bools:
    """From each frame's own amplitudes, whose errors have this variance, at any gain."""
    strength = power(value)
    usual = np.minimum(tracks["level"] ** 2, strength.max(axis=0)) + 1e-24
    plain = tracks["level"] ** 2 > 2.0 * _LEAST_SNR * variance
    gain = (strength / usual * plain).max(axis=1, keepdims=True).clip(0.0, 1.0)
    on = ~plain | (strength > np.maximum(0.09 * gain * usual, 9.0 * variance))
    if on.all():
        return np.asarray(on)
    believed: Bools = on | ~(_known(tracks) | _is_empty(strength, on, usual, variance))
    return believed


def by_tone(
    value: Complexes, variance: Floats, tone: Complexes, tracks: Tracks, noise: float
) -> tuple[Bools, Bools]:
    """From each cluster's own estimates, and its tone as it would be if always on.

    Also gives the clusters that plainly switch several times.
    """
    strength, expected = power(value), power(tone)
    usual = np.maximum(expected.mean(axis=0), 0.25 * tracks["level"] ** 2)
    clean = usual > _LEAST_SNR * variance
    on: Bools = strength > np.maximum(0.16 * expected, np.maximum(4.0 * variance, 0.05 * usual))
    if on.all():
        return on, np.zeros(len(tracks), bool)
    empty, known = _is_empty(strength, on, usual, variance), _known(tracks)
    jumps = (np.diff(np.sqrt(strength), axis=0) ** 2 > 0.5 * usual + 30.0 * noise).sum(axis=0)
    plain = clean & empty & (jumps >= _JUMPS)
    # Where one path switches, another that jumps is taken to do so too.
    switches = (known | (jumps >= _JUMPS) & (known | plain).any()) & (usual > _LEAST_SNR * noise)
    on |= ~(clean & (switches | empty))
    # Beside an unsteady neighbour, only the phase shows whether a cluster is there.
    hidden = switches & ~clean & (known | (tracks["duty"] < _STEADY) | (tracks["blocks"] < 2))
    if hidden.any():
        on[:, hidden] = ((value * tone.conj()).real > 0.5 * expected)[:, hidden]
    return on, plain


def _known(tracks: Tracks) -> Bools:
    known: Bools = tracks["switching"] > 0.0
    return known


def _is_empty(strength: Floats, on: Bools, usual: Floats, variance: Floats) -> Bools:
    left = (strength * ~on).sum(axis=0) / ((~on).sum(axis=0) + 1e-9)
    empty: Bools = left < _OFF * usual + np.minimum(2.0 * variance, 0.07 * usual)
    return empty
