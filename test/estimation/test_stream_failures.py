"""Estimators that fail, and data that is much rejected."""

from dataclasses import replace

import numpy as np
import pytest
from stream_support import (
    MS,
    START,
    between,
    doppler_error,
    edited,
    interpreted,  # noqa: F401
    joined,
    offline,
    play,
    scene,
)

from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.estimation.stream import FusionStream

FAULT_NS = START + 250 * MS


class Failing:
    """A real estimator, which fails at one frame."""

    def __init__(self, inner, failure):
        self._inner, self._failure = inner, failure

    def __getattr__(self, name):
        return getattr(self._inner, name)

    def process(self, frames):
        estimates = self._inner.process(frames)
        if FAULT_NS not in frames.stamp_ns:
            return estimates
        if self._failure is None:
            return replace(estimates, speed=estimates.speed * np.nan)
        raise self._failure


def failing_stream(settings, failure, smooth=False):
    class Stream(FusionStream):
        def _new_estimator(self, settings, fix):
            return Failing(super()._new_estimator(settings, fix), failure)

    return Stream(settings, smooth=smooth)


@pytest.mark.parametrize(
    ("estimator", "smooth", "failure", "tick_ns"),
    [
        ("geometric", False, np.linalg.LinAlgError("Singular matrix"), 5 * MS),
        ("geometric", True, ZeroDivisionError("division by zero"), 50 * MS),
        ("reference", False, None, 5 * MS),
        ("reference", False, OverflowError("too large"), 10_000 * MS),
    ],
)
def test_a_numerical_failure_restarts_the_estimator(estimator, smooth, failure, tick_ns):
    chunk, settings = scene(estimator, duration=0.7, visibility=1.0)
    stream = failing_stream(settings, failure, smooth)
    estimates = joined(play(stream, chunk.frames, chunk.imu, tick_ns=tick_ns), stream.finish())
    np.testing.assert_array_equal(estimates.stamp_ns, chunk.frames.stamp_ns)
    assert np.isnan(estimates.doppler[estimates.stamp_ns == FAULT_NS]).all()
    assert doppler_error(between(estimates, START + 550 * MS, 2 * START), chunk.truth) < 0.05
    health = stream.health()
    assert health.counts["numerical_restarts"] in (1, 2)
    assert str(failure or "diverged") in health.warnings["numerical"]


@pytest.mark.parametrize("estimator", ["reference", "isac_only", "imu_only"])
def test_a_doppler_beyond_the_fastest_target_is_withheld_and_reported(estimator):
    chunk, settings = scene(estimator, duration=0.3)
    estimates, health = offline(
        settings.updated({"target.max_speed": 0.2}), chunk.frames, chunk.imu
    )
    assert not (np.abs(estimates.doppler) > 0.4 / settings.radio.wavelength).any()
    assert "target.max_speed" in health.warnings["doppler_bound"]


def test_much_rejected_data_is_reported_while_it_lasts():
    chunk, settings = scene("imu_only", duration=8.0, frame_period=5e-3, visibility=1.0)
    early = chunk.frames.frame_index < 200
    frames = edited(chunk.frames, "phase", early & (chunk.frames.kind == PathKind.STATIC), np.nan)
    stream, said = FusionStream(settings), []
    for second in range(8):
        span = START + second * 1000 * MS, START + (second + 1) * 1000 * MS
        stream.add_frames(between(frames, *span))
        stream.add_imu(between(chunk.imu, *span))
        stream.poll()
        said.append(stream.health().warnings.get("paths_unusable", ""))
    assert said[0].startswith("50% of the paths are unusable, mostly since a value is not finite")
    assert said[-1] == ""
