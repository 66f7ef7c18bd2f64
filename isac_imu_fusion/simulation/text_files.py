"""Text files as editors and spreadsheets save them."""

from __future__ import annotations

import codecs


def decoded(data: bytes) -> str:
    """UTF-16 or UTF-8 with or without a mark, or else Windows' western code page."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16", errors="replace")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    return text.replace("\xa0", " ")  # text copied from a web page has no-break spaces
