"""What the filter believes: the transmitter's velocity and the map, with their uncertainty."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.scene_estimate import SceneEstimate
from isac_imu_fusion.display.read_out import margin
from isac_imu_fusion.display.shapes import (
    ARROW_SECONDS,
    ESTIMATE,
    GREY,
    STATIC,
    TARGET,
    UP,
    WHITE,
    Colour,
    Drawing,
    faded,
)
from isac_imu_fusion.estimation.walls import mirror_images
from isac_imu_fusion.io.messages.poses import Placement

_RAY_LENGTH = 25.0  # units, where the range is unknown
_LIFT = 1.3  # units by which an estimated arrow floats above the true one
_VAGUE = 0.2  # a point whose standard deviation exceeds this share of its range is a direction
_LOOKS: dict[int, tuple[str, Colour]] = {
    PathKind.LOS: ("RX", WHITE),
    PathKind.TARGET: ("target", TARGET),
    PathKind.STATIC: ("scatterer", STATIC),
}


def draw_velocity(drawing: Drawing, at: Floats, motion: Any, course: float, climb: float) -> None:
    """An arrow, and around its tip the 95% limits of speed and heading."""
    at = at + _LIFT * drawing.unit * UP
    length, rise = ARROW_SECONDS * motion.speed, ARROW_SECONDS * climb * UP
    drawing.arrow("estimated velocity", at, length * _level(course) + rise, 0.5, ESTIMATE)
    along = ARROW_SECONDS * margin(motion.speed_variance)
    across = min(margin(motion.heading_variance), math.pi)
    arc = _level(course + across * np.linspace(-1.0, 1.0, 17))
    outline = [*((length + along) * arc), *(max(length - along, 0.0) * arc[::-1])]
    drawing.line("uncertainty", [at + rise + end for end in (*outline, outline[0])], 0.15, ESTIMATE)


def draw_map(drawing: Drawing, scene: SceneEstimate, frame: Placement, *, alone: bool) -> None:
    """The map, whose own frame has this placement. If `alone`, no truth shows the RX and rays."""
    paths, turn = scene.paths, frame.orientation
    tx, rx = frame.apply(scene.position), frame.position

    def place(layer: str, at: Floats, covariance: Floats, colour: Colour) -> Floats | None:
        """Draw a point with its ellipsoid, or else a ray towards it and give the ray's end."""
        distance = float(np.linalg.norm(at - tx))
        if np.trace(covariance) <= (_VAGUE * distance) ** 2:
            drawing.box(layer, Placement(at), (1.0, 1.0, 1.0), colour)
            drawing.ellipsoid("uncertainty", at, turn @ covariance @ turn.T, faded(colour, 0.25))
            return None
        end: Floats = tx + (at - tx) * (_RAY_LENGTH * drawing.unit / max(distance, 1e-6))
        drawing.rays("directions", (tx, end), 0.1, faded(colour, 0.5))
        return end

    end = place("estimated RX", rx, scene.pose_covariance[:3, :3], WHITE)
    if alone:
        drawing.label(rx if end is None else end, "RX")
        drawing.rays("rays", (tx, rx) if end is None else (), 0.18, WHITE)
    for row, at in enumerate(frame.apply(paths.position)):
        moving = paths.kind[row] == PathKind.TARGET
        layer, colour = ("estimated targets", TARGET) if moving else ("reflectors", STATIC)
        end = place(layer, at, paths.position_covariance[row], colour)
        if moving:
            drawing.label(at if end is None else end, f"target {paths.path_id[row]}", colour)
        velocity = paths.velocity[row]
        if end is None and np.trace(paths.velocity_covariance[row]) < velocity @ velocity:
            way = ARROW_SECONDS * turn @ velocity
            drawing.arrow(layer, at + _LIFT * drawing.unit * UP, way, 0.4, colour)
        if alone and end is None:
            ends = (tx, at, at, rx) if moving else (tx, at)
            drawing.rays("rays", ends, 0.1, faded(colour, 0.7))
    heights = np.array([min(tx[2], rx[2]) - drawing.unit, max(tx[2], rx[2]) + drawing.unit])
    for image in frame.apply(mirror_images(scene)):
        normal, leg = image - rx, image - tx
        if (towards := leg @ normal) > 0.0:
            bounce = tx + leg * ((0.5 * (image + rx) - tx) @ normal / towards)
            drawing.wall("estimated walls", bounce, normal, heights, faded(STATIC, 0.15))


def draw_directions(
    drawing: Drawing, frames: Frames, kinds: Mapping[int, int], array: Placement
) -> None:
    """A ray per path at its mean departure angles, for estimators that keep no map."""
    for path_id in np.unique(frames.path_id).tolist():
        rows = (frames.path_id == path_id) & np.isfinite(frames.aod)
        if rows.any():
            kind = frames.kind[rows][-1] or kinds.get(path_id, PathKind.UNKNOWN)
            name, colour = _LOOKS.get(kind, ("path", GREY))
            elevation = np.nan_to_num(frames.elevation[rows])[:, None]
            mean = (np.cos(elevation) * _level(frames.aod[rows]) + np.sin(elevation) * UP).sum(0)
            end = array.apply(mean * (_RAY_LENGTH * drawing.unit / np.linalg.norm(mean)))
            drawing.rays("rays", (array.position, end), 0.15, colour)
            drawing.label(end, name if kind == PathKind.LOS else f"{name} {path_id}", colour)


def _level(angle: float | Floats) -> Floats:
    """Horizontal unit vectors."""
    return np.stack((np.cos(angle), np.sin(angle), np.zeros_like(angle)), axis=-1)
