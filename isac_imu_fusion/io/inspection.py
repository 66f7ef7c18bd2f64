"""Whether a recording can be fused: facts about each sensor, and what to set."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections import Counter, deque
from dataclasses import dataclass, field

import numpy as np

from isac_imu_fusion.core.records import Frames, ImuSamples, PathKind
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S, to_ns
from isac_imu_fusion.estimation.dry_run import DryRun
from isac_imu_fusion.estimation.estimators import (
    aiding_sensors,
    needs_fix,
    needs_imu,
    needs_los,
    stands_still,
)
from isac_imu_fusion.estimation.feed import WITHOUT_IMU, UnusableDataError, fuse_batches
from isac_imu_fusion.estimation.intake.aiding_checks import check_aiding
from isac_imu_fusion.estimation.intake.checks import (
    SENSOR_NAMES,
    Findings,
    check_stamps,
    check_start,
    epoch_advice,
    listed,
)
from isac_imu_fusion.estimation.intake.imu_checks import SPAN_NS, check_imu
from isac_imu_fusion.estimation.intake.radio_checks import check_radio
from isac_imu_fusion.estimation.starter import wants_boot
from isac_imu_fusion.io.sources import Inputs
from isac_imu_fusion.io.survey import Batch, ImuSurvey, RadioSurvey, Survey

_MOST_FAULTY = 0.25  # of a sensor's rows
_MOST_SILENT = 0.05  # of a radio's time; shorter gaps are those of any real one
_LEAST_OVERLAP = 0.5
# Where the stream's findings belong, of those that a sensor's first seconds cannot show.
_OF_RADIO = ("radio_regridded", "radio_bunched", "no_los", "no_aod", "paths_unusable")
_OF_BOTH = ("contradiction", "platform")
_MENDED = ("boot_fix", "radio_jumps", "imu_jumps", "restarts", "disturbance")


@dataclass
class Section:
    """What was found about one subject. Problems make the data unusable as it is set up."""

    title: str
    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def inspect(inputs: Inputs) -> list[Section]:
    """Read all of the radio's and the IMU's data once."""
    settings = inputs.settings
    mount = matrix_from_rpy(inputs.mount_rpy() or settings.imu.mount_rpy)
    radio, imu = RadioSurvey(settings), ImuSurvey(settings, mount)
    found = _read(inputs, radio, imu)
    sections = [_radio(inputs, radio, found), _imu(inputs, imu)]
    both = Section("Together", warnings=inputs.notes + _among(found, _MENDED))
    both.problems += _among(found, _OF_BOTH)
    if radio.count and imu.count and radio.rate and imu.rate:
        _overlap(both, radio, imu, settings)
    if radio.count and not stands_still(settings):
        _start(both, inputs, radio.kinds)
    _aiding(both, inputs, found)
    return [*sections, both] if both.facts or both.warnings or both.problems else sections


def _read(inputs: Inputs, radio: RadioSurvey, imu: ImuSurvey) -> Findings:
    """Fill the surveys, and give the warnings of a stream that sees the same data."""
    stream = DryRun(inputs.settings.updated({"estimator": "geometric"}))
    stream.set_mounting(inputs.mounting())
    frames = radio.tap(inputs.frames(radio.note_sequence) if inputs.radio else ())
    samples = imu.tap(() if stands_still(inputs.settings) else inputs.imu())
    with contextlib.suppress(UnusableDataError):  # the sections say why
        others = inputs.magnetic(), inputs.gnss(), inputs.wheels()
        deque(fuse_batches(stream, frames, samples, *others), maxlen=0)
    deque(itertools.chain(frames, samples), maxlen=0)
    return stream.health().warnings


def _among(found: Findings, keys: tuple[str, ...]) -> list[str]:
    return [found[key] for key in keys if key in found]


def _radio(inputs: Inputs, survey: RadioSurvey, found: Findings) -> Section:
    if inputs.radio is None:
        return Section("Radio", problems=[f"no radio data: {inputs.missing('paths')}"])
    section, settings, kinds = Section(f"Radio: {inputs.radio}"), inputs.settings, survey.kinds
    if not _timing(section, survey, "radio", "frames", regridded="radio_regridded" in found):
        return section
    findings = check_radio(survey.head, settings)
    if "radio_stamps" in findings:  # the paths of several frames are mixed up
        section.problems = section.problems or [findings["radio_stamps"]]
        return section
    section.facts["paths a frame"] = ", ".join(
        f"{kinds[kind] / survey.count:.2f} {kind.name.lower()}" for kind in PathKind if kinds[kind]
    )
    if survey.rate:
        doppler = survey.rate / 2.0
        speed = doppler * settings.radio.wavelength / 2.0
        section.facts["Doppler range"] = (
            f"up to {doppler:.4g} Hz; targets below {speed:.3g} m/s never alias"
        )
    findings.pop("no_aod", None)  # the stream has seen all frames
    if section.problems:
        findings.pop("frame_rate", None)
    findings |= {key: found[key] for key in _OF_RADIO if key in found}
    section.problems += findings.values()
    if not kinds.total():
        section.problems = section.problems or ["no frame holds a path"]
    elif not (kinds[PathKind.TARGET] or kinds[PathKind.UNKNOWN] or stands_still(settings)):
        section.warnings.append("no path is of kind target or unknown, so there is no Doppler")
    if not needs_los(settings):
        del survey.skipped["frames_without_los"]
    elif kinds[PathKind.LOS] < _MOST_FAULTY * survey.count and not section.problems:
        section.problems.append(f"most frames lack a usable LoS, which {settings.estimator} needs")
    _skipped(section, survey.skipped)
    return section


def _imu(inputs: Inputs, survey: ImuSurvey) -> Section:
    settings, source = inputs.settings, inputs.sources.get("imu")
    if stands_still(settings) or (source is None and not needs_imu(settings)):
        return Section("IMU", {"samples": "none needed"})
    if source is None:
        return Section("IMU", problems=[f"no IMU data: {inputs.missing('imu')}; {WITHOUT_IMU}"])
    section, findings = Section(f"IMU: {source}", dict(inputs.facts["imu"])), survey.findings()
    if not _timing(section, survey, "imu", "samples", regridded="imu_regridded" in findings):
        return section
    if source.bag:
        section.facts["frame"] = inputs.imu_frame() or "(empty)"
    from_tf = inputs.mount_rpy()
    origin = inputs.mount_source if from_tf else "imu.mount_rpy"
    section.facts["mounting"] = f"{listed(from_tf or settings.imu.mount_rpy)}, from {origin}"
    head = survey.head[: max(100, round(SPAN_NS / NS_PER_S * survey.rate))]
    finite = head[np.isfinite(head.accel).all(axis=1) & (head.accel_variance[:, 0] != -1.0)]
    if len(finite):
        force = np.median(finite.accel, axis=0)
        axis = int(np.abs(force).argmax())
        direction = f"{'-' if force[axis] < 0 else '+'}{'xyz'[axis]}"
        size = f"{math.hypot(*force):.3g} {settings.imu.accel_unit}"
        section.facts["gravity"] = f"{size}, mostly along the sensor's {direction} axis"
    stated = (head.gyro_variance[:, 2] > 0.0).any() and settings.imu.use_covariance
    section.facts["white noise"] = (
        "from the messages' covariances" if stated else "from imu.*_noise_density"
    )
    section.problems += (findings | check_imu(survey.head, settings, survey.mount)).values()
    _skipped(section, survey.skipped)
    return section


def _timing(
    section: Section, survey: Survey[Batch], sensor: str, rows: str, *, regridded: bool
) -> bool:
    if not survey.count:
        section.problems.append(f"there are no {rows}")
        return False
    section.facts[rows] = f"{survey.count} in {survey.span:.3f} s, at {survey.rate:.5g} Hz"
    section.facts["stamps"] = (
        f"{survey.first_ns / NS_PER_S:.6f} to {survey.last_ns / NS_PER_S:.6f} s, "
        f"longest step {survey.longest_step_ns / 1e6:.4g} ms"
    )
    findings = check_stamps(sensor, survey.head.stamp_ns)
    section.problems += findings.values()
    if findings or regridded:
        return True
    faults, name = survey.faults, SENSOR_NAMES[sensor]
    if sensor == "radio" and survey.silent_ns < _MOST_SILENT * survey.span * NS_PER_S:
        del faults["gaps"]
    if faults["out of order"] + faults["jumps back"] > _MOST_FAULTY * survey.count:
        section.problems.append(f"many {name} {rows} are out of order: sort them by time")
    elif faults["repeated stamps"] > 0.7 * survey.count:
        section.problems.append(
            f"most of the {name} stamps repeat the one before: write them with more digits"
        )
    elif +faults:
        section.warnings.append("stamps: " + ", ".join(f"{n} {k}" for k, n in (+faults).items()))
    return True


def _skipped(section: Section, faults: Counter[str]) -> None:
    if +faults:
        counted = ", ".join(f"{name} {count}" for name, count in sorted((+faults).items()))
        section.warnings.append(f"will be skipped and counted: {counted}")


def _overlap(
    section: Section, radio: Survey[Frames], imu: Survey[ImuSamples], settings: Settings
) -> None:
    stamps, offset_ns = radio.head.stamp_ns, to_ns(settings.imu.time_offset)
    first_ns, last_ns = imu.first_ns + offset_ns, imu.last_ns + offset_ns
    shared = max(0, min(radio.last_ns, last_ns) - max(radio.first_ns, first_ns)) / NS_PER_S
    share = min(1.0, shared / min(radio.span, radio.count / radio.rate))
    section.facts["overlap"] = f"{shared:.3f} s, {share:.0%} of the radio's data"
    if not needs_imu(settings):
        return
    if not shared:
        section.problems.append(epoch_advice(int(stamps[0]), int(imu.head.stamp_ns[0]), settings))
    elif share < 0.95:
        text = "the IMU's data covers only part of the radio's; see imu.time_offset if it should"
        (section.problems if share < _LEAST_OVERLAP else section.warnings).append(text)


def _aiding(section: Section, inputs: Inputs, found: Findings) -> None:
    section.warnings += check_aiding(inputs.settings).values()
    for sensor in aiding_sensors(inputs.settings):
        section.facts[f"aiding.{sensor}"] = str(inputs.sources.get(sensor, "no data"))
        section.warnings += _among(found, (f"aiding_{sensor}",))


def _start(section: Section, inputs: Inputs, kinds: Counter[PathKind]) -> None:
    settings = inputs.settings
    remedy = "set initial.speed and initial.heading, or boot.rx_bearing for a boot fix"
    lacking = [name for name in ("magnetic", "gnss") if name not in inputs.sources]
    section.warnings += check_start(settings).values()
    if settings.initial.given:
        section.facts["start"] = "from initial.speed and initial.heading"
    elif wants_boot(settings) and not lacking:
        section.facts["start"] = "a boot fix from the magnetometer and GNSS"
    elif needs_fix(settings):
        cause = f"{' and '.join(lacking)} data" if wants_boot(settings) else "a start"
        section.problems.append(f"{settings.estimator} needs {cause}: {remedy}")
    elif kinds[PathKind.STATIC] or kinds[PathKind.UNKNOWN]:
        section.facts["start"] = "cold, once two static scatterers have been seen"
        if wants_boot(settings):
            section.warnings.append(f"boot.rx_bearing is set, but there is no {lacking[0]} data")
    elif settings.radio.aod_reference != "los" and (
        settings.aiding.wheels or (settings.aiding.gnss and settings.platform == "vehicle")
    ):
        section.facts["start"] = "cold, from the aiding sensor's velocity"
    else:
        section.problems.append(
            f"a cold start needs two static scatterers; there are none: {remedy}"
        )
