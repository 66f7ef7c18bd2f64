"""The sensor data of one run, from any mix of bags and files."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, suppress
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.mounting import Mounting
from isac_imu_fusion.core.records import (
    BodyVelocities,
    Frames,
    GnssVelocities,
    ImuSamples,
    MagneticSamples,
)
from isac_imu_fusion.core.rotations import Rpy
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.text import printable
from isac_imu_fusion.estimation.estimators import aiding_sensors, takes_aiding
from isac_imu_fusion.estimation.starter import wants_boot
from isac_imu_fusion.io.bags import records as bag_records
from isac_imu_fusion.io.bags.mounting import BagTransforms
from isac_imu_fusion.io.bags.reader import BagReader, is_bag
from isac_imu_fusion.io.channels.files import read_channel
from isac_imu_fusion.io.csv import readers as csv_readers
from isac_imu_fusion.io.imu_merge import merged
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.read_log import ReadLog

SENSORS = {
    "paths": topics.PATHS,
    "channel": topics.CHANNEL,
    "imu": topics.IMU,
    "magnetic": topics.MAGNETIC,
    "gnss": topics.GNSS,
    "wheels": topics.WHEELS,
}
HALVES = {"gyro": topics.IMU, "accel": topics.IMU}  # of an IMU whose sensors were logged apart
FILE_NAMES = {sensor: f"{sensor}.csv" for sensor in SENSORS} | {"channel": "channel.npz"}

_TO_BOOT = "a boot fix needs boot.rx_bearing, and no initial.speed"
_TO_USE = {
    "magnetic": _TO_BOOT,
    "gnss": f"{_TO_BOOT}; aiding needs aiding.gnss",
    "wheels": "aiding needs aiding.wheels, and the geometric estimator on a moving TX",
}


class Source(NamedTuple):
    """Where a sensor's data lies: a file, or a topic in a bag."""

    path: Path
    bag: BagReader | None = None
    topic: str = ""

    def __str__(self) -> str:
        return printable(f"{self.topic} in {self.path}" if self.bag else self.path)


