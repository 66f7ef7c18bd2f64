"""The sensors' poses on the body: from the settings, and from TF where those give none."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.mounting import Mounting
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.core.settings import Settings

_SETTING_NAMES = {
    "imu_rpy": "imu.mount_rpy",
    "imu_xyz": "imu.mount_xyz",
    "antenna_rpy": "radio.antenna_rpy",
    "antenna_xyz": "radio.antenna_xyz",
}
_SAME = 1e-3  # a smaller change of a rotation matrix, or in metres, is not worth a restart


class Placement:
    """`settings` holds TF's values too, so that an estimator need look nowhere else."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.imu_rotation = matrix_from_rpy(settings.imu.mount_rpy)
        given, default = settings.flat(), Settings().flat()
        self._open = {
            field: name
            for field, name in _SETTING_NAMES.items()
            if np.array_equal(given[name], default[name], equal_nan=True)
        }

    def update(self, mounting: Mounting, counts: Counter[str]) -> bool:
        """Take what TF says, and tell whether a pose has changed. Invalid ones are counted."""
        changed = False
        for field, name in self._open.items():
            if (new := getattr(mounting, field)) is None:
                continue
            old = self.settings.flat()[name]
            try:
                if not all(map(math.isfinite, new)):
                    raise SettingsError(name)
                self.settings = self.settings.updated({name: new})
            except SettingsError:
                counts["invalid_mounts"] += 1
                continue
            changed |= not np.abs(_comparable(name, new) - _comparable(name, old)).max() <= _SAME
        self.imu_rotation = matrix_from_rpy(self.settings.imu.mount_rpy)
        return changed


def _comparable(name: str, values: tuple[float, ...]) -> Floats:
    turn = name.endswith("rpy") and all(map(math.isfinite, values))
    return matrix_from_rpy(values) if turn else np.array(values)
