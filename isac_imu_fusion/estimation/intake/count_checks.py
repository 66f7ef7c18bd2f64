"""What the counts of faults amount to, with findings as in `checks`."""

from __future__ import annotations

from collections import Counter

from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.estimation.intake.checks import Findings
from isac_imu_fusion.estimation.intake.disturbance import PERIOD_NS, SIGNS
from isac_imu_fusion.estimation.intake.radio_checks import NO_AOD
from isac_imu_fusion.estimation.interface import Alarm

UNUSABLE_PATHS = ("paths_invalid", "paths_duplicate", "paths_over_limit", "paths_rival_los")

_MOST_REJECTED = 0.1  # of the paths, and likewise of the estimates
_MOST_INCONSISTENT = 0.25
_MOST_WITHOUT_IMU = 0.25  # of the frames
_MOST_MISPLACED = 0.02
_FEWEST = 20  # of anything, for its share to count
_ALARMS_TOLD = 3


def from_totals(counts: Counter[str], failure: str) -> Findings:
    """What stays worth saying once it has happened."""
    found: Findings = {}
    if counts["frames_shed"]:
        found["overload"] = (
            f"{counts['frames_shed']} radio frames were shed, since they came faster than they "
            "were processed: free the CPU, install Numba, or lower the rate"
        )
    if counts["imu_shed"]:
        found["imu_shed"] = (
            f"{counts['imu_shed']} IMU samples were shed, since no radio frames came to use them"
        )
    if restarts := counts["numerical_restarts"]:
        found["numerical"] = (
            f"the estimator failed numerically {_times(restarts)}, and was started again"
            + (f" ({failure})" if failure else "")
        )
    return found


def from_absences(counts: Counter[str], settings: Settings, *, lasting: bool) -> Findings:
    """What a moving TX needs and has never had. A LoS may be blocked unless that is `lasting`."""
    found: Findings = {}
    if settings.platform == "fixed":
        return found
    if lasting and counts["frames_without_los"] == counts["frames_processed"] > _FEWEST:
        found["no_los"] = (
            "no path is of kind los, from which the TX's heading and a target's bearing count: "
            "label it, unless it is blocked throughout"
        )
    if lasting and counts["paths_without_aod"] > _FEWEST and not counts["paths_with_aod"]:
        found["no_aod"] = NO_AOD
    return found


def from_shares(counts: Counter[str], *, ended: bool) -> Findings:
    """Data that was dropped before the estimator, in a whole recording or the last seconds."""
    found: Findings = {}
    if share := _share(counts, UNUSABLE_PATHS, "paths", _MOST_REJECTED):
        found["paths_unusable"] = unusable_paths(counts, share)
    if ended and (
        share := _share(counts, ("frames_without_imu",), "frames_processed", _MOST_WITHOUT_IMU)
    ):
        found["imu_cover"] = (
            f"{share:.0%} of the frames had no IMU samples near them: if both recordings "
            "should cover the same time, check imu.time_offset"
        )
    for queue, total, what, effect in (
        ("frames", "frames", "radio frames", "have no estimate"),
        ("imu", "imu_samples", "IMU samples", "were not used"),
    ):
        causes = f"{queue}_late", f"{queue}_wild_stamps"
        if _share(counts, causes, total, _MOST_MISPLACED):
            found[f"{queue}_misplaced"] = (
                f"{sum(counts[cause] for cause in causes)} {what} {effect}, since their stamps "
                "were out of order: they came late, or the clock stepped back"
            )
        if ended and (share := _share(counts, (f"{queue}_repeated",), total, _MOST_REJECTED)):
            found[f"{queue}_repeated"] = (
                f"{share:.0%} of the {what} {effect}, since their stamps repeat the one before: "
                "they are sent twice, or the stamps have too few digits"
            )
    return found


