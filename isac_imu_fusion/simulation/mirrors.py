"""Walls and the ground. A path off a plane is the straight line to the RX's image in it."""

from __future__ import annotations

import math

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.simulation.scenario import Scenario


def mirror_images(scenario: Scenario, rx: Floats, occupied: Floats) -> Floats:
    """The RX's [mirror, 3] images: in the ground, and in walls around the [point, 3] places.

    The walls stand left and right of the first TX->RX direction, then behind the RX and the TX.
    """
    reach = float(np.linalg.norm(scenario.antenna_xyz))
    planes = []  # each as its outward normal n, and its distance n . x
    if scenario.ground:
        depth = -float(occupied[:, 2].min())
        if depth >= scenario.tx_height:
            raise SettingsError(
                f"the scene reaches {depth:.3g} m below the TX's start, which is under the ground; "
                f"raise tx_height from {scenario.tx_height:g} m, or raise the other heights"
            )
        planes.append((np.array([0.0, 0.0, -1.0]), scenario.tx_height))
    for quarter_turns in (1, -1, 0, 2)[: scenario.walls]:
        angle = scenario.rx_bearing + quarter_turns * math.pi / 2
        normal = np.array([math.cos(angle), math.sin(angle), 0.0])
        planes.append((normal, float((occupied @ normal).max()) + reach + scenario.min_leg))
    images = [rx + 2.0 * (distance - rx @ normal) * normal for normal, distance in planes]
    return np.array(images).reshape(-1, 3)


def bounce_points(antenna: Floats, rx: Floats, images: Floats) -> Floats:
    """Where the lines from [frame, 3] antennas to the images meet their mirrors."""
    normals, outward = images - rx, images - antenna[:, None]
    share = 1.0 - 0.5 * (normals * normals).sum(axis=-1) / (outward * normals).sum(axis=-1)
    return np.asarray(antenna[:, None] + share[..., None] * outward, np.float64)
