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
    return settings.estimator != "isac_only" and not stands_still(settings)


def stands_still(settings: Settings) -> bool:
    """Whether the TX is fixed, so that nothing but the radio is needed."""
    return settings.platform == "fixed"


def needs_los(settings: Settings) -> bool:
    """Whether a frame without the LoS is of no use, as to the paper's estimators."""
    return settings.estimator != "geometric"


def takes_aiding(settings: Settings) -> bool:
    """Whether the estimator can use measured velocities."""
    return settings.estimator == "geometric" and not stands_still(settings)


def aiding_sensors(settings: Settings) -> tuple[str, ...]:
    """Those of `gnss` and `wheels` that are used throughout the run."""
    asked = {"gnss": settings.aiding.gnss, "wheels": settings.aiding.wheels}
    return tuple(name for name, on in asked.items() if on and takes_aiding(settings))


def check_choice(settings: Settings, smooth: bool) -> None:
    """Refuse settings that no estimator can honour."""
    if smooth and settings.estimator != "geometric":
        raise SettingsError(f"only the geometric estimator can smooth, not {settings.estimator}")
    if stands_still(settings) and settings.estimator != "geometric":
        raise SettingsError(
            f"{settings.estimator} is for a moving TX: with platform fixed, leave estimator unset"
        )
    unset = settings.initial.missing_half
    if unset and needs_fix(settings) and math.isnan(settings.boot.rx_bearing):
        raise SettingsError(
            f"{unset} is not set: {settings.estimator} needs both initial.speed and "
            "initial.heading, or boot.rx_bearing for a boot fix"
        )


def make_estimator(settings: Settings, fix: Fix | None, smooth: bool = False) -> Estimator:
    """A new run of the chosen estimator."""
    if stands_still(settings):
        from isac_imu_fusion.estimation.fixed.tracker import FixedTracker

        return FixedTracker(settings, smooth=smooth)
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
