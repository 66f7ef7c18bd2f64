"""Runs a release's driver and subscriber against a fusion node that is listening."""

import json
import re
import sys
from pathlib import Path

import live
import pytest

RELEASES = Path(__file__).resolve().parents[1] / "releases"


def check_programs(release, processes, namespace, *ros_arguments):
    for name in ("subscriber", "driver"):
        program = [sys.executable, str(RELEASES / f"{release}_{name}.py")]
        processes.start(name, [*program, "--ros-args", "-r", f"__ns:=/{namespace}", *ros_arguments])
    assert processes.processes["subscriber"].wait(live.PATIENCE) == 0, processes.output(
        "subscriber"
    )
    heard = json.loads(re.search("heard (.*)", processes.output("subscriber"))[1])
    assert heard["forward"] == pytest.approx(1.6, rel=0.05)
    assert heard["target"] == 1 and heard["doppler"] == pytest.approx(235.0, rel=0.1)
    assert abs(heard["height"]) < 1e-3
