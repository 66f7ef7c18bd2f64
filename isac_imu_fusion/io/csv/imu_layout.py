"""The layout of an IMU's table: ours, a known export, or one that the user has mapped."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from decimal import Decimal

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.csv import imu_mapping
from isac_imu_fusion.io.csv.cells import Column
from isac_imu_fusion.io.csv.header import Line, TableText
from isac_imu_fusion.io.csv.imu_exports import (
    AXES,
    UNSTATED,
    Place,
    Recognised,
    recognise,
    recognise_echo,
)
from isac_imu_fusion.io.csv.layout import Layout, header_fault
from isac_imu_fusion.io.csv.units import factor, plain_unit

SENSOR_CODES = {"gyro": 1, "accel": 2}

_SENSOR_WORDS = {
    prefix + word: SENSOR_CODES[sensor]
    for sensor, words in (
        ("gyro", ("g", "gyr", "gyro", "gyroscope", "angular_velocity")),
        ("accel", ("a", "acc", "accel", "accelerometer", "acceleration")),
    )
    for word in words
    for prefix in ("", "type_", "android.sensor.")
}
_TIMES = ("t", "t_ns", "stamp", "stamp_ns")


class ImuLayoutFinder:
    """Finds one file's layout, and then knows how its columns become readings.

    `sensors` are the keys of AXES that the file is to hold.
    """

    def __init__(
        self, settings: Settings, sensors: Sequence[str], mapping: str, topic: str | None
    ) -> None:
        self._sensors, self._topic = sensors, topic
        self._mapping = imu_mapping.parse_mapping(mapping)
        self._option = f"--{'imu' if len(sensors) > 1 else sensors[0]}-columns"
        units = {"gyro": settings.imu.gyro_unit, "accel": settings.imu.accel_unit}
        self._units = {axis: units[sensor] for sensor in sensors for axis in AXES[sensor]}
        self._required = ["t", *self._units]
        for axis in {*AXES["gyro"], *AXES["accel"]} - {*self._units}:
            self._mapping.pop(axis, None)
        self.sources: dict[str, tuple[str, float]] = {}  # by role: the column, and its factor
        self.remarks: list[str] = []  # how the file is read, where that is not as our own are

    def __call__(self, text: TableText) -> Layout:
        """The layout, or an InputError that offers a mapping."""
        refusal = ""
        for line in text.candidates():
            try:
                if layout := self._layout_at(text, line):
                    return layout
            except InputError as error:
                refusal = refusal or f"{text.path}, line {line.number}: {error}"
        if refusal:
            raise InputError(refusal)
        fault, header = header_fault(text, self._required, self._roles_in)
        if self._mapping and (first := header or text.likely_first_row()):
            try:
                return self._mapped_layout(text, first, is_header=header is not None)
            except InputError as error:
                raise InputError(f"{text.path}, line {first.number}: {error}") from None
        if text.empty:
            raise InputError(fault)
        rows = text.rows_below(header) if header else []
        known = self._roles_in(header) if header else ()
        offer = imu_mapping.offer(header, rows, known, self._sensors, self._option)
        raise InputError(f"{fault}; {offer}")

    def _roles_in(self, line: Line) -> Collection[str]:
        try:
            return () if line.numbers > 1 else recognise(line, self._sensors, self._topic).places
        except InputError:  # a mapping may settle what is doubled
            return line.names

    def _layout_at(self, text: TableText, line: Line) -> Layout | None:
        if self._mapping or len(line.cells) < 4:
            return None
        if echo := recognise_echo(line):
            return self._layout(text, line, echo, is_header=False)
        found = recognise(text.with_units_below(line), self._sensors, self._topic)
        complete = {*self._required} <= found.places.keys()
        return self._layout(text, line, found, is_header=True) if complete else None

    def _mapped_layout(self, text: TableText, line: Line, is_header: bool) -> Layout:
        """The columns that the mapping leaves out are taken by their names."""
        line = text.with_units_below(line) if is_header else line
        places = imu_mapping.mapped_places(self._mapping, line)
        if not {*self._required} <= places.keys():
            known = (
                recognise(line, self._sensors, self._topic) if is_header else recognise_echo(line)
            )
            replaced = _TIMES if "t" in places else ()
            others = known.places.items() if known else ()
            places = {role: place for role, place in others if role not in replaced} | places
        if missing := [role for role in self._required if role not in places]:
            raise InputError(f"{self._option} must also map {', '.join(missing)} in {line.quoted}")
        positions = [places[role].position for role in self._required]
        shared = 3 * (len(self._sensors) - 1) if "sensor" in places else 0
        if len({*positions}) < len(positions) - shared or positions[0] in positions[1:]:
            raise InputError(
                f"{self._option} gives one column to two readings; if each row is of one sensor, "
                "map the column that says which as sensor=COLUMN"
            )
        return self._layout(text, line, Recognised(self._option, places), is_header)

    def _layout(self, text: TableText, line: Line, found: Recognised, is_header: bool) -> Layout:
        self.sources, self.remarks = {}, [found.origin] if found.origin else []
        names = line.names if is_header else [f"column {n + 1}" for n in range(len(line.cells))]
        columns: dict[int, Column] = {}
        for role, place in found.places.items():
            if place.unit == UNSTATED:
                unit = imu_mapping.time_unit(text.rows_below(line), place.position)
                place = place._replace(unit=unit)
                self.remarks.append(f"times taken to be in {unit}")
            column, scale = self._column(role, place, names[place.position])
            self.sources[role] = (columns.setdefault(place.position, column).name, scale)
        return Layout(
            line.delimiter,
            names,
            columns,
            line.number if is_header else text.first_like(line) - 1,
            has_messages=found.origin.startswith("ros"),
            time_remedy=f"convert them, or state their unit as in {self._option} 't=COLUMN[ns]'",
        )

    def _column(self, role: str, place: Place, name: str) -> tuple[Column, float]:
        if role == "sensor":
            return Column(role, "word", words=_SENSOR_WORDS, other_word=0), 1.0
        wanted = "ns" if role in _TIMES else self._units.get(role)
        if wanted is None:
            return Column(role), 1.0
        unit = place.unit if plain_unit(place.unit) else "s" if role in _TIMES else wanted
        if (scale := factor(unit, wanted)) is None:
            raise InputError(
                f"{name} is in {unit}, not in {'s' if role in _TIMES else wanted} or a unit that "
                f"converts to it; state one as in {self._option} '{role[:2]}=COLUMN[UNIT]'"
            )
        if role in _TIMES:
            tick_ns = Decimal(f"{scale:.12g}")
            return Column(role, "time", unit, required=role in _TIMES[:2], tick_ns=tick_ns), 1.0
        if scale != 1.0 and (remark := f"{unit} converted to {wanted}") not in self.remarks:
            self.remarks.append(remark)
        return Column(role, unit=unit), scale * place.sign
