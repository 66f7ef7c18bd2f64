"""The estimated map and the calibration as messages."""

from __future__ import annotations

from typing import Any

import numpy as np

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.scene_estimate import Calibration, PathPoints, SceneEstimate
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.poses import (
    Placement,
    decode_pose,
    decode_vector,
    encode_pose,
    placement_as_transform,
)
from isac_imu_fusion.io.messages.sensors import Fields, encode_header, encode_vector, header_ns
from isac_imu_fusion.io.messages.topics import Topic

# A point of `reflectors`. Humble's PointField has no 64-bit integer.
REFLECTOR = np.dtype(
    [
        *((name, "<f4") for name in ("x", "y", "z", "amplitude")),
        ("path_id", "<f8"),
        ("excess_length", "<f4"),
        ("covariance", "<f4", (9,)),
    ]
)
_POINT_FIELDS = [
    {
        "name": name,
        "offset": offset,
        "datatype": {4: 7, 8: 8}[kind.base.itemsize],  # FLOAT32 and FLOAT64
        "count": kind.itemsize // kind.base.itemsize,
    }
    for name, (kind, offset, *_) in (REFLECTOR.fields or {}).items()
]


def encode_scene(
    scene: SceneEstimate, map_frame: str, base_frame: str
) -> list[tuple[Topic, Fields]]:
    """A message for each of SCENE_OUTPUTS; no pose while the estimator has none."""
    header = encode_header(scene.stamp_ns, map_frame)
    calibration = _calibration(scene.calibration, encode_header(scene.stamp_ns, base_frame))
    messages = [
        (topics.TARGETS, {"header": header, "targets": _targets(scene.paths)}),
        (topics.REFLECTORS, {"header": header, **_reflectors(scene.paths)}),
        (topics.CALIBRATION, calibration),
    ]
    if has_pose(scene):
        pose = encode_pose(Placement(scene.position, scene.orientation))
        stated = {"pose": pose, "covariance": scene.pose_covariance.ravel()}
        messages.append((topics.TX_POSE, {"header": header, "pose": stated}))
    return messages


def has_pose(scene: SceneEstimate) -> bool:
    """Whether the transmitter's position and orientation are known."""
    return bool(np.isfinite(scene.position).all() and np.isfinite(scene.orientation).all())


def encode_map_transform(scene: SceneEstimate, map_frame: str, base_frame: str) -> Fields:
    """A TFMessage with the map as the body's child, which leaves the body's own parent alone."""
    origin = scene.position - scene.orientation @ np.nan_to_num(scene.calibration.antenna_xyz)
    map_in_body = Placement(origin, scene.orientation).inverse()
    link = placement_as_transform(scene.stamp_ns, base_frame, map_frame, map_in_body)
    return {"transforms": [link]}


def decode_reflectors(cloud: Any) -> Any:
    """The points of a `reflectors` message, as a structured array of the type REFLECTOR."""
    if cloud.point_step != REFLECTOR.itemsize or len(cloud.data) % REFLECTOR.itemsize:
        raise InputError("the point cloud is not one of reflectors")
    return np.frombuffer(cloud.data, REFLECTOR)


def decode_scene(pose: Any, targets: Any, reflectors: Any) -> SceneEstimate:
    """The map in one instant's `tx_pose`, `targets` and `reflectors`. What they lack is NaN."""
    moving, points = targets.targets, decode_reflectors(reflectors)
    blank, still = np.full(len(moving), np.nan), np.zeros((len(points), 9))

    def column(of_targets: Any, of_reflectors: Any, *shape: int) -> Any:
        return np.concatenate([np.reshape(p, (-1, *shape)) for p in (of_targets, of_reflectors)])

    ids = column([target.id for target in moving], points["path_id"]).astype(np.int64)
    places = np.column_stack([points[axis] for axis in "xyz"])
    paths = PathPoints(
        path_id=ids,
        kind=np.array([PathKind.TARGET] * len(moving) + [PathKind.STATIC] * len(points), np.uint8),
        position=column([decode_vector(target.position) for target in moving], places, 3),
        position_covariance=column(
            [target.position_covariance for target in moving], points["covariance"], 3, 3
        ),
        velocity=column([decode_vector(target.velocity) for target in moving], still[:, :3], 3),
        velocity_covariance=column([target.velocity_covariance for target in moving], still, 3, 3),
        excess_length=column(blank, points["excess_length"]),
        doppler=column([target.doppler for target in moving], still[:, 0]),
        amplitude=column(blank, points["amplitude"]),
        object_id=ids,
    )
    unknown = np.full(3, np.nan)
    return SceneEstimate(
        header_ns(pose),
        *decode_pose(pose.pose.pose),
        pose_covariance=np.reshape(pose.pose.covariance, (6, 6)),
        velocity=unknown,
        paths=paths,
        calibration=Calibration(unknown, unknown, unknown, unknown, np.nan, np.nan),
    )


def _targets(paths: PathPoints) -> list[Fields]:
    moving = paths.kind == PathKind.TARGET
    return [
        {
            "id": int(paths.path_id[row]),
            "path_id": paths.path_id[moving & (paths.object_id == paths.path_id[row])],
            "position": encode_vector(*paths.position[row].tolist()),
            "position_covariance": paths.position_covariance[row].ravel(),
            "velocity": encode_vector(*paths.velocity[row].tolist()),
            "velocity_covariance": paths.velocity_covariance[row].ravel(),
            "doppler": float(paths.doppler[row]),
        }
        for row in np.flatnonzero(moving & (paths.object_id == paths.path_id))
    ]


def _reflectors(paths: PathPoints) -> Fields:
    rows = (paths.kind == PathKind.STATIC) & np.isfinite(paths.position).all(axis=1)
    points = np.zeros(np.count_nonzero(rows), REFLECTOR)
    with np.errstate(over="ignore"):  # the variance of a very far point may exceed float32
        points["x"], points["y"], points["z"] = paths.position[rows].T
        points["covariance"] = paths.position_covariance[rows].reshape(-1, 9)
        for name in ("amplitude", "path_id", "excess_length"):
            points[name] = getattr(paths, name)[rows]
    return {
        "height": 1,
        "width": len(points),
        "fields": _POINT_FIELDS,
        "point_step": REFLECTOR.itemsize,
        "row_step": points.nbytes,
        "data": np.frombuffer(points.tobytes(), np.uint8),
        "is_dense": True,
    }


def _calibration(calibration: Calibration, header: Fields) -> Fields:
    return {
        "header": header,
        "antenna_xyz": calibration.antenna_xyz,
        "antenna_xyz_std": calibration.antenna_std,
        "boresight_rpy": calibration.boresight_rpy,
        "boresight_rpy_std": calibration.boresight_std,
        "imu_time_offset": calibration.time_offset,
        "imu_time_offset_std": calibration.time_offset_std,
    }
