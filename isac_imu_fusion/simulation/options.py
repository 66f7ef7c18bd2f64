"""The declarations of a scenario's options, by subject."""

import math
from dataclasses import dataclass

from isac_imu_fusion.core.declare import UNSET, Group, setting

_TURN = 6.2832
_COURSES = ("straight", "circle", "figure_eight")
_PACES = ("steady", "accelerating", "stop_and_go", "reversing")


@dataclass(frozen=True)
class RunOptions(Group):
    """The run."""

    seed: int = setting(0, "", "Fixes the scene and all noise.", low=0, high=2**53)
    duration: float = setting(
        60.0, "s", "How long frames are sent; 0 is until stopped.", low=0.0, high=1e7
    )


@dataclass(frozen=True)
class MotionOptions(Group):
    """Motion."""

    tx_speed: float = setting(5.0, "m/s", "The transmitter's cruising speed.", low=0.0, high=80.0)
    tx_heading: float = setting(
        -math.pi / 4, "rad", "Its first direction, from TX->RX.", low=-_TURN, high=_TURN
    )
    tx_course: str = setting("circle", "", "The shape of its course.", choices=_COURSES)
    tx_pace: str = setting("steady", "", "How its speed varies.", choices=_PACES)
    tx_radius: float = setting(
        UNSET, "m", "Its tightest turn; unset, the one that takes 1.5 m/s^2.", low=1.0, high=1e4
    )
    target_speed: float = setting(5.0, "m/s", "A target's cruising speed.", low=0.0, high=80.0)
    target_heading: float = setting(
        math.pi / 4,
        "rad",
        "The first target's first direction, from TX->RX. Those of others are random.",
        low=-_TURN,
        high=_TURN,
    )
    target_course: str = setting("circle", "", "The shape of its course.", choices=_COURSES)
    target_pace: str = setting("steady", "", "How its speed varies.", choices=_PACES)
    target_radius: float = setting(
        UNSET, "m", "Its tightest turn; unset, the one that takes 1.5 m/s^2.", low=1.0, high=1e4
    )
    pace_period: float = setting(
        20.0,
        "s",
        "One cycle of stop_and_go or reversing; accelerating doubles the speed in half of it.",
        low=1.0,
        high=600.0,
    )
    manoeuvre: bool = setting(
        False, "", "Add sinusoids near 0.3 Hz: TX 1.5 m/s^2, 0.4 rad/s; targets 1 m/s, 0.5 rad."
    )


@dataclass(frozen=True)
class LayoutOptions(Group):
    """Layout."""

    targets: int = setting(1, "", "Number of moving targets.", low=0, high=32)
    scatterers: int = setting(2, "", "Number of static scatterers.", low=0, high=200)
    rx_bearing: float = setting(
        0.0, "rad", "TX->RX at the first frame, from east.", low=-_TURN, high=_TURN
    )
    scene_scale: float = setting(
        UNSET,
        "",
        "Multiplies the distances of the RX (30-60 m) and reflectors (15-40 m) from the TX; "
        "unset, 1 or what the turns need.",
        low=0.05,
        high=1e3,
    )
    max_doppler: float = setting(
        UNSET, "Hz", "Redraw a target whose Doppler exceeds this.", low=0.0
    )
    min_path_separation: float = setting(
        0.0, "m", "Redraw until all path lengths stay this far apart.", low=0.0
    )


@dataclass(frozen=True)
class VisibilityOptions(Group):
    """Visibility."""

    visibility: float = setting(
        0.35, "", "Share of the time for which each scatterer is seen.", low=0.0, high=1.0
    )
    dropouts: str = setting(
        "bursts",
        "",
        "Scatterers show in short bursts, or have long outages, each its own or all at once.",
        choices=("bursts", "outages", "shared_outages"),
    )
    burst_min: float = setting(0.00025, "s", "Shortest burst.", low=1e-5, high=1e3)
    burst_max: float = setting(0.0025, "s", "Longest burst.", low=1e-5, high=1e3)
    outage_min: float = setting(0.05, "s", "Shortest outage.", low=1e-3, high=1e3)
    outage_max: float = setting(0.5, "s", "Longest outage.", low=1e-3, high=1e3)
    scatterer_return: str = setting(
        "same_id",
        "",
        "A scatterer returns as it was, under a new id, or as a new one in another place.",
        choices=("same_id", "new_id", "new_place"),
    )
    los_visibility: float = setting(
        1.0, "", "Share of the time for which the LoS is seen.", low=0.0, high=1.0
    )
    target_visibility: float = setting(
        1.0, "", "Share of the time for which each target is seen.", low=0.0, high=1.0
    )
    loss_duration: float = setting(
        0.05, "s", "Mean length of a loss of the LoS or a target.", low=1e-4, high=1e3
    )


