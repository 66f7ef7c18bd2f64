import sys
from pathlib import Path

import pytest

# These tests share their helpers and assertions with those that start the nodes themselves.
sys.path.append(str(Path(__file__).resolve().parents[1] / "nodes"))


@pytest.fixture
def processes(tmp_path):
    import live

    with live.Processes(tmp_path) as started:
        yield started


@pytest.fixture
def probe():
    import live
    from launches import ESTIMATES

    with (
        live.ros_context() as context,
        live.Probe(context, live.fresh_namespace(), ESTIMATES) as made,
    ):
        yield made
