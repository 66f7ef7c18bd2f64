"""The node mends and names faulty sensors as `fuse` does."""

from dataclasses import replace

import numpy as np
import pytest
from live import assert_same_estimates, offline
from rig import encoded, scene

pytestmark = pytest.mark.ros


def test_bunched_stamps_are_mended_and_named(rig):
    settings, chunk = scene(frame_period=5e-4)
    index = np.arange(len(chunk.frames))
    stamps = chunk.frames.stamp_ns[index // 8 * 8 + 7] + index % 8 * 10_000
    bunched = replace(chunk, frames=replace(chunk.frames, stamp_ns=stamps))
    node = rig(settings)
    estimates = node.run(bunched)
    assert "the radio's stamps are bunched" in node.fresh_status().message
    assert_same_estimates(estimates, offline(settings, bunched))
    assert estimates.doppler[-1] == pytest.approx(chunk.truth.doppler[-1, 0], rel=0.05)


@pytest.mark.parametrize(
    ("factor", "words"), [(0.0, "the gyro never changes"), (-1.0, "has the opposite sign")]
)
def test_a_dead_or_negated_gyro_is_named_while_the_run_lasts(rig, factor, words):
    settings, chunk = scene(duration=2.0, frame_period=5e-4, imu_rate=200.0, manoeuvre=True)
    node = rig(settings.updated({"estimator": "imu_only"}))
    node.send(encoded(replace(chunk, imu=replace(chunk.imu, gyro=factor * chunk.imu.gyro))))
    status = node.until(lambda: words in (status := node.fresh_status()).message and status)
    assert status.level == status.WARN
