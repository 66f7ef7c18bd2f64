import contextlib
import signal

import pytest


@pytest.fixture(scope="module")
def context():
    from live import ros_context

    from isac_imu_fusion.nodes.fusion import FusionNode

    FusionNode.prepare()
    with ros_context() as made:
        yield made


@pytest.fixture(autouse=True)
def _restore_signal_handlers():
    """Commands that run in this process take them over."""
    before = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGHUP)}
    yield
    for number, handler in before.items():
        signal.signal(number, handler)


@pytest.fixture
def rig(context):
    """Makes fusion nodes that last until the end of the test."""
    from rig import Rig

    with contextlib.ExitStack() as stack:
        yield lambda *args, **options: stack.enter_context(Rig(context, *args, **options))


@pytest.fixture
def processes(tmp_path):
    from live import Processes

    with Processes(tmp_path) as started:
        yield started
