"""Which snapshot of the state serves which frames: the latest one, or a smoothed one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.jit import compiled
from isac_imu_fusion.estimation.geometric.belief import Belief
from isac_imu_fusion.estimation.geometric.blocks import Block
from isac_imu_fusion.estimation.geometric.readout import Readout
from isac_imu_fusion.estimation.geometric.retraction import retract
from isac_imu_fusion.estimation.geometric.smoother import Smoother
from isac_imu_fusion.estimation.geometric.snapshot import snapshot
from isac_imu_fusion.estimation.geometric.tracks import Targets, Tracks


class LiveReporter:
    """Serves each frame at once, from the last update that needed no later frame."""

    def __init__(self, belief: Belief, tracks: Tracks, readout: Readout, stamp_ns: int) -> None:
        self._belief, self._tracks, self._readout = belief, tracks, readout
        self._snapshot = compiled(snapshot)
        self._served = 0
        self.settled(stamp_ns)

    def updated(self, block: Block, prior: Floats, correction: Floats) -> None:
        """The block's update is done, and nothing else has touched the belief since."""
        self.reach(block.known_from)

    def settled(self, stamp_ns: int) -> None:
        """The belief is as it will be until the next update."""
        belief, targets = self._belief, self._tracks.targets()
        rows = self._snapshot(
            belief.state, belief.covariance, belief.model, belief.monitor, targets.slots,
            self._tracks.frame_period,
        )  # fmt: skip
        self._latest = stamp_ns, rows, targets

    def reach(self, frames: int) -> None:
        """So many of the frames that are not yet in an update have come."""
        if frames > self._served:
            self._readout.serve(*self._latest, frames - self._served)
            self._served = frames

    def consumed(self, frames: int) -> None:
        """Frames are counted from so many further on."""
        self._served -= frames

    def finish(self, frames: int) -> None:
        """So many frames are left that no update will take."""


@dataclass(frozen=True, eq=False)
class _Held:
    """What it takes to read out a block once it is smoothed."""

    block: Block
    prior_state: Floats
    table: Floats
    model: Floats
    monitor: Floats
    targets: Targets
    frame_period: float


class SmoothingReporter(LiveReporter):
    """Serves a block's frames from the smoothed state at its end."""

    def __init__(
        self, belief: Belief, tracks: Tracks, readout: Readout, stamp_ns: int, lag_ns: int
    ) -> None:
        super().__init__(belief, tracks, readout, stamp_ns)
        self._smoother: Smoother[_Held] = Smoother(lag_ns)

    def updated(self, block: Block, prior: Floats, correction: Floats) -> None:
        """Hand the update to the smoother, and serve what has become final."""
        belief, tracks = self._belief, self._tracks
        held = _Held(
            block, belief.state - correction, belief.table.copy(), belief.model.copy(),
            belief.monitor.copy(), tracks.targets(), tracks.frame_period,
        )  # fmt: skip
        posterior = belief.covariance.copy()
        self._smoother.add(block.end_ns, held, belief.transition, prior, correction, posterior)
        belief.transition = np.eye(len(prior))
        self._release(everything=False)

    def reach(self, frames: int) -> None:
        """Frames wait for the smoother."""

    def finish(self, frames: int) -> None:
        """Serve all that is held, and the last frames from the last state."""
        self._release(everything=True)
        self._readout.serve(*self._latest, frames)

    def _release(self, *, everything: bool) -> None:
        for held, correction, covariance in self._smoother.release(everything=everything):
            state, block = held.prior_state + correction, held.block
            no_transition = np.empty((len(state), 0))
            compiled(retract)(state, covariance, no_transition, held.table, held.model, correction)
            rows = self._snapshot(
                state, covariance, held.model, held.monitor, held.targets.slots, held.frame_period
            )
            self._readout.serve(block.end_ns, rows, held.targets, block.stop - block.first)
