"""Fixtures for all tests, and an environment that keeps their DDS traffic to themselves."""

import faulthandler
import os
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[1]

# Each pytest process gets a domain of its own. Linux keeps the ports of domains 1-101 clear of its
# ephemeral range, and 0 is where the user's own nodes are.
os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 101)
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
for variable in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
    os.environ.pop(variable, None)

# The matrices are small: BLAS threads only take the cores that the other processes need.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# Fast DDS can deadlock while it holds the GIL. Only faulthandler's own thread can end that.
_HUNG_TEST, _HUNG_EXIT = 900, 120  # s
_terminal = None


def pytest_configure():
    global _terminal
    _terminal = os.dup(2)


def pytest_runtest_logstart():
    faulthandler.dump_traceback_later(_HUNG_TEST, exit=True, file=_terminal)


def pytest_unconfigure():
    faulthandler.dump_traceback_later(_HUNG_EXIT, exit=True, file=_terminal)


@pytest.fixture(autouse=True, scope="module")
def _compilation_stays_on():
    """A node's start or a benchmark may turn it off, which would slow every later test."""
    yield
    from isac_imu_fusion.core import jit

    jit.set_compilation(True)


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public recordings, which are not part of the repository."""
    folder = Path(os.environ.get("ISAC_IMU_FUSION_DATA") or CHECKOUT.parent / "shared" / "data")
    if not folder.is_dir():
        pytest.skip(f"no public test data at {folder}; set ISAC_IMU_FUSION_DATA to its folder")
    return folder
