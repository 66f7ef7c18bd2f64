"""The headers under which other programs export an IMU's readings.

A column's role is `t`, an axis such as `gx`, or one of these:

- `stamp`: the time of measurement, where `t` is that of receipt;
- `t_ns`, `stamp_ns`: nanoseconds to add to either;
- `gx_variance` and the like;
- `sensor`: which sensor a row is of;
- `accel_delay`: PX4's, whose largest value marks an accelerometer reading as invalid.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.io.csv.columns import ACCEL, GYRO
from isac_imu_fusion.io.csv.header import Line, is_number, name_and_unit

AXES = {"gyro": GYRO, "accel": ACCEL}
SI_UNITS = {"gyro": "rad/s", "accel": "m/s^2"}
UNSTATED = "?"  # a time unit that only the values can tell

_TIME = re.compile(r"(?:t|__time|time|time_?stamp|stamp)(?:_?(s|sec|ms|us|ns))?")
_SENSOR_COLUMNS = ("sensor", "sensor_type", "sensor_name", "type")


class Place(NamedTuple):
    """Where a role's values stand, and what they are."""

    position: int
    unit: str = ""  # empty: the one that the settings name
    sign: float = 1.0


class Recognised(NamedTuple):
    """What wrote a table, and its columns by role. Some may be missing."""

    origin: str
    places: dict[str, Place]


class _Export(NamedTuple):
    origin: str
    gyro: str  # patterns for a column's name, with groups for the topic and the axis
    accel: str
    in_si_units: bool = False
    time_unit: str = UNSTATED
    signs: tuple[float, float, float] = (1.0, 1.0, 1.0)


_FRD = (1.0, -1.0, -1.0)  # forward, right, down into REP-103's forward, left, up
_PX4 = "PX4, with its forward-right-down axes turned to forward-left-up"
_MESSAGES = "Imu messages"
_INDEX = r"[\[./_]0?([012])\]?"
_EXPORTS = (
    _Export("", "()g([xyz])", "()a([xyz])"),
    _Export("EuRoC", "()w_rs_s_([xyz])", "()a_rs_s_([xyz])", True, "ns"),
    _Export(_MESSAGES, "(.*)angular_velocity[./_]([xyz])", "(.*)linear_acceleration[./_]([xyz])"),
    _Export(_PX4, f"(.*)gyro_rad{_INDEX}", f"(.*)accelerometer_m_s2{_INDEX}", True, "us", _FRD),
    _Export("phyphox", "()gyroscope_([xyz])", "()acceler(?:ation|ometer)_([xyz])"),
)

# `ros2 topic echo --csv` prints sensor_msgs/Imu's fields in order. By the number of cells: where
# the gyro and the accelerometer begin. With --no-arr, each covariance is a single cell.
_ECHO_WIDTHS = {40: (16, 28), 16: (8, 12)}
_MOST_MESSAGE_INFO = 20  # cells, which --include-message-info puts first


def recognise(header: Line, sensors: Collection[str], topic: str | None = None) -> Recognised:
    """The export that explains most of a header. `sensors` are those that the file is to hold."""
    names, units = zip(*map(name_and_unit, header.cells), strict=True)
    found = [_as_export(export, names, units, sensors, topic) for export in _EXPORTS]
    found.append(_as_plain_axes(names, units, sensors))
    return max(found, key=lambda each: len({*each.places} & {"t", *GYRO, *ACCEL}))


def recognise_echo(row: Line) -> Recognised | None:
    """`ros2 topic echo --csv`, which prints no header, by a row of it."""
    cells = row.cells[: -1 if row.cells[-1:] == [""] else None]
    for width, starts in _ECHO_WIDTHS.items():
        if not 0 <= (first := len(cells) - width) <= _MOST_MESSAGE_INFO:
            continue
        sec, nanosec, frame_id, *rest = cells[first:]
        if not re.fullmatch(r"\d{1,10}([.,]0)? \d{1,9}([.,]0)?", f"{sec} {nanosec}"):
            continue
        words = [at for at, cell in enumerate(rest, 3) if not _is_float(cell)]
        whole = width == max(_ECHO_WIDTHS)
        if is_number(frame_id) or (len(words) > 1 if whole else words != [7, 11, 15]):
            continue
        places = {"t": Place(first, "s"), "t_ns": Place(first + 1, "ns")}
        for axes, start in zip(AXES.values(), starts, strict=True):
            for index, axis in enumerate(axes):
                places[axis] = Place(first + start + index)
                if whole:
                    places[f"{axis}_variance"] = Place(first + start + 3 + 4 * index)
        return Recognised("ros2 topic echo --csv", places)
    return None


def time_place(names: tuple[str, ...], units: tuple[str, ...], default: str) -> dict[str, Place]:
    """The column of the time, if one has a usual name. `t` and PlotJuggler's are in seconds."""
    named = [(at, match) for at, name in enumerate(names) if (match := _TIME.fullmatch(name))]
    if not named:
        return {}
    at, match = min(named, key=lambda each: each[1][0] != "t")
    if names.count("t") > 1:
        raise InputError("there are two columns called t")
    unit = units[at] or match[1] or ("s" if names[at] in ("t", "__time") else default)
    return {"t": Place(at, unit)}


