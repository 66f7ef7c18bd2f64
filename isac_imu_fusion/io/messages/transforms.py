"""Where the sensors sit on the transmitter, from TF's transforms but without tf2_ros."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.mounting import Mounting, Triple
from isac_imu_fusion.core.rotations import (
    Rpy,
    matrix_from_quaternion,
    quaternion_from_rpy,
    rpy_from_matrix,
)
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.sensors import Fields, encode_header, encode_vector

_SAME_PLACE = 1e-3  # m
_SAME_QUATERNION = 1e-3  # a turn of 0.1 deg
_MOST_FRAMES = 10_000
_MOST_NAMESAKES = 16
_DEEPEST = 100


class Pose(NamedTuple):
    """A frame in the base frame, as in URDF."""

    rpy: Rpy
    xyz: Triple
    topic: str  # /tf if any link between them came from there


class _Link(NamedTuple):
    parent: str
    quaternion: tuple[float, ...]
    translation: tuple[float, ...]
    static: bool
    moves: bool = False


class _Chain(NamedTuple):
    frame: str
    base: str
    links: list[_Link]
    transform: Floats  # [4, 4], from the frame to the base


class TransformTree:
    """The transforms heard so far."""

    def __init__(self) -> None:
        self._links: dict[str, _Link] = {}  # by child

    def add(self, message: Any, static: bool = True) -> bool:
        """Take a TFMessage, and say whether it told anything new.

        A frame's newest static transform replaces its older one. One that is not static counts
        for as long as it has never changed.
        """
        news = False
        for stamped in message.transforms:
            q, t = stamped.transform.rotation, stamped.transform.translation
            child, parent = stamped.child_frame_id.strip("/"), stamped.header.frame_id.strip("/")
            link = _Link(parent, (q.x, q.y, q.z, q.w), (t.x, t.y, t.z), static)
            known = self._links.get(child)
            if known and not static:
                if known.static or known.moves or _agree(known, link):
                    continue
                link = known._replace(moves=True)
            if link != known and (known or len(self._links) < _MOST_FRAMES):
                self._links[child], news = link, True
        return news

    def pose(self, frame: str, base_frame: str) -> Pose | None:
        """None unless one chain of valid, fixed links joins the two.

        A namespace prefix may be missing on either name.
        """
        return _fixed_pose(self._chain(_named(self._frames, frame), base_frame))

    def imu_pose(self, imu_frame: str, base_frame: str) -> Pose | None:
        """The same, where an empty name stands for the only joined frame with "imu" in its own."""
        return _fixed_pose(self._chain(self._imu_frames(imu_frame), base_frame))

    def antenna_pose(self, antenna_frame: str, base_frame: str) -> Pose | None:
        """The same. A radio that names the base frame, or none, says nothing of its antenna."""
        chain = self._chain(_named(self._frames, antenna_frame), base_frame)
        return _fixed_pose(chain) if chain and chain.links else None

    def mount_rpy(self, imu_frame: str, base_frame: str) -> Rpy | None:
        """The IMU's orientation in the base frame."""
        pose = self.imu_pose(imu_frame, base_frame)
        return pose.rpy if pose else None

    def mounting(self, imu_frame: str, antenna_frame: str, base_frame: str) -> Mounting:
        """Both sensors' poses, as far as they are known."""
        poses = self.imu_pose(imu_frame, base_frame), self.antenna_pose(antenna_frame, base_frame)
        return Mounting(*(part for pose in poses for part in (pose or (None, None))[:2]))

    def knows(self, imu_frame: str) -> bool:
        """Whether any transform names the IMU's frame."""
        return bool(self._imu_frames(imu_frame))

    def moves(self, imu_frame: str, base_frame: str) -> bool:
        """Whether the IMU's frame is joined to the base by a link that has changed."""
        chain = self._chain(self._imu_frames(imu_frame), base_frame)
        return chain is not None and any(link.moves for link in chain.links)

    @property
    def _frames(self) -> list[str]:
        return sorted({*self._links, *(link.parent for link in self._links.values())})

    def _imu_frames(self, name: str) -> list[str]:
        return _named(self._frames, name) if name.strip("/") else [*filter(_is_imu, self._frames)]

    def _chain(self, frames: list[str], base_frame: str) -> _Chain | None:
        bases = _named(self._frames, base_frame)
        if max(len(frames), len(bases)) > _MOST_NAMESAKES:
            return None
        above = {name: self._ancestors(name) for name in (*frames, *bases)}
        chains = []
        for frame, base in product(frames, bases):
            if shared := [name for name in above[frame] if name in above[base]]:
                (up, rising), (down, falling) = above[frame][shared[0]], above[base][shared[0]]
                transform = np.asarray(np.linalg.solve(falling, rising), np.float64)
                chains.append(_Chain(frame, base, up + down, transform))
        if len(chains) > 1:
            chains = [chain for chain in chains if _prefix(chain.frame) == _prefix(chain.base)]
        return chains[0] if len(chains) == 1 else None

    def _ancestors(self, frame: str) -> dict[str, tuple[list[_Link], Floats]]:
        """The links and the transform to itself and to each frame above it, nearest first."""
        found: dict[str, tuple[list[_Link], Floats]] = {frame: ([], np.eye(4))}
        while (link := self._links.get(frame)) and link.parent not in found:
            step = np.eye(4)
            try:
                step[:3, :3], step[:3, 3] = (
                    matrix_from_quaternion(link.quaternion),
                    link.translation,
                )
            except InputError:
                break
            if len(found) > _DEEPEST or not (np.abs(step) < 1e9).all():
                break
            links, transform = found[frame]
            found[link.parent] = ([*links, link], step @ transform)
            frame = link.parent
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


def _agree(first: _Link, second: _Link) -> bool:
    opposite = [-part for part in second.quaternion]  # the same rotation
    turn = min(math.dist(first.quaternion, other) for other in (second.quaternion, opposite))
    shift = math.dist(first.translation, second.translation)
    return first.parent == second.parent and turn < _SAME_QUATERNION and shift < _SAME_PLACE


def _fixed_pose(chain: _Chain | None) -> Pose | None:
    if chain is None or any(link.moves for link in chain.links):
        return None
    topic = topics.TF_STATIC if all(link.static for link in chain.links) else topics.TF
    x, y, z = (chain.transform[:3, 3] + 0.0).tolist()
    return Pose(rpy_from_matrix(chain.transform[:3, :3]), (x, y, z), topic.name)


def _named(frames: list[str], name: str) -> list[str]:
    if not (name := name.strip("/")):
        return []
    if name in frames:
        return [name]
    return [frame for frame in frames if frame.endswith(f"/{name}") or name.endswith(f"/{frame}")]


def _is_imu(frame: str) -> bool:
    return "imu" in frame.rpartition("/")[2].lower()


def _prefix(frame: str) -> str:
    return frame.rpartition("/")[0]
