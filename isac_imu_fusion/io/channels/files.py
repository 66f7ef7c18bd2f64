"""Channel estimates in files: channel.npz, and the same arrays in a MATLAB file."""

from __future__ import annotations

import math
from collections.abc import Generator, Iterator, Sequence
from contextlib import suppress
from itertools import pairwise, repeat
from pathlib import Path

import numpy as np
import scipy.fft

from isac_imu_fusion.core.arrays import Complexes, Floats, Ints
from isac_imu_fusion.core.channel import ChannelFrames, Soundings
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.io.channels.arrays import ArrayFile, check_inflation, open_arrays
from isac_imu_fusion.io.channels.layout import ALL_ARRAYS, BEAM_ARRAYS, Cube, Layout, layout_of
from isac_imu_fusion.io.channels.writer import ChannelWriter
from isac_imu_fusion.io.read_log import ReadLog

__all__ = ["ChannelWriter", "read_channel", "stated_settings"]

_VALUES_AT_ONCE = 250_000
_LATEST = 9e9  # s; int64 nanoseconds end soon after
_LONGEST_PERIOD = 0.9  # s; 1 kHz in milliseconds steps by 1
_FEWEST_RISES = 0.01  # of the steps of t
_LONGEST_DELAY = 1e-3  # s
_WIDEST_ANGLE = 7.0  # rad: a full turn, and some noise
_STEEPEST = 3.2  # rad
_FEWEST_TAPS = 32  # shorter responses are padded, to give the front end enough subcarriers
_CARRIERS = (1e8, 1e12)  # Hz, as radio.carrier_frequency allows


def read_channel(
    path: Path | str,
    log: ReadLog | None = None,
    aod_unit: str = "rad",
    carrier_frequency: float | None = None,
) -> Generator[ChannelFrames, None, None]:
    """The frames of a .npz or .mat file, in batches. Its shapes are checked before the first.

    The log is told if the file states a carrier other than `carrier_frequency`.
    """
    log = log or ReadLog()
    try:
        with open_arrays(Path(path)) as arrays:
            layout = layout_of(arrays)
            sizes = {name: arrays.size(name) for name in ALL_ARRAYS if name in arrays.names}
            check_inflation(Path(path), max(sizes, key=sizes.__getitem__), sum(sizes.values()))
            reader, done = _Reader(arrays, layout, aod_unit), 0
            stated = _stated_carrier(arrays)
            if stated and carrier_frequency and abs(stated / carrier_frequency - 1.0) > 0.01:
                reader.notes.append(
                    f"its carrier_frequency is {stated:g} Hz, but radio.carrier_frequency is "
                    f"{carrier_frequency:g} Hz, and that is used"
                )
            for note in reader.notes:
                log.notes.setdefault(note, f"{path}: {note}")
            for batch in reader.batches():
                yield batch
                done += len(batch)
                log.progress(done / len(reader))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except MemoryError:
        raise InputError(
            f"{path}: it does not fit in memory; a .npz file in C order or a v7.3 .mat file is "
            "read piece by piece"
        ) from None


def stated_settings(path: Path | str) -> dict[str, float]:
    """The settings that a channel file states. A bad file states none: reading it tells why."""
    with suppress(InputError, OSError, MemoryError):
        if Path(path).is_file():
            with open_arrays(Path(path)) as arrays:
                if carrier := _stated_carrier(arrays):
                    return {"radio.carrier_frequency": carrier}
    return {}


def _stated_carrier(arrays: ArrayFile) -> float | None:
    name = "carrier_frequency"
    if name in arrays.names and math.prod(arrays.shape(name)) == 1 and arrays.size(name) < 1e6:
        value = arrays.read(name)
        if value.dtype.kind in "fiu" and _CARRIERS[0] <= value.item() <= _CARRIERS[1]:
            return float(value.item())
    return None