@dataclass(frozen=True)
class RadioOptions(Group):
    """Radio."""

    radio: str = setting(
        "phases",
        "",
        "Give each path's phase, or 5G channel estimates for the front end.",
        choices=("phases", "waveform"),
    )
    carrier_frequency: float = setting(28e9, "Hz", "Carrier frequency.", low=1e8, high=1e12)
    frame_period: float = setting(125e-6, "s", "Time between frames.", low=1e-5, high=0.02)
    frame_jitter: float = setting(
        0.0, "", "A frame is late by up to this share of the period.", low=0.0, high=0.9
    )
    frame_loss: float = setting(0.0, "", "Share of frames that are dropped.", low=0.0, high=0.9)
    aod_std: float = setting(0.087266, "rad", "AoD noise per frame.", low=0.0, high=1.0)
    aod_correlation_time: float = setting(
        0.0, "s", "Correlation time of the AoD error; 0 is white.", low=0.0, high=100.0
    )
    aod_reference: str = setting(
        "los", "", "AoDs count from TX->RX or from the body's x axis.", choices=("los", "body")
    )
    los_phase_std: float = setting(
        0.008727, "rad", "Phase noise of the LoS; a weaker path has more.", low=0.0, high=1.0
    )
    amplitude_min: float = setting(0.1, "", "Weakest path, over the LoS.", low=1e-4, high=10.0)
    amplitude_max: float = setting(0.5, "", "Strongest path, over the LoS.", low=1e-4, high=10.0)
    rcs_std: float = setting(1.0, "dB", "Spread of the log-normal RCS.", low=0.0, high=20.0)
    rcs_correlation_time: float = setting(
        0.1, "s", "Correlation time of the RCS; 0 is white.", low=0.0, high=1e3
    )
    cfo: float = setting(2800.0, "Hz", "Carrier frequency offset.", low=-1e6, high=1e6)
    phase_offset: str = setting(
        "per_frame",
        "",
        "The uniform clock phase is drawn for each frame, once, or not at all.",
        choices=("per_frame", "constant", "none"),
    )
    labelled: bool = setting(True, "", "Name targets and scatterers; otherwise both are unknown.")


@dataclass(frozen=True)
class ImuOptions(Group):
    """IMU and boot fix."""

    imu_grade: str = setting(
        "smartphone",
        "",
        "Gyro noise per sample at 1 kHz: industrial (0.001 rad/s), smartphone (0.01), low_cost "
        "(0.1) or a number. The accelerometer's is ten times that, in m/s^2.",
    )
    imu_bias_step: float = setting(
        0.1, "", "Bias step per sample at 1 kHz, over the noise.", low=0.0, high=1.0
    )
    gyro_bias: float = setting(0.0, "rad/s", "Initial bias about body z.", low=-1.0, high=1.0)
    accel_bias: float = setting(0.0, "m/s^2", "Initial bias along body x.", low=-5.0, high=5.0)
    imu_rate: float = setting(
        1000.0, "Hz", "Sample rate; the noise densities stay the same.", low=25.0, high=8000.0
    )
    imu_mount_rpy: tuple[float, float, float] = setting(
        (0.0, 0.0, 0.0), "rad", "The IMU's pose in the body, as in URDF.", low=-_TURN, high=_TURN
    )
    gyro_model: str = setting(
        "physical",
        "",
        "The gyro reads the yaw rate, or the rate of the heading from TX->RX as in the paper.",
        choices=("physical", "paper"),
    )
    magnetometer_std: float = setting(
        0.087266, "rad", "Direction noise of a magnetometer sample (100 Hz).", low=0.0, high=1.0
    )
    gnss_std: float = setting(
        0.1, "m/s", "Noise of a GNSS velocity (10 Hz to boot).", low=0.0, high=10.0
    )


@dataclass(frozen=True)
class RecordingOptions(Group):
    """Recorded trajectory."""

    recording: str = setting(
        "", "", "A folder with reference.csv and imu.csv: the transmitter follows it."
    )
    recording_start: float = setting(
        1.0, "s", "The first frame's time after the start of the recording.", low=0.0
    )
    recording_position_std: float = setting(
        0.01, "m", "Noise of the recorded positions, which a spline removes.", low=0.0, high=10.0
    )
