"""The sensors' poses on the body: from the settings, and from TF where those give none."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.mounting import Mounting
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.intake.agreement.aod_axes import AodAxes

_SETTING_NAMES = {
    "imu_rpy": "imu.mount_rpy",
    "imu_xyz": "imu.mount_xyz",
    "antenna_rpy": "radio.antenna_rpy",
    "antenna_xyz": "radio.antenna_xyz",
}
_SAME = 1e-3  # a smaller change of a rotation matrix, or in metres, is not worth a restart


class Placement:
    """`settings` holds TF's values too, so that an estimator need look nowhere else.

    In it, `radio.aod_reference` is `los` or `body`, and AoDs count from `radio.antenna_rpy`.
    """

    def __init__(self, settings: Settings) -> None:
        self._stated = settings
        self.aod_axes: AodAxes | None = None  # while the data must say what `body` means
        self.imu_rotation = matrix_from_rpy(settings.imu.mount_rpy)
        given, default = settings.flat(), Settings().flat()
        self._open = {
            field: name
            for field, name in _SETTING_NAMES.items()
            if np.array_equal(given[name], default[name], equal_nan=True)
        }

    @property
    def settings(self) -> Settings:
        """Those for an estimator that starts now."""
        radio = self._stated.radio
        if radio.aod_reference == "los":
            return self._stated
        from_base = radio.aod_reference == "base" or (self.aod_axes and self.aod_axes.from_base)
        rpy = (0.0, 0.0, 0.0) if from_base else radio.antenna_rpy
        return replace(self._stated, radio=replace(radio, aod_reference="body", antenna_rpy=rpy))

    def update(self, mounting: Mounting, counts: Counter[str]) -> bool:
        """Take what TF says, and tell whether a pose has changed. Invalid ones are counted."""
        changed = False
        for field, name in self._open.items():
            if (new := getattr(mounting, field)) is None:
                continue
            old = self._stated.flat()[name]
            try:
                if not all(map(math.isfinite, new)):
                    raise SettingsError(name)
                self._stated = self._stated.updated({name: new})
            except SettingsError:
                counts["invalid_mounts"] += 1
                continue
            moved = not np.abs(_comparable(name, new) - _comparable(name, old)).max() <= _SAME
            changed |= moved
            if moved and field == "antenna_rpy":
                self.aod_axes = AodAxes(self._stated) if self._is_ambiguous() else None
        self.imu_rotation = matrix_from_rpy(self._stated.imu.mount_rpy)
        return changed

    def _is_ambiguous(self) -> bool:
        """The release in which `body` meant the base frame knew only vehicles."""
        radio = self._stated.radio
        old_word = radio.aod_reference == "body" and self._stated.platform == "vehicle"
        return old_word and AodAxes.differ(radio.antenna_rpy)


def _comparable(name: str, values: tuple[float, ...]) -> Floats:
    turn = name.endswith("rpy") and all(map(math.isfinite, values))
    return matrix_from_rpy(values) if turn else np.array(values)
