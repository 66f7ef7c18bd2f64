"""The IMU's mounting from static transforms, without tf2_ros."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.rotations import (
    Rpy,
    matrix_from_quaternion,
    quaternion_from_rpy,
    rpy_from_matrix,
)
from isac_imu_fusion.io.messages.sensors import Fields, encode_header, encode_vector


class TransformTree:
    """The rotations of the transforms heard so far."""

    def __init__(self) -> None:
        self._links: dict[str, tuple[str, tuple[float, ...]]] = {}  # by child: parent, quaternion

    def add(self, message: Any) -> None:
        """Take a TFMessage. A frame's newest transform replaces its older one."""
        for link in message.transforms:
            q = link.transform.rotation
            parent = link.header.frame_id.strip("/")
            self._links[link.child_frame_id.strip("/")] = (parent, (q.x, q.y, q.z, q.w))

    def mount_rpy(self, imu_frame: str, base_frame: str) -> Rpy | None:
        """The IMU's orientation in the base frame; None if no chain of valid rotations joins them.

        A namespace prefix may be missing on either name. An empty IMU frame stands for the only
        frame joined to the base that has "imu" in its name.
        """
        imu_frame, base_frame = imu_frame.strip("/"), base_frame.strip("/")
        frames = sorted({*self._links, *(parent for parent, _ in self._links.values())})
        sensors = _named(frames, imu_frame) if imu_frame else [f for f in frames if _is_imu(f)]
        chains = [
            (sensor, base, rotation)
            for sensor in sensors
            for base in _named(frames, base_frame)
            if (rotation := self._rotation(sensor, base)) is not None
        ]
        if len(chains) > 1:
            chains = [chain for chain in chains if _prefix(chain[0]) == _prefix(chain[1])]
        return rpy_from_matrix(chains[0][2]) if len(chains) == 1 else None

    def _rotation(self, frame: str, base: str) -> Floats | None:
        above_base = self._ancestors(base)
        for ancestor, rotation in self._ancestors(frame).items():
            if ancestor in above_base:
                return above_base[ancestor].T @ rotation
        return None

    def _ancestors(self, frame: str) -> dict[str, Floats]:
        """The frame's orientation in itself and in each frame above it, nearest first."""
        found = {frame: np.eye(3)}
        while frame in self._links and self._links[frame][0] not in found:
            parent, quaternion = self._links[frame]
            try:
                found[parent] = matrix_from_quaternion(quaternion) @ found[frame]
            except InputError:
                break
            frame = parent
        return found


def encode_transform(
    stamp_ns: int,
    parent: str,
    child: str,
    xyz: Sequence[float] = (0.0, 0.0, 0.0),
    rpy: Sequence[float] = (0.0, 0.0, 0.0),
) -> Fields:
    """A TransformStamped; a TFMessage is `{"transforms": [...]}`."""
    rotation = quaternion_from_rpy(rpy) if any(rpy) else (0.0, 0.0, 0.0, 1.0)
    return {
        "header": encode_header(stamp_ns, parent),
        "child_frame_id": child,
        "transform": {
            "translation": encode_vector(*map(float, xyz)),
            "rotation": dict(zip("xyzw", rotation, strict=True)),
        },
    }


def _named(frames: list[str], name: str) -> list[str]:
    if name in frames:
        return [name]
    return [frame for frame in frames if frame.endswith(f"/{name}") or name.endswith(f"/{frame}")]


def _is_imu(frame: str) -> bool:
    return "imu" in frame.rpartition("/")[2].lower()


def _prefix(frame: str) -> str:
    return frame.rpartition("/")[0]
