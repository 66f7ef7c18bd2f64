"""Judges a few seconds at a time, and names the correction that makes the sensors agree."""

from __future__ import annotations

import copy
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.estimation.intake.agreement.carriage import SLIDING, unlike_a_vehicle
from isac_imu_fusion.estimation.intake.agreement.corrections import (
    GYRO_SWAP,
    Correction,
    carrier_advice,
    corrections,
    phase_advice,
)
from isac_imu_fusion.estimation.intake.agreement.delays import delay_factor
from isac_imu_fusion.estimation.intake.agreement.misfit import Misfit
from isac_imu_fusion.estimation.intake.agreement.radio_velocity import radio_velocity, unaliased
from isac_imu_fusion.estimation.intake.agreement.windows import (
    WINDOW_NS,
    ImuWindows,
    PathWindows,
    thinned,
)
from isac_imu_fusion.estimation.intake.checks import Findings
from isac_imu_fusion.estimation.interface import BodyImu

_WINDOWS, _FEWEST_WINDOWS = 40, 4  # of a trial
_TRIAL_NS = _WINDOWS * WINDOW_NS
_PREVIEW_NS = 1_500_000_000
_FIRST_TRIALS, _THEN_EVERY = 3, 4  # which spans are tried; the rest cost nothing
_THINNED_NS = 250_000_000  # of frames at a time, so that no call takes long
# Of the short batches of a fast radio, one in so many is kept: joining them is what costs time.
_DENSE_FRAMES, _DENSE_NS, _DENSE_STRIDE = 30, 6_000_000, 3
_DECISIVE = 25.0  # the gain in chi-square that speaks for a correction
_SUGGESTIVE = 8.0  # likewise, once the estimator has complained
_REFUTING, _TIED = 12.0, 8.0  # the loss that speaks against it, and that against the best one
_GOOD_FIT = 0.25  # chi-square a residual, where every deviation is a generous one
_MOST_LEFT = {True: 0.25, False: 0.08}  # of the misfit, after a correction that fits well or not
_MOST_VOTES = 3  # so that a fault which begins or ends is soon noticed


@dataclass
class _Tally:
    """The votes of the trials so far."""

    votes: Counter[int] = field(default_factory=Counter)  # by correction
    ranking: list[int] = field(default_factory=list)  # those that the last decisive trial favoured
    gains: Floats = field(default_factory=lambda: np.zeros(0))  # in chi-square, of recent trials
    delay_factor: float = 1.0  # the true speeds over the phases', by the delays
    not_a_vehicle: int = 0
    carriage: str = ""  # the last sign of that


