"""The map that the estimator made, seen from above, gathered in bounded memory.

Its origin is the RX, and its x axis the TX->RX direction at the first frame.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.scene_estimate import Calibration, SceneEstimate
from isac_imu_fusion.core.units import NS_PER_S

_MOST_MOMENTS = 1024
_MOST_REFLECTORS = 200
_INTERVAL_NS = 20_000_000  # between moments, until there are too many


class Place(NamedTuple):
    """A horizontal position."""

    xy: Floats  # [2], m
    covariance: Floats  # [2, 2]


class Moment(NamedTuple):
    """Where the TX and the targets were taken to be at one time."""

    stamp_ns: int
    tx: Place
    targets: dict[int, Place]  # an object's direct path only


class EstimatedMap:
    """Takes the filter's scenes. Where there are none, the estimates' columns stand in for them."""

    def __init__(self) -> None:
        self.reflectors: dict[int, Place] = {}
        self.calibration: Calibration | None = None
        self._from_scenes, self._from_columns = _Moments(), _Moments()
        self._rx_direction = 0.0
        self._last_ns: int | None = None

    @property
    def moments(self) -> list[Moment]:
        """In order of time, up to the latest."""
        return self._from_scenes.all() or self._from_columns.all()

    def add_scene(self, scene: SceneEstimate) -> None:
        """Take the filter's next state."""
        self.calibration, paths, targets = scene.calibration, scene.paths, {}
        for row, path_id in enumerate(paths.path_id.tolist()):
            place = Place(paths.position[row, :2], paths.position_covariance[row, :2, :2])
            self.reflectors.pop(path_id, None)
            if paths.kind[row] == PathKind.STATIC and _is_finite(place):
                self.reflectors[path_id] = place
            elif paths.kind[row] == PathKind.TARGET and paths.object_id[row] == path_id:
                targets[path_id] = place
        while len(self.reflectors) > _MOST_REFLECTORS:
            del self.reflectors[next(iter(self.reflectors))]
        tx = Place(scene.position[:2], scene.pose_covariance[:2, :2])
        self._from_scenes.add(Moment(scene.stamp_ns, tx, targets))

    def add_estimates(self, estimates: Estimates) -> None:
        """Take the next estimates. The TX->RX direction turns at -speed sin(heading) / rx_range."""
        stamps = estimates.stamp_ns
        known = np.isfinite(estimates.rx_range) & (estimates.rx_range > 0.0)
        if not known.any():
            return
        rate = estimates.speed * np.sin(estimates.heading) / np.where(known, estimates.rx_range, 1)
        elapsed = np.diff(stamps, prepend=self._last_ns or stamps[0]) / NS_PER_S
        direction = self._rx_direction - np.cumsum(np.nan_to_num(rate) * known * elapsed)
        self._rx_direction, self._last_ns = float(direction[-1]), int(stamps[-1])
        rows = np.flatnonzero(known)
        for row in rows[np.unique(stamps[rows] // _INTERVAL_NS, return_index=True)[1]]:
            if self._from_columns.is_due(int(stamps[row])):
                frame = estimates[row : int(stamps.searchsorted(stamps[row], "right"))]
                self._from_columns.add(_moment(frame, float(direction[row])))


class _Moments:
    """Moments at even intervals, which double whenever there are too many, and the latest."""

    def __init__(self) -> None:
        self._kept: list[Moment] = []
        self._latest: list[Moment] = []
        self._interval_ns = _INTERVAL_NS

    def is_due(self, stamp_ns: int) -> bool:
        interval = self._interval_ns
        return not self._kept or stamp_ns // interval > self._kept[-1].stamp_ns // interval

    def add(self, moment: Moment) -> None:
        if not _is_finite(moment.tx):
            return
        targets = {name: place for name, place in moment.targets.items() if _is_finite(place)}
        self._latest = [moment._replace(targets=targets)]
        if self.is_due(moment.stamp_ns):
            self._kept.append(self._latest.pop())
        if len(self._kept) > _MOST_MOMENTS:
            self._kept, self._interval_ns = self._kept[::2], 2 * self._interval_ns

    def all(self) -> list[Moment]:
        return self._kept + self._latest


def _moment(frame: Estimates, rx_direction: float) -> Moment:
    tx = _polar(frame.rx_range[0], rx_direction + math.pi, frame.rx_range_std[0], 0.0)
    targets = {}
    for row in np.flatnonzero(frame.object_id == frame.target_id):
        offset = _polar(
            frame.target_range[row],
            frame.target_bearing[row] + rx_direction,
            frame.target_range_std[row],
            frame.target_bearing_std[row],
        )
        targets[int(frame.target_id[row])] = Place(tx.xy + offset.xy, offset.covariance)
    return Moment(int(frame.stamp_ns[0]), tx, targets)


def _polar(distance: float, angle: float, distance_std: float, angle_std: float) -> Place:
    along = np.array([np.cos(angle), np.sin(angle)])
    root = np.array([distance_std * along, distance * angle_std * np.array([-along[1], along[0]])])
    return Place(distance * along, root.T @ root)


def _is_finite(place: Place) -> bool:
    return bool(np.isfinite(place.xy).all() and np.isfinite(place.covariance).all())
