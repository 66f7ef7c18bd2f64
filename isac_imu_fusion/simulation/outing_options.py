"""The options of an outing, and of the real devices that are taken on one."""

from dataclasses import dataclass

from isac_imu_fusion.core.declare import UNSET, Group, setting


@dataclass(frozen=True)
class OutingOptions(Group):
    """Outings."""

    outing: bool = setting(
        False, "", "The TX goes round a block, while targets and scatterers come and go beside it."
    )
    reflector_life: float = setting(
        7.0, "s", "How long each of them stays, until another takes over.", low=1.0, high=60.0
    )
    scatterer_gap: float = setting(
        0.0, "s", "No scatterer is seen for this long, at the end of each gap_period.", low=0.0
    )
    gap_period: float = setting(10.0, "s", "From one such gap to the next.", low=0.01, high=1e7)


@dataclass(frozen=True)
class DeviceOptions(Group):
    """Real devices, and what the user knows of them."""

    array_error: float = setting(
        0.0,
        "rad",
        "RMS of a smooth error of the angles that depends on the direction.",
        low=0.0,
        high=0.3,
    )
    path_angle_error: float = setting(
        0.0, "rad", "RMS of a constant error of each path's own angles.", low=0.0, high=0.3
    )
    imu_scale_std: float = setting(
        0.0, "", "Spread of the IMU's scale errors, and of its axes' in rad.", low=0.0, high=0.1
    )
    imu_bandwidth: float = setting(
        UNSET,
        "Hz",
        "Of the IMU's low-pass filter, which delays it; unset, none.",
        low=5.0,
        high=1e4,
    )
    imu_noise_stated: bool = setting(
        True, "", "The IMU's messages and the matching settings state its noise."
    )
    start_fix: bool = setting(
        True, "", "The matching settings give a start or a boot fix; otherwise the start is cold."
    )
