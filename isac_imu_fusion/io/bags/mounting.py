"""Where the sensors sit on the transmitter, by the transforms in a run's bags."""

from __future__ import annotations

from collections.abc import Collection

from isac_imu_fusion.core.mounting import Mounting
from isac_imu_fusion.io.bags.reader import BagReader
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.transforms import TransformTree
from isac_imu_fusion.io.read_log import ReadLog


class BagTransforms:
    """The links from the base frame to the IMU's frame, if there is an IMU, and the antenna's."""

    def __init__(
        self,
        bags: Collection[BagReader],
        imu_frame: str | None,
        antenna_frame: str,
        base_frame: str,
        namespace: str,
        log: ReadLog,
    ) -> None:
        self._tree, self._imu_frame, self._base = TransformTree(), imu_frame, base_frame
        self._bases = (f"{namespace}/{base_frame}", base_frame)
        self._has_static = self._hear(bags, topics.TF_STATIC.name, log)
        self._find(antenna_frame)
        lacks_antenna = antenna_frame and not (self.antenna or self._is_base(antenna_frame))
        # /tf is long, and mostly says how the robot moves.
        if (self._lacks_imu or lacks_antenna) and self._hear(bags, topics.TF.name, log):
            self._find(antenna_frame)

    @property
    def mounting(self) -> Mounting:
        """The poses that are known."""
        return Mounting(*(self.imu or (None, None))[:2], *(self.antenna or (None, None))[:2])

    @property
    def doubt(self) -> str:
        """Why the IMU's mounting is not known although the bag has transforms; else empty."""
        frame, base = self._imu_frame, self._base
        if frame is None or not self._lacks_imu:
            return ""
        if any(self._tree.moves(frame, name) for name in self._bases):
            cause = f"on /tf, the IMU's frame {frame!r} moves against {base!r}"
        elif self._has_static or self._tree.knows(frame):
            topic = topics.TF_STATIC.name if self._has_static else topics.TF.name
            cause = f"{topic} does not join the IMU's frame {frame!r} to {base!r}"
        else:
            return ""
        return (
            f"{cause}, so the IMU is taken to be upright, facing forward; "
            "else set imu.mount_rpy or output.base_frame"
        )

    @property
    def _lacks_imu(self) -> bool:
        return self._imu_frame is not None and not (self.imu or self._is_base(self._imu_frame))

    def _is_base(self, frame: str) -> bool:
        return frame.strip("/") in (base.strip("/") for base in self._bases)

    def _find(self, antenna_frame: str) -> None:
        tree, imu_frame = self._tree, self._imu_frame
        imus = (tree.imu_pose(imu_frame, base) for base in self._bases if imu_frame is not None)
        antennas = (tree.antenna_pose(antenna_frame, base) for base in self._bases)
        self.imu, self.antenna = next(filter(None, imus), None), next(filter(None, antennas), None)

    def _hear(self, bags: Collection[BagReader], ending: str, log: ReadLog) -> bool:
        heard = False
        for bag in bags:
            typed = (t.name for t in bag.topics.values() if t.type in _TF_TYPES)
            names = [name for name in typed if f"/{name}".endswith(ending)]
            for _, _, message in bag.messages(names, log):
                self._tree.add(message, static=ending == topics.TF_STATIC.name)
                heard = True
        return heard


_TF_TYPES = (topics.TF.type, "tf/msg/tfMessage")  # the second is ROS 1's older one
