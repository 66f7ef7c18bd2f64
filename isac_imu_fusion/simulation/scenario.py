"""The options of a simulation: launch arguments, command options and node parameters alike."""

from __future__ import annotations

import codecs
import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.share import shared_path
from isac_imu_fusion.simulation.options import (
    ImuOptions,
    LayoutOptions,
    MotionOptions,
    RadioOptions,
    RecordingOptions,
    RunOptions,
    VisibilityOptions,
)
from isac_imu_fusion.simulation.waveform_settings import WaveformSettings

IMU_GRADES = {"industrial": 1e-3, "smartphone": 1e-2, "low_cost": 1e-1}  # rad/s at 1 kHz
RUN_TIME_OPTIONS = ("visibility", "imu_grade")

_FOLDER = "config/scenarios"


@dataclass(frozen=True)
class Scenario(
    WaveformSettings,
    RecordingOptions,
    ImuOptions,
    RadioOptions,
    VisibilityOptions,
    LayoutOptions,
    MotionOptions,
    RunOptions,
):
    """Everything that defines a simulated run. The defaults are the `default` scenario."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0.0 <= self.gyro_sigma <= 1.0:
            raise SettingsError(
                f"imu_grade must be one of {', '.join(IMU_GRADES)}, or a gyro noise of "
                f"0 to 1 rad/s, not {self.imu_grade!r}"
            )
        for name in ("amplitude", "burst", "outage"):
            low, high = getattr(self, f"{name}_min"), getattr(self, f"{name}_max")
            if low > high:
                raise SettingsError(f"{name}_min ({low:g}) must not exceed {name}_max ({high:g})")
        if self.recording and self.gyro_model == "paper":
            raise SettingsError("gyro_model=paper needs a simulated IMU, so leave out recording")

    @property
    def gyro_sigma(self) -> float:
        """The gyro noise that `imu_grade` stands for, in rad/s per sample at 1 kHz."""
        if self.imu_grade in IMU_GRADES:
            return IMU_GRADES[self.imu_grade]
        try:
            return float(self.imu_grade)
        except ValueError:
            return math.nan


def scenario_names() -> list[str]:
    """The ready scenarios."""
    return sorted(path.stem for path in shared_path(_FOLDER).glob("*.yaml"))


def load_scenario(
    name_or_path: str | Path = "default", overrides: Mapping[str, Any] | None = None
) -> Scenario:
    """A ready scenario or a YAML file of options, with some of them overridden."""
    names = scenario_names()
    path = Path(name_or_path).expanduser()
    if name_or_path in names:
        path = shared_path(_FOLDER) / f"{name_or_path}.yaml"
    elif not path.is_file():
        raise SettingsError(
            f"scenario must be one of {', '.join(names)}, or a YAML file, not {str(name_or_path)!r}"
        )
    options = _read_options(path)
    try:
        for name, value in options.items():
            # One at a time and unchecked against the rest, which an override may yet put right.
            if name not in Scenario.specs():
                Scenario().updated({name: value})
            Scenario.specs()[name].parse(name, value)
    except SettingsError as error:
        raise SettingsError(f"{path}: {error}") from None
    if options.get("recording"):
        options["recording"] = str(path.parent / Path(str(options["recording"])).expanduser())
    return Scenario().updated({**options, **(overrides or {})})


def _decoded(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", errors="replace")


def _read_options(path: Path) -> dict[str, Any]:
    import yaml

    try:
        # Text copied from a web page has no-break spaces.
        options = yaml.safe_load(_decoded(path.read_bytes()).replace("\xa0", " "))
    except (OSError, ValueError, RecursionError, yaml.YAMLError) as error:
        raise SettingsError(f"cannot read {path}: {' '.join(str(error).split())}") from None
    if not isinstance(options, dict) or any(isinstance(item, dict) for item in options.values()):
        raise SettingsError(f"{path} must hold scenario options as 'name: value' lines")
    return options
