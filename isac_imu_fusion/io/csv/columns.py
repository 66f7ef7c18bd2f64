"""The columns of our CSV files, for the readers and the writers alike."""

from __future__ import annotations

from dataclasses import fields
from typing import NamedTuple

from isac_imu_fusion.core.estimates import Estimates

GYRO = ("gx", "gy", "gz")
ACCEL = ("ax", "ay", "az")
MAGNETIC = ("mx", "my", "mz")
GNSS = ("east", "north")
WHEELS = ("forward", "left", "up")
GNSS_STD, WHEELS_STD = (tuple(f"{axis}_std" for axis in axes) for axes in (GNSS, WHEELS))

REQUIRED_PATHS = ("t", "path_id", "kind", "phase", "aod", "amplitude")
OPTIONAL_PATHS = (
    *("phase_std", "delay", "flags"),
    *("elevation", "aod_std", "elevation_std", "delay_std"),
)

# The twist's covariance would add twelve columns; it travels in the messages.
ESTIMATES = tuple(
    field.name
    for field in fields(Estimates)[1:]
    if field.name not in ("velocity_covariance", "rate_variance")
)


class Stored(NamedTuple):
    """Where `Truth` keeps a column: a field, and the place on its last axis if it is a vector."""

    field: str
    axis: int | None = None


def _scalars(*names: str) -> dict[str, Stored]:
    return {name: Stored(name) for name in names}


def _vector(prefix: str, field: str, axes: str | tuple[str, ...] = "xyz") -> dict[str, Stored]:
    return {prefix + name: Stored(field, axis) for axis, name in enumerate(axes)}


# truth.csv has the plane's columns, the scatterers' of the plane, and then the same for space.
TRUTH_PLANE = {
    **_scalars("target_id", "doppler", "speed", "heading", "forward_velocity", "yaw_rate"),
    **_scalars("gyro_bias", "accel_bias", "tx_yaw"),
    **_vector("tx_", "tx_position", "xy"),
    **_vector("rx_", "rx_position", "xy"),
    **_vector("target_", "target_position", "xy"),
    **_vector("target_v", "target_velocity", "xy"),
}
SCATTERER_PLANE = {
    "id": Stored("scatterer_id"),
    **_vector("", "scatterer_position", "xy"),
    "visible": Stored("scatterer_visible"),
}
TRUTH_SPACE = {
    "tx_z": Stored("tx_height"),
    **_scalars("tx_roll", "tx_pitch", "lateral_velocity", "vertical_velocity"),
    **_scalars("roll_rate", "pitch_rate"),
    "rx_z": Stored("rx_height"),
    "target_z": Stored("target_height"),
    "target_vz": Stored("target_climb"),
    **_scalars("los_visible"),
    **_vector("antenna_", "antenna_xyz"),
    **_vector("boresight_", "boresight_rpy", ("roll", "pitch", "yaw")),
    **_scalars("imu_time_offset"),
    **_vector("gyro_bias_", "gyro_biases"),
    **_vector("accel_bias_", "accel_biases"),
}
SCATTERER_SPACE = {"z": Stored("scatterer_height"), **_vector("image_", "scatterer_image")}
# These follow from the others. They are written, to be joined with estimate.csv, but not read.
TRUTH_DERIVED = _scalars(
    "target_range", "target_bearing", "target_speed", "target_course", "rx_range"
)


def per_target(field: str) -> bool:
    """Whether a field of `Truth` has an axis of targets."""
    return field == "doppler" or field.startswith("target_")
