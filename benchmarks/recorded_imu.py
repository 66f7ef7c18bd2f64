"""A real car's IMU log and trajectory, with a simulated radio, through the nodes."""

import argparse
import os
from pathlib import Path

from figures import Figure, main
from harness import Run

from isac_imu_fusion.core.errors import InputError

_MOUNT_RPY = (0.01109, -0.11796, 3.04758)


def measure(options: argparse.Namespace) -> list[Figure]:
    """The rtk_car_parking log of the public test data; 0 seconds is all of it."""
    data = (
        os.environ.get("ISAC_IMU_FUSION_DATA")
        or Path(__file__).resolve().parents[2] / "shared/data"
    )
    folder = Path(data, "imu", "rtk_car_parking")
    if not folder.is_dir():
        raise InputError(f"{folder} does not exist; set ISAC_IMU_FUSION_DATA to the data's folder")
    scenario = {"recording": str(folder), "imu_mount_rpy": _MOUNT_RPY}
    with Run(options, scenario, paced=True) as run:
        run.to_end()
    speed = Figure("median speed error, m/s", run.summary().speed_error)
    return [*run.accuracy(), speed, *run.losses(), run.difference_from_offline()]


if __name__ == "__main__":
    main(measure, seconds=0.0)
