"""The package's data files, in a checkout or an install, found without ROS."""

from __future__ import annotations

import os
import sys
from pathlib import Path

from isac_imu_fusion.core.errors import InputError


def shared_path(relative: str) -> Path:
    """A file or folder such as `msg` or `config/scenarios`."""
    here = Path(__file__)
    checkout = here.resolve().parents[2]
    ament = os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)
    prefixes = [*here.parents, Path(sys.prefix), *(Path(prefix) for prefix in ament if prefix)]
    for root in (checkout, *(prefix / "share/isac_imu_fusion" for prefix in prefixes)):
        if (root / "package.xml").is_file() and (root / relative).exists():
            return root / relative
    raise InputError(f"share/isac_imu_fusion/{relative} is missing from this install")
