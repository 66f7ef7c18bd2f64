"""The propagation paths of a run of frames, from which either radio model works."""

from dataclasses import dataclass

from isac_imu_fusion.core.arrays import Bools, Floats
from isac_imu_fusion.core.records import Series


@dataclass(frozen=True, eq=False)
class Rays(Series):
    """Arrays of [frame, path]. The columns are the LoS, then the targets, then the scatterers."""

    tx_leg: Floats  # m, from the TX to the reflector, or to the RX for the LoS
    rx_leg: Floats  # m, from the reflector to the RX; 0 for the LoS
    visible: Bools
    amplitude: Floats  # relative to the LoS, with `fading` included
    fading: Floats  # the amplitude factor of the log-normal RCS; its median is 1
    aod: Floats  # rad, with its noise
    clock_phase: Floats  # [frame], rad: carrier and phase offsets
