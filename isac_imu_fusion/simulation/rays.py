"""The propagation paths of a run of frames, from which either radio model works."""

from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.arrays import Bools, Floats
from isac_imu_fusion.core.records import Series, fill_unknown, unknown
from isac_imu_fusion.core.units import SPEED_OF_LIGHT


@dataclass(frozen=True, eq=False)
class Rays(Series):
    """Arrays of [frame, path]. The first column is the LoS."""

    tx_leg: Floats  # m, from the TX to the reflector, or to the RX for the LoS
    rx_leg: Floats  # m, from the reflector to the RX; 0 for the LoS
    visible: Bools
    amplitude: Floats  # relative to the LoS, with `fading` included
    fading: Floats  # the amplitude factor of the log-normal RCS; its median is 1
    aod: Floats  # rad, with its noise; NaN where none is reported
    clock_phase: Floats  # [frame], rad: carrier and phase offsets
    elevation: Floats = unknown()  # rad, as `aod`
    direction: Floats = unknown()  # [frame, path, 3]: true unit vectors in the array's frame
    reflection_phase: Floats = unknown()  # rad; 0 if left out
    specular: Bools = unknown()  # the radar equation does not apply; false if left out

    def __post_init__(self) -> None:
        paths = self.visible.shape[1:]
        fill_unknown(self, len(self), elevation=paths, direction=(*paths, 3))
        for name, dtype in (("reflection_phase", np.float64), ("specular", np.bool_)):
            if getattr(self, name) is None:
                object.__setattr__(self, name, np.zeros(self.visible.shape, dtype))

    @property
    def excess_delay(self) -> Floats:
        """Seconds after the LoS."""
        length = self.tx_leg + self.rx_leg
        return (length - length[:, :1]) / SPEED_OF_LIGHT

    def phase(self, wavelength: float) -> Floats:
        """At the carrier and not wrapped: clock + reflection - 2 pi length / wavelength."""
        travel = 2.0 * np.pi * (self.tx_leg + self.rx_leg) / wavelength
        return self.clock_phase[:, None] + self.reflection_phase - travel