class Inputs:
    """Each sensor comes from its own entry in `files`, or else from `run`: a bag or a folder.

    `files` and `topic_names` go by the keys of SENSORS and HALVES, and so do the IMU's column
    mappings in `columns`. Every reading method starts afresh.
    """

    def __init__(
        self,
        settings: Settings,
        run: Path | None = None,
        files: Mapping[str, Path] | None = None,
        topic_names: Mapping[str, str] | None = None,
        columns: Mapping[str, str] | None = None,
    ) -> None:
        self.settings = settings
        self.log = ReadLog()
        self.sources: dict[str, Source] = {}
        self.bags: dict[Path, BagReader] = {}
        self._run, self._files, self._names = run, files or {}, topic_names or {}
        self._columns = columns or {}
        self._arrival = settings.stream.stamp_source == "arrival"
        self._namespace = ""
        self._unused_gnss: Source | None = None
        with ExitStack() as self._stack:
            self._find_all()
            self._stack = self._stack.pop_all()

    def __enter__(self) -> Inputs:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @property
    def counts(self) -> Counter[str]:
        """What was skipped while reading."""
        return self.log.counts

    @property
    def notes(self) -> list[str]:
        """What the user should know about the files."""
        return [
            *(note for bag in self.bags.values() for note in bag.notes),
            *map(printable, self.log.notes.values()),
        ]

    @property
    def facts(self) -> dict[str, dict[str, str]]:
        """By sensor and label, how its files were read where that is not plain. Read them first."""
        halves = [source for sensor in HALVES if (source := self.sources.get(sensor))]
        paths = (str(s.path) for s in (*halves, self.sources.get("imu")) if s)
        formats = dict.fromkeys(filter(None, map(self.log.formats.get, paths)))
        facts = {"format": "; ".join(formats), "accelerometer": str(halves[-1]) if halves else ""}
        return {"imu": {label: printable(text) for label, text in facts.items() if text}}

    @property
    def paths(self) -> list[Path]:
        """The files and bags that are read."""
        calibration = self.settings.frontend.calibration if "channel" in self.sources else ""
        further = [Path(calibration).expanduser()] if calibration else []
        return [*(source.path for source in self.sources.values()), *further]

    @property
    def radio(self) -> Source | None:
        """The source of `frames`."""
        return self.sources.get("paths") or self.sources.get("channel")

    def missing(self, sensor: str) -> str:
        """Why there is no `paths` or `imu` source, and what to do."""
        if (place := self._files.get(sensor, self._run)) is None:
            return f"give a bag, or --{sensor} FILE"
        if place in self.bags:
            found = self.bags[place].describe()
            return f"{place} has no {SENSORS[sensor].type} messages (its topics: {found})"
        return f"{place} holds no {FILE_NAMES[sensor]}"

    def frames(self, on_sequence: Callable[[int], None] | None = None) -> Iterator[Frames]:
        """The radio's paths; channel estimates go through the front end. It reports progress."""
        if source := self.sources.get("paths"):
            if source.bag is None:
                return csv_readers.read_paths(source.path, self.log, self.settings)
            return bag_records.bag_paths(
                source.bag, source.topic, self.log, arrival=self._arrival, on_sequence=on_sequence
            )
        if "channel" in self.sources:
            return self._extracted()
        raise InputError(f"no radio data: {self.missing('paths')}")

    def channel(self) -> Iterator[ChannelFrames]:
        """The channel estimates, if they are the radio's data."""
        source, radio = self.sources.get("channel"), self.settings.radio
        if source and source.bag:
            return bag_records.bag_channel(
                source.bag, source.topic, self.log, arrival=self._arrival
            )
        if source:
            return read_channel(source.path, self.log, radio.aod_unit, radio.carrier_frequency)
        return iter(())

    def imu(self) -> Iterator[ImuSamples]:
        """The IMU's samples, if there are any."""
        if "accel" not in self.sources:
            return self._imu("imu", *HALVES) if "imu" in self.sources else iter(())
        both = " and ".join(str(self.sources[half]) for half in HALVES)
        return merged(self._imu("gyro", "gyro"), self._imu("accel", "accel"), both, self.log)

    def magnetic(self) -> Iterator[MagneticSamples]:
        """The magnetometer's samples, if the settings ask for a boot fix."""
        source, log = self.sources.get("magnetic"), self.log.without_progress()
        if source and source.bag:
            return bag_records.bag_magnetic(source.bag, source.topic, log, arrival=self._arrival)
        return csv_readers.read_magnetic(source.path, log) if source else iter(())

    def gnss(self) -> Iterator[GnssVelocities]:
        """The GNSS velocities. Unused ones only show if they would help, so their faults pass."""
        if source := self.sources.get("gnss"):
            yield from self._gnss(source, self.log.without_progress())
        elif self._unused_gnss:
            with suppress(InputError):
                yield from self._gnss(self._unused_gnss, ReadLog())

    def wheels(self) -> Iterator[BodyVelocities]:
        """The velocities in the body frame, if the settings ask for them."""
        source, log = self.sources.get("wheels"), self.log.without_progress()
        if source and source.bag:
            return bag_records.bag_wheels(source.bag, source.topic, log, arrival=self._arrival)
        return csv_readers.read_wheels(source.path, log) if source else iter(())

    def imu_frame(self) -> str:
        """The frame id of the first Imu message, fit to print; empty for a CSV file."""
        return printable(_frame_id(self.sources.get("imu")))

    def mounting(self) -> Mounting:
        """The IMU's and the antenna's poses by /tf_static, or by what stays constant on /tf."""
        if self._transforms.doubt and not any(self.settings.imu.mount_rpy):
            self.log.notes["mount"] = self._transforms.doubt
        return self._transforms.mounting

    def mount_rpy(self) -> Rpy | None:
        """The IMU's orientation by the bags' transforms, unless `imu.mount_rpy` is set."""
        return None if any(self.settings.imu.mount_rpy) else self.mounting().imu_rpy

    @property
    def mount_source(self) -> str:
        """The topic that gave the IMU's pose, or else the antenna's; empty if none did."""
        pose = self._transforms.imu or self._transforms.antenna
        return pose.topic if pose else ""

    @cached_property
    def _transforms(self) -> BagTransforms:
        imu_frame = _frame_id(self.sources["imu"]) if "imu" in self.sources else None
        frames = (imu_frame, _frame_id(self.radio), self.settings.output.base_frame)
        return BagTransforms(self.bags.values(), *frames, self._namespace, self.log)

    def _imu(self, name: str, *sensors: str) -> Iterator[ImuSamples]:
        source, log = self.sources[name], self.log.without_progress()
        if source.bag:
            return bag_records.bag_imu(source.bag, source.topic, log, arrival=self._arrival)
        columns = self._columns.get(name, self._columns.get("imu", ""))
        return csv_readers.read_imu(
            source.path,
            log,
            self.settings,
            columns=columns,
            topic=self._names.get(name),
            sensors=sensors,
        )

    def _gnss(self, source: Source, log: ReadLog) -> Iterator[GnssVelocities]:
        if source.bag:
            return bag_records.bag_gnss(source.bag, source.topic, log, arrival=self._arrival)
        return csv_readers.read_gnss(source.path, log)

    def _find_all(self) -> None:
        if self._run is not None and not is_bag(self._run) and not self._run.is_dir():
            problem = "is not a bag or a folder" if self._run.exists() else "does not exist"
            raise InputError(f"{self._run} {problem}; CSV files go after --paths and --imu")
        asked = {*self._files, *self._names}
        if {"paths", "channel"} <= self._files.keys():
            raise InputError("give --paths or --channel, not both")
        if "channel" in asked or not self._find("paths"):
            self._find("channel")
        self._find_imu(asked)
        self._find_optional()
        if self._arrival and not all(source.bag for source in self.sources.values()):
            raise InputError("stream.stamp_source is arrival, but only bags hold arrival times")

    def _find_optional(self) -> None:
        settings = self.settings
        used = {*aiding_sensors(settings), *(("magnetic", "gnss") if wants_boot(settings) else ())}
        for sensor, remedy in _TO_USE.items():
            if sensor in used:
                self._find(sensor)
            elif sensor in self._files:
                self.log.notes[f"unused_{sensor}"] = f"--{sensor} is not used: {remedy}"
        if "gnss" not in used and takes_aiding(settings):
            with suppress(InputError):
                self._find("gnss")
            self._unused_gnss = self.sources.pop("gnss", None)

    def _find_imu(self, asked: set[str]) -> None:
        if not asked & HALVES.keys():
            self._find("imu")
            return
        for half in HALVES:
            if not self._find(half):
                other = next(name for name in HALVES if name != half)
                raise InputError(f"--{other} needs the other sensor too: give --{half} FILE")
        self.sources["imu"] = self.sources["gyro"]

    def _find(self, sensor: str) -> bool:
        given = self._files.get(sensor)
        if sensor in HALVES:
            given = given or self._files.get("imu")
        if sensor == "channel":
            given = given or self._files.get("paths")  # a bag or folder that holds no paths
        if (path := given or self._run) is None:
            return False
        if is_bag(path):
            if path not in self.bags:
                self.bags[path] = self._stack.enter_context(BagReader(path))
            if topic := self._topic(self.bags[path], sensor):
                self.sources[sensor] = Source(path, self.bags[path], topic)
        elif not path.is_dir():
            self.sources[sensor] = Source(path)
        elif (file := path / FILE_NAMES["imu" if sensor in HALVES else sensor]).exists():
            self.sources[sensor] = Source(file)
        return sensor in self.sources

    def _topic(self, bag: BagReader, sensor: str) -> str | None:
        try:
            topic = bag.find((SENSORS | HALVES)[sensor], self._names.get(sensor), self._namespace)
        except InputError as error:
            remedy = "" if sensor in self._names else f"; choose one with --{sensor}-topic"
            raise InputError(f"{error}{remedy}") from None
        if topic and sensor in ("paths", "channel"):
            self._namespace = topic.removesuffix(topics.V2_SUFFIX).rpartition("/")[0]
        return topic

    def _extracted(self) -> Iterator[Frames]:
        from isac_imu_fusion.io.channels.calibration import read_calibration
        from isac_imu_fusion.io.channels.regridding import RegriddingFrontEnd

        front_end = RegriddingFrontEnd(self.settings, read_calibration(self.settings))
        for batch in self.channel():
            if len(frames := front_end.process(batch)):
                yield frames
        if len(frames := front_end.finish()):
            yield frames
        self.log.notes.update(front_end.faults())


def _frame_id(source: Source | None) -> str:
    """That of the first message; empty for a file."""
    if source and source.bag:
        with closing(source.bag.messages([source.topic], ReadLog())) as messages:
            for _, _, message in messages:
                return str(getattr(getattr(message, "header", None), "frame_id", ""))
    return ""
