"""The Fast DDS profile of our processes, which has lost messages sent again promptly."""

from __future__ import annotations

import importlib.metadata
import os
from pathlib import Path

from isac_imu_fusion.core.share import shared_path

_VARIABLES = {2: "FASTRTPS_DEFAULT_PROFILES_FILE", 3: "FASTDDS_DEFAULT_PROFILES_FILE"}
_LOCAL_PROFILES = ("DEFAULT_FASTRTPS_PROFILES.xml", "DEFAULT_FASTDDS_PROFILES.xml")
_FIRST_RCLPY_ON_FAST_DDS_3 = 9  # Kilted


def choose_profile() -> None:
    """Name our profile, unless the user has one. Other middlewares ignore it."""
    os.environ.update(profile_environment())


def profile_environment() -> dict[str, str]:
    """The variable that names our profile; none if the user has a profile."""
    named = any(variable in os.environ for variable in _VARIABLES.values())
    if named or any(Path(name).exists() for name in _LOCAL_PROFILES):
        return {}
    try:
        rclpy_major = int(importlib.metadata.version("rclpy").partition(".")[0])
    except importlib.metadata.PackageNotFoundError:
        return {}  # each version refuses the other's spelling
    version = 3 if rclpy_major >= _FIRST_RCLPY_ON_FAST_DDS_3 else 2
    return {_VARIABLES[version]: str(shared_path(f"config/fastdds{version}.xml"))}
