"""Settings of the geometric filter."""

from dataclasses import dataclass

from isac_imu_fusion.core.declare import Group, setting


@dataclass(frozen=True)
class GeometricSettings(Group):
    """What the geometric filter assumes of the scene, and how much work it does."""

    block: float = setting(
        0.01, "s", "Frames are gathered for this long into one update.", low=1e-3, high=0.02
    )
    gate: float = setting(
        5.0, "", "Innovations beyond this many standard deviations are rejected.", low=3.0, high=1e3
    )
    rx_range: float = setting(
        45.0, "m", "A rough distance to the receiver at the start.", low=1.0, high=1e5
    )
    reflector_range: float = setting(
        25.0, "m", "A typical distance to targets and scatterers.", low=1.0, high=1e5
    )
    phase_walk: float = setting(
        0.01,
        "rad/sqrt(s)",
        "How fast a path's phase wanders from what its length explains.",
        low=0.0,
        high=100.0,
    )
    max_scatterers: int = setting(
        8, "", "How many static paths are tracked at once; the rest are ignored.", low=2, high=64
    )
    max_targets: int = setting(
        16, "", "How many targets and undecided paths are tracked at once.", low=1, high=64
    )
    smoothing_lag: float = setting(
        2.0, "s", "The least look-ahead of the smoother.", low=0.05, high=30.0
    )
    vehicle_blocks: int = setting(
        2, "", "On a vehicle, one update takes so many blocks, up to 0.02 s in all.", low=1, high=20
    )
