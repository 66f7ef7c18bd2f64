"""Screens one IMU's samples in order, and says how much of each sensor could not be used."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.assembly import assembled
from isac_imu_fusion.core.imu_settings import ImuSettings
from isac_imu_fusion.core.records import ImuSamples
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import GRAVITY, NS_PER_S
from isac_imu_fusion.estimation.intake.checks import Findings
from isac_imu_fusion.estimation.intake.screening import (
    LIMITS,
    UNMEASURED_ACCEL_VARIANCE,
    accel_scale,
    body_imu,
    gyro_scale,
    rotate,
)
from isac_imu_fusion.estimation.intake.stuck import StuckDetector
from isac_imu_fusion.estimation.interface import IMU_GAP_NS, BodyImu

_UP, _TRUE = np.array([0.0, 0.0, 1.0]), np.ones(1, np.bool_)
_NAMES = {"gyro": "gyro", "accel": "accelerometer"}
_VEHICLE_NEEDS = {"gyro": 2, "accel": 0}  # the body axis; planar IMUs leave the others constant
_MOST_UNUSABLE, _FEWEST_UNUSABLE = 0.1, 10  # of the samples; and in number


@dataclass
class _Losses:
    """What became of one sensor's readings."""

    unusable: int = 0  # not counting those that only take turns with the other sensor's
    valid_ns: int = -(2**62)  # the latest valid reading
    stuck_axes: set[int] = field(default_factory=set)
    stuck_ns: int = 0  # when they were first found so
    blank_axes: Ints = field(default_factory=lambda: np.zeros(3, np.int64))  # NaN beside numbers


@dataclass(frozen=True, eq=False)
class _Conversion:
    """What becomes of samples that state the same variances, as most drivers' do."""

    key: tuple[bytes, bytes]  # those variances
    mount: Floats
    matrices: Floats  # [sensor, 3, 3]
    variances: Floats  # [sensor, 1, 3]
    valid: bool
    is_identity: bool

    @classmethod
    def of(
        cls, key: tuple[bytes, bytes], sample: ImuSamples, imu: ImuSettings, mount: Floats
    ) -> _Conversion:
        body = body_imu(sample, imu, mount, Counter())
        matrices = np.array([mount * gyro_scale(imu), mount * accel_scale(imu)])
        variances = np.array([body.gyro_variances, body.accel_variances])
        valid = bool(body.gyro_valid[0] & body.accel_valid[0])
        return cls(key, mount, matrices, variances, valid, bool((matrices == np.eye(3)).all()))


