"""NumPy's .npz archives. Nothing is ever unpickled."""

from __future__ import annotations

import io
import math
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.io.channels.containers import ArrayFile, Shape

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError),
    *(TokenError, SyntaxError, TypeError),  # from an array's header, which is Python text
)
_LONGEST_HEADER = 10_240  # bytes


class _Header(NamedTuple):
    shape: Shape
    by_column: bool
    dtype: np.dtype[Any]


@contextmanager
def open_npz(path: Path) -> Iterator[ArrayFile]:
    """The arrays of an archive."""
    try:
        archive = zipfile.ZipFile(path)
    except _DAMAGE:
        raise InputError("the .npz archive is damaged or cut short") from None
    with archive:
        yield _NpzFile(archive)


class _NpzFile(ArrayFile):
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self.names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]

    def shape(self, name: str) -> Shape:
        with self._open(name) as (_, header):
            return header.shape

    def size(self, name: str) -> int:
        with self._open(name) as (_, header):
            return math.prod(header.shape) * max(header.dtype.itemsize, 1)

    def read(self, name: str) -> NDArray[Any]:
        with self._open(name) as (member, header):
            return _values(member, header)

    def pieces(self, name: str, edges: Sequence[int], axis: int = 0) -> Iterator[NDArray[Any]]:
        with self._open(name) as (member, header):
            if header.by_column or axis:
                yield from super().pieces(name, edges, axis)
                return
            for start, stop in pairwise(edges):
                yield _values(member, header._replace(shape=(stop - start, *header.shape[1:])))

    @contextmanager
    def _open(self, name: str) -> Iterator[tuple[IO[bytes], _Header]]:
        entry = self._archive.getinfo(f"{name}.npy")
        # zipfile cannot limit how much of a bzip2 or LZMA stream it unpacks at once.
        if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise InputError(f"{name} is not packed as numpy.savez or savez_compressed packs it")
        try:
            with self._archive.open(entry) as member:
                start = io.BytesIO(member.read(_LONGEST_HEADER))
                first = npy.read_magic(start) == (1, 0)
                read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
                header = _Header(*read_header(start))
                if header.dtype.hasobject:
                    raise InputError(f"{name} must hold numbers, not Python objects")
                if min(header.shape, default=0) < 0:
                    raise InputError(f"{name} is damaged: its shape is {header.shape}")
                member.seek(start.tell())
                yield member, header
        except _DAMAGE as error:
            raise InputError(f"{name} is damaged: {error}") from None


def _values(member: IO[bytes], header: _Header) -> NDArray[Any]:
    data = member.read(math.prod(header.shape) * header.dtype.itemsize)
    order: Any = "F" if header.by_column else "C"
    return np.frombuffer(data, header.dtype).reshape(header.shape, order=order)
