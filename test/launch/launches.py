"""Running the launch files as a user does."""

import subprocess
from pathlib import Path

import live

from isac_imu_fusion.io.messages import topics

CHECKOUT = Path(__file__).resolve().parents[2]
ESTIMATES = (topics.MOTION, topics.DOPPLER)
PATIENT = "output.max_wait:=3600"  # keeps a busy machine from shedding frames
HEARD = "output.wait_for:=motion@probe,doppler@probe"  # or the probe may miss the first estimates


def command(name, *words, **arguments):
    assignments = (f"{key}:={value}" for key, value in arguments.items())
    return ["ros2", "launch", str(CHECKOUT / "launch" / f"{name}.launch.py"), *assignments, *words]


def finished(name, *words, **arguments):
    result = subprocess.run(
        command(name, *words, **arguments),
        capture_output=True,
        text=True,
        check=False,
        timeout=live.PATIENCE,
    )
    return result.returncode, result.stdout + result.stderr