def from_disturbances(counts: Counter[str]) -> Findings:
    """What `DisturbanceWatch` has seen. Bunched stamps alone have their own findings."""
    signs = {name: counts[name] for name in SIGNS if counts[name]}
    restarts = counts["disturbance_restarts"]
    if not restarts and not signs.keys() - {"disturbed_stamps"}:
        return {}
    seen = " and ".join(SIGNS[name] for name in signs) or "the data could not be followed"
    after = f"; estimation began afresh {_times(restarts)}, once that had ended" if restarts else ""
    seconds = max(signs.values(), default=1) * PERIOD_NS / NS_PER_S
    return {"disturbance": f"for about {seconds:.1f} s, {seen}{after}"}


def from_alarms(
    counts: Counter[str], alarms: list[Alarm], first_ns: int, settings: Settings
) -> Findings:
    """When and why the estimator gave up its motion, unless the platform explains that."""
    if _share(counts, ("vehicle_contradictions",), "frames_processed", _MOST_REJECTED):
        return {
            "platform": "the TX does not move along its x axis, as platform vehicle assumes, so "
            "the bands are widened: set platform to free if it is carried, flies or slides, or "
            "else check the IMU's mounting"
        }
    if not (restarts := counts["motion_restarts"]):
        return {}
    told = "; ".join(
        f"at {(alarm.stamp_ns - first_ns) / NS_PER_S:.1f} s {alarm.cause}"
        for alarm in alarms[-min(restarts, _ALARMS_TOLD) :]
    )
    start = "initial.speed and initial.heading, " if settings.initial.given else ""
    return {
        "contradiction": f"the data contradicted the TX's motion {_times(restarts)}, and "
        f"estimation began again ({told}). Estimates just before may be off. The motion rests on "
        f"{start}radio.carrier_frequency, the stamps, and the sensors' signs and axes"
    }


def from_estimator(counts: Counter[str]) -> Findings:
    """What the estimator made of the data. These say what was seen, for want of a known cause."""
    found: Findings = {}
    for sensor in ("gnss", "wheels"):
        outliers = (f"{sensor}_outliers",)
        if share := _share(counts, outliers, f"{sensor}_compared", _MOST_INCONSISTENT):
            found[f"{sensor}_outliers"] = (
                f"{share:.0%} of the readings of aiding.{sensor} were rejected, since they lie far "
                f"from the TX's motion: check their axes and units, and aiding.{sensor}_std"
            )
    for count, what, noise in (
        ("phase_outliers", "phases", "radio.los_phase_std"),
        ("aod_outliers", "AoDs", "radio.aod_std"),
    ):
        if share := _share(counts, (count,), "paths", _MOST_REJECTED):
            found[count] = (
                f"{share:.0%} of the {what} were rejected, since they lie far from the paths that "
                f"are followed, for the noise that {noise} or the frames state"
            )
    if share := _share(counts, ("estimates_inconsistent",), "estimates", _MOST_INCONSISTENT):
        found["inconsistent"] = (
            f"for {share:.0%} of the estimates, the measurements were noisier than the filter "
            "expects from radio.aod_std, radio.los_phase_std and the IMU's stated noise"
        )
    if share := _share(counts, ("dopplers_out_of_bounds",), "estimates", _MOST_MISPLACED):
        found["doppler_bound"] = (
            f"{share:.0%} of the estimates have no Doppler, since it lay beyond what "
            "target.max_speed allows: raise that if targets are faster"
        )
    return found


def unusable_paths(counts: Counter[str], share: float) -> str:
    """The share of paths that screening took out, with its main cause."""
    reasons = (
        "a value is not finite or out of range, or the id is missing",
        "they share an id within a frame",
        "their frame has too many paths",
        "their frame has several of kind los",
    )
    reason = reasons[max(range(len(reasons)), key=lambda index: counts[UNUSABLE_PATHS[index]])]
    return f"{share:.0%} of the paths are unusable, mostly since {reason}"


def _share(counts: Counter[str], faults: tuple[str, ...], total: str, most: float) -> float:
    """The faults' share of the total if that is too large, and else 0."""
    number = sum(counts[name] for name in faults)
    share = min(number / max(counts[total], 1), 1.0)
    return share if share > most and number >= _FEWEST else 0.0


def _times(count: int) -> str:
    return "once" if count == 1 else f"{count} times"
