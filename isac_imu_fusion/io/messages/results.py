"""Estimates and ground truth to and from messages, in the forms of `io.messages`."""

from __future__ import annotations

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

UNMEASURED_VARIANCE = 1e6  # of the twist's axes that a planar estimate says nothing about

_BAND = 1.96
_TRUTH_SCALARS = ("speed", "heading", "forward_velocity", "yaw_rate", "gyro_bias", "accel_bias")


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
    """For each frame: a motion, both twists once there is one, and a Doppler per target."""
    messages: list[tuple[Topic, Fields]] = []
    columns = {name: values.tolist() for name, values in vars(estimates).items()}
    last_ns = None
    for values in zip(*columns.values(), strict=True):
        row = dict(zip(columns, values, strict=True))
        header = encode_header(row["stamp_ns"], frame_id)
        if row["stamp_ns"] != last_ns:
            last_ns = row["stamp_ns"]
            messages.append((topics.MOTION, _motion(row, header, path_kinds or {})))
            if row["status"] != Status.INITIALISING and math.isfinite(row["forward_velocity"]):
                twist = _twist(row)
                messages.append((topics.TWIST, {"header": header, "twist": twist["twist"]}))
                messages.append((topics.TWIST_WITH_COVARIANCE, {"header": header, "twist": twist}))
        if row["target_id"] != NO_TARGET:
            messages.append((topics.DOPPLER, _doppler(row, header)))
    return messages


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
    velocity, variance = [0.0] * 6, np.full(6, UNMEASURED_VARIANCE)
    sideways_std = math.hypot(row["speed_std"], row["speed"] * row["heading_std"])
    for axis, value, std in (
        (0, row["forward_velocity"], row["speed_std"]),
        (1, row["lateral_velocity"], sideways_std),
        (5, row["yaw_rate"], row["yaw_rate_std"]),
    ):
        if math.isfinite(value):
            velocity[axis] = value
            variance[axis] = _squared(std) if math.isfinite(std) else UNMEASURED_VARIANCE
    twist = {"linear": encode_vector(*velocity[:3]), "angular": encode_vector(*velocity[3:])}
    return {"twist": twist, "covariance": np.diag(variance).ravel()}


def decode_estimates(
    motions: Sequence[Any], dopplers: Sequence[Any], twists: Sequence[Any] = ()
) -> Estimates:
    """Join MotionEstimate, DopplerEstimate and TwistWithCovarianceStamped messages by stamp."""
    targets: dict[int, dict[int, Fields]] = {}
    for message in dopplers:
        targets.setdefault(header_ns(message), {})[message.target_id] = {
            "target_id": message.target_id,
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
        twist, yaw_variance = message.twist.twist, message.twist.covariance[35]
        frame = frames.setdefault(header_ns(message), {})
        frame.update(forward_velocity=twist.linear.x, lateral_velocity=twist.linear.y)
        if yaw_variance < UNMEASURED_VARIANCE:
            frame.update(yaw_rate=twist.angular.z, yaw_rate_std=_root(yaw_variance))
    rows = [
        {"stamp_ns": stamp, **frames.get(stamp, {}), **target}
        for stamp in sorted({*frames, *targets})
        for target in targets.get(stamp, {NO_TARGET: {}}).values()
    ]
    blank = vars(Estimates.of([0]))
    return Estimates.of(**{k: [row.get(k, blank[k][0]) for row in rows] for k in blank})


def encode_truth(truth: Truth, map_frame: str, base_frame: str) -> list[tuple[Topic, Fields]]:
    """A GroundTruth and a TwistStamped message per row."""
    messages: list[tuple[Topic, Fields]] = []
    for row, stamp in enumerate(truth.stamp_ns.tolist()):
        scalars = {name: float(getattr(truth, name)[row]) for name in _TRUTH_SCALARS}
        fields = {
            "header": encode_header(stamp, map_frame),
            **scalars,
            "doppler": float(truth.doppler[row, 0]) if truth.doppler.shape[1] else math.nan,
            "visible_scatterers": int(truth.scatterer_visible[row].sum()),
            "tx_yaw": float(truth.tx_yaw[row]),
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
        twist = {
            "linear": encode_vector(scalars["forward_velocity"]),
            "angular": encode_vector(z=scalars["yaw_rate"]),
        }
        messages.append((topics.TRUTH, fields))
        messages.append(
            (topics.TRUTH_TWIST, {"header": encode_header(stamp, base_frame), "twist": twist})
        )
    return messages


def decode_truth(messages: Sequence[Any]) -> Truth:
    """One or more GroundTruth messages, all with the same number of targets and scatterers."""

    def column(name: str, dtype: Any = np.float64) -> Any:
        try:
            return np.array([getattr(message, name) for message in messages], dtype)
        except ValueError:
            raise InputError(f"the length of the ground truth's {name} changes") from None

    def pair(prefix: str) -> Any:
        return np.stack([column(f"{prefix}x"), column(f"{prefix}y")], axis=-1)

    return Truth(
        stamp_ns=np.array([header_ns(message) for message in messages], np.int64),
        **{name: column(name) for name in (*_TRUTH_SCALARS, "tx_yaw")},
        tx_position=pair("tx_"),
        rx_position=pair("rx_"),
        target_id=column("target_id", np.int64),
        target_position=pair("target_"),
        target_velocity=pair("target_v"),
        doppler=column("target_doppler"),
        scatterer_id=column("scatterer_id", np.int64),
        scatterer_position=pair("scatterer_"),
        scatterer_visible=column("scatterer_visible", np.bool_),
    )


def _squared(std: float) -> float:
    return std * std  # `**` raises on overflow


def _root(variance: float) -> float:
    return math.sqrt(variance) if variance >= 0.0 else math.nan
