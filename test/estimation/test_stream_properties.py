"""What holds for any batching, any interleaving and any garbage."""

import functools
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from stream_support import (
    MS,
    SECOND,
    START,
    YEARS,
    assert_same,
    between,
    edited,
    joined,
    offline,
    scene,
    without,
)

from isac_imu_fusion.core.estimates import Status
from isac_imu_fusion.core.records import GnssVelocities
from isac_imu_fusion.core.settings import ESTIMATORS
from isac_imu_fusion.estimation.intake.timeline import Timeline
from isac_imu_fusion.estimation.stream import FusionStream

GARBAGE = [np.nan, np.inf, -np.inf, 0.0, -1.0, 1e308, -1e30, 1e-300, 1e5, 60.0, 3.0]
seeds = st.integers(0, 2**32 - 1)


def examples(count):
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


@functools.cache
def faulty_recording(estimator, labelled):
    """Two passes of a scene with gaps, repeats, missing AoDs and a boot fix; and its result."""
    chunk, configured = scene(
        estimator, boot=True, duration=0.5, frame_period=1e-3, targets=2, labelled=labelled
    )
    frames = without(chunk.frames, START + 300 * MS, START + 370 * MS)
    frames = edited(frames, "aod", frames.frame_index % 3 == 1, np.nan)
    frames = joined(frames[:100], frames[90:])
    imu = without(chunk.imu, START + 100 * MS, START + 220 * MS)
    imu = edited(imu, "gyro", slice(1005, None, 2), np.nan)
    sensors = frames, imu, chunk.magnetic, chunk.gnss
    arrivals = [np.maximum.accumulate(batch.stamp_ns) for batch in sensors]
    arrivals = [np.concatenate((times, times + 1500 * MS)) for times in arrivals]
    sensors = [joined(batch, batch) for batch in sensors]
    return configured, sensors, arrivals, offline(configured, *sensors)


@pytest.mark.parametrize(
    ("estimator", "labelled"), [*((name, True) for name in ESTIMATORS), ("reference", False)]
)
@examples(3)
@given(seed=seeds, polling=st.sampled_from([0.2, 1.0]))
def test_batching_and_interleaving_change_nothing(estimator, labelled, seed, polling):
    configured, sensors, arrivals, (expected, health) = faulty_recording(estimator, labelled)
    random, stream = np.random.default_rng(seed), FusionStream(configured)
    adders = stream.add_frames, stream.add_imu, stream.add_magnetic, stream.add_gnss
    deliveries = []
    for batch, times, add in zip(sensors, arrivals, adders, strict=True):
        # Each sensor has its own lag and batches of its own lengths, together within the skew.
        lag = random.integers(300 * MS)
        cuts = times[0] + np.cumsum(random.integers(1, 100 * MS, 200))
        edges = [0, *times.searchsorted(cuts).tolist()]
        deliveries += [
            (cut + lag, add, batch[begin:end])
            for cut, begin, end in zip(cuts, edges, edges[1:], strict=False)
            if end > begin
        ]
    parts = []
    for _, add, batch in sorted(deliveries, key=lambda delivery: delivery[0]):
        add(batch)
        if random.random() < polling:
            parts.append(stream.poll())
    assert_same(joined(*parts, stream.finish()), expected)
    assert (stream.health().counts, stream.health().resets) == (health.counts, 1)


@examples(150)
@given(
    steps=st.lists(
        st.sampled_from([MS] * 6 + [15 * MS] * 6 + [0, -MS, 60 * MS, -SECOND, YEARS, -YEARS]),
        min_size=1,
        max_size=60,
    ),
    cuts=st.sets(st.integers(1, 59)),
)
def test_a_timeline_gives_rising_runs_and_accounts_for_every_sample(steps, cuts):
    stamps = START + np.cumsum(steps)
    batch = GnssVelocities(stamps, np.zeros((len(stamps), 2)))

    def sort_out(edges):
        counts, runs = Counter(), []
        timeline = Timeline("x", counts)
        parts = [batch[begin:end] for begin, end in pairwise(edges)]
        pieces = [piece for part in parts if len(part) for piece in timeline.push(part)]
        for piece in pieces + timeline.flush():
            runs += [[]] * piece.starts_segment
            runs[-1] = runs[-1] + piece.samples.stamp_ns.tolist()
        return runs, counts

    runs, counts = sort_out([0, len(stamps)])
    assert sort_out([0, *sorted(cuts), 60]) == (runs, counts)
    assert all((np.diff(run) > 0).all() for run in runs)
    assert sum(map(len, runs)) + sum(counts.values()) == len(stamps)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("estimator", ESTIMATORS)
@examples(6)
@given(seed=seeds, share=st.sampled_from([0.01, 0.1, 0.6]), stamps_too=st.booleans())
def test_garbage_leaves_the_state_finite(estimator, seed, share, stamps_too):
    chunk, configured = scene(estimator, duration=0.4, visibility=1.0)
    random = np.random.default_rng(seed)
    end = START + 150 * MS

    def spoiled(batch, names, values):
        for name in names:
            column = getattr(batch, name).copy()
            hit = random.random(column.shape) < share * random.random()
            column[hit] = random.choice(values, hit.sum())
            batch = replace(batch, **{name: column})
        return batch

    frames, imu = between(chunk.frames, START, end), between(chunk.imu, START, end)
    frames = spoiled(frames, ("phase", "aod", "amplitude", "phase_std", "delay"), GARBAGE)
    frames = spoiled(frames, ("kind", "flags"), [1, 2, 3, 9, 255])
    frames = spoiled(frames, ("path_id",), [-1, 0, 1, 2, 77, 2**63 - 1])
    imu = spoiled(imu, ("gyro", "accel", "gyro_variance", "accel_variance"), GARBAGE)
    if stamps_too:
        wild = [0, -1, 2**63 - 1, -(2**63), START + YEARS, START]
        frames, imu = (spoiled(batch, ("stamp_ns",), wild) for batch in (frames, imu))

    stream = FusionStream(configured)
    stream.add_frames(joined(frames, between(chunk.frames, end, 2 * START)))
    stream.add_imu(joined(imu, between(chunk.imu, end, 2 * START)))
    estimates = stream.finish()
    stream.health()
    usable = estimates[(estimates.status != Status.INITIALISING) & (estimates.target_id == 1)]
    for name in ("doppler", "doppler_std", "speed", "speed_std", "heading", "heading_std"):
        assert np.isfinite(getattr(usable, name)).all(), name
    assert usable.stamp_ns[-1] == chunk.frames.stamp_ns[-1]
