"""Poses in the plane, as message fields."""

import math

from isac_imu_fusion.io.messages.sensors import Fields, encode_header, encode_vector


def planar_pose(position: complex, yaw: float) -> Fields:
    """A Pose at x + iy."""
    return {
        "position": encode_vector(position.real, position.imag),
        "orientation": {"x": 0.0, "y": 0.0, "z": math.sin(yaw / 2), "w": math.cos(yaw / 2)},
    }


def pose_as_transform(header: Fields, child: str, pose: Fields) -> Fields:
    """The TransformStamped that puts a frame at a pose."""
    transform = {"translation": pose["position"], "rotation": pose["orientation"]}
    return {"header": header, "child_frame_id": child, "transform": transform}


def planar_transform(
    stamp_ns: int, parent: str, child: str, position: complex, yaw: float = 0.0
) -> Fields:
    """A TransformStamped."""
    return pose_as_transform(encode_header(stamp_ns, parent), child, planar_pose(position, yaw))
