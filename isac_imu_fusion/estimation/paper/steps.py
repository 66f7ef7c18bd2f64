"""The paper's radio measurements: each path's phase less the LoS's, differenced over two frames."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.radio_settings import RadioSettings
from isac_imu_fusion.core.records import Frames, PathKind, Series
from isac_imu_fusion.core.units import NS_PER_S

_AOD_HOLD_NS = 500_000_000  # how long a path's last AoD stands in for missing ones
_PERIOD_FRAMES = 16  # the usual frame period is the mean of this many
_LONGEST_STEP = 4.0  # usual periods; across a longer break whole turns could be missed
_OUTLIER_SIGMAS = 10.0  # of a step's noise; the change between two steps has 1.7 of them
_OUTLIER_FLOOR = 0.2  # rad
_WARY_NS = 1_000_000_000  # for so long after an outlier, a step is used only if others bear it out
_SHORT_STEP = 3e-4  # s; too short to alias, so that steps of unequal length can be compared
_MIN_PHASE_STD, _MAX_PHASE_STD = 1e-5, 1e3  # rad; keep the update well conditioned


@dataclass(frozen=True, eq=False)
class Steps:
    """Frames as the paper's estimators see them. Only targets and scatterers have rows."""

    stamp_ns: Ints  # [frame]
    interval: Floats  # [frame], s since the previous frame
    period: Floats  # [frame], s, the usual interval; NaN in the first frame
    los_variance: Floats  # [frame], rad^2, the LoS's share of each step's noise
    offsets: Ints  # [frame + 1]
    path_id: Ints
    is_target: Bools
    step: Floats  # rad; NaN where the path has no usable step in this frame
    aod: Floats  # rad from the TX->RX direction
    variance: Floats  # rad^2, the path's own share of its step's noise


@dataclass(frozen=True, eq=False)
class _Sightings(Series):
    path_id: Ints
    frame: Ints  # counted from the start of the run
    phase: Floats  # less the LoS's
    rate: Floats  # rad/s over the step that ends here
    earlier_rate: Floats  # over the step before
    agrees: Bools  # with one of the two steps before
    interval: Floats
    aod: Floats
    aod_ns: Ints  # when the AoD was reported


