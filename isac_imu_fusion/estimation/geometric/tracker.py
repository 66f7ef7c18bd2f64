"""One run of the filter, from a start to the end or to a failure: a block in, an instant out."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.scene_estimate import SceneEstimate
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.anchoring import Anchoring
from isac_imu_fusion.estimation.geometric.belief import Belief
from isac_imu_fusion.estimation.geometric.blocks import Reports, Span
from isac_imu_fusion.estimation.geometric.readings import ImuStep
from isac_imu_fusion.estimation.geometric.readout import Instant, Targets
from isac_imu_fusion.estimation.geometric.restart import Restarter
from isac_imu_fusion.estimation.geometric.scene import scene_at
from isac_imu_fusion.estimation.geometric.start import speed_of
from isac_imu_fusion.estimation.geometric.tracks import Tracks
from isac_imu_fusion.estimation.geometric.upkeep import Upkeep
from isac_imu_fusion.estimation.geometric.vehicle import VehicleCheck
from isac_imu_fusion.estimation.objects import ObjectGrouper

_TARGET, _STATIC = PathKind.TARGET, PathKind.STATIC


class Tracker:
    """A belief, and all that looks after it between updates."""

    def __init__(self, settings: Settings, belief: Belief, counts: Counter[str]) -> None:
        self.belief, self.tracks = belief, Tracks(settings, belief, counts)
        self._settings, self._counts = settings, counts
        self._upkeep = Upkeep(self.tracks, settings.target.timeout)
        self._restarter = Restarter(settings, self.tracks)
        self._anchoring = Anchoring(self.tracks, self._restarter)
        self._vehicle = VehicleCheck(belief) if belief.model.vehicle else None
        self._grouper = ObjectGrouper(belief.model.wavelength)
        self._objects: dict[int, int] = {}
        self._grouped_ns = 0

    def step(self, span: Span, imu: ImuStep, reports: Reports, end: float) -> Instant:
        """Take a block that ends at `end` in the reports' time. Raises if the numbers fail."""
        belief, frames = self.belief, span.stop - span.first
        self.tracks.admit(reports, frames, end)
        belief.advance(imu, reports, end)
        if not (
            speed_of(belief) < tuning.MAX_SPEED and math.isfinite(belief.state.dot(belief.state))
        ):
            raise FloatingPointError("the state has diverged")
        instant = self._instant(span.end_ns, imu)

        self._upkeep.review(imu.dt)
        if self._upkeep.strays > tuning.STRAY_LIMIT and belief.has_motion:
            self._upkeep.strays = 0.0
            self._restarter.loosen(tuning.STRAY_ERROR * speed_of(belief))
        self._anchoring.review(imu.dt)
        if self._vehicle is not None:
            self._follow_platform(self._vehicle.contradicted(imu), frames)
        return instant

    def scene(self, instant: Instant) -> SceneEstimate:
        """The map at one of this run's instants."""
        scene = scene_at(instant, self._settings)
        objects = [self._objects.get(path_id, path_id) for path_id in scene.paths.path_id.tolist()]
        return replace(scene, paths=replace(scene.paths, object_id=np.array(objects, np.int64)))

    def _instant(self, stamp_ns: int, imu: ImuStep) -> Instant:
        belief, by_id, kinds = self.belief, self.tracks.by_id, self.tracks.kinds()
        ids = tuple(sorted([path_id for path_id, kind in kinds.items() if kind is _TARGET]))
        classed = [
            path_id
            for path_id, kind in kinds.items()
            if kind is _STATIC and (path_id not in by_id or by_id[path_id].label is not kind)
        ]
        slots = tuple([by_id[path_id].slot for path_id in ids])
        ambiguous = tuple([by_id[path_id].ambiguous for path_id in ids])
        targets = Targets(ids, slots, ambiguous, ids, tuple(classed))
        instant = Instant(
            stamp_ns, belief.has_motion, belief.state, belief.covariance, belief.layout,
            _copy(belief.monitors), _copy(belief.totals), imu, belief.model, kinds, targets,
        )  # fmt: skip
        if len(ids) < 2 or not belief.has_motion:
            self._objects = {}
            return instant
        if stamp_ns - self._grouped_ns >= tuning.GROUPING_NS or ids != tuple(self._objects):
            scene = scene_at(instant, self._settings)
            objects = self._grouper.object_ids(scene).tolist()
            grouped = dict(zip(scene.paths.path_id.tolist(), objects, strict=True))
            self._objects, self._grouped_ns = {i: grouped[i] for i in ids}, stamp_ns
        return instant._replace(targets=targets._replace(objects=tuple(self._objects.values())))

    def _follow_platform(self, contradicted: bool, frames: int) -> None:
        """While the data contradicts `vehicle`, the platform is taken to be free."""
        belief = self.belief
        self._counts["vehicle_contradictions"] += frames * contradicted
        if belief.model.vehicle == contradicted:
            belief.model = belief.model._replace(vehicle=not contradicted)
            if contradicted and belief.has_motion:
                self._restarter.loosen(tuning.STRAY_ERROR * speed_of(belief), count=False)


def _copy(records: NDArray[np.void]) -> NDArray[np.void]:
    """NumPy copies a structured array field by field, which takes many times as long."""
    return np.frombuffer(bytearray(records.tobytes()), records.dtype)
