"""The state vector. Every index and size in the filter follows from the blocks named here.

The vector begins with the transmitter's block, and the device's optional blocks, which `Model`
places. Each tracked path then has a block, followed by its angle errors if the model has any, and
by a motion block unless it is anchored.

The level frame has z up. Its x axis is the TX->RX direction at the start, but for the map's yaw.
"""

from __future__ import annotations


class Block:
    """Hands out consecutive places, and so knows its size."""

    def __init__(self, size: int = 0) -> None:
        self.size = size

    def scalar(self) -> int:
        """The index of one more entry."""
        return self.optional(1, wanted=True)

    def vector(self) -> slice:
        """The place of three more."""
        return slice(self.optional(3, wanted=True), self.size)

    def optional(self, size: int, *, wanted: bool) -> int:
        """The first index of so many more, or ABSENT."""
        self.size += size * wanted
        return self.size - size if wanted else ABSENT


ABSENT = -1  # in place of the start of a block that the model does not have
LOS = 0  # the slot of the line of sight, which is tracked whether it is seen or not

_tx = Block()
# strapdown.py
VELOCITY = _tx.vector()  # m/s, of the IMU, in the level frame
ATTITUDE = _tx.vector()  # rad, the rotation vector from the body frame to the level frame
GYRO_BIAS = _tx.vector()  # rad/s, with what the scale errors add to the present rate
ACCEL_BIAS = _tx.vector()  # m/s^2, likewise
# antenna.py
LEVER_ARM = _tx.vector()  # m, from the IMU to the antenna, in the body frame
BORESIGHT = _tx.vector()  # rad, the array's rotation from its stated mounting, about body axes
TIME_OFFSET = _tx.scalar()  # s, still to be added to the IMU's stamps
# process.py
MAP_YAW = _tx.scalar()  # rad, of the map's x axis in the level frame
TX_SIZE = _tx.size
YAW = ATTITUDE.start + 2  # the attitude's error about the vertical
SCALE_ERRORS = 18  # strapdown.py: a matrix for the gyro, and one for the accelerometer

_path = Block()  # paths.py
DIRECTION = _path.vector().start  # towards the path's point, in the level frame
INVERSE_RANGE = _path.scalar()  # 1/m
LENGTH = _path.scalar()  # m, less the LoS's, plus the constant that the phase leaves open
LENGTH_RATE = _path.scalar()  # m/s, from the reflector's motion: the Doppler times -wavelength
PATH_SIZE = _path.size

_motion = Block()  # targets.py
LENGTH_ACCEL = _motion.scalar()  # m/s^2
POINT_VELOCITY = _motion.vector().start  # m/s, in the level frame
MOTION_SIZE = _motion.size

_gnss = Block()  # measurements/aiding.py
NORTH_YAW = _gnss.scalar()  # rad, of east in the level frame
GNSS_DELAY = _gnss.scalar()  # s by which a velocity is older than its stamp
GNSS_LEVER = _gnss.optional(2, wanted=True)  # m, forward and left of the radio's antenna
GNSS_ERROR = _gnss.optional(2, wanted=True)  # m/s, the slow part of its error
GNSS_SIZE = _gnss.size

_wheels = Block()  # likewise
WHEEL_SCALE = _wheels.scalar()
WHEEL_DELAY = _wheels.scalar()  # s
WHEELS_SIZE = _wheels.size