class ImuScreen:
    """`body_imu`, and what needs a memory: a stuck sensor's readings are not valid either."""

    def __init__(self, settings: Settings, counts: Counter[str]) -> None:
        self._imu, self._counts = settings.imu, counts
        self._vehicle = settings.platform == "vehicle"
        scale = np.abs(np.concatenate((gyro_scale(settings.imu), accel_scale(settings.imu))))
        self._limits, self._accel_unit = LIMITS / np.maximum(scale, 1e-12), float(scale[3:].max())
        self._usual: _Conversion | None = None
        self._detector = StuckDetector(self._accel_unit)
        self._losses = {name: _Losses() for name in _NAMES}
        self._samples = 0
        self._first_ns: int | None = None

    def restart(self) -> None:
        """The next samples do not follow on from the last."""
        self._detector = StuckDetector(self._accel_unit)

    def screen(self, samples: ImuSamples, mount: Floats) -> BodyImu:
        """Checked samples in the body's axes."""
        if self._first_ns is None:
            self._first_ns = int(samples.stamp_ns[0])
        self._samples += len(samples)
        readings = np.concatenate((samples.gyro, samples.accel), axis=1)
        plain = self._plainly_sound(samples, readings, mount)
        body = plain or body_imu(samples, self._imu, mount, self._counts)
        if (stuck := self._detector.judge(samples.stamp_ns, readings)) is not None:
            body = self._without_stuck(body, stuck, mount)
        if self._vehicle and np.count_nonzero(body.accel[:, 1]) < len(body):
            # A planar IMU's zero is no measurement, and would contradict every turn.
            unmeasured = (body.accel[:, 1] == 0.0) & (body.gyro[:, :2] == 0.0).all(axis=1)
            body.accel_variances[unmeasured & (body.gyro[:, 2] != 0.0), 1] = (
                UNMEASURED_ACCEL_VARIANCE
            )
        if body is plain or (body.gyro_valid.all() and body.accel_valid.all()):
            for losses in self._losses.values():
                losses.valid_ns = int(body.stamp_ns[-1])
        else:
            self._note("gyro", samples.gyro, body.stamp_ns, body.gyro_valid, body.accel_valid)
            self._note("accel", samples.accel, body.stamp_ns, body.accel_valid, body.gyro_valid)
        return body

    def findings(self, mount: Floats) -> Findings:
        """A sensor that is or was stuck, or much of whose data is rejected."""
        found: Findings = {}
        for sensor, name in _NAMES.items():
            losses = self._losses[sensor]
            if losses.stuck_axes:
                found[f"{sensor}_stuck"] = self._stuck_text(name, losses)
            elif losses.unusable > max(_MOST_UNUSABLE * self._samples, _FEWEST_UNUSABLE):
                cause, text = self._cause(sensor, losses, mount)
                found[f"{sensor}_{cause}"] = (
                    f"only {self._samples - losses.unusable} of {self._samples} {name} readings "
                    f"can be used: {text}"
                )
        return found

    def _plainly_sound(
        self, samples: ImuSamples, readings: Floats, mount: Floats
    ) -> BodyImu | None:
        """What `body_imu` gives, more quickly, for readings in range with the usual variances."""
        count = len(readings)
        if np.count_nonzero(np.abs(readings) <= self._limits) < readings.size:
            return None
        stated = samples.gyro_variance.tobytes(), samples.accel_variance.tobytes()
        key = stated[0][: len(stated[0]) // count], stated[1][: len(stated[1]) // count]
        if stated != (key[0] * count, key[1] * count):
            return None
        if self._usual is None or self._usual.key != key or self._usual.mount is not mount:
            self._usual = _Conversion.of(key, samples[:1], self._imu, mount)
        if not (usual := self._usual).valid:
            return None
        if usual.is_identity:
            gyro, accel = readings[:, :3], readings[:, 3:]
        else:
            gyro, accel = map(rotate, (samples.gyro, samples.accel), usual.matrices)
        if not self._imu.gravity_included:
            accel = accel + _UP * GRAVITY
        of_gyro, of_accel = usual.variances.repeat(count, 1)
        valid = _TRUE.repeat(count)
        columns = (
            *(samples.stamp_ns, gyro, accel, valid, valid),
            *(of_gyro[:, 2], of_accel[:, 0], of_gyro, of_accel),
        )
        return assembled(BodyImu, dict(zip(BodyImu.__dataclass_fields__, columns, strict=True)))

    def _without_stuck(self, body: BodyImu, stuck: Bools, mount: Floats) -> BodyImu:
        for sensor, first in (("gyro", 0), ("accel", 3)):
            valid = getattr(body, f"{sensor}_valid")
            axes = stuck[:, first : first + 3] & valid[:, None]
            if self._vehicle:
                # An axis that has been zero all along is one that the driver does not measure.
                spare = np.arange(3) != np.abs(mount[_VEHICLE_NEEDS[sensor]]).argmax()
                unmeasured = spare & ~np.array(self._detector.lived[first : first + 3])
                axes = axes & (axes.all(axis=1, keepdims=True) | ~unmeasured)
            if (rows := axes.any(axis=1)).any():
                losses = self._losses[sensor]
                if not losses.stuck_axes:
                    losses.stuck_ns = int(body.stamp_ns[rows.argmax()])
                losses.stuck_axes |= set(np.flatnonzero(axes.any(axis=0)).tolist())
                self._counts[f"{sensor}_stuck"] += int(np.count_nonzero(rows))
                values = np.where(rows[:, None], 0.0, getattr(body, sensor))
                body = replace(body, **{sensor: values, f"{sensor}_valid": valid & ~rows})
        return body

    def _note(self, sensor: str, raw: Floats, stamps: Ints, valid: Bools, other: Bools) -> None:
        losses, blank = self._losses[sensor], np.isnan(raw)
        latest = np.maximum.accumulate(np.where(valid, stamps, losses.valid_ns))
        losses.valid_ns = int(latest[-1])
        left_out = blank.all(axis=1) | (raw == 0.0).all(axis=1)
        in_turn = left_out & other & (stamps - latest <= IMU_GAP_NS)
        losses.unusable += int(np.count_nonzero(~valid & ~in_turn))
        losses.blank_axes += blank[~blank.all(axis=1)].sum(axis=0)

    def _stuck_text(self, name: str, losses: _Losses) -> str:
        axes = " and ".join("xyz"[axis] for axis in sorted(losses.stuck_axes))
        what = f"the {name}" if len(losses.stuck_axes) == 3 else f"the {name}'s {axes} axis"
        seconds = (losses.stuck_ns - (self._first_ns or 0)) / NS_PER_S
        lived = self._detector.lived[:3] if name == "gyro" else self._detector.lived[3:]
        never = not any(lived[axis] for axis in losses.stuck_axes) and seconds < 1.0
        how = "never changes" if never else f"stopped changing about {seconds:.1f} s into its data"
        return (
            f"{what} {how}, so it is dead or stuck, and its readings are not used: check the "
            "sensor and its driver"
        )

    def _cause(self, sensor: str, losses: _Losses, mount: Floats) -> tuple[str, str]:
        trust = "if they are good, set imu.use_covariance to false"
        texts = {
            "absent": f"the others' covariance starts with -1; {trust}",
            "absurd_variance": f"the others state an absurd covariance; {trust}",
            "invalid": "the others are not finite, or far too large",
        }
        cause = max(texts, key=lambda name: self._counts[f"{sensor}_{name}"])
        text, axis = texts[cause], int(losses.blank_axes.argmax())
        if cause == "invalid" and losses.blank_axes[axis] > 0.9 * losses.unusable:
            text = f"its {'xyz'[axis]} axis is not a number"
            if self._vehicle and axis != np.abs(mount[_VEHICLE_NEEDS[sensor]]).argmax():
                text += "; on a vehicle, give 0 for an axis that is never measured"
        return cause.removeprefix("absurd_"), text
