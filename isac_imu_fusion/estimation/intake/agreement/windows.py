"""A few seconds of each sensor, averaged over common windows of 0.1 s. NaN is not measured."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Bools, Complexes, Floats, Ints
from isac_imu_fusion.core.radio_settings import RadioSettings
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.estimation.intake.path_table import path_rows, table_of
from isac_imu_fusion.estimation.interface import BodyImu

WINDOW_NS = 100_000_000
WINDOW = WINDOW_NS / NS_PER_S

_MOST_FRAMES = 190  # of a window; more would add nothing to a check
_RUN = 8  # consecutive frames that are kept or left out together
_OFF_CENTRE = 0.2  # of a window, by which a path's mean time may miss its middle
_COHERENT = 0.7
_ANGLE_FLOOR = 0.008  # rad, for what averaging does not remove


@dataclass(frozen=True, eq=False)
class PathWindows:
    """[window, path]; the first path is the LoS."""

    closing: Floats  # m/s at which the path shortens against the LoS, from its phase
    closing_variance: Floats
    aod: Floats  # rad, as radio.aod_reference counts it
    aod_variance: Floats
    elevation: Floats
    delay: Floats  # s
    static: Bools  # labelled so
    unlabelled: Bools
    nyquist_speed: float  # the closing speed at half the frame rate

    @classmethod
    def of(cls, frames: Frames, start_ns: int, count: int, radio: RadioSettings) -> PathWindows:
        """Those of `count` windows from a time on, which must hold all the frames."""
        period = float(np.median(np.diff(frames.stamp_ns)))
        position = (frames.stamp_ns - start_ns) / WINDOW_NS
        window, rows = position.astype(np.int64), path_rows(frames)
        off_centre = (position - window - 0.5)[:, None]
        kind = table_of(frames.kind.astype(np.float64), rows)
        if not (kind[:, 0] == PathKind.LOS).any():
            rows = np.full_like(rows, -1)

        def centred_mean(values: NDArray[np.inexact]) -> tuple[NDArray[np.inexact], Floats]:
            seen = np.isfinite(values)
            mean, number = _means(values, window[: len(values)], count)
            offset = np.where(seen, off_centre[: len(values)], np.nan)
            centred = np.abs(_means(offset, window[: len(values)], count)[0]) < _OFF_CENTRE
            return np.where(centred & (number >= 2), mean, np.nan), number

        phase, steps = table_of(frames.phase, rows), np.diff(frames.stamp_ns) / period
        advance = np.diff(phase - phase[:, :1], axis=0)
        advance[np.abs(steps - 1.0) > 0.5] = np.nan
        turn, pairs = centred_mean(_phasors(advance))
        step = _means(0.0 * advance + steps[:, None], window[:-1], count)[0] * period / NS_PER_S
        per_radian = radio.wavelength / (2.0 * np.pi * step)
        closing = np.where(np.abs(turn) > _COHERENT, np.angle(turn) * per_radian, np.nan)

        direction, reports = centred_mean(_phasors(table_of(frames.aod, rows)))
        scatter = np.maximum(_scatter(direction), radio.aod_std**2 / reports)
        lasting = radio.aod_std**2 * min(2.0 * radio.aod_correlation_time / WINDOW, 1.0)
        return cls(
            closing,
            _scatter(turn) / pairs * per_radian**2,
            np.where(np.isfinite(direction), np.angle(direction), np.nan),
            scatter / reports + lasting + _ANGLE_FLOOR**2,
            centred_mean(table_of(frames.elevation, rows))[0].real,
            centred_mean(table_of(frames.delay, rows))[0].real,
            _means(1.0 * (kind == PathKind.STATIC), window, count)[0] > 0.0,
            _means(1.0 * (kind == PathKind.UNKNOWN), window, count)[0] > 0.0,
            radio.wavelength * NS_PER_S / (2.0 * period),
        )

    def from_los(self, radio: RadioSettings) -> Floats:
        """The AoDs counted from the LoS."""
        return self.aod if radio.aod_reference == "los" else wrap(self.aod - self.aod[:, :1])


@dataclass(frozen=True, eq=False)
class ImuWindows:
    """[window, 3] in the body's axes, after any leading axis of candidates."""

    gyro: Floats
    accel: Floats

    @classmethod
    def of(cls, imu: BodyImu, start_ns: int, count: int) -> ImuWindows:
        """Those of `count` windows from a time on."""
        window = (imu.stamp_ns - start_ns) // WINDOW_NS
        inside = (window >= 0) & (window < count)

        def means(values: Floats, valid: Bools) -> Floats:
            return _means(values[inside & valid], window[inside & valid], count)[0].real

        return cls(means(imu.gyro, imu.gyro_valid), means(imu.accel, imu.accel_valid))


def thinned(frames: Frames) -> Frames:
    """Short runs of a fast radio's frames, spread evenly."""
    windows = max(int(frames.stamp_ns[-1] - frames.stamp_ns[0]) / WINDOW_NS, 1.0)
    stride = int(len(frames) / windows) // _MOST_FRAMES
    return frames[np.arange(len(frames)) // _RUN % stride == 0] if stride > 1 else frames


def integral(rates: Floats) -> Floats:
    """The integral over the last axis from the first window's start to each one's middle."""
    return np.asarray((np.cumsum(rates, axis=-1) - 0.5 * rates) * WINDOW)


def _means(values: NDArray[np.inexact], window: Ints, count: int) -> tuple[Floats, Floats]:
    """Each window's means of the finite values in each column, and their numbers."""
    seen, edges = np.isfinite(values), window.searchsorted(np.arange(count + 1))
    filled = edges[1:] > edges[:-1]

    def sums(terms: NDArray[np.generic]) -> Floats:
        total = np.zeros((count, values.shape[1]), np.result_type(terms, np.float64))
        if filled.any():
            total[filled] = np.add.reduceat(terms[: edges[-1]], edges[:-1][filled], 0, total.dtype)
        return total

    number = sums(seen)
    return sums(np.where(seen, values, 0.0)) / number, number


def _phasors(angles: Floats) -> Complexes:
    """exp(j angle). In single precision, NumPy's cosine is ten times as fast."""
    single, phasors = wrap(angles).astype(np.float32), np.empty(angles.shape, np.complex128)
    phasors.real, phasors.imag = np.cos(single), np.sin(single)
    return phasors


def _scatter(mean: NDArray[np.inexact]) -> Floats:
    """The variance of angles whose unit phasors have this mean."""
    return np.asarray(-2.0 * np.log(np.clip(np.abs(mean), 1e-3, 1.0)))
