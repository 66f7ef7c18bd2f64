"""Outputs that appear whole or not at all, and replace nothing unasked."""

from __future__ import annotations

import errno
import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from isac_imu_fusion.core.errors import OutputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_output(path: Path, *, force: bool = False, inputs: Iterable[Path | None] = ()) -> None:
    """Refuse, before any work is done, a file that exists (unless forced) or is an input."""
    if not path.exists() or _is_stream(path):
        return
    for source in inputs:
        if source is not None and source.exists() and _holds(source, path):
            raise OutputError(f"{path} is also an input; choose another name for the output")
    if not force:
        raise OutputError(f"{path} exists; give --force to overwrite it")


@contextmanager
def atomic_output(path: Path | str, *, force: bool = False) -> Iterator[Path]:
    """A temporary path with the same suffix, which becomes `path` if the block succeeds.

    Missing folders are made. A pipe or device, such as /dev/stdout, is written directly.
    """
    path = Path(path)
    if _is_stream(path):
        yield path
        return
    if path.is_dir():
        raise OutputError(f"{path} is a folder; name a file to write")
    check_output(path, force=force)
    final = path.resolve()
    temporary = final.with_name(f".{final.stem[:64]}.{secrets.token_hex(4)}.partial{final.suffix}")
    try:
        final.parent.mkdir(parents=True, exist_ok=True)
        temporary.touch(exist_ok=False)
    except OSError as error:
        raise OutputError(f"cannot write {path}: {error.strerror}") from None
    try:
        yield temporary
        if final.exists() and not force:
            kept = temporary.rename(temporary.with_name(temporary.name[1:].replace(".partial", "")))
            raise OutputError(f"{path} appeared while it was being made; the result is in {kept}")
        temporary.replace(final)
    except OSError as error:
        if error.errno not in _NO_ROOM:
            raise
        raise OutputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        temporary.unlink(missing_ok=True)


def write_text(path: Path | str, text: str, *, force: bool = False) -> None:
    """Write a whole UTF-8 file through `atomic_output`."""
    with atomic_output(path, force=force) as temporary:
        temporary.write_text(text, encoding="utf-8")


def _is_stream(path: Path) -> bool:
    # /dev/stdout counts as a regular file when the shell has redirected it to one.
    return str(path) == "/dev/stdout" or path.is_char_device() or path.is_fifo()


def _holds(source: Path, path: Path) -> bool:
    """Whether writing `path` would destroy the source or, if that is a bag folder, its data."""
    if path.samefile(source):
        return True
    if path.is_dir():
        return path.resolve() in source.resolve().parents
    return path.resolve().parent == source.resolve() and path.suffix != ".csv"
