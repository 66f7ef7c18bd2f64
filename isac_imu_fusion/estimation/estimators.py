"""Builds the estimator that the settings name. Each is imported only when it is wanted."""

from __future__ import annotations

import math

from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.interface import Estimator, Fix


def needs_fix(settings: Settings) -> bool:
    """Whether the estimator cannot start without the TX's speed and heading."""
    return settings.estimator in ("reference", "imu_only")


def needs_imu(settings: Settings) -> bool:
    """Whether the estimator depends on the IMU. Otherwise that only helps to class paths."""
    return settings.estimator != "isac_only"


def check_choice(settings: Settings, smooth: bool) -> None:
    """Refuse settings that no estimator can honour."""
    if smooth and settings.estimator != "geometric":
        raise SettingsError(f"only the geometric estimator can smooth, not {settings.estimator}")
    values = {"initial.speed": settings.initial.speed, "initial.heading": settings.initial.heading}
    unset = [name for name, value in values.items() if math.isnan(value)]
    if len(unset) == 1:
        raise SettingsError(
            f"{unset[0]} is not set: give both initial.speed and initial.heading, or neither"
        )


def make_estimator(settings: Settings, fix: Fix | None, smooth: bool = False) -> Estimator:
    """A new run of the chosen estimator."""
    if settings.estimator == "geometric":
        return _geometric(settings, fix, smooth)

    from isac_imu_fusion.estimation.paper.baselines import ImuOnly, IsacOnly
    from isac_imu_fusion.estimation.paper.labels import Labelled
    from isac_imu_fusion.estimation.paper.reference import ReferenceFilter

    inner: Estimator
    if settings.estimator == "isac_only":
        inner = IsacOnly(settings)
    elif fix is None:
        raise SettingsError(f"{settings.estimator} cannot start without a fix")
    else:
        inner = (ImuOnly if settings.estimator == "imu_only" else ReferenceFilter)(settings, fix)
    return Labelled(inner, fix, lambda start: _geometric(settings, start, False))


def _geometric(settings: Settings, fix: Fix | None, smooth: bool) -> Estimator:
    from isac_imu_fusion.estimation.geometric.filter import GeometricFilter

    return GeometricFilter(settings, fix, smooth=smooth)
