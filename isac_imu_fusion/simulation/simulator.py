"""The simulator: a scenario's sensor data and truth, streamed in constant memory."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Ints
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S, to_ns
from isac_imu_fusion.simulation.chunk import Chunk
from isac_imu_fusion.simulation.inertial import (
    BOOT_NS,
    GNSS_RATE,
    MAGNETOMETER_RATE,
    SimulatedImu,
    boot_readings,
    ticks,
)
from isac_imu_fusion.simulation.layout import draw_layout
from isac_imu_fusion.simulation.noise import random_stream
from isac_imu_fusion.simulation.recording import RecordedImu, RecordedTrack
from isac_imu_fusion.simulation.scenario import RUN_TIME_OPTIONS, Scenario
from isac_imu_fusion.simulation.scene import Scene

__all__ = ["Chunk", "Simulator"]

# Data is made a block ahead and handed out in slices, so that short steps are cheap and the
# result does not depend on them. A block of channel estimates must not hold up a live node.
_BLOCK_NS = {"phases": 100_000_000, "waveform": 20_000_000}
_NEVER_NS = 2**62


class Simulator:
    """One run. The first frame is at `start_ns`; the other sensors begin a boot interval before."""

    def __init__(self, scenario: Scenario, start_ns: int = 0) -> None:
        self.scenario = scenario
        self.start_ns = start_ns
        self.duration = scenario.duration or math.inf  # s; a recording may cut it short
        self._imu: SimulatedImu | RecordedImu
        boot_ns = BOOT_NS
        if scenario.recording:
            track = RecordedTrack(scenario)
            self.duration = min(self.duration, track.after)
            boot_ns = min(boot_ns, to_ns(track.before))
            self._layout = draw_layout(scenario, self.duration, track)
            self._imu = RecordedImu(scenario, track, start_ns)
        else:
            self._layout = draw_layout(scenario, self.duration)
            self._imu = SimulatedImu(scenario, self._layout, start_ns)
        self._scene = Scene(scenario, self._layout, start_ns)
        self._radio = None
        if scenario.radio == "waveform":
            from isac_imu_fusion.simulation.waveform import WaveformRadio

            self._radio = WaveformRadio(scenario, scenario.carrier_frequency, scenario.seed)
        self._jitter = random_stream(scenario.seed, "frame jitter")
        self._frame_loss = random_stream(scenario.seed, "frame loss")
        self._magnetic, self._gnss = boot_readings(scenario, self._layout.tx, start_ns, boot_ns)

        # These count from the first frame.
        self._end_ns = to_ns(self.duration) if math.isfinite(self.duration) else _NEVER_NS
        self._elapsed_ns = self._block_end_ns = -BOOT_NS
        self._block = self._next_block()

    @property
    def now_ns(self) -> int:
        """The stamp before which everything has been handed out."""
        return self.start_ns + self._elapsed_ns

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
        return Chunk.concatenate(parts)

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
        if after.gyro_sigma != before.gyro_sigma:
            if before.recording:
                raise SettingsError("imu_grade cannot change a recorded IMU")
            self._imu.gyro_sigma = after.gyro_sigma
        if after.visibility != before.visibility:
            time = self._block_end_ns / NS_PER_S
            self._scene.visibility.set_scatterer_share(time, after.visibility)
        self.scenario = after

    def fusion_settings(self, with_initial: bool = True) -> Settings:
        """Settings that state this run's noise and mounting.

        They hold a boot fix with the error that its sensors would leave or, without
        `with_initial`, the receiver's bearing, from which the fusion makes its own.
        """
        scenario = self.scenario
        gyro_density, accel_density = self._imu.noise_densities()
        # The paper's step per sample of 1 ms, in continuous-time units.
        gyro_walk = scenario.gyro_sigma * scenario.imu_bias_step / math.sqrt(1e-3)
        radio = ("carrier_frequency", "los_phase_std", "aod_std", "aod_correlation_time")
        values: dict[str, Any] = {
            "radio": {name: getattr(scenario, name) for name in (*radio, "aod_reference")},
            "imu": {
                "gyro_noise_density": gyro_density,
                "accel_noise_density": accel_density,
                "gyro_bias_walk": gyro_walk,
                "accel_bias_walk": 10.0 * gyro_walk,
                "mount_rpy": scenario.imu_mount_rpy,
            },
        }
        if with_initial:
            values["initial"] = self._boot_fix()
        else:
            values["boot"] = {"rx_bearing": scenario.rx_bearing}
        return Settings().updated(values)

    def _boot_fix(self) -> dict[str, float]:
        scenario, boot = self.scenario, BOOT_NS / NS_PER_S
        speed_std = scenario.gnss_std / math.sqrt(GNSS_RATE * boot)
        heading_std = scenario.magnetometer_std / math.sqrt(MAGNETOMETER_RATE * boot)
        errors = random_stream(scenario.seed, "boot fix").standard_normal(2)
        motion = copy.copy(self._layout.tx).follow(np.zeros(1))
        return {
            "speed": max(0.0, motion.forward[0] + speed_std * errors[0]),
            "speed_std": speed_std,
            "heading": wrap(motion.yaw[0] - scenario.rx_bearing + heading_std * errors[1]),
            "heading_std": heading_std,
        }

    def _next_block(self) -> Chunk:
        begin_ns = self._block_end_ns
        booting = begin_ns < 0
        self._block_end_ns = end_ns = 0 if booting else begin_ns + _BLOCK_NS[self.scenario.radio]
        imu = self._imu.samples(begin_ns, end_ns)
        frame_ns = self._frame_times(max(begin_ns, 0), end_ns)
        rays, frames, truth = self._scene.observe(frame_ns, self._imu.bias(frame_ns))
        channel = None if self._radio is None else self._radio.estimate(rays)
        readings = slice(None if booting else 0)
        return Chunk(frames, imu, self._magnetic[readings], self._gnss[readings], truth, channel)

    def _frame_times(self, begin_ns: int, end_ns: int) -> Ints:
        period_ns = to_ns(self.scenario.frame_period)
        due_ns = ticks(begin_ns, end_ns, period_ns)
        late = self._jitter.uniform(0.0, self.scenario.frame_jitter * period_ns, len(due_ns))
        kept = self._frame_loss.uniform(size=len(due_ns)) >= self.scenario.frame_loss
        first = due_ns == 0  # the boot fix refers to it
        times: Ints = np.minimum(due_ns + (late * ~first).astype(np.int64), end_ns - 1)
        return np.compress(kept | first, times)
