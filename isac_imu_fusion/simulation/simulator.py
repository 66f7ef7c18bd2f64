"""The simulator: a scenario's sensor data and truth, streamed in constant memory."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S, to_ns
from isac_imu_fusion.simulation.aiding import AidingSensors
from isac_imu_fusion.simulation.chunk import Chunk
from isac_imu_fusion.simulation.inertial import BOOT_NS, SimulatedImu, boot_readings, ticks
from isac_imu_fusion.simulation.layout import draw_layout
from isac_imu_fusion.simulation.matching_settings import matching_settings
from isac_imu_fusion.simulation.noise import random_stream
from isac_imu_fusion.simulation.outing import Outing
from isac_imu_fusion.simulation.path_radio import PathRadio, Schedule
from isac_imu_fusion.simulation.propagation import World
from isac_imu_fusion.simulation.ray_table import read_ray_table
from isac_imu_fusion.simulation.rays import Rays
from isac_imu_fusion.simulation.recording import RecordedImu, RecordedTrack
from isac_imu_fusion.simulation.scenario import RUN_TIME_OPTIONS, Scenario
from isac_imu_fusion.simulation.scene import Scene
from isac_imu_fusion.simulation.traced_scene import TracedScene
from isac_imu_fusion.simulation.true_state import true_state

__all__ = ["Chunk", "Simulator"]

# Data is made a block ahead and handed out in slices, so that short steps are cheap and the
# result does not depend on them. Channel estimates are made in shorter pieces, since a whole block
# of them would hold up a live node.
_BLOCK_NS, _PIECE_NS = 100_000_000, 20_000_000
_NEVER_NS = 2**62


class Simulator:
    """One run. The first frame is at `start_ns`; the other sensors begin a boot interval before.

    The truth is that of every frame or, with a `truth_period`, of the first in each such period.
    """

    def __init__(self, scenario: Scenario, start_ns: int = 0, truth_period: float = 0.0) -> None:
        self._truth_rows = Schedule(truth_period) if truth_period else None
        self.start_ns = start_ns
        self.duration = scenario.duration or math.inf  # s; a recording or table may cut it short
        self._world: World
        track, boot_ns = None, BOOT_NS
        if scenario.recording:
            track = RecordedTrack(scenario)
            self.duration = min(self.duration, track.after)
            boot_ns = min(boot_ns, to_ns(track.before))
        if scenario.rays:
            table = read_ray_table(Path(scenario.rays).expanduser())
            self.duration = min(self.duration, table.duration)
            bearing = math.atan2(table.rx[1], table.rx[0])
            scenario = replace(
                scenario, carrier_frequency=table.carrier_frequency, rx_bearing=bearing
            )
            self._world = TracedScene(scenario, table)
        elif scenario.outing:
            self._world = Outing(scenario)
        else:
            self._world = Scene(scenario, draw_layout(scenario, self.duration, track))
        self.scenario = scenario
        self._tx = self._world.body()
        self._imu = (
            SimulatedImu(scenario, self._world, start_ns)
            if track is None
            else RecordedImu(scenario, track, start_ns)
        )
        self._path_radio = PathRadio(scenario, self._world.kinds, start_ns)
        self._radio = self._sounder = None
        if scenario.radio == "waveform":
            from isac_imu_fusion.simulation.soundings import ArraySounder
            from isac_imu_fusion.simulation.waveform import WaveformRadio

            self._radio = WaveformRadio(scenario, scenario.carrier_frequency, scenario.seed)
            if scenario.sounding_period:
                self._sounder = ArraySounder(scenario, self._radio)
        self._jitter = random_stream(scenario.seed, "frame jitter")
        self._frame_loss = random_stream(scenario.seed, "frame loss")
        self._magnetic, self._gnss = boot_readings(scenario, self._world, start_ns, boot_ns)
        self._aiding = AidingSensors(scenario, self._world, start_ns)

        # These count from the first frame.
        self._end_ns = to_ns(self.duration) if math.isfinite(self.duration) else _NEVER_NS
        self._elapsed_ns = self._block_end_ns = -BOOT_NS
        self._made_ns = -BOOT_NS  # the block's end; pieces of it may yet lack their channel
        self._pieces: deque[tuple[int, Chunk, Rays]] = deque()
        self._block = self._next_block()

    @property
    def now_ns(self) -> int:
        """The stamp before which everything has been handed out."""
        return self.start_ns + self._elapsed_ns

    @property
    def prepared_ns(self) -> int:
        """The stamp up to which the data is ready to be handed out."""
        return self.start_ns + min(self._block_end_ns, self._end_ns)

    @property
    def finished(self) -> bool:
        """Whether the run is over."""
        return self._elapsed_ns >= self._end_ns

    def step(self, seconds: float) -> Chunk:
        """The data of the next stretch of time; empty once the run is over."""
        if not 0.0 <= seconds < math.inf:
            raise SettingsError(f"a step must be a finite time, not negative; got {seconds:g} s")
        begin_ns = self.now_ns
        self._elapsed_ns = min(self._elapsed_ns + to_ns(seconds), self._end_ns)
        if self._elapsed_ns > self._block_end_ns == begin_ns - self.start_ns:
            self._block = self._next_block()
        parts = [self._block.between(begin_ns, self.now_ns)]
        while self._block_end_ns < self._elapsed_ns:
            self._block = self._next_block()
            parts.append(self._block.between(begin_ns, self.now_ns))
        return self._aiding.added_to(Chunk.concatenate(parts), self.now_ns)

    def chunks(self, seconds: float = 1.0) -> Iterator[Chunk]:
        """The rest of the run, in steps of this length."""
        if not seconds >= 1.0 / NS_PER_S:
            raise SettingsError(f"chunks must have a positive length, not {seconds:g} s")
        while not self.finished:
            yield self.step(seconds)

    def update(self, changes: Mapping[str, Any]) -> None:
        """Change visibility or imu_grade, within 0.1 s. A refused change alters nothing."""
        before, after = self.scenario, self.scenario.updated(changes)
        for name in changes:
            if name not in RUN_TIME_OPTIONS:
                allowed = " and ".join(RUN_TIME_OPTIONS)
                raise SettingsError(f"{name} is fixed once a run has begun; {allowed} are not")
        if after.gyro_sigma != before.gyro_sigma and before.recording:
            raise SettingsError("imu_grade cannot change a recorded IMU")
        if after.visibility != before.visibility:
            if not isinstance(self._world, Scene):
                raise SettingsError("visibility cannot change a ray table")
            time = self._made_ns / NS_PER_S
            self._world.visibility.set_scatterer_share(time, after.visibility)
        if after.gyro_sigma != before.gyro_sigma:
            self._imu.gyro_sigma = after.gyro_sigma
        self.scenario = after

    def fusion_settings(self, with_initial: bool = True) -> Settings:
        """Settings that state this run's platform, noise and IMU mounting.

        They hold a boot fix with the error that its sensors would leave or, without
        `with_initial`, the receiver's bearing, from which the fusion makes its own. Without the
        scenario's `start_fix` they hold neither.
        """
        densities = self._imu.noise_densities()
        return matching_settings(self.scenario, self._world, densities, with_initial=with_initial)

    def _next_block(self) -> Chunk:
        if not self._pieces:
            begin_ns = self._made_ns
            block, rays = self._make_block()
            if self._radio is None or begin_ns < 0:
                self._pieces.append((self._made_ns, block, rays))
            else:
                for end_ns in range(begin_ns + _PIECE_NS, self._made_ns + 1, _PIECE_NS):
                    span = self.start_ns + end_ns - _PIECE_NS, self.start_ns + end_ns
                    rows = slice(*rays.stamp_ns.searchsorted(span))
                    self._pieces.append((end_ns, block.between(*span), rays[rows]))
        self._block_end_ns, piece, rays = self._pieces.popleft()
        return replace(piece, channel=self._channel(rays))

    def _make_block(self) -> tuple[Chunk, Rays]:
        begin_ns = self._made_ns
        booting = begin_ns < 0
        self._made_ns = end_ns = 0 if booting else begin_ns + _BLOCK_NS
        imu = self._imu.samples(begin_ns, end_ns)
        frame_ns = self._frame_times(max(begin_ns, 0), end_ns)
        times = frame_ns / NS_PER_S
        tx = self._tx.follow(times)
        antenna = tx.position_of(np.array(self.scenario.antenna_xyz))
        stamp_ns = self.start_ns + frame_ns
        noted = self._truth_rows.due(stamp_ns) if self._truth_rows else slice(None)
        paths, reflectors = self._world.trace(times, antenna, noted)
        rays, frames = self._path_radio.measure(frame_ns, paths, tx.orientation)
        biases, rx = self._imu.biases(frame_ns[noted]), self._world.rx
        los = paths.direction[noted, 0], paths.reported[noted, 0]
        truth = true_state(self.scenario, stamp_ns[noted], tx[noted], biases, rx, *los, reflectors)
        readings = slice(None if booting else 0)
        magnetic, gnss = self._magnetic[readings], self._gnss[readings]
        return Chunk(frames, imu, magnetic, gnss, truth), rays

    def _channel(self, rays: Rays) -> ChannelFrames | None:
        if self._radio is None:
            return None
        if self._sounder is None:
            return self._radio.estimate(rays)
        unreported = replace(rays, aod=np.full(rays.aod.shape, np.nan))
        soundings = self._sounder.sound(rays.stamp_ns - self.start_ns, rays)
        return replace(self._radio.estimate(unreported), soundings=soundings)

    def _frame_times(self, begin_ns: int, end_ns: int) -> Ints:
        period_ns = to_ns(self.scenario.frame_period)
        due_ns = ticks(begin_ns, end_ns, period_ns)
        late = self._jitter.uniform(0.0, self.scenario.frame_jitter * period_ns, len(due_ns))
        kept = self._frame_loss.uniform(size=len(due_ns)) >= self.scenario.frame_loss
        first = due_ns == 0  # the boot fix refers to it
        times: Ints = np.minimum(due_ns + (late * ~first).astype(np.int64), end_ns - 1)
        return np.compress(kept | first, times)
