"""Each tracked path's angles of departure, from soundings of the TX array."""

from isac_imu_fusion.radio.soundings.angles import Angles, SoundingAngles

__all__ = ["Angles", "SoundingAngles"]