def _as_export(
    export: _Export,
    names: tuple[str, ...],
    units: tuple[str, ...],
    sensors: Collection[str],
    topic: str | None,
) -> Recognised:
    by_prefix: dict[str, dict[str, Place]] = {}
    for sensor in sensors:
        pattern = re.compile(getattr(export, sensor))
        for at, name in enumerate(names):
            if match := pattern.fullmatch(name):
                index = "xyz012".index(match[2]) % 3
                unit = units[at] or (SI_UNITS[sensor] if export.in_si_units else "")
                place = Place(at, unit, export.signs[index])
                if (
                    by_prefix.setdefault(match[1], {}).setdefault(AXES[sensor][index], place)
                    != place
                ):
                    raise InputError(f"there are two columns called {name}")
    prefix = _chosen(by_prefix, topic)
    places = by_prefix.get(prefix, {})
    rostopic = prefix == "field."
    # PlotJuggler 3.17 calls its seconds `time`, and prints too few digits for a whole stamp.
    has_topics = export.origin == _MESSAGES and any("/" in name for name in names)
    rounded = names[0] == "time" and (has_topics or export.origin == _PX4)
    places |= time_place(names, units, "ns" if rostopic else "s" if rounded else export.time_unit)
    if export.origin == _MESSAGES:
        fields = _message_fields(names, prefix, "ns" if rostopic else "s")
        if rounded and "stamp_ns" not in fields:
            fields.pop("stamp", None)
        program = "PlotJuggler" if rounded or "__time" in names else export.origin
        return Recognised("rostopic echo -p" if rostopic else program, places | fields)
    if export.origin == _PX4:
        if "__time" in names and prefix + "timestamp" in names:
            places["stamp"] = Place(names.index(prefix + "timestamp"), "us")
        if (delay := prefix + "accelerometer_timestamp_relative") in names:
            places["accel_delay"] = Place(names.index(delay))
    return Recognised(export.origin, places)


def _chosen(by_prefix: dict[str, dict[str, Place]], topic: str | None) -> str:
    """The prefix of the topic that is asked for, or of the only one with the most axes."""
    most = max(map(len, by_prefix.values()), default=0)
    prefixes = [prefix for prefix, places in by_prefix.items() if len(places) == most]
    listed = ", ".join(prefix.rstrip("./") for prefix in prefixes)
    if topic and any(prefixes):
        prefixes = [p for p in by_prefix if p.strip("./") == topic.lower().strip("/")]
        if not prefixes:
            raise InputError(f"there are no readings of {topic}, only of {listed}")
    if len(prefixes) > 1:
        raise InputError(f"there are several IMU topics: {listed}; choose one with --imu-topic")
    return prefixes[0] if prefixes else ""


def _message_fields(names: tuple[str, ...], prefix: str, stamp_unit: str) -> dict[str, Place]:
    """The header's stamp and the covariances' diagonals."""
    wanted = {
        "header_stamp": ("stamp", stamp_unit),
        **{f"header_stamp_{part}": ("stamp", "s") for part in ("sec", "secs")},
        **{f"header_stamp_{part}": ("stamp_ns", "ns") for part in ("nanosec", "nsec", "nsecs")},
    }
    for field, axes in (("angular_velocity", GYRO), ("linear_acceleration", ACCEL)):
        for index, axis in enumerate(axes):
            for entry in (f"{4 * index}", f"_{4 * index}", f"_{index}_{index}"):
                wanted[f"{field}_covariance{entry}"] = (f"{axis}_variance", "")
    places = {}
    for at, name in enumerate(names):
        field = re.sub(r"[\W_]+", "_", name.removeprefix(prefix)).strip("_")
        if name.startswith(prefix) and field in wanted:
            places[wanted[field][0]] = Place(at, wanted[field][1])
    return places


def _as_plain_axes(
    names: tuple[str, ...], units: tuple[str, ...], sensors: Collection[str]
) -> Recognised:
    """`x`, `y` and `z`, in a file of one sensor or beside a column that names each row's."""
    label = next((names.index(name) for name in _SENSOR_COLUMNS if name in names), None)
    if not {*"xyz"} <= {*names} or (label is None and len(sensors) > 1):
        return Recognised("", {})
    px4 = {"timestamp_sample", "device_id"} <= {*names}  # its sensor_gyro and sensor_accel
    places = time_place(names, units, UNSTATED)
    if px4:
        places["t"] = Place(names.index("timestamp_sample"), "us")
    if label is not None:
        places["sensor"] = Place(label)
    for sensor in sensors:
        for axis, at, sign in zip(AXES[sensor], map(names.index, "xyz"), _FRD, strict=True):
            places[axis] = Place(at, SI_UNITS[sensor], sign) if px4 else Place(at, units[at])
    return Recognised(_PX4 if px4 else "", places)


def _is_float(cell: str) -> bool:
    cell = cell.strip().lstrip("-\u2212")
    return is_number(cell) or cell.lower() in ("nan", "inf")
