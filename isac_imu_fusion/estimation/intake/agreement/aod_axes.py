"""Whether AoDs count from the base frame's axes or from the array's, which TF has turned.

`radio.aod_reference: body` has been released with each meaning. A vehicle tells them apart: it
moves along its x axis, mostly forwards, and its LoS turns against the gyro.
"""

from __future__ import annotations

import contextlib
import math

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.intake.agreement.corrections import Correction
from isac_imu_fusion.estimation.intake.agreement.misfit import Misfit
from isac_imu_fusion.estimation.intake.agreement.radio_velocity import RadioVelocity, radio_velocity
from isac_imu_fusion.estimation.intake.agreement.windows import (
    WINDOW_NS,
    ImuWindows,
    PathWindows,
    thinned,
)
from isac_imu_fusion.estimation.intake.checks import Findings
from isac_imu_fusion.estimation.interface import BodyImu, Fix

_FIRST_WINDOWS, _WINDOWS = 3, 10  # of a trial; the first is short, to end a wrong start early
_DECISIVE, _SUGGESTIVE = 9.0, 2.0  # the lead of a reading, in chi-square of generous deviations
_FITTING, _FITTING_SHARE = 9.0, 0.2  # the most misfit of its course, also as a share of the lead
_STEEP = 0.5  # the cosine of an elevation beyond which a direction's azimuth says little
_LEVER = 1.0  # m from the axle, so that the antenna moves sideways in a turn
_ALIKE = 0.1  # rad; the filter finds a smaller error of the boresight by itself
# A decisive trial has so many votes. One that is suggestive, if the TX drives forwards, has one.
_VOTES, _SETTLED = 3, 15
_PATIENT_TRIALS = 5  # that may pass without a verdict before it is a warning


