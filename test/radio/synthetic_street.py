"""A moving transmitter, a target and two scatterers, with the IMU log and the true Doppler."""

from dataclasses import dataclass

import numpy as np
from synthetic_channel import BIN, CARRIER, LIGHT

TX_VELOCITY = 5.0 * np.exp(-0.25j * np.pi)  # positions and velocities are x + iy
TARGET_VELOCITY = 5.0 * np.exp(0.25j * np.pi)
PARAMS = """/**:
  ros__parameters:
    initial: {speed: 5.02, speed_std: 0.0316, heading: -0.78, heading_std: 0.0087}
"""


@dataclass
class Bounce:
    """A ray by way of a point. The LoS is the one by way of the receiver."""

    start: complex
    rx: complex
    amplitude: float
    velocity: complex = 0j
    visible: object = 1.0

    def trace(self, t):
        tx, point = TX_VELOCITY * t, self.start + self.velocity * t
        return abs(point - tx) + abs(point - self.rx), np.angle((point - tx) / (self.rx - tx))

    def doppler(self, t):
        point = self.start + self.velocity * t
        legs = point - TX_VELOCITY * t, point - self.rx
        return (
            -sum((self.velocity * (leg / abs(leg)).conj()).real for leg in legs) * CARRIER / LIGHT
        )


def street(seed, apart=(1.5, np.inf), target_amplitude=None):
    """The LoS, the target and the scatterers; the closest two are so many bins apart."""
    rng, t = np.random.default_rng(seed), np.linspace(0.0, 1.0, 11)
    while True:
        rx = complex(rng.uniform(30.0, 60.0))
        bearings = np.radians(rng.uniform(20.0, 120.0, 3)) * rng.choice([-1, 1], 3)
        points = rng.uniform(15.0, 40.0, 3) * np.exp(1j * bearings)
        amplitudes = rng.uniform(0.1, 0.5, 3)
        rays = [
            Bounce(rx, rx, 1.0),
            Bounce(points[0], rx, target_amplitude or amplitudes[0], TARGET_VELOCITY),
            *(Bounce(points[k], rx, amplitudes[k], visible=0.35) for k in (1, 2)),
        ]
        gap = np.diff(np.sort([ray.trace(t)[0] for ray in rays], axis=0), axis=0).min() / BIN
        fast = np.median(abs(rays[1].doppler(t))) > 2.5 * CARRIER / LIGHT
        if fast and apart[0] <= gap <= apart[1] and abs(points - rx).min() > 10.0:
            return rays


def imu_table(seconds, seed):
    """The columns of imu.csv for a straight course, with noise and a walking bias."""
    rng = np.random.default_rng(seed)
    t = np.arange(round(seconds * 1000) + 2) / 1000
    noise, walk = rng.normal(0.0, [0.01] * 3 + [0.1] * 3, (2, len(t), 6))
    return np.column_stack([t, noise + 0.1 * walk.cumsum(axis=0) + [0, 0, 0, 0, 0, 9.80665]])
