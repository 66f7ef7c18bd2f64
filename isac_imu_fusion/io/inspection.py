"""Whether a recording can be fused: facts about each sensor, and what to set."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from isac_imu_fusion.core.records import Frames, ImuSamples, PathKind
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S, to_ns
from isac_imu_fusion.estimation.estimators import needs_fix, needs_imu, needs_los, stands_still
from isac_imu_fusion.estimation.intake.checks import (
    SPAN_NS,
    check_imu,
    check_stamps,
    check_start,
    epoch_advice,
)
from isac_imu_fusion.estimation.intake.radio_checks import check_radio
from isac_imu_fusion.estimation.intake.screening import body_imu, clean_frames
from isac_imu_fusion.estimation.interface import IMU_GAP_NS
from isac_imu_fusion.estimation.starter import wants_boot
from isac_imu_fusion.io.sources import Inputs
from isac_imu_fusion.io.survey import Batch, Survey

_MOST_FAULTY = 0.25  # of a sensor's rows
_LEAST_OVERLAP = 0.5


@dataclass
class Section:
    """What was found about one subject. Problems make the data unusable as it is set up."""

    title: str
    facts: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)


def inspect(inputs: Inputs) -> list[Section]:
    """Read all of the radio's and the IMU's data once."""
    radio, imu = Survey[Frames](IMU_GAP_NS), Survey[ImuSamples](IMU_GAP_NS)
    kinds: Counter[PathKind] = Counter()
    sections = [_radio(inputs, radio, kinds), _imu(inputs, imu)]
    both = Section("Together", warnings=inputs.notes)
    if radio.count and imu.count and radio.rate and imu.rate:
        _overlap(both, radio, imu, inputs.settings)
    if radio.count and not stands_still(inputs.settings):
        _start(both, inputs, kinds)
    return [*sections, both] if both.facts or both.warnings or both.problems else sections


def _radio(inputs: Inputs, survey: Survey[Frames], kinds: Counter[PathKind]) -> Section:
    if inputs.radio is None:
        return Section("Radio", problems=[f"no radio data: {inputs.missing('paths')}"])
    section, settings = Section(f"Radio: {inputs.radio}"), inputs.settings
    faults: Counter[str] = Counter()
    last: list[int] = []

    def on_sequence(sequence: int) -> None:
        faults["messages_lost"] += max(0, sequence - last[0] - 1) if last else 0
        last[:] = [sequence]

    for frames in inputs.frames(on_sequence):
        survey.add(frames)
        frames = clean_frames(frames, settings.radio, faults)
        kinds.update({kind: int((frames.kind == kind).sum()) for kind in PathKind})
    if not _timing(section, survey, "radio", "frames"):
        return section
    section.facts["paths a frame"] = ", ".join(
        f"{kinds[kind] / survey.count:.2f} {kind.name.lower()}" for kind in PathKind if kinds[kind]
    )
    if survey.rate:
        doppler = survey.rate / 2.0
        speed = doppler * settings.radio.wavelength / 2.0
        section.facts["unambiguous"] = (
            f"up to {doppler:.4g} Hz; targets below {speed:.3g} m/s never alias"
        )
    section.problems += check_radio(survey.head, settings).values()
    if not kinds[PathKind.TARGET] and not kinds[PathKind.UNKNOWN]:
        section.warnings.append("no path is of kind target or unknown, so there is no Doppler")
    _faults(section, faults)
    if kinds[PathKind.LOS] < _MOST_FAULTY * survey.count and needs_los(settings):
        section.problems.append("most frames lack a usable LoS, which every phase refers to")
    return section


def _imu(inputs: Inputs, survey: Survey[ImuSamples]) -> Section:
    settings = inputs.settings
    if (source := inputs.sources.get("imu")) is None:
        problems = [f"no IMU data: {inputs.missing('imu')}"] if needs_imu(settings) else []
        return Section("IMU", {} if problems else {"samples": "none needed"}, problems=problems)
    section = Section(f"IMU: {source}")
    from_tf = inputs.mount_rpy()
    rpy = from_tf or settings.imu.mount_rpy
    mount = matrix_from_rpy(rpy)
    faults: Counter[str] = Counter()
    usable = 0
    for samples in inputs.imu():
        survey.add(samples)
        body = body_imu(samples, settings.imu, mount, faults)
        usable += int(body.gyro_valid.sum())
    if not _timing(section, survey, "imu", "samples"):
        return section
    if source.bag:
        section.facts["frame"] = inputs.imu_frame() or "(empty)"
    origin = "/tf_static" if from_tf else "imu.mount_rpy"
    section.facts["mounting"] = f"[{', '.join(f'{a + 0.0:.4f}' for a in rpy)}], from {origin}"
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
    section.problems += check_imu(survey.head, settings, mount).values()
    _faults(section, faults)
    if usable < (1.0 - _MOST_FAULTY) * survey.count:
        section.problems.append(
            f"only {usable} of {survey.count} gyro readings can be used: the rest are not finite, "
            "far too large or marked absent, or state an absurd variance (see imu.use_covariance)"
        )
    return section


def _timing(section: Section, survey: Survey[Batch], sensor: str, rows: str) -> bool:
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
    if findings:
        return True
    faults = survey.faults
    if faults["out of order"] + faults["jumps back"] > _MOST_FAULTY * survey.count:
        section.problems.append(f"many {rows} are out of order: sort them by time")
    elif faults["repeated stamps"] > 0.7 * survey.count:
        section.problems.append("most stamps repeat the one before: write them with more digits")
    elif +faults:
        section.warnings.append("stamps: " + ", ".join(f"{n} {k}" for k, n in (+faults).items()))
    return True


def _faults(section: Section, faults: Counter[str]) -> None:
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
    else:
        section.problems.append(
            f"a cold start needs two static scatterers; there are none: {remedy}"
        )
