"""What RViz shows: the simulated scene from above or, without truth, what the transmitter sees."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from isac_imu_fusion.core.estimates import Status
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.display.shapes import Colour, Drawing

_ARROW_SECONDS = 2.0  # a velocity is drawn as the way covered in this long
_RAY_LENGTH = 30.0  # m, where the range is unknown
_BAND = 1.96

_TRUTH = (0.95, 0.6, 0.15, 1.0)
_ESTIMATE = (0.25, 0.6, 1.0, 1.0)
_DEVICE = (0.9, 0.9, 0.9, 1.0)
_DIM = (0.55, 0.55, 0.6, 0.5)
_TARGET = (0.95, 0.3, 0.4, 1.0)
_STATIC = (0.3, 0.9, 0.5, 1.0)
_RAYS: dict[int, tuple[str, Colour]] = {
    PathKind.LOS: ("RX", _DEVICE),
    PathKind.TARGET: ("target", _TARGET),
    PathKind.STATIC: ("scatterer", _STATIC),
}


def draw_world(
    truth: Any, track: Sequence[complex], motion: Any | None, dopplers: Sequence[Any]
) -> Drawing:
    """The scene of a GroundTruth message, with the estimates on top."""
    drawing = Drawing(truth.header.frame_id)
    tx, rx = complex(truth.tx_x, truth.tx_y), complex(truth.rx_x, truth.rx_y)
    _transmitter(drawing, tx, truth.tx_yaw, track)
    drawing.box("devices", rx, 2.0, _DEVICE)
    drawing.text("labels", rx - 3j, "RX")
    drawing.line("rays", (tx, rx), 0.25, _DEVICE)

    scatterers = zip(truth.scatterer_x, truth.scatterer_y, truth.scatterer_visible, strict=False)
    for x, y, visible in scatterers:
        drawing.ball("scatterers", complex(x, y), 2.0, _STATIC if visible else _DIM)
        if visible:
            drawing.line("rays", (tx, complex(x, y), rx), 0.15, _STATIC)
    targets = (truth.target_id, truth.target_x, truth.target_y, truth.target_vx, truth.target_vy)
    for number, x, y, vx, vy in zip(*targets, strict=False):
        at = complex(x, y)
        drawing.ball("targets", at, 2.0, _TARGET)
        drawing.text("labels", at - 3j, f"target {number}")
        drawing.line("rays", (tx, at, rx), 0.15, _TARGET)
        drawing.arrow("targets", at, _ARROW_SECONDS * complex(vx, vy), 0.3, _TARGET)

    rx_bearing = cmath.phase(rx - tx)
    velocity = cmath.rect(truth.speed, rx_bearing + truth.heading)
    drawing.arrow("true velocity", tx, _ARROW_SECONDS * velocity, 0.7, (*_TRUTH[:3], 0.6))
    if _usable(motion):
        _estimated_velocity(drawing, tx, motion, rx_bearing)
    true_doppler = dict(zip(truth.target_id, truth.target_doppler, strict=False))
    drawing.text("read-out", tx + 16j, _read_out(motion, dopplers, true_doppler), 2.2)
    return drawing


def draw_body(
    frame_id: str,
    *,
    track: Sequence[complex],
    motion: Any | None,
    course: float,
    dopplers: Sequence[Any],
    frames: Frames | None,
    aod_from_los: bool,
) -> Drawing:
    """The transmitter's own view, in which `course` is the velocity's angle."""
    drawing = Drawing(frame_id)
    _transmitter(drawing, 0j, 0.0, track)
    kinds: dict[int, int] = {}
    rx_bearing = math.nan
    if motion is not None and _usable(motion):
        kinds = dict(zip(motion.path_id, motion.path_kind, strict=False))
        rx_bearing = course - motion.heading
        _estimated_velocity(drawing, 0j, motion, rx_bearing)
    if frames is not None:
        _measured_rays(drawing, frames, kinds, rx_bearing if aod_from_los else 0.0)
    drawing.text("read-out", 40j, _read_out(motion, dopplers, {}), 2.2)
    return drawing


def _usable(motion: Any | None) -> bool:
    return motion is not None and motion.status != Status.INITIALISING


def _transmitter(drawing: Drawing, at: complex, yaw: float, track: Sequence[complex]) -> None:
    drawing.box("devices", at, 2.0, _ESTIMATE, yaw)
    drawing.text("labels", at - 3j, "TX")
    drawing.line("track", (*track, at), 0.25, _DIM)


def _estimated_velocity(drawing: Drawing, at: complex, motion: Any, rx_bearing: float) -> None:
    """An arrow, and around its tip the 95% limits of speed and heading."""
    direction = rx_bearing + motion.heading
    length = _ARROW_SECONDS * motion.speed
    drawing.arrow("estimated velocity", at, cmath.rect(length, direction), 0.35, _ESTIMATE)
    along = _ARROW_SECONDS * _margin(motion.speed_variance)
    across = min(_margin(motion.heading_variance), math.pi)
    arc = [cmath.rect(1.0, direction + across * step / 8) for step in range(-8, 9)]
    outline = [at + (length + along) * unit for unit in arc]
    outline += [at + max(length - along, 0.0) * unit for unit in reversed(arc)]
    drawing.line("uncertainty", (*outline, outline[0]), 0.15, _ESTIMATE)


def _measured_rays(drawing: Drawing, frames: Frames, kinds: Mapping[int, int], zero: float) -> None:
    """A ray per path at its mean AoD, which counts from the angle `zero`."""
    for path_id in np.unique(frames.path_id).tolist():
        rows = frames.path_id == path_id
        angles = frames.aod[rows & np.isfinite(frames.aod)]
        if len(angles):
            kind = frames.kind[rows][-1] or kinds.get(path_id, PathKind.UNKNOWN)
            name, colour = _RAYS.get(kind, ("path", _DIM))
            end = cmath.rect(_RAY_LENGTH, zero + cmath.phase(np.exp(1j * angles).sum()))
            drawing.line("rays", (0j, end), 0.15, colour)
            drawing.text("labels", 1.1 * end, name if kind == PathKind.LOS else f"{name} {path_id}")


def _margin(variance: float) -> float:
    return _BAND * math.sqrt(variance) if variance >= 0.0 else math.nan


def _read_out(motion: Any | None, dopplers: Sequence[Any], truth: Mapping[int, float]) -> str:
    """In ASCII, which is all that RViz's font is sure to have."""
    if motion is None:
        return "no estimate"
    if motion.status not in (Status.ANCHORED, Status.COASTING):
        return "initialising"
    speed = f"{motion.speed:.2f} +/- {_margin(motion.speed_variance):.2f} m/s"
    lines = [f"TX {speed}, {Status(motion.status).name.lower()}"]
    for doppler in dopplers:
        line = f"target {doppler.target_id}: "
        if doppler.status == Status.INITIALISING:
            line += "initialising"
        else:
            line += f"{doppler.doppler:+.1f} +/- {_margin(doppler.variance):.1f} Hz"
            line += " (may be an alias)" if doppler.ambiguous else ""
        if doppler.target_id in truth:
            line += f", true {truth[doppler.target_id]:+.1f}"
        lines.append(line)
    return "\n".join(lines)
