"""Settings of the radio front end."""

from dataclasses import dataclass

from isac_imu_fusion.core.declare import Group, setting

LONGEST_BLOCK = 0.05  # s


@dataclass(frozen=True)
class FrontendSettings(Group):
    """How paths are taken from channel estimates."""

    method: str = setting(
        "joint",
        "",
        "Fit clusters in delay and Doppler, or pick the impulse response's peaks as in the paper.",
        choices=("joint", "peaks"),
    )
    block: float = setting(
        0.025,
        "s",
        "A moving TX's paths are fitted over blocks this long, or of 16 frames if that is longer; "
        "none depends on a frame beyond its block.",
        low=1e-4,
        high=LONGEST_BLOCK,
    )
    max_delay: float = setting(
        2e-6, "s", "How far after the LoS paths are looked for.", low=1e-9, high=1e-4
    )
    dynamic_range: float = setting(
        60.0, "dB", "Paths further below the strongest one are ignored.", low=10.0, high=80.0
    )
    resolution: float = setting(
        0.3,
        "bins",
        "Paths closer than this are flagged unresolved, unless Doppler tells them apart. "
        "A bin is one over the bandwidth.",
        low=0.2,
        high=5.0,
    )
    timeout: float = setting(2.0, "s", "How long an unseen path keeps its id.", low=0.05, high=60.0)
    calibration: str = setting(
        "",
        "",
        "A channel file recorded through a cable or a clear LoS with the same radios; its "
        "response is divided out.",
    )
    max_paths: int = setting(
        10,
        "",
        "Beyond so many paths of a moving TX, the weakest are left out of those that are static, "
        "or echoes without an angle. 20 gives all.",
        low=1,
        high=64,
    )
    crowd_stretch: float = setting(
        2.0,
        "",
        "Blocks are so many times as long, up to 50 ms, while five or more paths are followed and "
        "none jumps. That saves work, and 1 gives the least latency.",
        low=1.0,
        high=10.0,
    )
