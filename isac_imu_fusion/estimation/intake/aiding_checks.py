"""Aiding that is asked for and does not happen, or that is at hand and not asked for."""

from __future__ import annotations

from collections import deque

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.core.estimates import Estimates, Status
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.estimation.estimators import aiding_sensors, stands_still, takes_aiding
from isac_imu_fusion.estimation.intake.checks import Findings

_READINGS = {"gnss": "GNSS velocity", "wheels": "wheel velocity"}
_FIRST_READING_NS = 3 * NS_PER_S
_LONG_SILENCE_NS = 10 * NS_PER_S  # a shorter one is an ordinary outage
_LONG_COAST_NS = 5 * NS_PER_S
_STEADY_STEP_NS = 2_500_000_000  # readings keep coming while none is further from the last
_MOST_SPELLS = 256


def check_aiding(settings: Settings) -> Findings:
    """Aiding that the estimator or the platform cannot use."""
    asked = [f"aiding.{sensor}" for sensor in _READINGS if getattr(settings.aiding, sensor)]
    if not asked or takes_aiding(settings):
        return {}
    why = f"only the geometric estimator takes aiding, not {settings.estimator}"
    if stands_still(settings):
        why = "with platform fixed, the TX does not move"
    return {"aiding": f"{' and '.join(asked)} can have no effect: {why}"}


class AidingWatch:
    """Follows the readings and the estimates on the radio's clock."""

    def __init__(self, settings: Settings) -> None:
        self.now_ns = 0  # the latest frame
        self._settings = settings
        self._used = aiding_sensors(settings)
        self._heard: set[str] = set()
        self._heard_ns: dict[str, int] = {}  # each used sensor's latest reading, or else the start
        self._longest_silence_ns = dict.fromkeys(self._used, 0)
        self._unused: deque[list[int]] = deque(maxlen=_MOST_SPELLS)  # spells of GNSS: begin, end
        self._coasting_ns: int | None = None  # since when
        self._longest_coast_ns = 0  # within such a spell

    def start(self, now_ns: int) -> None:
        """A new estimator begins at this frame."""
        self.now_ns, self._coasting_ns = now_ns, None
        self._heard_ns = dict.fromkeys(self._used, now_ns)
        self._unused.clear()

    def see_readings(self, sensor: str, stamp_ns: Ints) -> None:
        """A sensor's usable readings, as the frames reach them."""
        if sensor in self._used:
            silence_ns = int(np.diff(stamp_ns, prepend=self._heard_ns[sensor]).max())
            self._longest_silence_ns[sensor] = max(self._longest_silence_ns[sensor], silence_ns)
            self._heard_ns[sensor] = int(stamp_ns[-1])
            self._heard.add(sensor)
            return
        for stamp in stamp_ns.tolist():
            if self._unused and stamp - self._unused[-1][1] <= _STEADY_STEP_NS:
                self._unused[-1][1] = stamp
            else:
                self._unused.append([stamp, stamp])

    def see_estimates(self, estimates: Estimates) -> None:
        """The next estimates."""
        if not (self._unused and len(estimates)):
            return
        # A new target's first rows are not usable yet, which says nothing of the TX.
        usable = estimates.status != Status.INITIALISING.value
        coasting = estimates.status[usable] == Status.COASTING.value
        if not np.count_nonzero(coasting):
            self._coasting_ns = None if len(coasting) else self._coasting_ns
            return
        since_ns, stamps = self._coasting_ns, estimates.stamp_ns[usable]
        edges = np.flatnonzero(np.diff(coasting, prepend=False, append=False))
        for first, stop in edges.reshape(-1, 2).tolist():
            begin_ns = int(stamps[first]) if first or since_ns is None else since_ns
            end_ns = int(stamps[stop - 1])
            if end_ns - begin_ns > max(self._longest_coast_ns, _LONG_COAST_NS):
                shared = (min(end_ns, end) - max(begin_ns, begin) for begin, end in self._unused)
                self._longest_coast_ns = max(self._longest_coast_ns, *shared)
            self._coasting_ns = begin_ns if stop == len(stamps) else None

    def findings(self, *, ended: bool) -> Findings:
        """Live, a silence is reported while it lasts; once a recording has `ended`, its longest."""
        found = check_aiding(self._settings)
        for sensor, heard_ns in self._heard_ns.items():
            silence_ns, start = self.now_ns - heard_ns, f"aiding.{sensor} is on, but no usable"
            if ended:
                silence_ns = max(silence_ns, self._longest_silence_ns[sensor])
            if sensor not in self._heard and (ended or silence_ns > _FIRST_READING_NS):
                found[f"aiding_{sensor}"] = (
                    f"{start} {_READINGS[sensor]} has come: check its topic or file, and that its "
                    "stamps are on the radio's clock"
                )
            elif silence_ns > _LONG_SILENCE_NS:
                found[f"aiding_{sensor}"] = (
                    f"{start} {_READINGS[sensor]} came for {silence_ns / NS_PER_S:.0f} s"
                )
        if self._longest_coast_ns > _LONG_COAST_NS:
            seconds = self._longest_coast_ns / NS_PER_S
            found["gnss_unused"] = (
                f"the estimates coasted without scatterers for {seconds:.0f} s, while GNSS "
                "velocities went unused: set aiding.gnss to true"
            )
        return found
