"""What the page needs of the truth and of each estimator, gathered as the rows pass by."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.estimates import NO_TARGET, Estimates, Status
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.evaluation.metrics import Scorer, Summary, align, summarise
from isac_imu_fusion.report.envelope import Envelope
from isac_imu_fusion.report.pairing import Pairing

BAND = 1.96
MAX_TARGETS = 16  # plotted; the figures cover all
ERROR_EDGES = np.logspace(-4, 1, 101)  # of the relative Doppler error
DEVIATION_EDGES = np.linspace(0.0, 4.0, 81)  # of the error in standard deviations

PLACE_COLUMNS = {
    "target_range": ("Target range", "m"),
    "target_bearing": ("Target bearing", "deg from the RX"),
    "target_speed": ("Target speed", "m/s"),
    "target_course": ("Target course", "deg from the RX"),
    "rx_range": ("RX range", "m"),
}

_PLACE_INTERVAL_NS = 10_000_000  # places change slowly
_TRACK_POINTS = 2048
_MAX_SCATTERERS = 500


class _Log:
    """Series over seconds since `origin_ns`: the transmitter's, and each target's."""

    def __init__(self, origin_ns: int) -> None:
        self._origin_ns = origin_ns
        self.motion = Envelope()
        self.targets: dict[int, Envelope] = defaultdict(Envelope)
        self.places: dict[str, Envelope] = defaultdict(lambda: Envelope(_TRACK_POINTS))
        self.targets_left_out = self.echoes_left_out = False
        self._paths: set[int] = set()
        self._objects: set[int] = set()

    def _seconds(self, stamp_ns: Ints) -> Floats:
        return (stamp_ns - self._origin_ns) / NS_PER_S

    def _plotted(self, target_ids: Ints, object_ids: Ints | None = None) -> list[int]:
        """The first objects' own paths, and echoes as long as there is room."""
        paths = np.unique(target_ids[target_ids != NO_TARGET]).tolist()
        own = set(paths if object_ids is None else target_ids[target_ids == object_ids].tolist())
        for number in paths:
            if number in own and len(self._objects) < MAX_TARGETS:
                self._objects.add(number)
            if number in self._objects or len(self._paths) < MAX_TARGETS:
                self._paths.add(number)
            elif number not in self._paths:
                self.targets_left_out |= number in own
                self.echoes_left_out |= number not in own
        return [number for number in paths if number in self._paths]


class TruthLog(_Log):
    """The true values, and where everything was."""

    def __init__(self, origin_ns: int) -> None:
        super().__init__(origin_ns)
        self.tracks: dict[str, Envelope] = defaultdict(lambda: Envelope(_TRACK_POINTS))
        self.scatterers: dict[int, tuple[float, float]] = {}
        self.sources: dict[int, tuple[float, float]] = {}  # as above, but a wall's mirror image
        self.last: Truth | None = None

    def add(self, truth: Truth) -> None:
        """Take the next rows."""
        time = self._seconds(truth.stamp_ns)
        # A file without a scene does not say that there were no scatterers.
        visible = np.where(
            np.isnan(truth.tx_position[:, 0]), np.nan, truth.scatterer_visible.sum(1)
        )
        self.motion.add(time, {**_motion(truth), "scatterers": visible})
        self._track("TX", time, truth.antenna_position)
        self._track("RX", time, truth.rx_position)
        for number in self._plotted(truth.target_id):
            rows = np.nonzero(truth.target_id == number)
            self.targets[number].add(time[rows[0]], {"doppler": truth.doppler[rows]})
            self._track(f"target {number}", time[rows[0]], truth.target_position[rows])
        if len(self.scatterers) < _MAX_SCATTERERS:
            ids, first = np.unique(truth.scatterer_id, return_index=True)
            for known, places in (
                (self.scatterers, truth.scatterer_position.reshape(-1, 2)),
                (self.sources, truth.scatterer_source.reshape(-1, 3)[:, :2]),
            ):
                known.update(zip(ids.tolist(), map(tuple, places[first].tolist()), strict=True))
        self._add_places(truth[_sparse(truth.stamp_ns)])
        self.last = truth[np.array([len(truth) - 1])]

    def _add_places(self, truth: Truth) -> None:
        time = self._seconds(truth.stamp_ns)
        columns = {key: _in_chart_unit(key, getattr(truth, key)) for key in PLACE_COLUMNS}
        self.places["RX"].add(time, {"rx_range": columns.pop("rx_range")})
        for number in self._plotted(truth.target_id):
            rows = np.nonzero(truth.target_id == number)
            own = {key: values[rows] for key, values in columns.items()}
            self.places[f"target {number}"].add(time[rows[0]], own)

    def _track(self, name: str, time: Floats, position: Floats) -> None:
        self.tracks[name].add(time, {"x": position[:, 0], "y": position[:, 1]})


