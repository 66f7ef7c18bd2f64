"""Poses as message fields. An orientation is the matrix from a frame to its parent."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.estimation.geometric.so3 import skew
from isac_imu_fusion.io.messages.sensors import Fields, encode_header, encode_vector


class Placement(NamedTuple):
    """A frame's position and orientation in its parent."""

    position: Floats = np.zeros(3)
    orientation: Floats = np.eye(3)

    def apply(self, points: Floats) -> Floats:
        """Points [..., 3] of the frame, in its parent: R x + p."""
        return points @ self.orientation.T + self.position

    def compose(self, child: Placement) -> Placement:
        """The placement in the parent of a frame that is placed in this one."""
        return Placement(self.apply(child.position), self.orientation @ child.orientation)

    def inverse(self) -> Placement:
        """The parent's placement in the frame."""
        return Placement(-self.position @ self.orientation, self.orientation.T)


def encode_quaternion(orientation: Floats) -> Fields:
    """A Quaternion with w >= 0. Each row of `products` is 4 q_i q; the largest is the surest."""
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = orientation.tolist()
    products = (
        (1.0 + xx - yy - zz, xy + yx, xz + zx, zy - yz),
        (xy + yx, 1.0 - xx + yy - zz, yz + zy, xz - zx),
        (xz + zx, yz + zy, 1.0 - xx - yy + zz, yx - xy),
        (zy - yz, xz - zx, yx - xy, 1.0 + xx + yy + zz),
    )
    row = products[max(range(4), key=lambda index: products[index][index])]
    length = sum(part * part for part in row) ** 0.5 * (-1.0 if row[3] < 0.0 else 1.0)
    return {name: part / length for name, part in zip("xyzw", row, strict=True)}


def encode_pose(placement: Placement) -> Fields:
    """A Pose."""
    return {
        "position": encode_vector(*placement.position.tolist()),
        "orientation": encode_quaternion(placement.orientation),
    }


def decode_vector(vector: Any) -> Floats:
    """A Vector3 or Point."""
    return np.array((vector.x, vector.y, vector.z), np.float64)


def decode_pose(pose: Any) -> Placement:
    """A Pose whose quaternion (v, w) has unit length: R = I + 2 w [v]x + 2 [v]x^2."""
    cross = skew(decode_vector(pose.orientation))
    orientation = np.eye(3) + 2.0 * (pose.orientation.w * cross + cross @ cross)
    return Placement(decode_vector(pose.position), orientation)


def pose_as_transform(header: Fields, child: str, pose: Fields) -> Fields:
    """The TransformStamped that puts a frame at a pose."""
    transform = {"translation": pose["position"], "rotation": pose["orientation"]}
    return {"header": header, "child_frame_id": child, "transform": transform}


def placement_as_transform(stamp_ns: int, parent: str, child: str, placement: Placement) -> Fields:
    """A TransformStamped."""
    return pose_as_transform(encode_header(stamp_ns, parent), child, encode_pose(placement))
