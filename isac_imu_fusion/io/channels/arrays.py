"""Named arrays from NumPy's .npz and MATLAB's .mat files. Nothing is ever unpickled."""

from __future__ import annotations

import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from isac_imu_fusion.core.errors import InputError

_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, ValueError, RuntimeError, TokenError)


class ArrayFile:
    """The arrays of a MATLAB file, which is read whole."""

    is_matlab = True

    def __init__(self, arrays: dict[str, Any]) -> None:
        self._arrays = arrays
        self.names = list(arrays)

    def describe(self, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
        """An array's shape and type."""
        array = np.asarray(self._arrays[name])
        return array.shape, array.dtype

    def read(self, name: str) -> NDArray[Any]:
        """A whole array."""
        return np.asarray(self._arrays[name])

    def rows(self, name: str, count: int) -> Iterator[NDArray[Any]]:
        """An array, so many rows at a time."""
        array = self.read(name)
        return (array[start : start + count] for start in range(0, len(array), count))


class _NpzFile(ArrayFile):
    """The arrays of a NumPy archive, read when they are asked for."""

    is_matlab = False

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self.names = [name[:-4] for name in archive.namelist() if name.endswith(".npy")]

    def describe(self, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
        with self._open(name) as (_, shape, _, dtype):
            return shape, dtype

    def read(self, name: str) -> NDArray[Any]:
        with self._open(name) as (member, shape, by_column, dtype):
            values = np.frombuffer(member.read(), dtype)
            return values.reshape(shape, order="F" if by_column else "C")

    def rows(self, name: str, count: int) -> Iterator[NDArray[Any]]:
        with self._open(name) as (member, shape, by_column, dtype):
            if by_column:
                yield from super().rows(name, count)
                return
            for start in range(0, shape[0], count):
                part = (min(count, shape[0] - start), *shape[1:])
                data = member.read(int(np.prod(part)) * dtype.itemsize)
                yield np.frombuffer(data, dtype).reshape(part)

    @contextmanager
    def _open(self, name: str) -> Iterator[tuple[IO[bytes], tuple[int, ...], bool, np.dtype[Any]]]:
        try:
            with self._archive.open(f"{name}.npy") as member:
                first = npy.read_magic(member) == (1, 0)
                header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
                yield (member, *header(member))
        except _DAMAGE as error:
            raise InputError(f"{name} is damaged: {error}") from None


def is_array_file(path: Path) -> bool:
    """Whether its name or its first bytes say that it is a .npz or .mat file."""
    if path.suffix.lower() in (".npz", ".npy", ".mat"):
        return True
    return path.is_file() and _start(path).startswith((b"PK", b"MATLAB"))


@contextmanager
def open_arrays(path: Path) -> Iterator[ArrayFile]:
    """The file's arrays. Its content tells its format."""
    start = _start(path)
    if start.startswith(b"PK"):
        try:
            archive = zipfile.ZipFile(path)
        except _DAMAGE:
            raise InputError("the .npz archive is damaged or cut short") from None
        with archive:
            yield _NpzFile(archive)
    elif start.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(
            "MATLAB's v7.3 (HDF5) format is not read; save it again with save(name, '-v7')"
        )
    elif start.startswith(b"MATLAB"):
        yield ArrayFile(_load_matlab(path))
    elif start.startswith(b"# Created by Octave"):
        raise InputError("Octave's text format is not read; save it again with save -v7")
    else:
        raise InputError("not a .npz file from numpy.savez or a .mat file from save(name, '-v7')")


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(32)


def _load_matlab(path: Path) -> dict[str, Any]:
    from scipy.io import loadmat

    try:
        with path.open("rb") as file:
            content = loadmat(file)
    except MemoryError:
        raise InputError("a .mat file is read whole and this one is too large; use .npz") from None
    except Exception as error:  # noqa: BLE001 - SciPy raises whatever a damaged byte leads to
        raise InputError(f"the .mat file is damaged or cut short: {error}") from None
    arrays = {name: value for name, value in content.items() if not name.startswith("__")}
    if len(arrays) == 1:
        (only,) = arrays.values()
        if only.dtype.names and only.size == 1:  # one struct that holds the fields
            return {name: only[name].item() for name in only.dtype.names}
    return arrays
