"""MATLAB's .mat files: up to v7 through SciPy, and v7.3, which is HDF5, through h5py."""

from __future__ import annotations

import math
import struct
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.io.channels.containers import ArrayFile, Shape

_HEADER = 128  # bytes
_COMPRESSED = 15  # miCOMPRESSED
_CHUNK_CACHE = 64 << 20  # bytes


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # noqa: BLE001 - both libraries raise whatever a damaged byte leads to
        raise InputError(f"the .mat file is damaged or cut short: {error}") from None


class MatFile(ArrayFile):
    """The variables of a v5 to v7 file, or the fields of its only variable if that is a struct."""

    is_matlab = True

    def __init__(self, file: IO[bytes], check_size: Callable[[str, int], None]) -> None:
        """`check_size` may refuse a struct, which must be unpacked to learn its fields."""
        from scipy.io import whosmat

        self._file = file
        self._fields: dict[str, Any] = {}
        with _reading():
            listed = list(zip(whosmat(file), _unpacked_sizes(file), strict=True))
        self._declared: dict[str, tuple[Shape, int]] = {
            # MATLAB stores whole numbers in as few bytes as they need.
            name: (tuple(shape), max(size, 8 * math.prod(shape)))
            for (name, shape, _), size in listed
            if not name.startswith("__")
        }
        for (name, shape, kind), _ in listed:
            if (kind, shape) == ("struct", (1, 1)) and [name] == list(self._declared):
                check_size(name, self.size(name))
                self._unpack(self.read(name))
        self.names = list(self._declared)

    def shape(self, name: str) -> Shape:
        return self._declared[name][0]

    def size(self, name: str) -> int:
        return self._declared[name][1]

    def read(self, name: str) -> NDArray[Any]:
        from scipy.io import loadmat

        if name in self._fields:
            return np.asarray(self._fields[name])
        with _reading():
            return np.asarray(loadmat(self._file, variable_names=[name])[name])

    def _unpack(self, only: NDArray[Any]) -> None:
        if only.dtype.names:
            self._fields = {name: np.asarray(only[name].item()) for name in only.dtype.names}
            self._declared = {name: (v.shape, v.nbytes) for name, v in self._fields.items()}


def _unpacked_sizes(file: IO[bytes]) -> Iterator[int]:
    """Each variable's bytes by its tag, which for a compressed one lies inside the stream."""
    end = file.seek(0, 2)
    file.seek(_HEADER - 2)
    layout = "<II" if file.read(2) == b"IM" else ">II"
    position = _HEADER
    while position < end:
        file.seek(position)
        kind, size = struct.unpack(layout, file.read(8))
        position += 8 + size
        if position > end:
            raise EOFError("its last variable is incomplete")
        if kind == _COMPRESSED:
            _, size = struct.unpack(layout, zlib.decompressobj().decompress(file.read(4096), 8))
        yield size


@contextmanager
def open_hdf5(path: Path, *, is_matlab: bool) -> Iterator[ArrayFile]:
    """The datasets of a v7.3 file, or of an HDF5 file that has the same arrays in C order."""
    try:
        import h5py
    except ImportError:
        raise InputError(
            "MATLAB's v7.3 (HDF5) format needs h5py: install python3-h5py, "
            "or save the file again with save(name, '-v7')"
        ) from None
    with _reading():
        file = h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE, rdcc_nslots=10_007)
    with file:
        with _reading():
            members = _members(file)
            if len(members) == 1 and isinstance(only := next(iter(members.values())), h5py.Group):
                members = _members(only)
        yield _Hdf5File(
            {n: m for n, m in members.items() if isinstance(m, h5py.Dataset)}, is_matlab
        )


def _members(group: Any) -> dict[str, Any]:
    """What a group holds itself: links could lead to other files."""
    import h5py

    own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
    return {name: group[name] for name in own if not name.startswith("#")}


class _Hdf5File(ArrayFile):
    """MATLAB lists the axes in reverse, and stores complex numbers as pairs of real and imag."""

    def __init__(self, datasets: dict[str, Any], is_matlab: bool) -> None:
        self._datasets = datasets
        self._order = -1 if is_matlab else 1
        self.is_matlab = is_matlab
        self.names = list(datasets)

    def shape(self, name: str) -> Shape:
        dataset = self._datasets[name]
        with _reading():
            if dataset.is_virtual or dataset.external:
                raise InputError(f"{name} is kept in another file; save it in this one")
            # Such a dataset holds the empty array's shape in place of its values.
            empty = "MATLAB_empty" in dataset.attrs or dataset.shape is None
            return (0,) if empty else tuple(dataset.shape[:: self._order])

    def size(self, name: str) -> int:
        dataset = self._datasets[name]
        with _reading():
            count = max(math.prod(self.shape(name)), math.prod(dataset.chunks or ()))
            return int(count * dataset.dtype.itemsize)

    def read(self, name: str) -> NDArray[Any]:
        return np.empty(0) if self.shape(name) == (0,) else self._take(name, ())

    def pieces(self, name: str, edges: Sequence[int], axis: int = 0) -> Iterator[NDArray[Any]]:
        index = [slice(None)] * len(self.shape(name))
        for start, stop in pairwise(edges):
            index[axis] = slice(start, stop)
            yield self._take(name, tuple(index[:: self._order]))

    def _take(self, name: str, index: tuple[slice, ...]) -> NDArray[Any]:
        dataset = self._datasets[name]
        with _reading():
            if dataset.dtype.hasobject or dataset.attrs.get("MATLAB_class") in (b"char", "char"):
                raise InputError(f"{name} must hold numbers, not text or cells")
            values = np.asarray(dataset[index])
            if values.dtype.names == ("real", "imag"):
                values = values["real"] + np.complex64(1j) * values["imag"]
        return values.T if self.is_matlab else values
