"""Channel estimates in files: channel.npz, and the same arrays in a MATLAB file."""

from __future__ import annotations

import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType

import numpy as np
from numpy.lib import format as npy

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.errors import InputError, OutputError
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.io.channels.arrays import ArrayFile, open_arrays
from isac_imu_fusion.io.read_log import ReadLog

_TYPES = {
    "t": "<f8",
    "frequencies": "<f8",
    "channel": "<c8",
    "beam_frame": "<i8",
    "beam_delay": "<f8",
    "beam_aod": "<f8",
}
_VALUES_AT_ONCE = 500_000
_LATEST = 9e9  # s; int64 nanoseconds end soon after
_LONGEST_PERIOD = 0.11  # s
_LONGEST_DELAY = 1e-3  # s
_WIDEST_ANGLE = 7.0  # rad: a full turn, and some noise


def read_channel(
    path: Path | str, log: ReadLog | None = None, aod_unit: str = "rad"
) -> Iterator[ChannelFrames]:
    """The frames of a .npz or .mat file, in batches. Its shapes are checked before the first."""
    log = log or ReadLog()
    try:
        with open_arrays(Path(path)) as arrays:
            reader, done = _Reader(arrays, aod_unit), 0
            for note in reader.notes:
                log.fault(note, f"{path}: {note}")
            for batch in reader.batches():
                yield batch
                done += len(batch)
                log.progress(done / len(reader))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


