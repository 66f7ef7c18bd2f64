"""The options of a simulation: launch arguments, command options and node parameters alike."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.share import shared_path
from isac_imu_fusion.simulation.aiding_options import AidingOptions
from isac_imu_fusion.simulation.options import (
    ImuOptions,
    LayoutOptions,
    MotionOptions,
    RadioOptions,
    RecordingOptions,
    RunOptions,
    VisibilityOptions,
)
from isac_imu_fusion.simulation.outing_options import DeviceOptions, OutingOptions
from isac_imu_fusion.simulation.spatial_options import (
    CalibrationOptions,
    GaitOptions,
    HeightOptions,
    RayTableOptions,
    ReportOptions,
    SoundingOptions,
)
from isac_imu_fusion.simulation.text_files import decoded
from isac_imu_fusion.simulation.waveform_settings import WaveformSettings

IMU_GRADES = {"industrial": 1e-3, "smartphone": 1e-2, "low_cost": 1e-1}  # rad/s at 1 kHz
RUN_TIME_OPTIONS = ("visibility", "imu_grade")

_FOLDER = "config/scenarios"
_FOLDER_OPTIONS = ("recording", "rays")  # in a scenario file, they count from that file
_NOT_ON_OUTINGS = (
    *(
        f"{who}_{what}"
        for who in ("tx", "target")
        for what in ("heading", "course", "pace", "radius")
    ),
    *("pace_period", "manoeuvre", "sway", "max_doppler", "min_path_separation", "scatterer_return"),
    *("recording", "rays", "walls", "ground", "gyro_model"),
)
_DEEPEST = 8  # levels of nesting; a sound file has two


@dataclass(frozen=True)
class Scenario(
    AidingOptions,
    DeviceOptions,
    OutingOptions,
    RayTableOptions,
    SoundingOptions,
    CalibrationOptions,
    ReportOptions,
    GaitOptions,
    HeightOptions,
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
        for name in (
            "rx_heights",
            "scatterer_heights",
            "target_heights",
            "los_blockage",
            "aiding_outage",
        ):
            low, high = getattr(self, name)
            if low > high:
                raise SettingsError(
                    f"{name} must give the lower value first, not {low:g}, {high:g}"
                )
        for message, conflict in self._conflicts().items():
            if conflict:
                raise SettingsError(message)

    def _conflicts(self) -> dict[str, object]:
        """What to say of each pair of options that cannot go together, and whether it was given."""
        carried, waveform = self.tx_motion != "vehicle", self.radio == "waveform"
        paper_gyro = self.gyro_model == "paper"
        foreign = [
            name
            for name in _NOT_ON_OUTINGS
            if repr(getattr(self, name)) != repr(getattr(Scenario, name))
        ]
        needs_attitude = (
            self.aod_reference == "body" or self.extended_radio or any(self.antenna_xyz)
        )
        return {
            "gyro_model=paper needs a simulated IMU, so leave out recording": (
                paper_gyro and self.recording
            ),
            "gyro_model=paper needs a level vehicle, so leave out tx_motion and tx_wobble": (
                paper_gyro and (carried or self.tx_wobble)
            ),
            "choose manoeuvre or sway, not both": self.manoeuvre and self.sway,
            "choose recording or rays, not both": self.recording and self.rays,
            "recording and rays bring their own motion, so leave out tx_wobble": (
                (self.recording or self.rays) and self.tx_wobble
            ),
            "a recording has no attitude, so with tx_motion=hand or drone it cannot give "
            "aod_reference=body, elevations, soundings or antenna_xyz": (
                self.recording and carried and needs_attitude
            ),
            "a ray table fixes the antenna's place and every gain, so leave out antenna_xyz and "
            "link_budget=radar": (
                self.rays and (any(self.antenna_xyz) or self.link_budget == "radar")
            ),
            f"an outing has its own route and reflectors, so leave out {', '.join(foreign)}": (
                self.outing and foreign
            ),
            "an outing needs a tx_speed of at least 0.1 m/s": self.outing and self.tx_speed < 0.1,
            "scatterer_gap must not exceed gap_period": self.scatterer_gap > self.gap_period,
            "a ray table decides what is seen, so leave out scatterer_gap": self.rays
            and self.scatterer_gap,
            "a recorded IMU has its own errors, so leave out imu_scale_std and imu_bandwidth": (
                self.recording and (self.imu_scale_std or self.imu_filter_delay)
            ),
            "array_error and path_angle_error spoil reports, so leave out sounding_period": (
                self.sounding_period and (self.array_error or self.path_angle_error)
            ),
            "wheels_rate needs tx_motion=vehicle": self.wheels_rate and carried,
            "sounding_period needs radio=waveform": self.sounding_period and not waveform,
            "choose report_period or beam_period, not both": (
                waveform and self.report_period and self.beam_period > 1
            ),
        }

    @property
    def elevation_sigma(self) -> float:
        """The noise of an elevation, in rad."""
        return self.aod_std if math.isnan(self.elevation_std) else self.elevation_std

    @property
    def extended_radio(self) -> bool:
        """Whether the radio gives elevations or soundings, which need the newer messages."""
        return self.elevations or self.sounding_period > 0.0

    @property
    def imu_filter_delay(self) -> float:
        """Of two equal poles that halve the power at `imu_bandwidth`, in s."""
        if math.isnan(self.imu_bandwidth):
            return 0.0
        return math.sqrt(math.sqrt(2.0) - 1.0) / (math.pi * self.imu_bandwidth)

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
    for name in _FOLDER_OPTIONS:
        if options.get(name):
            options[name] = str(path.parent / Path(str(options[name])).expanduser())
    return Scenario().updated({**options, **(overrides or {})})


def _read_options(path: Path) -> dict[str, Any]:
    import yaml

    malformed = SettingsError(f"{path} must hold scenario options as 'name: value' lines")
    try:
        text, depth = decoded(path.read_bytes()), 0
        # Aliases of aliases grow exponentially, so they are refused before anything is built.
        for event in yaml.parse(text, yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if isinstance(event, yaml.AliasEvent):
                line = event.start_mark.line + 1 if event.start_mark else 1
                raise SettingsError(f"{path}, line {line}: a scenario takes no YAML aliases")
            if depth > _DEEPEST:
                raise malformed
        options = yaml.safe_load(text)
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise SettingsError(f"cannot read {path}: {' '.join(str(error).split())}") from None
    if not isinstance(options, dict) or any(isinstance(item, dict) for item in options.values()):
        raise malformed
    return options
