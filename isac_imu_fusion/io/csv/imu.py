"""An IMU's table, ours or another program's, as a stream of samples."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, tee
from pathlib import Path

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.records import ImuSamples
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.csv.cells import NO_TIME
from isac_imu_fusion.io.csv.imu_exports import AXES
from isac_imu_fusion.io.csv.imu_layout import SENSOR_CODES, ImuLayoutFinder
from isac_imu_fusion.io.csv.order import in_order
from isac_imu_fusion.io.csv.table import LINE, Table, read_table
from isac_imu_fusion.io.imu_merge import merged
from isac_imu_fusion.io.read_log import ReadLog

_FEWEST_WHOLE_ROWS = 2 / 3  # as a share; with fewer, the sensors are taken to have their own rows
_PX4_INVALID = 2**31 - 1


def read_imu(
    path: Path | str,
    log: ReadLog | None = None,
    settings: Settings | None = None,
    *,
    columns: str = "",
    topic: str | None = None,
    sensors: Sequence[str] = ("gyro", "accel"),
) -> Iterator[ImuSamples]:
    """An imu.csv or an export, in the units that the settings name.

    `columns` is a mapping such as `t=Time[ms],gx=GyroX`, and `topic` picks among an export's.
    Of a sensor that is not in `sensors`, the readings are NaN.
    """
    log = log or ReadLog()
    finder = ImuLayoutFinder(settings or Settings(), sensors, columns, topic)
    tables = _readings(read_table(path, finder, log), finder, sensors)
    if (first := next(tables, None)) is None:
        raise InputError(f"{path} has no row with a reading of the {' or the '.join(sensors)}")
    tables = chain([first], tables)
    gyro, accel = _holds(first, "gyro"), _holds(first, "accel")
    apart = len(sensors) > 1 and (gyro & accel).sum() < _FEWEST_WHOLE_ROWS * (gyro | accel).sum()
    if remarks := [*finder.remarks, *["gyro and accelerometer rows merged"] * bool(apart)]:
        log.formats[str(path)] = "; ".join(remarks)
    if not apart:
        yield from _samples(path, tables, log)
        return
    of_gyro, of_accel = (
        _samples(path, _rows_of(sensor, copy), log)
        for sensor, copy in zip(AXES, tee(tables), strict=True)
    )
    yield from merged(of_gyro, of_accel, str(path), log)


def _readings(
    tables: Iterable[Table], finder: ImuLayoutFinder, sensors: Sequence[str]
) -> Iterator[Table]:
    """Tables of `t`, and of each sensor's three axes and their variances."""
    stamped: bool | None = None
    for columns in tables:
        roles = {
            role: columns[name] if scale == 1.0 else columns[name] * scale
            for role, (name, scale) in finder.sources.items()
        }
        table = {LINE: columns[LINE], "t": roles["t"] + roles.get("t_ns", 0)}
        for sensor, axes in AXES.items():
            table[sensor] = _stack(roles, axes if sensor in sensors else (), np.nan)
            table[f"{sensor}_variance"] = _stack(roles, [f"{a}_variance" for a in axes], 0.0)
            if "sensor" in roles:
                table[sensor][roles["sensor"] != SENSOR_CODES[sensor]] = np.nan
        if "accel_delay" in roles:
            table["accel"][roles["accel_delay"] == _PX4_INVALID] = np.nan
        # In an export, a row without readings is another topic's or sensor's, and no fault.
        keep = np.ones(len(table["t"]), np.bool_)
        if finder.remarks or "sensor" in roles or len(sensors) == 1:
            keep = ~(np.isnan(table["gyro"]) & np.isnan(table["accel"])).all(axis=1)
        if "stamp" in roles and keep.any():
            seconds, rest = roles["stamp"], roles.get("stamp_ns", 0)
            known = (seconds != NO_TIME) & (rest != NO_TIME)
            stamps = np.where(known, seconds + rest, 0)
            # Where a driver leaves its stamps at zero, the times of receipt are all there is.
            stamped = bool(stamps[keep].any()) if stamped is None else stamped
            if stamped:
                table["t"] = np.where(known, stamps, table["t"])
        if keep.any():
            yield table if keep.all() else {name: values[keep] for name, values in table.items()}


def _stack(roles: Table, names: Sequence[str], blank: float) -> Floats:
    if not names or not all(name in roles for name in names):
        return np.full((len(roles["t"]), 3), blank)
    values = np.column_stack([roles[name] for name in names])
    return np.where(np.isnan(values), blank, values)


def _holds(table: Table, sensor: str) -> Bools:
    return np.asarray(~np.isnan(table[sensor]).all(axis=1))


def _rows_of(sensor: str, tables: Iterable[Table]) -> Iterator[Table]:
    for table in tables:
        if (rows := _holds(table, sensor)).any():
            yield {name: values[rows] for name, values in table.items()}


def _samples(path: Path | str, tables: Iterable[Table], log: ReadLog) -> Iterator[ImuSamples]:
    for table in in_order(path, tables, log):
        names = ("t", "gyro", "accel", "gyro_variance", "accel_variance")
        yield ImuSamples(*(table[name] for name in names))