class AodAxes:
    """Votes on the two readings until one is far ahead. The array's holds until there is a lead."""

    def __init__(self, settings: Settings) -> None:
        """In `settings`, `radio.antenna_rpy` is TF's."""
        self.from_base = False
        self._readings = settings, settings.updated({"radio.antenna_rpy": (0.0, 0.0, 0.0)})
        self._array = matrix_from_rpy(settings.radio.antenna_rpy)
        self._votes = self._trials = 0  # the votes are for the base frame
        self._decided = False
        self._start_ns = self._windows = 0
        self._frames: list[Frames] = []
        self._imu: list[BodyImu] = []

    @staticmethod
    def differ(rpy: tuple[float, float, float]) -> bool:
        """Whether an array that is turned so has other azimuths than the body."""
        array = matrix_from_rpy(rpy)
        return bool(array[2, 2] < _STEEP or abs(math.atan2(array[0, 1], array[0, 0])) > _ALIKE)

    @property
    def due_ns(self) -> int | None:
        """When the current trial ends; None once the question is settled."""
        return self._start_ns + self._windows * WINDOW_NS if abs(self._votes) < _SETTLED else None

    def begin(self, frame: Frames, fix: Fix | None) -> None:
        """Take a run's first frame. A fix's heading plus the LoS's AoD is the course."""
        self._open(int(frame.stamp_ns[0]), _FIRST_WINDOWS)
        los = frame.aod[(frame.kind == PathKind.LOS) & np.isfinite(frame.aod)]
        if fix and len(los) and fix.speed > 3.0 * fix.speed_std and not self._decided:
            variance = fix.heading_std**2 + self._readings[0].radio.aod_std ** 2
            slips = self._slips(fix.heading + los[:1], np.array([variance]), frame.elevation)
            self._vote(_VOTES * _leader(slips[:, 0], slips[:, 0], _DECISIVE))

    def see(self, frames: Frames, imu: BodyImu | None) -> None:
        """Frames from before `due_ns`, and the IMU samples that came with them."""
        if self.due_ns is not None:
            self._frames.append(frames)
            self._imu += [] if imu is None else [imu]

    def judge(self, now_ns: int) -> None:
        """End the trial, and begin the next at this frame."""
        if self._frames and self._imu:
            self._trials += 1
            frames, span = (
                thinned(Frames.concatenate(self._frames)),
                (self._start_ns, self._windows),
            )
            if len(frames) >= 2 * self._windows:
                with np.errstate(all="ignore"), contextlib.suppress(np.linalg.LinAlgError):
                    paths = PathWindows.of(frames, *span, self._readings[0].radio)
                    self._vote(
                        self._try(paths, ImuWindows.of(BodyImu.concatenate(self._imu), *span))
                    )
        ahead = [imu[imu.stamp_ns >= now_ns] for imu in self._imu if imu.stamp_ns[-1] >= now_ns]
        self._open(now_ns, _WINDOWS)
        self._imu = ahead

    def findings(self) -> Findings:
        """What the user should write down."""
        if self.from_base:
            text = (
                "the motion shows that AoDs count from the base frame, not from the array that TF "
                "turns, and so they are taken: set radio.aod_reference to base"
            )
        elif not self._decided and self._trials >= _PATIENT_TRIALS:
            text = (
                "TF turns the array, and the motion has not shown whether AoDs count from it, as "
                "is assumed, or from the base frame: set radio.aod_reference to array or base"
            )
        else:
            return {}
        return {"aod_axes": text}

    def _open(self, start_ns: int, windows: int) -> None:
        self._start_ns, self._windows, self._frames, self._imu = start_ns, windows, [], []

    def _vote(self, votes: int) -> None:
        self._votes += votes
        if abs(self._votes) >= _VOTES:
            self.from_base, self._decided = self._votes > 0, True

    def _try(self, paths: PathWindows, imu: ImuWindows) -> int:
        velocity = radio_velocity(paths, self._readings[0])
        course = velocity.heading + paths.aod[:, 0]
        variance = (velocity.error[:, 1] ** 2 + velocity.noise**2) / velocity.speed**2
        swing = _LEVER * np.nan_to_num(imu.gyro[:, 2]) / velocity.speed
        variance += paths.aod_variance[:, 0] + swing**2
        slips = self._slips(course, variance, paths.elevation)
        costs = slips + [self._against_imu(s, paths, imu, velocity) for s in self._readings]
        either_way = costs.min(axis=1)
        if decisive := _leader(either_way, slips.min(axis=1), _DECISIVE):
            return _VOTES * decisive
        forwards = costs[:, 0].min() < either_way.min() + _SUGGESTIVE
        return _leader(costs[:, 0], slips[:, 0], _SUGGESTIVE) if forwards else 0

    def _slips(self, course: Floats, variance: Floats, elevation: Floats) -> Floats:
        """[reading, forwards or in reverse]: the chi-square of the course against the x axis.

        The windows share most of their error, so they count as one.
        """
        seen = np.isfinite(course + variance)
        if not seen.any():
            return np.zeros((2, 2))
        x, y, _ = self._array[0]
        expected = np.add.outer([math.atan2(y, x), 0.0], [0.0, math.pi])
        variance = variance[seen] + self._readings[0].radio.antenna_rpy_std ** 2
        slips = np.median(wrap(course[seen] - expected[..., None]) ** 2 / variance, axis=2)
        if math.hypot(x, y) < _STEEP:  # such an array cannot sense the motion by azimuths alone
            slips[0] = 0.0 if np.isfinite(elevation).any() else _FITTING + _DECISIVE
        return np.asarray(slips)

    @staticmethod
    def _against_imu(
        settings: Settings, paths: PathWindows, imu: ImuWindows, velocity: RadioVelocity
    ) -> Floats:
        """The chi-square of a reading, driving forwards and in reverse."""
        if not np.isfinite(imu.gyro + imu.accel).all():
            return np.zeros(2)
        misfit = Misfit(settings, [Correction("none", "")], imu, age=math.inf)
        misfit.add_body_angles(paths)
        return np.asarray(misfit.cost + misfit.either_way(velocity))


def _leader(costs: Floats, slips: Floats, least_lead: float) -> int:
    """1 for the base frame and -1 for the array, if that fits and is well ahead; else 0."""
    best, lead = int(costs.argmin()), float(np.ptp(costs))
    fits = slips[best] < min(_FITTING, _FITTING_SHARE * lead)
    return 2 * best - 1 if fits and lead > least_lead else 0
