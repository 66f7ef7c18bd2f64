"""Writes channel.npz from batches, without holding them in memory."""

from __future__ import annotations

import math
import shutil
import tempfile
import zipfile
from contextlib import ExitStack
from pathlib import Path
from types import TracebackType
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.channel import ChannelFrames, Soundings
from isac_imu_fusion.core.errors import OutputError
from isac_imu_fusion.core.units import NS_PER_S


class _Spool(NamedTuple):
    """An array that grows on disk."""

    file: IO[bytes]
    dtype: str
    row_shape: tuple[int, ...]


class ChannelWriter:
    """Writes channel.npz when its block ends. Until then the arrays grow on disk beside it.

    `beam_elevation` and the soundings' arrays are written only if there are any.
    """

    def __init__(self, path: Path | str) -> None:
        self._path = Path(path)
        self._frequencies = np.empty(0)
        self._frames = 0
        self._array: Soundings | None = None
        self._has_elevations = False
        self._spools: dict[str, _Spool] = {}
        self._files = ExitStack()

    def __enter__(self) -> ChannelWriter:
        return self

    def write(self, frames: ChannelFrames) -> None:
        """Append frames."""
        if not len(frames):
            return
        if not self._frames:
            self._frequencies = frames.frequencies
            self._append("frequencies", "<f8", frames.frequencies)
        elif not np.array_equal(frames.frequencies, self._frequencies):
            raise OutputError("a channel file cannot hold frames with different subcarriers")
        self._append("channel", "<c8", frames.channel)
        self._append("t", "<f8", _seconds(frames.stamp_ns))
        self._append("beam_frame", "<i8", frames.beam_frame + self._frames)
        for name in ("beam_delay", "beam_aod", "beam_elevation"):
            self._append(name, "<f8", getattr(frames, name))
        self._has_elevations |= bool(np.isfinite(frames.beam_elevation).any())
        self._frames += len(frames)
        if frames.soundings:
            self._write_soundings(frames.soundings)

    def __exit__(
        self, kind: type[BaseException] | None, _: BaseException | None, __: TracebackType | None
    ) -> None:
        with self._files:
            if kind is None:
                self._pack()

    def _write_soundings(self, soundings: Soundings) -> None:
        if self._array is None:
            self._array = soundings
            self._append("sounding_frequencies", "<f8", soundings.frequencies)
            self._append("element_positions", "<f8", soundings.element_positions)
            if soundings.weights is not None:
                self._append("sounding_weights", "<c16", soundings.weights)
        elif not soundings.same_array(self._array):
            raise OutputError("a channel file cannot hold soundings of different arrays")
        self._append("sounding_t", "<f8", _seconds(soundings.stamp_ns))
        self._append("sounding_channel", "<c8", soundings.channel)

    def _append(self, name: str, dtype: str, values: NDArray[Any]) -> None:
        if name not in self._spools:
            file = self._files.enter_context(tempfile.TemporaryFile(dir=self._path.parent))  # noqa: SIM115
            self._spools[name] = _Spool(file, dtype, values.shape[1:])
        if values.shape[1:] != self._spools[name].row_shape:
            raise OutputError("a channel file cannot hold frames with different antennas")
        self._spools[name].file.write(np.asarray(values, dtype).tobytes())

    def _pack(self) -> None:
        if not self._has_elevations:
            self._spools.pop("beam_elevation", None)
        with zipfile.ZipFile(self._path, "w") as archive:
            for name, (file, dtype, row_shape) in self._spools.items():
                rows = file.tell() // (np.dtype(dtype).itemsize * math.prod(row_shape))
                header = {"descr": dtype, "fortran_order": False, "shape": (rows, *row_shape)}
                file.seek(0)
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    npy.write_array_header_1_0(member, header)
                    shutil.copyfileobj(file, member)


def _seconds(stamp_ns: Ints) -> Floats:
    return stamp_ns // NS_PER_S + stamp_ns % NS_PER_S / NS_PER_S