class Referee:
    """It changes no estimate: a correction is only ever advised."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._mount = settings, np.eye(3)
        self._tally = _Tally()
        self._unpreviewed: _Tally | None = None  # the tally as it was before a preview
        self._corrections: list[Correction] = []
        self._origin_ns: int | None = None
        self._span = self._dense = 0
        self._frames: list[Frames] = []
        self._fresh: list[Frames] = []  # not yet thinned
        self._imu: list[BodyImu] = []

    def restart(self, settings: Settings, mount: Floats) -> None:
        """The next frame is an estimator's first."""
        turned = settings.radio.antenna_rpy != self._settings.radio.antenna_rpy
        if turned or not np.array_equal(mount, self._mount):
            self._tally, self._corrections = _Tally(), []
        self._settings, self._mount, self._origin_ns = settings, mount, None
        self._begin(0)

    def see(self, frames: Frames, imu: BodyImu | None) -> None:
        """Frames as the estimator gets them, and the IMU samples that it got just before."""
        if self._origin_ns is None:
            self._origin_ns = int(frames.stamp_ns[0])
        if imu is not None:
            self._imu.append(imu)
        while frames.stamp_ns[-1] >= (end_ns := self._start_ns() + _TRIAL_NS):
            cut = int(frames.stamp_ns.searchsorted(end_ns))
            self._keep(frames[:cut])
            self.conclude()
            frames = frames[cut:]
            recent = [p[p.stamp_ns >= end_ns] for p in self._imu if p.stamp_ns[-1] >= end_ns]
            self._begin((int(frames.stamp_ns[0]) - self._origin_ns) // _TRIAL_NS)
            self._imu = recent
        self._keep(frames)

    def discard(self) -> None:
        """The frames so far of the current span were not sound."""
        self._frames, self._fresh = [], []

    def conclude(self) -> None:
        """Judge what there is of the current span."""
        self._tally, self._unpreviewed = self._unpreviewed or self._tally, None
        self._judge()
        self._frames = []

    def findings(self) -> Findings:
        """What the trials so far have shown."""
        self._preview()
        tally, settings = self._tally, self._settings
        favoured = [self._corrections[i] for i in tally.ranking if tally.votes[i] > 0]
        swapped = bool(favoured) and favoured[0].kind == GYRO_SWAP  # which makes turns sway
        if tally.not_a_vehicle and tally.carriage != SLIDING and not swapped:
            return {"platform": tally.carriage}
        if tally.delay_factor != 1.0:
            factor = tally.delay_factor
            advice = phase_advice(settings) if factor < 0.0 else carrier_advice(settings, factor)
            return {"contradiction": f"the phases contradict the delays, and agree if {advice}"}
        if not favoured:
            return {"platform": tally.carriage} if tally.not_a_vehicle else {}
        return {
            "contradiction": "the gyro, the accelerometer, the radio and the start do not all "
            f"show the same motion. They agree if {_alternatives(favoured)}"
        }

    def hint(self) -> str:
        """What fits better than the data as it is, though not enough so to warn of on its own."""
        gains = self._tally.gains
        if not len(gains) or gains.max() < _SUGGESTIVE:
            return ""
        best = [i for i in np.argsort(-gains).tolist() if gains[i] > 0.75 * gains.max()]
        return f"The sensors agree better if {_alternatives([self._corrections[i] for i in best])}"

    def _preview(self) -> None:
        """Judge the first span early, once, so that a live warning need not wait for its end."""
        latest = (self._fresh or self._frames)[-1:]
        due = latest and latest[0].stamp_ns[-1] - self._start_ns() >= _PREVIEW_NS
        if due and self._span == 0 and self._unpreviewed is None:
            self._unpreviewed = copy.deepcopy(self._tally)
            self._judge()

    def _judge(self) -> None:
        self._thin()
        if not self._frames or not self._imu:
            return
        whole, start_ns = Frames.concatenate(self._frames), self._start_ns()
        count = -(-(int(whole.stamp_ns[-1]) + 1 - start_ns) // WINDOW_NS)
        if count < _FEWEST_WINDOWS or len(whole) < 2 * count:
            return
        with np.errstate(all="ignore"):
            paths = PathWindows.of(whole, start_ns, count, self._settings.radio)
            imu = ImuWindows.of(BodyImu.concatenate(self._imu), start_ns, count)
            try:
                self._try(paths, imu)
            except np.linalg.LinAlgError:
                return  # absurd readings, which other checks name

    def _start_ns(self) -> int:
        return (self._origin_ns or 0) + self._span * _TRIAL_NS

    def _begin(self, span: int) -> None:
        self._span, self._frames, self._fresh, self._imu = span, [], [], []

    def _keep(self, frames: Frames) -> None:
        if len(frames) >= _DENSE_FRAMES and frames.stamp_ns[-1] - frames.stamp_ns[0] < _DENSE_NS:
            self._dense += 1
            if self._dense % _DENSE_STRIDE:
                return
        if len(frames) and (self._span < _FIRST_TRIALS or self._span % _THEN_EVERY == 0):
            self._fresh.append(frames)
            if frames.stamp_ns[-1] - self._fresh[0].stamp_ns[0] >= _THINNED_NS:
                self._thin()

    def _thin(self) -> None:
        if self._fresh:
            self._frames.append(thinned(Frames.concatenate(self._fresh)))
            self._imu = [BodyImu.concatenate(self._imu)] if self._imu else []
        self._fresh = []

    def _try(self, paths: PathWindows, imu: ImuWindows) -> None:
        settings, tally = self._settings, self._tally
        if unaliased(paths, settings) and (factor := delay_factor(paths)):
            tally.delay_factor = factor
        if not np.isfinite(imu.gyro + imu.accel).all():
            return
        vehicle = settings.platform == "vehicle"
        self._corrections = self._corrections or corrections(settings, self._mount)
        misfit = Misfit(settings, self._corrections, imu, self._span * _TRIAL_NS / NS_PER_S)
        if settings.radio.aod_reference == "body":
            misfit.add_body_angles(paths)
        if vehicle:
            velocity = radio_velocity(paths, settings)
            misfit.add_vehicle(paths, velocity)
            if unaliased(paths, settings):
                misfit.add_start(paths, velocity)
            sign = unlike_a_vehicle(paths, imu, velocity, settings)
            tally.carriage = sign or tally.carriage
            tally.not_a_vehicle = max(
                0, min(tally.not_a_vehicle + (2 if sign else -1), _MOST_VOTES)
            )
        self._vote(np.nan_to_num(misfit.cost, nan=np.inf), misfit.residuals)

    def _vote(self, cost: Floats, residuals: int) -> None:
        best, votes = float(cost.min()), self._tally.votes
        gains = np.clip(np.nan_to_num(cost[0] - cost), -_DECISIVE, 2.0 * _DECISIVE)
        gains[(gains > 0.0) & (cost > 0.5 * cost[0])] = 0.0
        self._tally.gains = gains + (0.7 * self._tally.gains if len(self._tally.gains) else 0.0)
        # If even the best fits poorly, the model may be at fault, as under a tall mast.
        fits = best < _GOOD_FIT * (residuals + 10)
        decisive = cost[0] - best > _DECISIVE and best < _MOST_LEFT[fits] * cost[0]
        favoured = [i for i in np.argsort(cost).tolist() if cost[i] < 1.2 * best + _TIED]
        last = len(cost) - 1  # a wrong start is so ordinary that half the gain is enough to name it
        doubted = not self._corrections[last].trusts_start and 2.0 * cost[last] < cost[0] + best
        if doubted and last not in favoured:
            favoured.insert(1, last)
        for index in range(1, len(cost)):
            vote = int(decisive and index in favoured) - int(cost[index] > cost[0] + _REFUTING)
            votes[index] = max(-_MOST_VOTES, min(votes[index] + vote, _MOST_VOTES))
        if decisive:
            self._tally.ranking = favoured


def _alternatives(ranked: list[Correction]) -> str:
    """The advice of the first three kinds."""
    best_of_kind: dict[str, str] = {}
    for correction in ranked:
        best_of_kind.setdefault(correction.kind, correction.advice)
    return ", or if ".join(list(best_of_kind.values())[:3])
