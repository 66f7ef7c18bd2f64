"""What RViz shows: the estimates, around the true transmitter or else the dead-reckoned one."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.attitudes import orientations
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.scene_estimate import SceneEstimate
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.display.estimated_scene import draw_directions, draw_map, draw_velocity
from isac_imu_fusion.display.history import History, Track
from isac_imu_fusion.display.labels import SCREEN
from isac_imu_fusion.display.read_out import is_usable, read_out
from isac_imu_fusion.display.shapes import DEAD_RECKONING, ESTIMATE, TRUTH, Drawing, faded
from isac_imu_fusion.display.true_scene import draw_truth
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.poses import (
    Placement,
    decode_pose,
    decode_vector,
    placement_as_transform,
)
from isac_imu_fusion.io.messages.results import decode_truth
from isac_imu_fusion.io.messages.scenes import decode_scene
from isac_imu_fusion.io.messages.sensors import Fields, decode_paths, header_ns

FOCUS_FRAME = f"{topics.VIEW_FRAME}_focus"  # what RViz's camera looks at

_KEPT = {  # messages: estimates come a little after the truth, and the map after them
    topics.TRUTH: 100,
    topics.MOTION: 40,
    topics.ODOMETRY: 40,
    topics.DOPPLER: 64,
    topics.PATHS: 1,
    **dict.fromkeys((topics.TX_POSE, topics.TARGETS, topics.REFLECTORS), 3),
}
_FRESH = 1.5  # s of measurement time by which a message may trail and still be drawn
_STREET = 30.0  # m across a scene that is drawn at full size
_FURTHEST_FOCUS = 20.0  # m from the transmitter, which thus stays in the picture
_EASING = 0.15  # the share of the way to their new values that focus and size go in one drawing
_CAPTION_RISE = 28.0  # units above the focus, on the screen


class SceneView:
    """Turns the topics' latest messages into a drawing, and into the frames that RViz needs.

    The view frame is the truth's map frame or, without truth, the odometry's. It hangs in TF from
    the map or the body, so it needs no other transform and joins those that the user has.
    """

    def __init__(self, settings: Settings, view_frame: str, focus_frame: str) -> None:
        self.histories = {topic: History(count) for topic, count in _KEPT.items()}
        self._aod_from_los = settings.radio.aod_reference == "los"
        self._aod_scale = math.pi / 180.0 if settings.radio.aod_unit == "deg" else 1.0
        self._fresh = _FRESH + 1.0 / min(settings.output.rate, settings.output.map_rate)
        self._view_frame, self._focus_frame = view_frame, focus_frame
        self._parent = ""
        self._in_parent = Placement()
        self._stamp_ns = 0
        self._begin()

    def draw(self, *, ended: bool = False) -> Drawing:
        """The newest instant that all topics have. If the data has `ended`, the picture says so."""
        stamp_ns, scene = self._instant()
        if stamp_ns < self._stamp_ns - to_ns(self._fresh):
            self._begin()
        self._stamp_ns = stamp_ns
        true_message, motion, odometry = (
            self.histories[topic].near(stamp_ns, self._fresh)
            for topic in (topics.TRUTH, topics.MOTION, topics.ODOMETRY)
        )
        truth, reckoned = None, decode_pose(odometry.pose.pose) if odometry else None
        if true_message is not None:
            truth = decode_truth([true_message])
            if true_message.header.frame_id != self._parent:
                self._begin()
            self._body = Placement(truth.body_xyz[0], truth.orientation[0])
            self._parent, self._in_parent = true_message.header.frame_id, Placement()
        elif motion is not None:
            self._body = reckoned or self._body
            self._parent, self._in_parent = motion.header.frame_id, self._body.inverse()
        tx = self._body.position if truth is None else truth.antenna_position[0]
        map_frame = self._place_map(scene, tx, truth) if scene else None
        self._frame_picture(tx, truth, scene, map_frame)

        drawing = Drawing(self._view_frame if truth is None else self._parent, self._unit)
        text = self._read_out(scene) + ("\n(the data has stopped)" if ended else "")
        drawing.caption("read-out", self._focus + _CAPTION_RISE * self._unit * SCREEN[1], text)
        drawing.box("devices", self._body, (2.4, 1.5, 1.0), ESTIMATE)
        drawing.label(self._body.position, "TX")
        self._draw_tracks(drawing, reckoned, with_truth=truth is not None)
        if truth is not None:
            draw_truth(drawing, truth)
        if scene and map_frame:
            draw_map(drawing, scene, map_frame, alone=truth is None)
        rx_bearing = math.nan
        if motion is not None and is_usable(motion):
            velocity = np.array([1.0, 0.0, 0.0])
            if odometry:
                velocity = self._body.orientation @ decode_vector(odometry.twist.twist.linear)
            rx_bearing = _bearing(velocity) - motion.heading
            if truth is not None:
                rx_bearing = _bearing(truth.rx_xyz[0] - tx)
            elif map_frame:
                rx_bearing = _bearing(map_frame.position - tx)
            draw_velocity(drawing, tx, motion, rx_bearing + motion.heading, velocity[2])
        if truth is None and scene is None:
            self._draw_directions(drawing, motion, rx_bearing)
        return drawing

    def transforms(self, stamp_ns: int) -> list[Fields]:
        """The last drawing's TransformStamped messages; none before the first data."""
        if not self._parent:
            return []
        view, focus = self._view_frame, Placement(self._focus)
        return [
            placement_as_transform(stamp_ns, self._parent, view, self._in_parent),
            placement_as_transform(stamp_ns, view, self._focus_frame, focus),
        ]

    def _begin(self) -> None:
        self._true_track, self._reckoned_track = Track(), Track()
        self._odom_in_map: Placement | None = None
        self._body, self._focus, self._unit, self._framed = Placement(), np.zeros(3), 1.0, False

    def _instant(self) -> tuple[int, SceneEstimate | None]:
        """The latest map and its stamp; without a fresh one, the latest estimate's or input's."""
        sources = (topics.TRUTH, topics.PATHS, topics.MOTION)
        stamps = [
            header_ns(m) if (m := self.histories[topic].newest) else None for topic in sources
        ]
        now_ns = next((stamp for stamp in stamps if stamp is not None), 0)
        if stamps[-1] is not None and abs(stamps[-1] - now_ns) <= to_ns(self._fresh):
            now_ns = stamps[-1]
        for pose in self.histories[topics.TX_POSE].around(now_ns, self._fresh):
            stamp_ns = header_ns(pose)
            targets = self.histories[topics.TARGETS].near(stamp_ns, 0.0)
            reflectors = self.histories[topics.REFLECTORS].near(stamp_ns, 0.0)
            if targets and reflectors:
                return stamp_ns, decode_scene(pose, targets, reflectors)
        return now_ns, None

    def _place_map(self, scene: SceneEstimate, tx: Floats, truth: Truth | None) -> Placement:
        """The map's covariances are relative to the TX, so the two transmitters are made to meet.

        It is turned so that the TX->RX directions agree or, without truth, the bodies do.
        """
        if truth is None:
            yaw = _bearing((self._body.orientation @ scene.orientation.T)[:, 0])
        else:
            yaw = _bearing(truth.rx_xyz[0] - tx) - _bearing(-scene.position)
        return Placement(tx, _yawed(yaw)).compose(Placement(-scene.position))

    def _frame_picture(
        self, tx: Floats, truth: Truth | None, scene: SceneEstimate | None, frame: Placement | None
    ) -> None:
        """Ease the focus to the middle of the TX, the RX and the targets, and the unit to suit."""
        points, unit = tx[None], 1.0
        if truth is not None:
            points = np.vstack((tx, truth.rx_xyz, truth.target_xyz[0]))
        elif scene and frame:
            moving = scene.paths.position[scene.paths.kind == PathKind.TARGET]
            points = np.vstack((tx, frame.position, frame.apply(moving)))
        points = points[np.isfinite(points).all(axis=1)]
        if not len(points):
            return
        if len(points) > 1:
            unit = float(np.clip(np.linalg.norm(np.ptp(points, axis=0)) / _STREET, 0.15, 1.0))
        offset = 0.5 * (points.min(axis=0) + points.max(axis=0)) - points[0]
        offset *= _FURTHEST_FOCUS / max(_FURTHEST_FOCUS, float(np.linalg.norm(offset)))
        share = _EASING if self._framed else 1.0
        self._focus = self._focus + share * (points[0] + offset - self._focus)
        self._unit += share * (unit - self._unit)
        self._framed = bool(self._parent)

    def _draw_tracks(self, drawing: Drawing, reckoned: Placement | None, with_truth: bool) -> None:
        """Beads for dead reckoning, which sets out from the true pose of the first odometry."""
        body = self._body
        if with_truth:
            self._true_track.add(body.position, self._unit)
            drawing.line("track", (*self._true_track.points, body.position), 0.2, faded(TRUTH, 0.7))
        if reckoned is not None:
            if self._odom_in_map is None:
                yaw = _bearing((body.orientation @ reckoned.orientation.T)[:, 0])
                start = Placement(body.position, _yawed(yaw))
                self._odom_in_map = start.compose(Placement(-reckoned.position))
            self._reckoned_track.add(self._odom_in_map.apply(reckoned.position), 1.5 * self._unit)
        beads = np.reshape(self._reckoned_track.points, (-1, 3))
        drawing.balls("dead reckoning", beads, 0.6, DEAD_RECKONING)

    def _draw_directions(self, drawing: Drawing, motion: Any | None, rx_bearing: float) -> None:
        message = self.histories[topics.PATHS].near(self._stamp_ns, self._fresh)
        if message is None:
            return
        try:
            frames = decode_paths(message)
        except InputError:
            return  # the fusion node counts and reports these
        frames = replace(
            frames, aod=frames.aod * self._aod_scale, elevation=frames.elevation * self._aod_scale
        )
        kinds = dict(zip(motion.path_id, motion.path_kind, strict=False)) if motion else {}
        axes = _yawed(rx_bearing) if self._aod_from_los else self._body.orientation
        draw_directions(drawing, frames, kinds, Placement(self._body.position, axes))

    def _read_out(self, scene: SceneEstimate | None) -> str:
        """Of the last two frames, as the very last may not all be here; echoes are left out."""
        motions, messages = self.histories[topics.MOTION], []
        motion = motions.newest if motions.near(self._stamp_ns, self._fresh) else None
        if motion is not None:
            messages = self.histories[topics.DOPPLER].around(header_ns(motion), 0.1)
        frames = list(dict.fromkeys(map(header_ns, messages)))[:2]
        latest = {m.target_id: m for m in reversed(messages) if header_ns(m) in frames}
        shown = sorted(latest if scene is None else set(latest) & set(scene.paths.path_id.tolist()))
        truth = self.histories[topics.TRUTH].near(frames[0], 0.02) if frames else None
        return read_out(motion, [latest[k] for k in shown], truth.target_doppler if truth else ())


def _bearing(vector: Floats) -> float:
    return math.atan2(vector[1], vector[0])


def _yawed(yaw: float) -> Floats:
    return orientations(np.array([0.0, 0.0, yaw]))
