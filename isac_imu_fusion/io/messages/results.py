"""Estimates and ground truth to and from messages, in the forms of `sensors`."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Ints
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.estimates import NO_TARGET, Estimates, Status
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.sensors import Fields, encode_header, encode_vector, header_ns
from isac_imu_fusion.io.messages.topics import Topic

UNMEASURED_VARIANCE = 1e6  # of the axes that an estimate says nothing about

_BAND = 1.96
_TWIST_AXES = (
    *("forward_velocity", "lateral_velocity", "vertical_velocity"),
    *("roll_rate", "pitch_rate", "yaw_rate"),
)
_PATH_VALUES = tuple(
    name + suffix
    for name in ("doppler", "target_range", "target_bearing", "target_speed", "target_course")
    for suffix in ("", "_std")
)
_TRUTH_SCALARS = (
    *("speed", "heading", "forward_velocity", "yaw_rate"),
    *("gyro_bias", "accel_bias", "tx_yaw"),
)
_TRUTH_V2 = {  # the further fields of GroundTruth2, and their names in the record
    **{name: name for name in (*_TWIST_AXES[1:5], "tx_roll", "tx_pitch", "los_visible")},
    **{name: name for name in ("gyro_biases", "accel_biases", "scatterer_image")},
    **{name: name for name in ("antenna_xyz", "boresight_rpy", "imu_time_offset")},
    **{f"{thing}_z": f"{thing}_height" for thing in ("tx", "rx", "target", "scatterer")},
    "target_vz": "target_climb",
}


class Decimator:
    """Picks the first frame in each period of measurement time, however the input is cut."""

    def __init__(self, rate: float) -> None:
        self._period_ns = to_ns(1.0 / rate)
        self._last_ns: int | None = None
        self._last_picked = False

    def pick(self, stamp_ns: Ints) -> Bools:
        """Which of the next rows to keep. Rows with one stamp are kept or dropped together."""
        if not len(stamp_ns):
            return np.zeros(0, np.bool_)
        last = stamp_ns[0] - self._period_ns if self._last_ns is None else self._last_ns
        before = np.concatenate(([last], stamp_ns[:-1]))
        opens_period = stamp_ns // self._period_ns != before // self._period_ns
        new_frame = stamp_ns != before
        picked: Bools = np.concatenate(([self._last_picked], opens_period[new_frame]))[
            np.cumsum(new_frame)
        ]
        self._last_ns, self._last_picked = int(stamp_ns[-1]), bool(picked[-1])
        return picked


def encode_estimates(
    estimates: Estimates, frame_id: str, path_kinds: Mapping[int, PathKind] | None = None
) -> list[tuple[Topic, Fields]]:
    """For each frame: a motion, a Doppler per target, and the twists and ranges once known."""
    messages: list[tuple[Topic, Fields]] = []
    columns = {name: values.tolist() for name, values in vars(estimates).items()}
    rows = (dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True))
    for stamp_ns, group in itertools.groupby(rows, key=lambda row: row["stamp_ns"]):
        frame, header = list(group), encode_header(stamp_ns, frame_id)
        first, targets = frame[0], [row for row in frame if row["target_id"] != NO_TARGET]
        messages.append((topics.MOTION, _motion(first, header, path_kinds or {})))
        if first["status"] != Status.INITIALISING and math.isfinite(first["forward_velocity"]):
            twist = _twist(first)
            messages.append((topics.TWIST, {"header": header, "twist": twist["twist"]}))
            messages.append((topics.TWIST_WITH_COVARIANCE, {"header": header, "twist": twist}))
        messages += [(topics.DOPPLER, _doppler(row, header)) for row in targets]
        if any(map(_is_mapped, frame)):
            messages.append((topics.TARGET_PATHS, _target_paths(first, targets, header)))
    return messages


def _is_mapped(row: Fields) -> bool:
    """Whether a row has more to say of its path than a DopplerEstimate holds."""
    places = (row["rx_range"], row["target_range"], row["target_bearing"])
    return any(map(math.isfinite, places)) or row["object_id"] != row["target_id"]


def _target_paths(first: Fields, targets: list[Fields], header: Fields) -> Fields:
    types = {"target_id": np.int64, "object_id": np.int64, **dict.fromkeys(_PATH_VALUES, float)}
    return {
        "header": header,
        **{name: first[name] for name in ("rx_range", "rx_range_std")},
        **{name: np.array([row[name] for row in targets], kind) for name, kind in types.items()},
    }


def _doppler(row: Fields, header: Fields) -> Fields:
    copied = ("target_id", "status", "doppler", "unambiguous_doppler", "ambiguous")
    return {
        "header": header,
        **{name: row[name] for name in copied},
        "variance": _squared(row["doppler_std"]),
        "lower": row["doppler"] - _BAND * row["doppler_std"],
        "upper": row["doppler"] + _BAND * row["doppler_std"],
    }


def _motion(row: Fields, header: Fields, path_kinds: Mapping[int, PathKind]) -> Fields:
    copied = ("status", "speed", "heading", "gyro_bias", "accel_bias", "nis", "scatterers")
    return {
        "header": header,
        **{name: row[name] for name in copied},
        "speed_variance": _squared(row["speed_std"]),
        "heading_variance": _squared(row["heading_std"]),
        "path_id": np.array(list(path_kinds), np.int64),
        "path_kind": np.array(list(path_kinds.values()), np.uint8),
    }


def _twist(row: Fields) -> Fields:
    """A TwistWithCovariance. An axis without an estimate is zero, with a huge variance."""
    values = np.array([row[axis] for axis in _TWIST_AXES])
    covariance = np.diag([0.0, 0.0, 0.0, *row["rate_variance"]])
    covariance[:3, :3] = row["velocity_covariance"]
    if math.isnan(covariance[0, 0]):  # the paper's estimators know only speed and heading
        sideways_std = math.hypot(row["speed_std"], row["speed"] * row["heading_std"])
        covariance[:3, :3] = np.diag([_squared(row["speed_std"]), _squared(sideways_std), math.nan])
    if math.isnan(covariance[5, 5]):
        covariance[5, 5] = _squared(row["yaw_rate_std"])
    known = np.isfinite(values)
    unmeasured = ~(known & np.isfinite(covariance.diagonal()))
    covariance[unmeasured, :] = covariance[:, unmeasured] = 0.0
    covariance[unmeasured, unmeasured] = UNMEASURED_VARIANCE
    twist = _twist_of(np.where(known, values, 0.0).tolist())
    return {"twist": twist, "covariance": covariance.ravel()}


def _twist_of(axes: Sequence[float]) -> Fields:
    return {"linear": encode_vector(*axes[:3]), "angular": encode_vector(*axes[3:])}


def decode_estimates(
    motions: Sequence[Any],
    dopplers: Sequence[Any],
    twists: Sequence[Any] = (),
    target_paths: Sequence[Any] = (),
) -> Estimates:
    """Join MotionEstimate, DopplerEstimate, TwistWithCovarianceStamped and TargetPaths by stamp."""
    targets: dict[int, dict[int, Fields]] = {}
    for message in dopplers:
        targets.setdefault(header_ns(message), {})[message.target_id] = {
            "target_id": message.target_id,
            "object_id": message.target_id,
            "doppler": message.doppler,
            "doppler_std": _root(message.variance),
            "ambiguous": message.ambiguous,
            "unambiguous_doppler": message.unambiguous_doppler,
        }
    frames: dict[int, Fields] = {}
    for message in motions:
        copied = ("status", "speed", "heading", "gyro_bias", "accel_bias", "nis", "scatterers")
        frames[header_ns(message)] = {
            **{name: getattr(message, name) for name in copied},
            "speed_std": _root(message.speed_variance),
            "heading_std": _root(message.heading_variance),
        }
    for message in twists:
        frames.setdefault(header_ns(message), {}).update(_twist_columns(message.twist))
    for message in target_paths:
        stamp = header_ns(message)
        frame = frames.setdefault(stamp, {})
        frame.update(rx_range=message.rx_range, rx_range_std=message.rx_range_std)
        names = ("target_id", "object_id", *_PATH_VALUES)
        for values in zip(*(getattr(message, name) for name in names), strict=False):
            row = targets.setdefault(stamp, {}).setdefault(values[0], {})
            row.update(zip(names, values, strict=True))
    rows = [
        {"stamp_ns": stamp, **frames.get(stamp, {}), **target}
        for stamp in sorted({*frames, *targets})
        for target in targets.get(stamp, {NO_TARGET: {}}).values()
    ]
    blank = vars(Estimates.of([0]))
    stated = {name for row in rows for name in row} | {"stamp_ns"}
    return Estimates.of(**{k: [row.get(k, blank[k][0]) for row in rows] for k in stated})


def _twist_columns(message: Any) -> Fields:
    linear, angular = message.twist.linear, message.twist.angular
    covariance = np.reshape(message.covariance, (6, 6))
    measured = covariance.diagonal() < UNMEASURED_VARIANCE
    columns = {"forward_velocity": linear.x, "lateral_velocity": linear.y}
    if measured[2]:
        columns.update(vertical_velocity=linear.z, velocity_covariance=covariance[:3, :3])
    if measured[3] and measured[4]:
        columns.update(roll_rate=angular.x, pitch_rate=angular.y)
        columns.update(rate_variance=covariance.diagonal()[3:])
    if measured[5]:
        columns.update(yaw_rate=angular.z, yaw_rate_std=_root(covariance[5, 5]))
    return columns


def encode_truth(truth: Truth, map_frame: str, base_frame: str) -> list[tuple[Topic, Fields]]:
    """A GroundTruth2, a GroundTruth and a TwistStamped message per row."""
    messages: list[tuple[Topic, Fields]] = []
    for row, stamp in enumerate(truth.stamp_ns.tolist()):
        scalars = {name: float(getattr(truth, name)[row]) for name in _TRUTH_SCALARS}
        fields = {
            "header": encode_header(stamp, map_frame),
            **scalars,
            "doppler": float(truth.doppler[row, 0]) if truth.doppler.shape[1] else math.nan,
            "visible_scatterers": int(truth.scatterer_visible[row].sum()),
            "target_id": truth.target_id[row].copy(),
            "target_doppler": truth.doppler[row].copy(),
            "scatterer_id": truth.scatterer_id[row].copy(),
            "scatterer_visible": truth.scatterer_visible[row].copy(),
        }
        for axis, name in enumerate("xy"):
            fields[f"tx_{name}"] = float(truth.tx_position[row, axis])
            fields[f"rx_{name}"] = float(truth.rx_position[row, axis])
            fields[f"target_{name}"] = truth.target_position[row, :, axis].copy()
            fields[f"target_v{name}"] = truth.target_velocity[row, :, axis].copy()
            fields[f"scatterer_{name}"] = truth.scatterer_position[row, :, axis].copy()
        further = dict(fields)
        for field, name in _TRUTH_V2.items():
            value = getattr(truth, name)[row]
            further[field] = value.flatten() if value.ndim else value.item()
        twist = _twist_of([further[axis] for axis in _TWIST_AXES])
        messages.append((topics.TRUTH_V2, further))
        messages.append((topics.TRUTH, fields))
        messages.append(
            (topics.TRUTH_TWIST, {"header": encode_header(stamp, base_frame), "twist": twist})
        )
    return messages


def decode_truth(messages: Sequence[Any]) -> Truth:
    """GroundTruth or GroundTruth2 messages, all with as many targets and scatterers."""

    def column(name: str, dtype: Any = np.float64) -> Any:
        try:
            return np.array([getattr(message, name) for message in messages], dtype)
        except ValueError:
            raise InputError(f"the length of the ground truth's {name} changes") from None

    def pair(prefix: str) -> Any:
        return np.stack([column(f"{prefix}x"), column(f"{prefix}y")], axis=-1)

    further = {}
    if hasattr(messages[0], "tx_z"):
        further = {name: column(field) for field, name in _TRUTH_V2.items()}
        further["los_visible"] = column("los_visible", np.bool_)
        images, scatterers = further["scatterer_image"], len(messages[0].scatterer_id)
        if images.shape[1] != 3 * scatterers:
            raise InputError("the ground truth's scatterer_image needs three values a scatterer")
        further["scatterer_image"] = images.reshape(len(messages), scatterers, 3)
    return Truth(
        stamp_ns=np.array([header_ns(message) for message in messages], np.int64),
        **{name: column(name) for name in _TRUTH_SCALARS},
        tx_position=pair("tx_"),
        rx_position=pair("rx_"),
        target_id=column("target_id", np.int64),
        target_position=pair("target_"),
        target_velocity=pair("target_v"),
        doppler=column("target_doppler"),
        scatterer_id=column("scatterer_id", np.int64),
        scatterer_position=pair("scatterer_"),
        scatterer_visible=column("scatterer_visible", np.bool_),
        **further,
    )


def _squared(std: float) -> float:
    return std * std  # `**` raises on overflow


def _root(variance: float) -> float:
    return math.sqrt(variance) if variance >= 0.0 else math.nan
