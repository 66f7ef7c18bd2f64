"""Text files in whatever encoding they were saved."""

from __future__ import annotations

import codecs
import gzip
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from isac_imu_fusion.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive, such as a workbook or .npz",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x89MCAP": "a bag",
    b"SQLite format": "a bag",
    b"#ROSBAG": "a bag",
}


@contextmanager
def open_text(path: Path) -> Iterator[tuple[TextIO, io.BufferedReader]]:
    """The decoded text with plain line ends, and the file under it, whose position is progress.

    All that we read is ASCII, so a legacy code page only garbles titles, units and comments.
    """
    try:
        file = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with file:
        try:
            data = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            encoding = _encoding(path, data.peek(64)[:64])
            with io.TextIOWrapper(data, encoding=encoding, errors="replace") as text:
                yield text, file
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(f"{path} is a damaged gzip file: {error}") from None


def _encoding(path: Path, head: bytes) -> str:
    for magic, kind in _NOT_TEXT.items():
        if head.startswith(magic):
            raise InputError(f"{path} is {kind}, not a text file")
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    if head[1::2].count(0) > len(head) // 4:
        return "utf-16-le"
    if head[::2].count(0) > len(head) // 4:
        return "utf-16-be"
    return "utf-8-sig"
