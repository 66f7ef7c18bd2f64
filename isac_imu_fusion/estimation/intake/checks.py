"""Checks of the settings and of stamps, on the first seconds of data.

Each gives its findings as `{key: text}`, where the text names the cause and the setting that helps.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.estimation.interface import IMU_GAP_NS

Findings = dict[str, str]

USE_ARRIVAL = "(live or from a bag) set stream.stamp_source to arrival"
MIN_SAMPLES = 8
SENSOR_NAMES = {"radio": "radio", "imu": "IMU"}
_SLOWEST_STEP = {"radio": 0.06, "imu": 0.5}  # s; a longer usual step is too slow, or not in seconds
_FASTEST_IMU_STEP = 1e-5  # s


def listed(values: Iterable[float], style: str = ".4f") -> str:
    """Numbers as a setting takes them."""
    texts = (format(value, style) for value in values)
    return f"[{', '.join(text.lstrip('-') if float(text) == 0.0 else text for text in texts)}]"


def check_start(settings: Settings) -> Findings:
    """Half a fix, which is of no use."""
    if unset := settings.initial.missing_half:
        return {"initial": f"{unset} is not set, so the rest of initial.* is not used"}
    return {}


def check_stamps(sensor: str, stamp_ns: Ints) -> Findings:
    """Stamps, in their order of arrival, that stand still or are not in seconds.

    `sensor` is `radio` or `imu`.
    """
    name = SENSOR_NAMES[sensor]
    key = f"{sensor}_stamps"
    if len(stamp_ns) < MIN_SAMPLES:
        return {}
    # In a radio message with a zero header, only the first frame's stamp is zero.
    if np.count_nonzero(stamp_ns == 0) >= 3 and np.median(np.abs(stamp_ns)) < NS_PER_S // 10:
        distinct = len(np.unique(stamp_ns))
        if distinct < 0.4 * len(stamp_ns):
            return {
                key: f"the {name} stamps are zero: have the driver stamp its messages, "
                f"or {USE_ARRIVAL}"
            }
    steps = np.diff(stamp_ns.astype(np.float64)) / NS_PER_S
    if np.count_nonzero(steps) < 0.01 * len(steps):
        return {
            key: f"the {name} stamps stand still: have the driver stamp each sample, "
            f"or {USE_ARRIVAL}"
        }
    if np.mean(steps < 0.0) > 0.25:
        return {key: f"the {name} data is out of order: sort it by time"}
    step = float(np.median(np.abs(steps[steps != 0.0])))
    # Lost packets lengthen many steps, but leave the shortest alone.
    shortest = min(np.percentile(np.abs(steps[steps != 0.0]), 25), np.abs(steps).mean())
    if shortest > _SLOWEST_STEP[sensor]:
        power = min(math.ceil(math.log(step / _SLOWEST_STEP[sensor], 1000.0)), 3)
        unit = ("milliseconds", "microseconds", "nanoseconds")[power - 1]
        if sensor == "radio" and step < 10.0:
            return {
                key: f"the radio's frames are {step:.4g} s apart, and a frame rate of "
                f"{1 / step:.3g} Hz is too low to follow phase: send 25 Hz or more, and several "
                "hundred for a walker; if milliseconds were taken for seconds, convert them, or "
                f"{USE_ARRIVAL}"
            }
        return {
            key: f"the {name} stamps are {step:.4g} s apart, as if {unit} were taken for seconds: "
            f"convert them, or {USE_ARRIVAL}"
        }
    if sensor == "imu" and step < _FASTEST_IMU_STEP and np.percentile(np.abs(steps), 99) < 1e-4:
        return {
            key: f"the IMU stamps are only {step:.3g} s apart, so their unit is wrong: "
            f"convert them, or {USE_ARRIVAL}"
        }
    if sensor == "imu" and min(step, np.abs(steps).mean()) * NS_PER_S > IMU_GAP_NS:
        return {"imu_rate": f"the IMU runs at {1 / step:.3g} Hz: raise its rate to 50 Hz or more"}
    return {}


def epoch_advice(radio_ns: int, imu_ns: int, settings: Settings) -> str:
    """The finding for two streams that do not overlap, from raw stamps of the same moment."""
    offset = (radio_ns - imu_ns) / NS_PER_S
    left = offset - settings.imu.time_offset
    side = "behind" if left > 0 else "ahead of"
    advice = (
        f"the IMU's stamps are {abs(left):.3f} s {side} the radio's, so the two do not share an "
        f"epoch: set imu.time_offset to {offset:.6f}, or {USE_ARRIVAL}"
    )
    if 0 < left < 10.0:
        advice += "; if its samples only arrive late, raise stream.max_skew"
    return advice


def jump_finding(sensor: str, jumps: int, unpadded: int) -> Findings:
    """The finding for a clock that goes back; `unpadded` of its jumps fit `is_unpadded_jump`."""
    cause = (
        "as when sec.nanosec is written without leading zeros: pad nanosec to nine digits"
        if 2 * unpadded > jumps
        else "so some of its samples are paired with the wrong times: check its clock"
    )
    times = "once" if jumps == 1 else f"{jumps} times"
    return {f"{sensor}_jumps": f"the {SENSOR_NAMES[sensor]}'s stamps jump back {times}, {cause}"}


def is_unpadded_jump(before_ns: int, after_ns: int) -> bool:
    """Without padding, 0.099 s is written .99000000, and then 0.100 s is .100000000."""
    same_second = before_ns // NS_PER_S == after_ns // NS_PER_S
    return same_second and before_ns % NS_PER_S >= 0.7e9 and 0.1e9 <= after_ns % NS_PER_S < 0.2e9
