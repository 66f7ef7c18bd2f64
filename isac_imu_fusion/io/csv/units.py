"""Units as headers spell them, and the factors between them."""

from __future__ import annotations

import math
import re
import unicodedata

from isac_imu_fusion.core.units import GRAVITY

_DEGREE = math.pi / 180.0

# Each quantity's units, in its SI unit.
_QUANTITIES = (
    {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    {"rad/s": 1.0, "mrad/s": 1e-3, "deg/s": _DEGREE, "mdeg/s": _DEGREE / 1e3},
    {"m/s2": 1.0, "cm/s2": 1e-2, "mm/s2": 1e-3, "ft/s2": 0.3048, "g": GRAVITY, "mg": GRAVITY / 1e3},
)
_MULTIPLE = re.compile(r"\s*(\d{1,20}(?:\.\d{0,20})?(?:e[-+]?\d{1,2})?)\s*\*?(\D.*)")

# Applied in this order. A legacy code page leaves U+FFFD for the degree, micro and square signs.
_REWRITES = tuple(
    (re.compile(pattern), plain)
    for pattern, plain in (
        ("[\u2212\u2013]", "-"),
        (r"[\s^*.\xb7\u22c5_(){}\[\]'$]", ""),
        ("squared|(?<=.)\ufffd$", "2"),
        ("milli", "m"),
        ("micro|\u03bc|^\ufffd(?=s)", "u"),
        ("nano", "n"),
        ("per", "/"),
        ("rad(ian)?s?$|radians?", "rad"),
        ("degrees?|\xb0|^o(?=/?s)|^\ufffd", "deg"),
        ("sec(ond)?s?", "s"),
        ("met(er|re)s?", "m"),
        ("(?<=^m)ps", "/s"),
        ("dps$", "deg/s"),
        ("/?s-1$", "/s"),
        ("/?s-2$|/s/?s$", "/s2"),
        ("^g(s|n|0|-?force)$", "g"),
        ("^tesla$", "t"),
        ("^hertz$|^1/s$", "hz"),
        ("^lin$", "linear"),
        ("^(-|1|au)$", ""),
    )
)


def plain_unit(text: str) -> str:
    """One spelling for all of a unit's: `m s^-2`, `m/s/s` and `m/sec2` give `m/s2`."""
    text = unicodedata.normalize("NFKC", text).lower()
    for pattern, plain in _REWRITES:
        text = pattern.sub(plain, text)
    return text


def is_known(text: str) -> bool:
    """Whether it is a unit of time, angular rate or acceleration."""
    return any(plain_unit(text) in units for units in _QUANTITIES)


def factor(stated: str, wanted: str) -> float | None:
    """What turns a value in `stated`, such as `deg/s` or `100 us`, into one in `wanted`."""
    multiple = _MULTIPLE.fullmatch(stated.lower())
    size, unit = (float(multiple[1]), multiple[2]) if multiple else (1.0, stated)
    unit, wanted = plain_unit(unit), plain_unit(wanted)
    for units in _QUANTITIES:
        if size and unit in units and wanted in units:
            return size * (units[unit] / units[wanted])
    return None
