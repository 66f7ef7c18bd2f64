"""The stream's checks on a recording, without the cost of an estimator."""

from __future__ import annotations

from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.interface import BodyImu, Estimator, Fix
from isac_imu_fusion.estimation.stream import FusionStream


class DryRun(FusionStream):
    """It gives no estimates, and every warning that does not rest on them."""

    def _new_estimator(self, settings: Settings, fix: Fix | None) -> Estimator:
        return _Idle()


class _Idle:
    """An `Estimator` that drops what it is given."""

    def __init__(self) -> None:
        self._nothing = Estimates.of([])

    def add_imu(self, samples: BodyImu) -> None:
        pass

    def process(self, frames: Frames) -> Estimates:
        # One blank row tells the stream that these frames are done with.
        return Estimates.of(frames.stamp_ns[-1:])

    def finish(self) -> Estimates:
        return self._nothing

    def counts(self) -> dict[str, int]:
        return {}

    def path_kinds(self) -> dict[int, PathKind]:
        return {}

    def waiting_for(self) -> str:
        return ""
