"""The options that take a scenario out of the flat, calibrated world, by subject."""

from dataclasses import dataclass

from isac_imu_fusion.core.declare import UNSET, Group, setting

_TURN = 6.2832
_HIGHEST = 1e3  # m


@dataclass(frozen=True)
class HeightOptions(Group):
    """Heights, walls and ground."""

    rx_heights: tuple[float, float] = setting(
        (0.0, 0.0),
        "m",
        "The RX's height above the TX's start is drawn between these two.",
        low=-_HIGHEST,
        high=_HIGHEST,
    )
    scatterer_heights: tuple[float, float] = setting(
        (0.0, 0.0), "m", "The same for each scatterer.", low=-_HIGHEST, high=_HIGHEST
    )
    target_heights: tuple[float, float] = setting(
        (0.0, 0.0), "m", "The same for each target.", low=-_HIGHEST, high=_HIGHEST
    )
    ground: bool = setting(False, "", "Add the path that bounces off level ground.")
    tx_height: float = setting(
        1.5, "m", "How far that ground lies below the TX's start.", low=0.01, high=_HIGHEST
    )
    walls: int = setting(
        0, "", "Walls around the scene, each with a path: 2 make a street, 4 a room.", low=0, high=4
    )
    reflection: float = setting(
        0.5, "", "The share of the amplitude that a wall or the ground returns.", low=1e-3, high=1.0
    )
    min_leg: float = setting(
        5.0, "m", "Redraw until no leg of a path gets shorter than this.", low=0.1, high=_HIGHEST
    )


@dataclass(frozen=True)
class GaitOptions(Group):
    """How the transmitter is carried."""

    tx_motion: str = setting(
        "vehicle",
        "",
        "It points along its course, swings in a walker's hand, or flies.",
        choices=("vehicle", "hand", "drone"),
    )
    tx_wobble: float = setting(
        0.0, "rad", "Adds this much roll and pitch, at about 1 Hz.", low=0.0, high=0.5
    )
    sway: bool = setting(
        False,
        "",
        "Add sinusoids: TX 15% of its speed and 0.25 rad near 0.3 Hz; targets 20% at 0.5 Hz and "
        "0.5 rad at 0.3 Hz.",
    )


@dataclass(frozen=True)
class ReportOptions(Group):
    """Angle and delay reports."""

    elevations: bool = setting(False, "", "Report each path's elevation beside its AoD.")
    elevation_std: float = setting(
        UNSET, "rad", "Noise of an elevation; unset, aod_std.", low=0.0, high=1.0
    )
    report_period: float = setting(
        0.0, "s", "Time between reports of the angles; 0 is every frame.", low=0.0, high=10.0
    )
    beam_step: float = setting(
        0.0, "rad", "Angles are rounded to a codebook with this step; 0 is none.", low=0.0, high=1.0
    )
    delay_std: float = setting(
        0.0, "s", "Noise of a path's delay, with radio=phases.", low=0.0, high=1e-6
    )
    los_blockage: tuple[float, float] = setting(
        (0.0, 0.0), "s", "The LoS is blocked from the first time until the second.", low=0.0
    )


@dataclass(frozen=True)
class CalibrationOptions(Group):
    """Errors that the matching settings do not state."""

    imu_errors: str = setting(
        "paper",
        "",
        "The biases start at zero and walk by imu_bias_step, or they have a real sensor's turn-on "
        "values and slow walk, in proportion to imu_grade.",
        choices=("paper", "realistic"),
    )
    boresight_rpy: tuple[float, float, float] = setting(
        (0.0, 0.0, 0.0), "rad", "The array's pose in the body, as in URDF.", low=-_TURN, high=_TURN
    )
    antenna_xyz: tuple[float, float, float] = setting(
        (0.0, 0.0, 0.0),
        "m",
        "The antenna's place, from the IMU in body axes.",
        low=-10.0,
        high=10.0,
    )
    imu_delay: float = setting(
        0.0, "s", "The IMU and magnetometer are stamped this late.", low=-0.2, high=0.2
    )


@dataclass(frozen=True)
class SoundingOptions(Group):
    """Soundings of the TX array, with `radio=waveform`."""

    sounding_period: float = setting(
        0.0,
        "s",
        "Time between soundings, which take the place of beam reports; 0 is none.",
        low=0.0,
        high=10.0,
    )
    array_columns: int = setting(
        8, "", "Elements in a row, half a wavelength apart.", low=1, high=32
    )
    array_rows: int = setting(4, "", "Rows of elements.", low=1, high=32)
    array_plane: str = setting(
        "xy",
        "",
        "The array lies flat, faces forward or faces left.",
        choices=("xy", "yz", "xz"),
    )
    sounding_ports: str = setting(
        "elements",
        "",
        "A sounding has a channel for each element, or for each beam of a DFT codebook.",
        choices=("elements", "beams"),
    )


@dataclass(frozen=True)
class RayTableOptions(Group):
    """Ray table."""

    rays: str = setting(
        "", "", "A folder with scene.json, rays.csv and trajectory.csv, which is played."
    )
    ray_floor: float = setting(
        -43.0,
        "dB",
        "A ray weaker than this, over a free LoS at the start, gets no path and no beam report.",
        low=-200.0,
        high=0.0,
    )
    static_rays: int = setting(
        8, "", "With radio=phases, a frame has the strongest so many static rays.", low=0, high=200
    )
    target_rays: int = setting(3, "", "The same for rays off the target.", low=0, high=32)
    beam_width: float = setting(
        0.174533,
        "rad",
        "With radio=waveform, a ray within this and half a delay bin of a stronger one gets no "
        "beam report; 0 gives each ray its own.",
        low=0.0,
        high=3.1416,
    )
