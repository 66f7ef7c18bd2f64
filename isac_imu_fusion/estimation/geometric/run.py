"""One run of the filter, from a start until the next: a block in, an instant out."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.scene_estimate import SceneEstimate
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.belief import Belief, Step
from isac_imu_fusion.estimation.geometric.imu.readings import ImuStep
from isac_imu_fusion.estimation.geometric.integrity import Integrity
from isac_imu_fusion.estimation.geometric.kalman import Measurements
from isac_imu_fusion.estimation.geometric.measurements.aiding import Aiding
from isac_imu_fusion.estimation.geometric.measurements.blocks import Reports, Span
from isac_imu_fusion.estimation.geometric.measurements.rows import Prediction
from isac_imu_fusion.estimation.geometric.output.readout import NO_TARGETS, Instant, Targets
from isac_imu_fusion.estimation.geometric.output.scene import scene_at
from isac_imu_fusion.estimation.geometric.start import Start, los_prior
from isac_imu_fusion.estimation.geometric.states.state import LOS, VELOCITY
from isac_imu_fusion.estimation.geometric.tracking.records import STATIC, TARGET, copied
from isac_imu_fusion.estimation.geometric.tracking.tracks import Tracks
from isac_imu_fusion.estimation.objects import ObjectGrouper


class Run:
    """A belief, with its tracks and its integrity check."""

    def __init__(
        self, settings: Settings, start: Start, belief: Belief, aiding: Aiding, counts: Counter[str]
    ) -> None:
        self.belief, self.tracks = belief, Tracks(settings, belief, counts)
        self.tracks.open_los(*los_prior(start))
        self.tracks.vouched = set(start.scatterers)
        self.integrity = Integrity(belief, aiding, start.confirmed)
        self._settings, self._aiding = settings, aiding
        self._grouper = ObjectGrouper(belief.model.wavelength)
        self._targets, self._objects = NO_TARGETS, dict[int, int]()
        self._grouped_ns = 0
        aiding.restart()

    def step(self, span: Span, imu: ImuStep, reports: Reports, end: float) -> tuple[Step, Instant]:
        """Take a block that ends at `end` in the reports' time. Raises if the numbers fail."""
        belief, aiding = self.belief, self._aiding
        stale = belief.changed
        if stale:
            self.tracks.act()
        stale |= self.tracks.admit(reports, span.stop - span.first, end)
        before = belief.state

        def aided(prediction: Prediction) -> list[Measurements]:
            return (
                aiding.measure(prediction, before, imu, span.end_ns, belief.has_motion)
                if aiding.sensors
                else []
            )

        step = belief.advance(imu, reports, end, aided)
        speed = math.hypot(*belief.state[VELOCITY].tolist())
        if not (speed < tuning.MAX_SPEED and math.isfinite(belief.state.dot(belief.state))):
            raise FloatingPointError("the state has diverged")
        if stale or belief.changed:
            self._targets = self._list_targets()
        instant = self.instant(span.end_ns, imu)
        return step, self._grouped(instant)

    def instant(self, stamp_ns: int, imu: ImuStep) -> Instant:
        """The belief as it is now."""
        belief = self.belief
        return Instant(
            stamp_ns, belief.has_motion, belief.state, belief.covariance, copied(belief.tracks),
            copied(belief.totals), imu, belief.model, self._targets,
        )  # fmt: skip

    def scene(self, instant: Instant) -> SceneEstimate:
        """The map at one of this run's instants."""
        scene = scene_at(instant, self._settings)
        objects = [self._objects.get(path_id, path_id) for path_id in scene.paths.path_id.tolist()]
        return replace(scene, paths=replace(scene.paths, object_id=np.array(objects, np.int64)))

    def _list_targets(self) -> Targets:
        tracks = self.belief.tracks
        slots = np.flatnonzero(tracks["kind"] == TARGET)
        slots = slots[tracks["id"][slots].argsort()]
        ids, labelled = (
            tuple(tracks["id"][slots].tolist()),
            tracks["id"][tracks["label"] == STATIC].tolist(),
        )
        classed = [
            i
            for i, kind in self.tracks.kinds().items()
            if kind is PathKind.STATIC and i not in labelled
        ]
        return Targets(
            ids,
            tuple(slots.tolist()),
            tuple(tracks["ambiguous"][slots].tolist()),
            ids,
            tuple(classed),
        )

    def _grouped(self, instant: Instant) -> Instant:
        ids = instant.targets.ids
        if len(ids) < 2 or not instant.has_motion:
            if self._objects:
                self._objects, self.belief.tracks["echo"] = {}, False
            return instant
        if instant.stamp_ns - self._grouped_ns >= tuning.GROUPING_NS or ids != tuple(self._objects):
            scene = scene_at(instant, self._settings)
            objects = self._grouper.object_ids(scene).tolist()
            grouped = dict(zip(scene.paths.path_id.tolist(), objects, strict=True))
            self._objects, self._grouped_ns = {i: grouped[i] for i in ids}, instant.stamp_ns
            self.belief.tracks["echo"][LOS + 1 :] = scene.paths.path_id != objects
        return instant._replace(
            targets=instant.targets._replace(objects=tuple(self._objects.values()))
        )
