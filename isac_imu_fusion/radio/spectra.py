"""Doppler spectra of frames that may come unevenly, and small tools for their peaks."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.radio.ofdm import Samples

MEDIAN_OF_EXPONENTIAL = math.log(2.0)  # noise power's median over its mean
_EVEN = 0.03  # of a period, the most by which frames on a grid may be off it
_FINE_GRID = 4  # points a period for uneven frames: the images lie 17 dB down or more
_LONGEST = 4096  # points
_BESIDE = np.array([[-1], [0], [1]])


def power(values: NDArray[Any]) -> NDArray[Any]:
    """The squared magnitude, in the precision of its argument."""
    size: NDArray[Any] = np.abs(values)
    size *= size
    return size


def median(values: NDArray[Any]) -> NDArray[Any]:
    """Along the last axis; np.median's checks cost more than the sort."""
    ordered = values.copy(order="C")
    ordered.sort()
    return ordered[..., values.shape[-1] // 2]


def frame_period(times: Floats) -> float:
    """The usual step between these times, or 1 where they have none."""
    steps = times[1:] - times[:-1]
    steps = steps[steps > 0.0]
    if not len(steps):
        return 1.0
    # Frames that a host stamps in bunches have a median step far below their true one.
    usual, mean = float(median(steps)), float(times[-1] - times[0]) / (len(times) - 1)
    return usual if usual > 0.3 * mean else mean


def doppler_spectrum(
    times: Floats, values: Samples, padding: float, period: float | None = None
) -> tuple[Floats, Samples]:
    """Rising Dopplers f up to half the frame rate, and the sums of values exp(-2j pi f t).

    Frames lie in order along the first axis, and t counts from the first. Uneven ones are spread
    linearly on a finer grid. `padding` is the least number of Dopplers in one over their duration.
    `period` is that of the frames that these were picked from.
    """
    period = period or frame_period(times)
    places = (times - times[0]) / period
    slots = np.rint(places)
    flat = values.reshape(len(times), -1)
    if np.abs(places - np.arange(len(times))).max() >= _EVEN:
        fine = 1 if np.abs(places - slots).max() < _EVEN else _FINE_GRID
        fine = max(min(fine, int(_LONGEST / (places.max() + 1.0))), 1)
        places = np.clip(places * fine, 0.0, _LONGEST)  # SciPy does not check the rows
        lower = places.astype(np.int64)
        shares = np.column_stack((1.0 - (places - lower), places - lower)).astype(np.float32)
        rows = np.column_stack((lower, lower + 1)).ravel()
        flat = scipy.sparse.csc_matrix((shares.ravel(), rows, 2 * np.arange(len(times) + 1))) @ flat
    else:
        fine = 1
    count = scipy.fft.next_fast_len(math.ceil(padding * len(flat) / fine), real=True)
    bins = np.arange(count) - count // 2
    spectrum = scipy.fft.fft(flat, count * fine, axis=0)[bins]
    return bins / (count * period), spectrum.reshape(count, *values.shape[1:])


def triples(rows: NDArray[Any], columns: Ints) -> NDArray[Any]:
    """[3, row] the values before, at and after one column of each row, which wraps around."""
    count = rows.shape[1]
    return np.asarray(rows.take((columns + _BESIDE) % count + count * np.arange(len(rows))))


def vertex(before: Any, middle: Any, after: Any) -> Any:
    """Where the parabola through three even samples peaks, in samples from the middle one."""
    bend = np.maximum(2.0 * middle - before - after, 1e-30)
    return np.minimum(np.maximum(0.5 * (after - before) / bend, -1.0), 1.0)


def folded(dopplers: Any, period: float) -> Any:
    """The aliases nearest to zero, for frames this far apart."""
    return dopplers - np.rint(dopplers * period) / period