class EstimatorLog(_Log):
    """One estimator's output and its errors. A baseline keeps no bands, biases or flags."""

    def __init__(self, origin_ns: int, *, baseline: bool, match_by_doppler: bool) -> None:
        super().__init__(origin_ns)
        self._baseline = baseline
        self._scorer = Scorer()
        self.pairing = Pairing(match_by_doppler=match_by_doppler)
        self.motion_errors = Envelope()
        self.target_errors: dict[int, Envelope] = defaultdict(Envelope)
        self.error_counts = np.zeros(len(ERROR_EDGES) + 1, np.int64)  # the last holds the misses
        self.deviation_counts = np.zeros(len(DEVIATION_EDGES) + 1, np.int64)
        self.status_counts = np.zeros(len(Status), np.int64)  # of frames
        self.frames_with_target = 0
        self.ambiguous: dict[int, bool] = {}  # each plotted target, when it was last seen

    def add_truth(self, truth: Truth) -> None:
        """Take the next rows of the truth."""
        self.pairing.add_truth(truth)
        self._compare()

    def add(self, estimates: Estimates) -> None:
        """Take the next estimates."""
        frames = estimates[np.diff(estimates.stamp_ns, prepend=estimates.stamp_ns[0] - 1) > 0]
        self.status_counts += [(frames.status == status).sum() for status in Status]
        self.motion.add(self._seconds(frames.stamp_ns), self._frame_columns(frames))
        for number in self._plotted(estimates.target_id, estimates.object_id):
            rows = estimates.target_id == number
            self.ambiguous[number] = bool(estimates.ambiguous[rows][-1])
            columns = {"doppler": estimates.doppler[rows]}
            columns.update(self._band("doppler", columns["doppler"], estimates.doppler_std[rows]))
            self.targets[number].add(self._seconds(estimates.stamp_ns[rows]), columns)
        if not self._baseline:
            self.frames_with_target += len(
                np.unique(estimates.stamp_ns[np.isfinite(estimates.doppler)])
            )
            self._add_places(estimates[_sparse(estimates.stamp_ns)])
        self.pairing.add_estimates(estimates)
        self._compare()

    def summary(self) -> Summary | None:
        """The errors, once all has been added; None if there was nothing to compare."""
        self._compare(final=True)
        return summarise([self._scorer.finish()]) if self.pairing.pairs else None

    def _add_places(self, estimates: Estimates) -> None:
        """An echo's place is a mirror image, so only an object's direct path is shown."""
        *of_targets, of_rx = PLACE_COLUMNS
        groups = [("RX", [of_rx], np.diff(estimates.stamp_ns, prepend=-1) != 0)]
        for number in self._plotted(estimates.target_id, estimates.object_id):
            rows = (estimates.target_id == number) & (estimates.object_id == number)
            groups.append((f"target {number}", of_targets, rows))
        for name, keys, rows in groups:
            columns = {}
            for key in keys:
                value, std = (
                    _in_chart_unit(key, getattr(estimates, key + end)[rows]) for end in ("", "_std")
                )
                columns.update({key: value, **self._band(key, value, std)})
            self.places[name].add(self._seconds(estimates.stamp_ns[rows]), columns)

    def _frame_columns(self, frames: Estimates) -> dict[str, Floats]:
        columns = _motion(frames)
        if self._baseline:
            return {name: columns[name] for name in ("speed", "heading")}
        # A file with only the required columns says nothing of scatterers.
        stated = np.where(np.isnan(frames.unambiguous_doppler) & np.isnan(frames.nis), np.nan, 1.0)
        return {
            **columns,
            **self._band("speed", frames.speed, frames.speed_std),
            **self._band("heading", columns["heading"], np.degrees(frames.heading_std)),
            "nis": frames.nis,
            "scatterers": stated * frames.scatterers,
            "outage": stated * ((frames.status == Status.COASTING) & (frames.scatterers == 0)),
            "initialising": 1.0 * (frames.status == Status.INITIALISING),
        }

    def _band(self, name: str, centre: Floats | float, std: Floats) -> dict[str, Floats]:
        if self._baseline:
            return {}
        return {f"{name}_lower": centre - BAND * std, f"{name}_upper": centre + BAND * std}

    def _compare(self, *, final: bool = False) -> None:
        for truth, estimates in self.pairing.blocks(final=final):
            self._scorer.add(truth, estimates)
            doppler, std, speed, heading = align(estimates, truth)
            error = doppler - truth.doppler
            with np.errstate(divide="ignore", invalid="ignore"):
                self.error_counts += _counts(error / truth.doppler, ERROR_EDGES)
                self.deviation_counts += _counts(error / std, DEVIATION_EDGES)
            if self._baseline:
                continue
            time = self._seconds(truth.stamp_ns)
            spreads = replace(estimates, speed=estimates.speed_std, heading=estimates.heading_std)
            *_, speed_std, heading_std = align(spreads, truth)
            motion_errors = {
                "speed": speed - truth.speed,
                "heading": np.degrees(wrap(heading - truth.heading)),
                **self._band("speed", 0.0, speed_std),
                **self._band("heading", 0.0, np.degrees(heading_std)),
            }
            self.motion_errors.add(time, motion_errors)
            for number in np.unique(truth.target_id).tolist():
                if number in self.target_errors or len(self.target_errors) < MAX_TARGETS:
                    rows = np.nonzero(truth.target_id == number)
                    columns = {"doppler": error[rows], **self._band("doppler", 0.0, std[rows])}
                    self.target_errors[number].add(time[rows[0]], columns)


def _motion(rows: Truth | Estimates) -> dict[str, Floats]:
    return {
        "speed": rows.speed,
        "heading": np.degrees(rows.heading),
        "gyro_bias": rows.gyro_bias,
        "accel_bias": rows.accel_bias,
    }


def _sparse(stamp_ns: Ints) -> Bools:
    """The rows of the first frame in each interval."""
    interval = stamp_ns // _PLACE_INTERVAL_NS
    first: Bools = stamp_ns == stamp_ns[interval.searchsorted(interval)]
    return first


def _in_chart_unit(key: str, values: Floats) -> Floats:
    return np.degrees(values) if PLACE_COLUMNS[key][1].startswith("deg") else values


def _counts(values: Floats, edges: Floats) -> Ints:
    """How many magnitudes lie up to each edge from the one before; NaN is beyond the last."""
    bins = edges.searchsorted(np.abs(values).ravel())
    return np.bincount(bins, minlength=len(edges) + 1).astype(np.int64)