class Differencer:
    """Turns frames into steps, remembering each path's last sighting between calls."""

    def __init__(self, radio: RadioSettings) -> None:
        self._radio = radio
        self._frames = 0
        self._stamps: Ints = np.zeros(0, np.int64)
        self._last: _Sightings | None = None
        self._outlier_ns = -(2**62)
        self.outliers = 0

    def steps(self, frames: Frames, heading: Floats) -> Steps:
        """The steps of the next frames.

        `heading` stands in for the LoS's AoD where the AoDs count from the body and it has none.
        """
        interval, period = self._timing(frames.stamp_ns)
        frame = frames.frame_index
        los = np.flatnonzero(frames.kind == PathKind.LOS.value)

        def of_los(values: Floats) -> Floats:
            per_frame = np.full(len(frames), np.nan)
            per_frame[frame[los]] = values[los]
            return per_frame

        stated = frames.phase_std
        los_std = np.nan_to_num(of_los(stated), nan=self._radio.los_phase_std)
        scaled = (los_std * of_los(frames.amplitude))[frame] / frames.amplitude
        std = np.clip(np.where(np.isnan(stated), scaled, stated), _MIN_PHASE_STD, _MAX_PHASE_STD)
        variance, los_variance = 2.0 * std**2, 2.0 * los_std**2

        stamps = frames.stamp_ns[frame]
        step, wild, borne_out, aod = self._follow(
            _Sightings(
                stamps,
                frames.path_id,
                frame + self._frames,
                frames.phase - of_los(frames.phase)[frame],
                np.full(len(frame), np.nan),
                np.full(len(frame), np.nan),
                np.zeros(len(frame), np.bool_),
                np.where(interval <= _LONGEST_STEP * period, interval, np.nan)[frame],
                frames.aod,
                stamps,
            ),
            _OUTLIER_SIGMAS * np.sqrt(variance + los_variance[frame]) + _OUTLIER_FLOOR,
        )
        self._frames += len(frames)
        if self._radio.aod_reference == "body":
            los_aod = of_los(aod)
            aod = aod - np.where(np.isnan(los_aod), -heading, los_aod)[frame]
        self.outliers += int(np.count_nonzero(wild))
        step[(self._wary(stamps, wild) & ~borne_out) | np.isnan(aod)] = np.nan

        is_target = frames.kind == PathKind.TARGET.value
        keep = is_target | (frames.kind == PathKind.STATIC.value)
        offsets = np.concatenate(([0], np.cumsum(keep)))[frames.offsets]
        rows = (column[keep] for column in (frames.path_id, is_target, step, aod, variance))
        return Steps(frames.stamp_ns, interval, period, los_variance, offsets, *rows)

    def _wary(self, stamp_ns: Ints, wild: Bools) -> Bools:
        """Whether there has lately been an outlier. Without any, every step is used."""
        latest = np.maximum.accumulate(np.where(wild, stamp_ns, self._outlier_ns))
        self._outlier_ns = int(latest.max(initial=self._outlier_ns))
        return np.asarray(latest >= stamp_ns - _WARY_NS)

    def _timing(self, stamp_ns: Ints) -> tuple[Floats, Floats]:
        """Each frame's interval, and the usual one before it."""
        stamps = np.concatenate((self._stamps, stamp_ns))
        self._stamps = stamps[-_PERIOD_FRAMES - 1 :]
        now = np.arange(len(stamps) - len(stamp_ns), len(stamps))
        previous = np.maximum(now - 1, 0)
        earliest = np.maximum(previous - _PERIOD_FRAMES, 0)
        interval = (stamp_ns - stamps[previous]) / NS_PER_S
        mean = (stamps[previous] - stamps[earliest]) / np.maximum(previous - earliest, 1) / NS_PER_S
        return interval, np.where(now > 1, mean, np.where(now > 0, interval, np.nan))

    def _follow(self, new: _Sightings, tolerance: Floats) -> tuple[Floats, Bools, Bools, Floats]:
        """Per row: its step, whether the steps before contradict it or bear it out, and its AoD."""
        if len(new) == 0:
            return np.zeros(0), new.agrees, new.agrees, np.zeros(0)
        rows = new if self._last is None else _Sightings.concatenate([self._last, new])
        remembered = len(rows) - len(new)
        order = np.argsort(rows.path_id, kind="stable")
        same_path = rows.path_id[order[1:]] == rows.path_id[order[:-1]]
        before = np.arange(len(rows))
        before[order[1:][same_path]] = order[:-1][same_path]

        usable = (rows.frame - rows.frame[before] == 1) & ~np.isnan(rows.interval)
        step = np.where(usable, wrap(rows.phase - rows.phase[before]), np.nan)
        rows.rate[remembered:] = step[remembered:] / np.maximum(new.interval, 1e-9)
        earlier = rows.interval[before]
        comparable = (np.abs(rows.interval - earlier) < 0.01 * earlier) | (
            (rows.interval < 2.0 * earlier) & (np.maximum(rows.interval, earlier) < _SHORT_STEP)
        )
        step, prior = step[remembered:], before[remembered:]
        rows.earlier_rate[remembered:] = rows.rate[prior]
        # A small outlier adds to one step what it takes from the next, so both should stay.
        surprise = np.fmin(
            *(
                np.abs(wrap(step - rate[prior] * new.interval)) * comparable[remembered:]
                for rate in (rows.rate, rows.earlier_rate)
            )
        )
        surprise[np.isnan(rows.rate[prior])] = np.nan
        rows.agrees[remembered:] = surprise <= tolerance
        borne_out = rows.agrees[remembered:] & rows.agrees[prior]

        aod, aod_ns = rows.aod, rows.aod_ns
        missing = np.isnan(aod)
        if missing.any():
            anchor = ~missing[order] | np.concatenate(([True], ~same_path))
            source = np.empty_like(order)
            source[order] = order[np.maximum.accumulate(np.where(anchor, np.arange(len(rows)), 0))]
            aod_ns = aod_ns[source]
            aod = np.where(rows.stamp_ns - aod_ns <= _AOD_HOLD_NS, aod[source], np.nan)

        last = order[np.concatenate((~same_path, [True]))]
        last = last[rows.stamp_ns[last] >= new.stamp_ns[-1] - _AOD_HOLD_NS]
        self._last = rows[last]
        self._last.aod[:], self._last.aod_ns[:] = aod[last], aod_ns[last]
        return step, surprise > tolerance, borne_out, aod[remembered:].copy()
