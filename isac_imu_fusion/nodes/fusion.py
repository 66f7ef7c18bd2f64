"""The fusion node: radio paths and IMU samples in, Doppler, twist and the map out."""

from __future__ import annotations

import importlib.util
import os
import time
from typing import Any

from std_srvs.srv import Trigger

from isac_imu_fusion.core.estimates import Estimates, Status
from isac_imu_fusion.core.jit import DISABLE_VARIABLE, compilation_enabled
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.core.scene_estimate import SceneEstimate
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.estimation.estimators import needs_imu
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.estimation.warmup import prepare_live
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.odometry import Odometer, transform_of
from isac_imu_fusion.io.messages.results import Decimator, encode_estimates
from isac_imu_fusion.io.messages.scenes import encode_map_transform, encode_scene, has_pose
from isac_imu_fusion.io.messages.sensors import Fields, encode_header
from isac_imu_fusion.nodes.audience import Audience, await_delivery
from isac_imu_fusion.nodes.base import Every, SteppedNode
from isac_imu_fusion.nodes.diagnostics import Diagnostics
from isac_imu_fusion.nodes.outlet import Outlets
from isac_imu_fusion.nodes.parameters import load_parameters
from isac_imu_fusion.nodes.process import READY
from isac_imu_fusion.nodes.sensors import Sensors

_DIAGNOSTICS_PERIOD = 1.0  # s
_LONGEST_ODOMETRY_GAP = 1.0  # s
_IDLE_POLL_PERIOD = 0.1  # s
_PROGRESS_PERIOD = 0.02  # s
_BUSY_STEP, _IDLE_STEP = 0.002, 0.01  # s; a batch waits half a step on average


class FusionNode(SteppedNode):
    """Drives the same stream as `isac-imu-fusion fuse`, and so gives the same numbers."""

    @classmethod
    def prepare(cls) -> None:
        prepare_live()
        matrix_from_rpy((0.1, 0.0, 0.0))  # imports its library, which TF would do in mid-stream

    def __init__(self, **options: Any) -> None:
        super().__init__("fusion", **options)
        settings = load_parameters(self, Settings())
        self._stream = FusionStream(settings)
        self._output = output = settings.output
        odom_frame, self._base_frame, self._map_frame = (
            self.frame(name) if output.prefix_frames else name.lstrip("/")
            for name in (output.odom_frame, output.base_frame, output.map_frame)
        )
        self._rows, self._scenes = Decimator(output.rate), Decimator(output.map_rate)
        longest_step = _LONGEST_ODOMETRY_GAP + 1.0 / output.rate
        self._odometer = Odometer(
            odom_frame, self._base_frame, longest_step, two_d=output.two_d_mode
        )
        tf = [topics.TF] if output.publish_tf or output.publish_map_tf else []
        self._outlets = Outlets(self, [*topics.OUTPUTS, topics.PROGRESS, *tf])
        self._progress_timer, self._acknowledged_ns = Every(_PROGRESS_PERIOD), 0
        self._audience = Audience(self, output.wait_for, on_ready=self._listen)
        self.create_service(Trigger, "~/reset", self._reset)
        self._sensors = Sensors(self, self._stream, self._base_frame)
        self._diagnostics = Diagnostics(self, self._stream, self._sensors)
        self._diagnostics_timer = Every(_DIAGNOSTICS_PERIOD)
        self._unprocessed = False
        self._period_ns, self._estimated_ns = to_ns(1.0 / output.rate), 0
        self._idle_poll = Every(_IDLE_POLL_PERIOD)

    def step(self) -> None:
        if not self._audience.ready():
            return
        self._diagnostics.look()
        self._unprocessed |= self._sensors.feed()
        busy = time.monotonic() - self._sensors.paths.heard_at < self._output.silence_timeout
        self.period = _BUSY_STEP if busy else _IDLE_STEP
        if self._unprocessed and not self._sensors.mounts.awaited and self._poll_is_due():
            self._unprocessed = False
            self._publish(self._stream.poll())
        self._acknowledge()
        if self._diagnostics_timer.due():
            self.report()

    def report(self) -> None:
        """Publish /diagnostics now."""
        self._outlets.publish(topics.DIAGNOSTICS, self._diagnostics.report())

    def close(self) -> None:
        self._sensors.feed()
        self._publish(self._stream.finish())
        self.report()
        await_delivery(self.publishers, timeout=0.5)

    def _listen(self) -> None:
        self._sensors.subscribe()
        settings, sensors = self._stream.settings, self._sensors
        needed = [sensors.paths.topic, *([sensors.imu.topic] if needs_imu(settings) else [])]
        self.get_logger().info(
            f"{settings.estimator} estimator, platform {settings.platform}, {_execution()}, "
            f"{READY} {' and '.join(needed)}"
        )

    def _acknowledge(self) -> None:
        """A source paces itself by this: estimates may need more frames than it would send."""
        newest_ns = self._sensors.newest_frame_ns
        if newest_ns != self._acknowledged_ns and self._progress_timer.due():
            self._acknowledged_ns = newest_ns
            self._outlets.offer([(topics.PROGRESS, encode_header(newest_ns, ""))])

    def _poll_is_due(self) -> bool:
        """A poll has a fixed cost, so frames that would not be published wait for one that is."""
        newest_period = self._sensors.newest_frame_ns // self._period_ns
        return newest_period != self._estimated_ns // self._period_ns or self._idle_poll.due()

    def _publish(self, estimates: Estimates) -> None:
        if not len(estimates):
            return
        self._estimated_ns = int(estimates.stamp_ns[-1])
        usable = estimates.stamp_ns[estimates.status != Status.INITIALISING.value]
        if len(usable) and not self._odometer.begun:
            self._level(self._stream.scene())
        picked = self._rows.pick(estimates.stamp_ns)
        if picked.any():
            kinds = self._stream.path_kinds()
            messages = encode_estimates(estimates[picked], self._base_frame, kinds)
            self._outlets.offer(messages)
            for topic, fields in messages:
                if topic is topics.TWIST_WITH_COVARIANCE:
                    self._publish_odometry(fields)
        self._diagnostics.see(estimates)
        if self._scenes.pick(usable).any() and (scene := self._stream.scene()):
            self._level(scene)
            self._publish_scene(scene)

    def _level(self, scene: SceneEstimate | None) -> None:
        if scene is not None and has_pose(scene):
            self._odometer.level(scene.orientation[2], scene.pose_covariance.diagonal()[3:5])

    def _publish_scene(self, scene: SceneEstimate) -> None:
        frames = (self._map_frame, self._base_frame)
        self._outlets.offer(encode_scene(scene, *frames))
        if self._output.publish_map_tf and has_pose(scene):
            self._outlets.publish(topics.TF, encode_map_transform(scene, *frames))

    def _publish_odometry(self, twist: Fields) -> None:
        if odometry := self._odometer.advance(twist):
            self._outlets.offer([(topics.ODOMETRY, odometry)])
            if self._output.publish_tf:
                self._outlets.publish(topics.TF, transform_of(odometry))

    def _reset(self, request: Any, response: Any) -> Any:
        self._stream.reset()
        response.success, response.message = True, "the filter starts afresh"
        return response


def _execution() -> str:
    if compilation_enabled():
        return "compiled"
    if importlib.util.find_spec("numba") and DISABLE_VARIABLE not in os.environ:
        return "interpreted (run `isac-imu-fusion compile` once to make it faster)"
    return "interpreted"