class _Reader:
    """Holds a file's small arrays, and reads the channel and the soundings piece by piece."""

    def __init__(self, arrays: ArrayFile, layout: Layout, aod_unit: str) -> None:
        self._arrays, self._layout = arrays, layout
        self.notes = [
            f"{cube.name} has shape {arrays.shape(cube.name)} and is read as [subcarrier, frame]"
            for cube in layout.antennas
            if cube.transposed and cube.name != "cir"
        ]
        self._stamp_ns = _frame_stamps(self._real("t"))
        self._taps = layout.antennas[0].name == "cir"
        self._frequencies = self._tap_frequencies() if self._taps else self._real("frequencies")
        frame, delay, aod, elevation = (
            self._real(name) if name in arrays.names else np.empty(0) for name in BEAM_ARRAYS
        )
        if not len(elevation):
            elevation = np.full(len(frame), np.nan)
        radians = math.radians(1.0) if aod_unit == "deg" else 1.0
        _check_units(delay, radians * aod, radians * elevation)
        order = np.argsort(frame, kind="stable")
        self._beam_frame = self._frame_indices(frame)[order]
        self._beams = delay[order], aod[order], elevation[order]

    def __len__(self) -> int:
        return len(self._stamp_ns)

    def batches(self) -> Iterator[ChannelFrames]:
        """All frames, in the file's order."""
        cubes = self._layout.antennas
        count = max(1, _VALUES_AT_ONCE // sum(cube.width * cube.depth for cube in cubes))
        edges = [*range(0, len(self), count), len(self)]
        pieces = [self._pieces(cube, edges) for cube in cubes]
        for (start, stop), soundings, *parts in zip(
            pairwise(edges), self._soundings(edges), *pieces, strict=False
        ):
            channel = np.concatenate(parts, axis=2) if len(parts) > 1 else parts[0]
            if self._taps:
                spectrum = scipy.fft.fft(channel, len(self._frequencies), axis=1)
                channel = scipy.fft.fftshift(spectrum, axes=1)
            reports = slice(*np.searchsorted(self._beam_frame, [start, stop]))
            delay, aod, elevation = (values[reports] for values in self._beams)
            yield ChannelFrames(
                self._stamp_ns[start:stop],
                self._frequencies,
                channel[:, :, 0] if channel.shape[2] == 1 else channel,
                self._beam_frame[reports] - start,
                delay,
                aod,
                elevation,
                soundings or None,
            )

    def _real(self, name: str) -> Floats:
        values = self._arrays.read(name)
        if values.dtype.kind not in "fiu":
            raise InputError(f"{name} must hold real numbers, not {values.dtype.name}")
        return values.astype(np.float64).ravel()

    def _pieces(self, cube: Cube, edges: Sequence[int]) -> Iterator[Complexes]:
        for piece in self._arrays.pieces(cube.name, edges, axis=int(cube.transposed)):
            if piece.dtype.kind != "c":
                raise InputError(f"{cube.name} must be complex, not {piece.dtype.name}")
            piece = piece.swapaxes(0, 1) if cube.transposed else piece
            yield piece.reshape(len(piece), cube.width, cube.depth)

    def _tap_frequencies(self) -> Floats:
        (period,) = self._real("tap_period")
        if not 1e-12 <= period <= 1e-4:
            raise InputError(f"tap_period must be in seconds, but is {period:g}")
        count = max(self._layout.antennas[0].width, _FEWEST_TAPS)
        frequencies: Floats = scipy.fft.fftshift(scipy.fft.fftfreq(count, period))
        return frequencies

    def _soundings(self, edges: Sequence[int]) -> Iterator[Soundings | None]:
        """Those of each batch of frames."""
        if (cube := self._layout.soundings) is None:
            yield from repeat(None)
            return
        names, stamp_ns = self._arrays.names, _stamps("sounding_t", self._real("sounding_t"))
        if (np.diff(stamp_ns) < 0).any():
            raise InputError("sounding_t must rise from sounding to sounding")
        if stamp_ns[0] > self._stamp_ns.max() or stamp_ns[-1] < self._stamp_ns.min():
            raise InputError("sounding_t and t have no time in common; they must share one clock")
        grid = self._real(
            "sounding_frequencies" if "sounding_frequencies" in names else "frequencies"
        )
        positions, weights = self._real("element_positions").reshape(-1, 3), None
        if "sounding_weights" in names:
            weights = self._arrays.read("sounding_weights")
            if weights.dtype.kind not in "fiuc":
                raise InputError(f"sounding_weights must hold numbers, not {weights.dtype.name}")
            weights = weights.astype(np.complex128)
        ends = np.maximum.accumulate(self._stamp_ns)[np.array(edges[1:-1], np.int64) - 1]
        cuts = [0, *stamp_ns.searchsorted(ends, "right").tolist(), len(stamp_ns)]
        for (start, stop), channel in zip(pairwise(cuts), self._pieces(cube, cuts), strict=True):
            yield Soundings(stamp_ns[start:stop], grid, channel, positions, weights)

    def _frame_indices(self, frame: Floats) -> Ints:
        if not len(frame):
            return frame.astype(np.int64)
        if not np.array_equal(frame, np.rint(frame)):
            raise InputError("beam_frame must hold whole numbers: the indices of frames")
        if self._arrays.is_matlab and frame.min() >= 1:
            from_one = frame.max() == len(self)
            self.notes.append(f"beam_frame is taken to count from {int(from_one)}")
            frame = frame - from_one
        if frame.min() < 0 or frame.max() >= len(self):
            raise InputError(
                f"beam_frame runs from {frame.min():g} to {frame.max():g}, "
                f"but the frames count from 0 to {len(self) - 1}"
            )
        return frame.astype(np.int64)


def _frame_stamps(seconds: Floats) -> Ints:
    stamp_ns = _stamps("t", seconds)
    steps = np.diff(seconds)
    # Stamps that a host has rounded or bunched may repeat, and are put back on their grid later.
    if len(steps) and (steps > 0.0).mean() <= max((steps < 0.0).mean(), _FEWEST_RISES):
        raise InputError(
            "t does not rise from frame to frame; it must be seconds, as 64-bit floats"
        )
    if len(seconds) > 2 and (step := np.median(steps)) > _LONGEST_PERIOD:
        raise InputError(
            f"t steps by {step:g} s, too slowly to follow a phase; it must be in seconds"
        )
    return stamp_ns


def _stamps(name: str, seconds: Floats) -> Ints:
    wrong = np.flatnonzero(~(np.abs(seconds) < _LATEST))
    if len(wrong):
        raise InputError(
            f"{name} must be in seconds, but {name}[{wrong[0]}] is {seconds[wrong[0]]:g}"
        )
    whole = np.floor(seconds)
    fraction_ns = np.rint((seconds - whole) * NS_PER_S).astype(np.int64)
    stamp_ns: Ints = whole.astype(np.int64) * NS_PER_S + fraction_ns
    return stamp_ns


def _check_units(delay: Floats, aod: Floats, elevation: Floats) -> None:
    for name, values, limit, unit in (
        ("beam_delay", delay, _LONGEST_DELAY, "seconds after the LoS"),
        ("beam_aod", aod, _WIDEST_ANGLE, "radians, unless radio.aod_unit is deg"),
        ("beam_elevation", elevation, _STEEPEST, "radians, unless radio.aod_unit is deg"),
    ):
        beyond = np.abs(values) > limit
        if beyond.sum() > 0.1 * len(values):
            raise InputError(f"{name} must be in {unit}; it holds {values[beyond][0]:g}")
