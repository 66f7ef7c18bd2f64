"""Opens a file of named arrays by its content, and refuses one that inflates."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.io.channels.containers import ArrayFile
from isac_imu_fusion.io.channels.matlab import MatFile, open_hdf5
from isac_imu_fusion.io.channels.npz import open_npz

__all__ = ["ArrayFile", "check_inflation", "is_array_file", "open_arrays"]

_HDF5 = b"\x89HDF"
_MATLAB_BLOCK = 512  # bytes of text that MATLAB puts before its HDF5 data
_HARMLESS_SIZE = 256 << 20  # bytes
_MAX_INFLATION = 50  # measured channels pack by up to 10, and zeros by 200 to 1000


def is_array_file(path: Path) -> bool:
    """Whether its name or its first bytes say that it is a .npz, .mat or HDF5 file."""
    if path.suffix.lower() in (".npz", ".npy", ".mat"):
        return True
    return path.is_file() and _start(path).startswith((b"PK", b"MATLAB", _HDF5))


@contextmanager
def open_arrays(path: Path) -> Iterator[ArrayFile]:
    """The file's arrays. Its content tells its format."""
    start = _start(path)
    if start.startswith(b"PK"):
        with open_npz(path) as arrays:
            yield arrays
    elif start.startswith((b"MATLAB 7.3", _HDF5)) or start[_MATLAB_BLOCK:] == _HDF5:
        with open_hdf5(path, is_matlab=not start.startswith(_HDF5)) as arrays:
            yield arrays
    elif start.startswith(b"MATLAB"):
        with path.open("rb") as file:
            yield MatFile(file, partial(check_inflation, path))
    elif start.startswith(b"# Created by Octave"):
        raise InputError("Octave's text format is not read; save it again with save -v7")
    else:
        raise InputError("not a .npz file from numpy.savez or a .mat file from MATLAB's save")


def check_inflation(path: Path, name: str, size: int) -> None:
    """Refuse arrays whose declared size is out of all proportion to their file."""
    packed = path.stat().st_size
    if size > _HARMLESS_SIZE + _MAX_INFLATION * packed:
        raise InputError(
            f"{name} would unpack to {size // 10**6:,} MB from a file of {packed / 1e6:.3g} MB, "
            "which no measurement does; if it is sound, save it without compression"
        )


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_MATLAB_BLOCK + len(_HDF5))
