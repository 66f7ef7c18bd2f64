"""Scenes, and ways of feeding them to a stream."""

import functools
from dataclasses import fields, replace

import numpy as np
import pytest

from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.jit import DISABLE_VARIABLE
from isac_imu_fusion.estimation.dry_run import DryRun
from isac_imu_fusion.estimation.feed import fuse_batches
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.evaluation.scenes import benchmark_scenario
from isac_imu_fusion.simulation.simulator import Simulator

MS = 1_000_000
SECOND = 1000 * MS
START = 1_700_000_000 * SECOND
YEARS = 3 * 365 * 86_400 * SECOND


@pytest.fixture(autouse=True)
def interpreted(monkeypatch):
    """For a test module that imports it: its kernels run as plain Python."""
    monkeypatch.setenv(DISABLE_VARIABLE, "1")


@functools.cache
def scene(estimator="reference", *, boot=False, seed=3, **changes):
    """A chunk and its settings. By default 1 s at 2 kHz, which is quick and does not alias."""
    changes = {"frame_period": 5e-4, "gyro_model": "paper", **changes}
    simulator = Simulator(benchmark_scenario(seed, **changes), start_ns=START)
    chunk = simulator.step(1.0 + simulator.duration)
    return chunk, simulator.fusion_settings(not boot).updated({"estimator": estimator})


def shifted(batch, by_ns):
    return replace(batch, stamp_ns=batch.stamp_ns + by_ns)


def joined(*parts):
    return type(parts[0]).concatenate(parts)


def between(batch, begin_ns, end_ns):
    return batch[(batch.stamp_ns >= begin_ns) & (batch.stamp_ns < end_ns)]


def without(batch, begin_ns, end_ns):
    return batch[(batch.stamp_ns < begin_ns) | (batch.stamp_ns >= end_ns)]


def edited(batch, column, rows, value):
    values = getattr(batch, column).copy()
    values[rows] = value
    return replace(batch, **{column: values})


def offline(settings, frames, imu, magnetic=None, gnss=None):
    """The estimates and the health of a recording."""
    stream = FusionStream(settings)
    sensors = ([] if batch is None else [batch] for batch in (frames, imu, magnetic, gnss))
    return joined(*fuse_batches(stream, *sensors)), stream.health()


def checked(settings, frames, imu):
    """The warnings about a recording that need no estimator."""
    stream = DryRun(settings)
    stream.add_frames(frames)
    stream.add_imu(imu)
    stream.finish()
    return stream.health().warnings


def play(stream, frames, imu, magnetic=None, gnss=None, *, imu_lag_ns=0, tick_ns=20 * MS):
    """Feed sensors as they would arrive live, and give what the polls return."""
    sensors = [
        (frames, stream.add_frames, 0),
        (imu, stream.add_imu, imu_lag_ns),
        (magnetic, stream.add_magnetic, 0),
        (gnss, stream.add_gnss, 0),
    ]
    sensors = [sensor for sensor in sensors if sensor[0] is not None]
    ticks = [(batch.stamp_ns + lag) // tick_ns for batch, _, lag in sensors]
    parts = []
    for tick in np.unique(np.concatenate(ticks)):
        for (batch, add, _), own in zip(sensors, ticks, strict=True):
            add(batch[int(own.searchsorted(tick)) : int(own.searchsorted(tick, "right"))])
        parts.append(stream.poll())
    return joined(*parts)


def live(settings, *sensors, **options):
    """The estimates and the health of a live run."""
    stream = FusionStream(settings)
    return joined(play(stream, *sensors, **options), stream.finish()), stream.health()


def assert_same(actual, expected, tolerance=0.0):
    assert len(actual) == len(expected) > 0
    np.testing.assert_array_equal(actual.stamp_ns, expected.stamp_ns)
    for column in fields(Estimates)[1:]:
        np.testing.assert_allclose(
            getattr(actual, column.name).astype(float),
            getattr(expected, column.name).astype(float),
            rtol=tolerance,
            atol=tolerance,
            err_msg=column.name,
        )


def doppler_error(estimates, truth, target=0):
    """The median relative error; a row with no estimate counts as infinite."""
    rows = estimates[estimates.target_id == truth.target_id[0, target]]
    true = truth.doppler[truth.stamp_ns.searchsorted(rows.stamp_ns), target]
    return np.median(np.nan_to_num(np.abs(rows.doppler / true - 1.0), nan=np.inf))


def short_of_target(measured):
    """For a check that the filter is known to miss; docs/results.md lists them."""
    return pytest.mark.xfail(reason=f"it gives {measured}", raises=AssertionError, strict=False)
