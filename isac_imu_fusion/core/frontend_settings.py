"""Settings of the radio front end."""

from dataclasses import dataclass

from isac_imu_fusion.core.declare import Group, setting


@dataclass(frozen=True)
class FrontendSettings(Group):
    """How paths are taken from channel estimates."""

    method: str = setting(
        "joint",
        "",
        "Fit the paths' amplitudes jointly, or pick the impulse response's peaks as in the paper.",
        choices=("joint", "peaks"),
    )
