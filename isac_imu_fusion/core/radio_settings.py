"""Settings of the radio and its antenna."""

from __future__ import annotations

from dataclasses import dataclass

from isac_imu_fusion.core.declare import UNSET, Group, setting
from isac_imu_fusion.core.units import SPEED_OF_LIGHT

_TURN = 6.2832  # a full turn as people round it; a larger angle was given in degrees
ARRAY_HARMONICS = 4


@dataclass(frozen=True)
class RadioSettings(Group):
    """The radio and the noise of its measurements."""

    carrier_frequency: float = setting(28e9, "Hz", "Carrier frequency.", low=1e8, high=1e12)
    los_phase_std: float = setting(
        0.008727,
        "rad",
        "Phase noise of the LoS. A path's is this times the LoS amplitude over its own, "
        "unless the frame states it.",
        low=0.0,
        high=1.0,
    )
    aod_std: float = setting(0.087266, "rad", "AoD noise per frame.", low=0.0, high=1.0)
    aod_correlation_time: float = setting(
        0.0, "s", "Correlation time of the AoD error; 0 is white.", low=0.0, high=100.0
    )
    aod_reference: str = setting(
        "los",
        "",
        "AoDs count from the TX->RX direction (los), from the array's x axis (array), or from the "
        "base frame's however the array is turned (base). With body, the data decides between "
        "the last two.",
        choices=("los", "array", "base", "body"),
    )
    aod_unit: str = setting("rad", "", "The unit in which AoDs arrive.", choices=("rad", "deg"))
    phase_unit: str = setting(
        "rad", "", "The unit in which phases and their noise arrive.", choices=("rad", "deg")
    )
    elevation_std: float = setting(
        UNSET,
        "rad",
        "Noise of one elevation report; unset, radio.aod_std.",
        low=0.0,
        high=1.0,
    )
    delay_std: float = setting(1e-9, "s", "Noise of one delay report.", low=0.0, high=1e-6)
    antenna_xyz: tuple[float, float, float] = setting(
        (UNSET, UNSET, UNSET),
        "m",
        "The antenna's place in the body frame. Unset, TF supplies it, or else it is estimated.",
        low=-100.0,
        high=100.0,
    )
    antenna_xyz_std: float = setting(
        UNSET,
        "m",
        "How far off radio.antenna_xyz may be on each axis; unset, 0.02 if it is given, else "
        "what suits the platform.",
        low=0.0,
        high=10.0,
    )
    antenna_rpy: tuple[float, float, float] = setting(
        (0.0, 0.0, 0.0),
        "rad",
        "The array's orientation in the body frame (its boresight), as in URDF. While it is "
        "zero, TF supplies it. What remains of it is estimated.",
        low=-_TURN,
        high=_TURN,
    )
    antenna_rpy_std: float = setting(
        0.05, "rad", "How far off the yaw in radio.antenna_rpy may be.", low=0.0, high=0.5
    )
    negate_phase: bool = setting(
        False, "", "Negate every phase, for a radio with the opposite sign convention."
    )
    negate_aod: bool = setting(False, "", "Negate every AoD, for a radio that counts clockwise.")
    aod_bias_std: float = setting(
        0.0175,
        "rad",
        "The lasting error of a path's angles, beside their noise: the array's, which is learnt, "
        "and the path's own. 0 says that there is none.",
        low=0.0,
        high=0.5,
    )
    aod_harmonics: tuple[float, ...] = setting(
        (0.0,) * 2 * ARRAY_HARMONICS,
        "rad",
        "The array's known error of the azimuth a: the factors on cos a, sin a, cos 2a and so "
        "on. What remains of it is estimated.",
        low=-0.5,
        high=0.5,
    )
    elevation_harmonics: tuple[float, ...] = setting(
        (0.0,) * 2 * ARRAY_HARMONICS,
        "rad",
        "Likewise its error of the elevation, as it depends on the azimuth.",
        low=-0.5,
        high=0.5,
    )

    @property
    def wavelength(self) -> float:
        """In metres."""
        return SPEED_OF_LIGHT / self.carrier_frequency
