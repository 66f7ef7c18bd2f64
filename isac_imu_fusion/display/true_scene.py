"""The simulated scene: what is true is orange, and each ray has the colour of its kind."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.display.shapes import (
    ARROW_SECONDS,
    GREY,
    STATIC,
    TARGET,
    TRUTH,
    WHITE,
    Drawing,
    faded,
)
from isac_imu_fusion.io.messages.poses import Placement

_ON_THE_MIRROR = 0.3  # m; a bounce further from it belongs to a path with several bounces
_FEW = 10  # scatterers; of a traced street's many, the hidden ones would only clutter it
_GLASS = faded(TRUTH, 0.6)  # so that an estimate inside shows


def draw_truth(drawing: Drawing, truth: Truth) -> None:
    """The first row of `truth`, all but the transmitter's body."""
    tx, rx = truth.antenna_position[0], truth.rx_xyz[0]
    floor = min(0.0, *truth.target_height[0], *truth.scatterer_height[0], tx[2], rx[2])
    drawing.box("devices", Placement(rx), (1.8, 1.8, 1.8), faded(WHITE, 0.5))
    drawing.line("devices", (rx, np.array([rx[0], rx[1], floor])), 0.3, faded(WHITE, 0.6))
    drawing.label(rx, "RX")
    if truth.los_visible[0]:
        drawing.rays("rays", (tx, rx), 0.18, WHITE)

    points, visible = truth.scatterer_xyz[0], truth.scatterer_visible[0]
    drawing.balls("scatterers", points[visible], 1.3, _GLASS)
    shown = visible | (len(points) <= _FEW)
    drawing.balls("scatterers", points[shown & ~visible], 1.3, GREY)
    drawing.rays("rays", _bounces(tx, points[visible], rx), 0.09, faded(STATIC, 0.6))
    heights = np.array([floor, max(rx[2], tx[2]) + 3.0 * drawing.unit])
    for point, image in zip(points[shown], truth.scatterer_image[0, shown], strict=True):
        normal = image - rx
        upright = abs(normal[2]) < np.hypot(normal[0], normal[1])
        off_mirror = abs(np.linalg.norm(point - rx) - np.linalg.norm(point - image))
        if upright and off_mirror < _ON_THE_MIRROR:
            drawing.wall("walls", point, normal, heights, faded(GREY, 0.18))

    targets = truth.target_xyz[0]
    drawing.balls("targets", targets, 1.9, _GLASS)
    drawing.rays("rays", _bounces(tx, targets, rx), 0.12, faded(TARGET, 0.8))
    for at, velocity in zip(targets, truth.target_velocity_xyz[0], strict=True):
        drawing.arrow("targets", at, ARROW_SECONDS * velocity, 0.4, TRUTH)
    drawing.arrow("true velocity", tx, ARROW_SECONDS * truth.antenna_velocity[0], 0.5, TRUTH)


def _bounces(tx: Floats, points: Floats, rx: Floats) -> list[Floats]:
    return [end for point in points for end in (tx, point, point, rx)]
