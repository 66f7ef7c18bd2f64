"""Each frame's phases, with their noise, read from a block's fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.angles import TAU
from isac_imu_fusion.core.arrays import Bools, Complexes, Floats, Ints
from isac_imu_fusion.core.records import PathFlag, PathKind
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.moving.fit import BlockFit
from isac_imu_fusion.radio.moving.tracks import UNNAMED, Tracks
from isac_imu_fusion.radio.ofdm import wrapped_phasors
from isac_imu_fusion.radio.paths import Block, Paths
from isac_imu_fusion.radio.spectra import folded, frame_period, power

_PLAIN_SNR = 8.0  # below it a frame's own phase slips too often, and the tone's is given
_GONE_SNR, _GONE_SHARE = 0.15, 0.03  # of the noise in a frame, and of its usual power
_EARLIEST = -0.45  # bins; a path before the LoS is an artefact, or a late one folded back
_WOBBLE_TIME = 0.04  # s for which a cluster's error of frequency is taken to last
_SAME_BEAM = 0.6  # bins
_WIDEST = 1.0  # rad^2
_WANDER_BLOCKS = 8.0  # for which a cluster's error of delay lasts


class Reading(NamedTuple):
    """What a block's paths are read from."""

    fit: BlockFit
    columns: Ints  # the fit's column of each track
    noise: Floats  # [frame], the power of an amplitude's error once the frame's gain is taken out
    timing: Floats  # [frame], the LoS's delay in bins
    drift: Floats  # [frame, track], bins from the delay in the middle of the block


def clusters(block: Block, band: Band, tracks: Tracks, read: Reading, resolution: float) -> Paths:
    """Each cluster's own estimate in each frame, with all others taken out."""
    fit, columns = read.fit, read.columns
    value, tone, on = fit.value[:, columns], fit.tone[:, columns], _on(read)
    own = fit.variance[columns]
    variance = own / fit.noise * read.noise[:, None]
    frames = np.maximum(on.sum(axis=0), 1)
    faint = tracks["level"] ** 2 < _PLAIN_SNR * own
    # A ray that has ended leaves noise until its track does.
    expected = power(tone) + 1e-30
    gone = expected < np.maximum(_GONE_SNR * own, _GONE_SHARE * tracks["level"] ** 2)
    gone &= faint | (power(value) < 2.0 * _PLAIN_SNR * own)
    value = np.where(faint, tone, value)
    strength = power(value) + 1e-30
    # Rays that the tone does not describe scatter the phase about it.
    across = ((value * tone.conj()).imag ** 2 / expected * on).sum(axis=0) / frames
    variance = 0.5 * variance + np.maximum(across - 0.75 * own, 0.0)

    apart = np.abs(tracks["delay"][:, None] - tracks["delay"])
    # Close delays take a block or two to settle.
    variance *= np.where((tracks["blocks"] < 3) & ((apart < 1.0).sum(axis=1) > 1), 4.0, 1.0)

    period = frame_period(block.times)
    cycles = _cycles_apart(block, tracks, read)
    close = apart < resolution
    rivals = close & (np.abs(cycles) < 0.5) & (tracks["level"] > 0.3 * tracks["level"][:, None])
    unresolved = (rivals.sum(axis=1) > 1) | (close.sum(axis=1) > 1) & (
        own > 0.1 * tracks["level"] ** 2
    )
    # In a fade, or off beside an unsteady neighbour, a frame's phase is noise.
    variance = np.where((faint | (strength > 3.0 * own)) & ~gone, variance / strength, np.nan)
    # The white noise that leaves the slope of the phase as unsure as the cluster's fading does.
    along, across = tracks["ripple"].T + 1e-30
    beating = np.minimum(2.0 * across / along, 1.0) ** 2  # and not a fluctuation of size alone
    variance += beating * tracks["fading"] * _WOBBLE_TIME**3 / (12.0 * period)
    return _paths(block, band, tracks, read, value * fit.gain[:, None], variance, unresolved)


def peaks(block: Block, band: Band, tracks: Tracks, read: Reading) -> Paths:
    """The paper's method: the impulse response at the whole bin nearest to each path."""
    correlator = band.paths(np.rint(tracks["delay"])).conj().T / band.count
    each = band.advanced(block.samples, read.timing) @ correlator
    value = (each * tracks["signature"].conj().T).sum(axis=1)
    noise = read.noise * power(read.fit.gain)
    variance = noise[:, None] / (2.0 * power(value) + 1e-30)
    return _paths(block, band, tracks, read, value, variance, np.zeros(len(tracks), bool))


def _cycles_apart(block: Block, tracks: Tracks, read: Reading) -> Floats:
    """[track, track] differences of Doppler, times the block's duration."""
    hertz = folded(tracks["doppler"][:, None] - tracks["doppler"], frame_period(block.times))
    cycles: Floats = hertz * (2.0 * read.fit.tones.half)
    return cycles


def _on(read: Reading) -> Bools:
    return read.fit.on[:, read.columns] & read.fit.lit[:, None]


def _paths(
    block: Block,
    band: Band,
    tracks: Tracks,
    read: Reading,
    value: Complexes,
    variance: Floats,
    unresolved: Bools,
) -> Paths:
    shown = np.flatnonzero((tracks["id"] != UNNAMED) & (tracks["delay"] > _EARLIEST))
    shown = shown[np.lexsort((tracks["id"][shown], ~tracks["los"][shown]))]
    delay = (tracks["delay"] + read.drift)[:, shown]
    value = value[:, shown]
    if band.carrier_turn:
        # From the middle of the band to the carrier, by the tracked and so nearly noiseless delay.
        turns = band.carrier_turn / TAU * (read.timing[:, None] + delay)
        value = value * wrapped_phasors(turns)
    beside = np.abs(tracks["delay"][:, None] - tracks["delay"]) < _SAME_BEAM
    beside &= np.abs(_cycles_apart(block, tracks, read)) < 1.5
    on = (_on(read) & np.isfinite(variance))[:, shown]
    return Paths(
        block,
        tracks["id"][shown],
        np.where(tracks["los"][shown], PathKind.LOS, PathKind.UNKNOWN).astype(np.uint8),
        (unresolved[shown] * int(PathFlag.UNRESOLVED)).astype(np.uint8),
        (beside & (tracks["level"] > tracks["level"][:, None])).any(axis=1)[shown],
        np.sqrt(tracks["wander"][shown] * _WANDER_BLOCKS * on.sum(axis=0)),
        on,
        value,
        np.minimum(variance[:, shown], _WIDEST),
        delay,
        tracks["doppler"][shown],
    )