class _Reader:
    """Holds a file's small arrays, and reads the channel piece by piece."""

    def __init__(self, arrays: ArrayFile, aod_unit: str) -> None:
        missing = [name for name in _TYPES if name not in arrays.names]
        if missing:
            found = ", ".join(arrays.names) or "nothing"
            raise InputError(f"missing {', '.join(missing)}; the file holds {found}")
        self._arrays = arrays
        self.notes: list[str] = []
        self._stamp_ns = _stamps(self._vector("t"))
        self._frequencies = self._vector("frequencies")
        self._transposed = self._check_channel()
        frame, delay, aod = map(self._vector, ("beam_frame", "beam_delay", "beam_aod"))
        for name, values in (("beam_delay", delay), ("beam_aod", aod)):
            if len(values) != len(frame):
                raise InputError(f"{name} has {len(values)} values, beam_frame {len(frame)}")
        _check_units(delay, np.radians(aod) if aod_unit == "deg" else aod)
        order = np.argsort(frame, kind="stable")
        self._beams = self._frame_indices(frame)[order], delay[order], aod[order]

    def __len__(self) -> int:
        return len(self._stamp_ns)

    def batches(self) -> Iterator[ChannelFrames]:
        """All frames, in the file's order."""
        count = max(1, _VALUES_AT_ONCE // len(self._frequencies))
        arrays = self._arrays
        if self._transposed:
            arrays = ArrayFile({"channel": arrays.read("channel").T})
        frame, delay, aod = self._beams
        for index, channel in enumerate(arrays.rows("channel", count)):
            start = index * count
            reports = slice(*np.searchsorted(frame, [start, start + count]))
            beams = frame[reports] - start, delay[reports], aod[reports]
            stamps = self._stamp_ns[start : start + count]
            yield ChannelFrames(stamps, self._frequencies, channel, *beams)

    def _vector(self, name: str) -> Floats:
        shape, dtype = self._arrays.describe(name)
        if dtype.kind not in "fiu":
            raise InputError(f"{name} must hold real numbers, not {dtype.name}")
        if sum(size > 1 for size in shape) > 1:
            raise InputError(f"{name} must be a vector, but has shape {shape}")
        return self._arrays.read(name).astype(np.float64).ravel()

    def _check_channel(self) -> bool:
        """Whether it is subcarrier by frame, as MATLAB's 5G Toolbox gives it."""
        shape, dtype = self._arrays.describe("channel")
        wanted = (len(self._stamp_ns), len(self._frequencies))
        transposed = shape != wanted and shape == wanted[::-1]
        if shape != wanted and not (transposed and self._arrays.is_matlab):
            raise InputError(
                f"channel has shape {shape}, but t and frequencies call for [frame, subcarrier] = "
                f"{wanted}{'; transpose it' if transposed else ''}"
            )
        if dtype.kind != "c":
            raise InputError(f"channel must be complex, not {dtype.name}")
        if not wanted[1]:
            raise InputError("frequencies is empty")
        if transposed:
            self.notes.append(f"channel has shape {shape} and is read as [subcarrier, frame]")
        return transposed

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


def _stamps(seconds: Floats) -> Ints:
    if not len(seconds):
        raise InputError("t is empty: there are no frames")
    wrong = np.flatnonzero(~(np.abs(seconds) < _LATEST))
    if len(wrong):
        raise InputError(f"t must be in seconds, but t[{wrong[0]}] is {seconds[wrong[0]]:g}")
    if 2 * np.count_nonzero(np.diff(seconds) <= 0.0) >= len(seconds):
        raise InputError(
            "t does not rise from frame to frame; it must be seconds, as 64-bit floats"
        )
    if len(seconds) > 2 and (step := np.median(np.diff(seconds))) > _LONGEST_PERIOD:
        raise InputError(
            f"t steps by {step:g} s, too slowly to follow a phase; it must be in seconds"
        )
    whole = np.floor(seconds)
    fraction_ns = np.rint((seconds - whole) * NS_PER_S).astype(np.int64)
    stamp_ns: Ints = whole.astype(np.int64) * NS_PER_S + fraction_ns
    return stamp_ns


def _check_units(delay: Floats, aod: Floats) -> None:
    for name, values, limit, unit in (
        ("beam_delay", delay, _LONGEST_DELAY, "seconds after the LoS"),
        ("beam_aod", aod, _WIDEST_ANGLE, "radians, unless radio.aod_unit is deg"),
    ):
        beyond = np.abs(values) > limit
        if beyond.sum() > 0.1 * len(values):
            raise InputError(f"{name} must be in {unit}; it holds {values[beyond][0]:g}")


class ChannelWriter:
    """Writes channel.npz when its block ends. Until then the arrays grow on disk beside it."""

    def __init__(self, path: Path | str) -> None:
        self._path = Path(path)
        self._frequencies = np.empty(0)
        self._frames = 0

    def __enter__(self) -> ChannelWriter:
        with ExitStack() as files:
            self._spools = {
                name: files.enter_context(tempfile.TemporaryFile(dir=self._path.parent))
                for name in _TYPES
            }
            self._files = files.pop_all()
        return self

    def write(self, frames: ChannelFrames) -> None:
        """Append frames."""
        if not len(frames):
            return
        arrays = {
            "t": frames.stamp_ns // NS_PER_S + frames.stamp_ns % NS_PER_S / NS_PER_S,
            "channel": frames.channel,
            "beam_frame": frames.beam_frame + self._frames,
            "beam_delay": frames.beam_delay,
            "beam_aod": frames.beam_aod,
        }
        if not self._frames:
            self._frequencies = arrays["frequencies"] = frames.frequencies
        elif not np.array_equal(frames.frequencies, self._frequencies):
            raise OutputError("a channel file cannot hold frames with different subcarriers")
        for name, values in arrays.items():
            self._spools[name].write(np.asarray(values, _TYPES[name]).tobytes())
        self._frames += len(frames)

    def __exit__(
        self, kind: type[BaseException] | None, _: BaseException | None, __: TracebackType | None
    ) -> None:
        with self._files:
            if kind is None:
                self._pack()

    def _pack(self) -> None:
        with zipfile.ZipFile(self._path, "w") as archive:
            for name, spool in self._spools.items():
                shape: tuple[int, ...] = (spool.tell() // np.dtype(_TYPES[name]).itemsize,)
                if name == "channel":
                    shape = (self._frames, len(self._frequencies))
                header = {"descr": _TYPES[name], "fortran_order": False, "shape": shape}
                spool.seek(0)
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    npy.write_array_header_1_0(member, header)
                    shutil.copyfileobj(spool, member)
