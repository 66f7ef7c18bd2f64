"""What a world gives the radio and the truth, whether it was drawn or ray-traced."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Bytes, Floats, Ints
from isac_imu_fusion.simulation.body import Body


@dataclass(frozen=True)
class Propagation:
    """The true paths of some frames. Arrays are [frame, path], and the LoS comes first."""

    column: Ints  # [path], among the world's paths; one that is dark throughout may be left out
    listed: Ints | slice  # of these paths, the LoS and at least all that are `reported`
    path_id: Ints
    direction: Floats  # [frame, path, 3]: unit vectors of departure, in the map frame
    tx_leg: Floats  # m, from the antenna to the reflector, or to the RX for the LoS
    rx_leg: Floats  # m, the rest of the path
    amplitude: Floats  # relative to the LoS, with `fading` included
    fading: Floats  # the amplitude factor of the log-normal RCS
    reflection_phase: Floats  # rad
    specular: Bools  # a mirror's path, to which the radar equation does not apply
    visible: Bools  # it reaches the RX
    reported: Bools  # the radio lists it as a path, or gives it a beam report


@dataclass(frozen=True)
class Reflectors:
    """What those paths bounced off, in the map frame."""

    target_id: Ints  # [frame, target]
    target_position: Floats  # [frame, target, 3]
    target_velocity: Floats  # [frame, target, 3]
    doppler: Floats  # [frame, target], Hz
    scatterer_id: Ints  # [frame, scatterer]
    scatterer_position: Floats  # [frame, scatterer, 3]
    scatterer_image: Floats  # [frame, scatterer, 3]; NaN unless it is a mirror
    scatterer_visible: Bools  # [frame, scatterer]


class World(Protocol):
    """A scene, in a map frame whose origin is the transmitter's start."""

    rx: Floats  # [3]
    kinds: Bytes  # [path], the true PathKind

    def body(self) -> Body:
        """The transmitter, to be followed from time 0."""

    def trace(
        self, times: Floats, antenna: Floats, noted: Bools | slice
    ) -> tuple[Propagation, Reflectors]:
        """The next frames, given the antenna's [frame, 3] position; reflectors of the `noted`."""


def norm(vectors: Floats) -> Floats:
    """The lengths of [..., 3] vectors."""
    return np.asarray(np.sqrt(np.einsum("...i,...i", vectors, vectors)), np.float64)


def doppler(target: Floats, velocity: Floats, tx: Floats, rx: Floats) -> Floats:
    """How fast a target's own motion shortens its path, in m/s: v . (u_tx + u_rx)."""
    inward = sum((end - target) / norm(end - target)[..., None] for end in (tx, rx))
    return np.asarray(np.einsum("...i,...i", velocity, inward), np.float64)
