"""A user's mapping of a table's columns to an IMU's readings, and the one offered as a guess."""

from __future__ import annotations

import re
import shlex
from collections.abc import Collection, Sequence
from itertools import pairwise
from statistics import median

from isac_imu_fusion.core.errors import InputError, SettingsError
from isac_imu_fusion.io.csv.columns import ACCEL, GYRO
from isac_imu_fusion.io.csv.header import Line, name_and_unit
from isac_imu_fusion.io.csv.imu_exports import AXES, UNSTATED, Place

ROLES = ("t", *GYRO, *ACCEL, "sensor")

_TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_UNIX_TIMES = (9e8, 4.5e9)  # s
_STEPS = (1.0 / 8600.0, 1.0 / 8.6)  # s; a factor of 1000 apart, so only one unit fits
_LOOSE_NAMES = {
    "gyro": re.compile(r"gyr|angular|ang_?vel|omega|rot(ation)?_?rate|^w_?[xyz]$|^g_[xyz]$"),
    "accel": re.compile(r"^(?!.*(free|user|angular)).*acc|^[af]_?[xyz]$"),
}


def parse_mapping(text: str) -> dict[str, str]:
    """`t=Time[ms],gx=-GyroX,...` as what each role is given."""
    mapping: dict[str, str] = {}
    for entry in filter(str.strip, text.split(",")):
        role, _, column = (part.strip() for part in entry.partition("="))
        if role not in ROLES or not column or role in mapping:
            raise SettingsError(
                f"a column mapping takes NAME=COLUMN once for each of {', '.join(ROLES)}, "
                f"not {entry.strip()!r}"
            )
        mapping[role] = column
    return mapping


def mapped_places(mapping: dict[str, str], header: Line) -> dict[str, Place]:
    """Where the mapping's columns are; InputError names one that the header lacks."""
    places = {}
    for role, text in mapping.items():
        place = _place(text, header)
        seconds, _, nanoseconds = text.partition("+")
        if place is None and role == "t" and (rest := _place(nanoseconds, header)):
            places["t_ns"] = rest._replace(unit=rest.unit or "ns")
            place = _place(seconds, header)
            place = place and place._replace(unit=place.unit or "s")
        if place is None:
            raise InputError(f"no column {text!r} for {role} in {header.quoted}")
        places[role] = place._replace(unit=place.unit or UNSTATED) if role == "t" else place
    return places


def time_unit(rows: Sequence[Sequence[str]], position: int) -> str:
    """The unit that makes a column's values Unix times, or else their steps an IMU's."""
    values = _numbers(rows, position)
    steps = [later - earlier for earlier, later in pairwise(values) if later > earlier]
    step, first = median(steps or [0.0]), median(values or [0.0])
    for unit, size in _TIME_UNITS.items():
        if _UNIX_TIMES[0] < first * size < _UNIX_TIMES[1] and step * size <= 1.0:
            return unit
    fitting = (unit for unit, size in _TIME_UNITS.items() if _STEPS[0] < step * size <= _STEPS[1])
    return next(fitting, "s")


def offer(
    header: Line | None,
    rows: Sequence[Sequence[str]],
    known: Collection[str],
    sensors: Collection[str],
    option: str,
) -> str:
    """What to tell a user whose table was not recognised, but for the roles in `known`."""
    roles = ["t", *(axis for sensor in sensors for axis in AXES[sensor])]
    if header is None:
        numbered = ",".join(f"{role}={number}" for number, role in enumerate(roles, 1))
        return f"to read it as it is, map its columns by number, as in {option} {numbered}"
    guesses = _guesses(header, rows)
    roles = [role for role in roles if role not in known] or roles
    mapping = shlex.quote(",".join(f"{role}={guesses.get(role, 'COLUMN')}" for role in roles))
    advice = (
        f"to read it as it is, map its columns, as in {option} {mapping} (check the guess; add "
        "a unit as in NAME[deg/s] or NAME[g], and a minus to turn an axis round)"
    )
    one_sensor = sum(axes[0] in {*guesses, *known} for axes in AXES.values()) == 1
    one_sensor |= "x" in header.names
    if one_sensor and len(sensors) > 1:
        return f"if it holds one sensor, give --gyro FILE and --accel FILE; otherwise, {advice}"
    return advice


def _place(text: str, header: Line) -> Place | None:
    """A column by its name or its number from 1, perhaps with a minus before and a unit after."""
    sign, text = (-1.0, text[1:]) if text.startswith("-") else (1.0, text)
    whole = [cell.strip().lower() for cell in header.cells]
    cells = [name_and_unit(cell) for cell in header.cells]
    readings = [(text, "")]
    if with_unit := re.fullmatch(r"(.*)\[([^\[]*)\]", text):
        readings.append((with_unit[1], with_unit[2]))
    for name, unit in readings:
        name = name.strip().lower().lstrip("#%")
        found = [at for at, cell in enumerate(whole) if cell == name and not name.isdigit()]
        if name.isascii() and name.isdigit() and len(name) < 9:
            found = [int(name) - 1] if 0 < int(name) <= len(cells) else []
        found = found or [at for at, c in enumerate(cells) if c[0] == re.sub(r"[\s-]+", "_", name)]
        if len(found) > 1:
            raise InputError(f"there are two columns called {name}; map one by its number")
        if found and name:
            return Place(found[0], unit or cells[found[0]][1], sign)
    return None


def _guesses(header: Line, rows: Sequence[Sequence[str]]) -> dict[str, str]:
    guesses: dict[str, str] = {}
    for at, (cell, name) in enumerate(zip(header.cells, header.names, strict=True)):
        text = cell.strip() if cell.isprintable() and "," not in cell else str(at + 1)
        if re.search(r"time|stamp|elapsed|millis|micros|^t$|^ts$|^sec", name) and _numbers(
            rows, at
        ):
            unit = time_unit(rows, at)
            # Xsens counts it in ticks of 100 us, except on its DOT sensors.
            unit = "100us" if name == "sampletimefine" and unit == "ms" else unit
            guesses.setdefault("t", text if name_and_unit(cell)[1] else f"{text}[{unit}]")
        axis = re.search(r"(?<![a-z])([xyz])(?![a-z])|([xyz])$|^([xyz])", name)
        for sensor, pattern in _LOOSE_NAMES.items():
            if axis and (pattern.search(name) or name in AXES[sensor]):
                guesses.setdefault(AXES[sensor]["xyz".index(axis[0])], text)
    return guesses


def _numbers(rows: Sequence[Sequence[str]], position: int) -> list[float]:
    values = []
    for row in rows:
        try:
            values.append(float(row[position].replace(",", ".")))
        except (ValueError, IndexError):
            continue
    return [value for value in values if abs(value) < float("inf")]
