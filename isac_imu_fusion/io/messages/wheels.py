"""Wheel odometry as nav_msgs/Odometry, of which only the linear twist counts."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from isac_imu_fusion.core.records import BodyVelocities
from isac_imu_fusion.io.messages.results import UNMEASURED_VARIANCE
from isac_imu_fusion.io.messages.sensors import (
    Fields,
    decode_stamps,
    decode_vectors,
    encode_header,
    encode_vector,
)


def decode_wheels(messages: Sequence[Any], arrival_ns: ArrayLike | None = None) -> BodyVelocities:
    """A variance of 0 is unknown, and a negative one says that the axis is not measured."""
    velocity = decode_vectors([message.twist.twist.linear for message in messages])
    variance = np.array([message.twist.covariance[:15:7] for message in messages]).reshape(-1, 3)
    velocity[variance < 0.0] = np.nan
    std = np.sqrt(np.where(variance > 0.0, variance, np.nan))
    return BodyVelocities(decode_stamps(messages, arrival_ns), velocity, std)


def encode_wheels(readings: BodyVelocities, base_frame: str) -> list[Fields]:
    """A message per reading, with a huge variance on the pose and whatever else is not measured."""
    measured = ~np.isnan(readings.velocity)
    unknown = np.diag(np.full(6, UNMEASURED_VARIANCE)).ravel()
    covariances = np.tile(unknown, (len(readings), 1))
    covariances[:, :15:7] = np.where(measured, np.nan_to_num(readings.std**2), UNMEASURED_VARIANCE)
    columns = readings.stamp_ns.tolist(), np.where(measured, readings.velocity, 0.0).tolist()
    return [
        {
            "header": encode_header(stamp, ""),
            "child_frame_id": base_frame,
            "pose": {"pose": {"orientation": {"w": 1.0}}, "covariance": unknown},
            "twist": {"twist": {"linear": encode_vector(*velocity)}, "covariance": covariance},
        }
        for stamp, velocity, covariance in zip(*columns, covariances, strict=True)
    ]
