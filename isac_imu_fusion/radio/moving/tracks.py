"""The clusters being followed, as one record each."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Complexes, Floats
from isac_imu_fusion.radio.spectra import folded

Tracks = NDArray[np.void]

UNNAMED = -1
_TWINS = 0.93  # from this correlation on, switching could only split one path in two
_CHIRP_MEMORY = 0.3  # s

_FIELDS = [
    ("id", np.int64),
    ("los", np.bool_),
    ("delay", np.float64),  # bins after the LoS, in the middle of the block
    ("doppler", np.float64),  # Hz, less that of the LoS
    ("chirp", np.float64),  # Hz/s
    ("slip", np.float64),  # bins/s of delay beyond what `doppler` implies, as when that is aliased
    ("level", np.float64),  # the usual amplitude while it is visible
    ("duty", np.float64),  # the recent share of the frames in which it was visible
    ("switching", np.float64),  # s for which it still counts as one that goes on and off
    ("flicker", np.float64, (2,)),  # power from frame to frame along its shape and its derivative
    ("omitted", np.float64),  # the power of its rays that its model leaves out
    ("wander", np.float64),  # bins^2, the mean square of its delay's innovations
    ("fading", np.float64),  # 1/s^2, the mean square of the slope of its amplitude's logarithm
    ("ripple", np.float64, (2,)),  # the mean square of what its tone leaves, in amplitude and phase
    ("blocks", np.int64),  # in how many it was seen
    ("unseen", np.float64),  # s since the last of those
]


@cache
def _record(antennas: int) -> np.dtype[np.void]:
    return np.dtype([*_FIELDS, ("signature", np.complex128, (antennas,))])


def new_tracks(delay: Floats, doppler: Floats, level: Floats, signature: Complexes) -> Tracks:
    """Tracks without an id. A signature is the unit vector of a path's gains at the antennas."""
    tracks = np.zeros(len(delay), _record(signature.shape[1]))
    tracks["id"], tracks["duty"] = UNNAMED, 0.7
    tracks["delay"], tracks["doppler"], tracks["level"] = delay, doppler, level
    strongest = np.take_along_axis(signature, np.abs(signature).argmax(axis=1)[:, None], 1)
    signature = signature * np.exp(-1j * np.angle(strongest))
    tracks["signature"] = signature / (np.linalg.norm(signature, axis=1, keepdims=True) + 1e-30)
    return tracks


def joined(first: Tracks, second: Tracks) -> Tracks:
    """A new array of both; np.concatenate takes long to compare their fields."""
    return np.frombuffer(bytearray(first.tobytes() + second.tobytes()), first.dtype)


def delay_rate(tracks: Tracks, bins_per_turn: float) -> Floats:
    """In bins/s. A path shortens by a wavelength, or `bins_per_turn`, for each turn of phase."""
    rate: Floats = tracks["slip"] - bins_per_turn * tracks["doppler"]
    return rate


def predict(tracks: Tracks, seconds: float, bins_per_turn: float) -> None:
    """Move the tracks on in time."""
    kept = np.exp(-seconds / _CHIRP_MEMORY)
    tracks["delay"] += seconds * delay_rate(tracks, bins_per_turn)
    tracks["doppler"] += _CHIRP_MEMORY * (1.0 - kept) * tracks["chirp"]
    tracks["chirp"] *= kept
    tracks["unseen"] += seconds
    tracks["switching"] -= seconds


def likeness(first: Tracks, second: Tracks, period: float, duration: float) -> Floats:
    """[first, second] correlations over a block of this duration T.

    They are |sinc(delays apart) sinc(Dopplers apart T)| times the root of the duties' product.
    """
    cycles = folded(first["doppler"][:, None] - second["doppler"], period) * duration
    alike: Floats = np.abs(np.sinc(first["delay"][:, None] - second["delay"]) * np.sinc(cycles))
    alike *= np.where(alike > _TWINS, 1.0, np.sqrt(first["duty"][:, None] * second["duty"]))
    return alike
