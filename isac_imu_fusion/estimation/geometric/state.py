"""The list of states: named blocks, and where each lies in the state vector.

The vector begins with the transmitter's block. Each tracked path then has a geometry block, a
motion block while its reflector may move, a block of angle errors if those are correlated, and a
foreshortening if it stands still and its elevation is not measured.

The module named beside a block holds its prior, its propagation and its process noise.

The level frame has z up, and its x axis along the TX->RX direction at the start.
"""

# kernel constants

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


class Block:
    """Hands out consecutive places, and so knows its size."""

    def __init__(self) -> None:
        self.size = 0

    def scalar(self) -> int:
        """The index of one more entry."""
        self.size += 1
        return self.size - 1

    def vector(self) -> slice:
        """The place of three more."""
        self.size += 3
        return slice(self.size - 3, self.size)


_tx = Block()
# strapdown.py
VELOCITY = _tx.vector()  # m/s, of the IMU, in the level frame
ATTITUDE = _tx.vector()  # rad, the rotation vector from the body frame to the level frame
GYRO_BIAS = _tx.vector()  # rad/s
ACCEL_BIAS = _tx.vector()  # m/s^2
# antenna.py
LEVER_ARM = _tx.vector()  # m, from the IMU to the antenna, in the body frame
BORESIGHT = _tx.vector()  # rad, the array's rotation from its stated mounting, about body axes
TIME_OFFSET = _tx.scalar()  # s, still to be added to the IMU's stamps
TX_SIZE = _tx.size

_geometry = Block()  # paths.py
AZIMUTH = _geometry.scalar()  # rad, from the antenna, in the level frame
ELEVATION = _geometry.scalar()  # rad
INVERSE_RANGE = _geometry.scalar()  # 1/m
LENGTH = _geometry.scalar()  # m, less the LoS's, plus the constant that the phase leaves open
GEOMETRY_SIZE = _geometry.size

_motion = Block()  # targets.py: what the reflector's own motion adds to the geometry's rates
LENGTH_RATE = _motion.scalar()  # m/s: the Doppler times minus the wavelength
LENGTH_ACCEL = _motion.scalar()  # m/s^2
BEARING_RATE = _motion.scalar()  # rad/s
BEARING_ACCEL = _motion.scalar()  # rad/s^2
ELEVATION_RATE = _motion.scalar()  # rad/s
MOTION_SIZE = _motion.size

_errors = Block()  # angle_errors.py
AZIMUTH_ERROR = _errors.scalar()  # rad
ELEVATION_ERROR = _errors.scalar()  # rad
ERRORS_SIZE = _errors.size

LOS = 0  # the slot of the line of sight, which is tracked whether it is seen or not
ABSENT = -1  # in place of the start of a block that a path does not have
PATH_BLOCKS = {
    "geometry": GEOMETRY_SIZE,
    "motion": MOTION_SIZE,
    "errors": ERRORS_SIZE,
    "foreshortening": 1,
}

# A layout has a record for each slot: the index at which each of its blocks starts, and two flags.
# A path that is not `directed` has no AoD, and its motion block takes up the TX's Doppler too. One
# that is `level` is taken to see none of the TX's vertical motion.
LAYOUT = np.dtype([(name, np.int64) for name in (*PATH_BLOCKS, "directed", "level")])
Layout = NDArray[np.void]
