"""Estimators that fail, and data that is finite but hostile."""

from dataclasses import replace

import numpy as np
import pytest
from stream_support import (
    MS,
    START,
    assert_same,
    between,
    checked,
    doppler_error,
    edited,
    joined,
    live,
    offline,
    play,
    scene,
    without,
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


def test_after_garbage_the_filter_starts_afresh_at_the_same_frame_live_and_offline():
    chunk, settings = scene("geometric", duration=1.0, visibility=1.0, gyro_model="physical")
    hit = np.flatnonzero(np.isin(chunk.frames.frame_index, np.arange(350, 700)))
    frames = edited(chunk.frames, "phase", hit, np.random.default_rng(0).uniform(-3, 3, len(hit)))
    estimates, health = offline(settings, frames, chunk.imu)
    assert_same(live(settings, frames, chunk.imu, tick_ns=7 * MS)[0], estimates)
    assert health.counts["disturbance_restarts"] == 1
    assert np.isnan(between(estimates, START + 400 * MS, START + 600 * MS).speed).all()
    assert "all phases were random" in health.warnings["disturbance"]


def test_phases_that_are_as_noisy_as_they_say_are_no_garbage():
    chunk, settings = scene("geometric", los_phase_std=0.3, visibility=1.0, gyro_model="physical")
    assert checked(settings, chunk.frames, chunk.imu) == {}


def test_a_short_shock_or_a_gap_restarts_nothing():
    chunk, settings = scene("geometric", duration=1.0, gyro_model="physical")
    imu = edited(chunk.imu, "accel", (slice(1300, 1310), 2), 90.0)
    frames = without(chunk.frames, START + 405 * MS, START + 560 * MS)
    assert checked(settings, frames, imu) == {}


def hostile(random, frames, imu):
    """Some of: random phases and angles, bursts of stamps, and violent motion."""
    kinds = random.permutation(["phases", "angles", "stamps", "motion"])[: random.integers(1, 5)]
    rows = len(frames.phase)
    if "phases" in kinds:
        hit = random.random(rows) < random.choice([0.2, 1.0])
        frames = edited(frames, "phase", hit, random.uniform(-np.pi, np.pi, hit.sum()))
    if "angles" in kinds:
        frames = replace(
            frames,
            aod=random.uniform(-np.pi, np.pi, rows),
            elevation=random.uniform(-np.pi / 2, np.pi / 2, rows),
            delay=random.exponential(1e-7, rows),
            amplitude=10.0 ** random.uniform(-2.0, 1.0, rows),
        )
    if "stamps" in kinds:
        index, size = np.arange(len(frames)), random.integers(2, 30)
        stamps = frames.stamp_ns[index // size * size] + index % size * random.choice([1, 10_000])
        frames = replace(frames, stamp_ns=stamps)
    if "motion" in kinds:
        held = np.arange(len(imu)) // random.choice([1, 10, 100])
        gyro, accel = (random.normal(0.0, size, (len(imu), 3))[held] for size in (20.0, 80.0))
        imu = replace(imu, gyro=imu.gyro + gyro, accel=imu.accel + accel)
    return frames, imu


def run_through_hostile_data(seed, platform, estimator="geometric"):
    """The estimates of 0.3 s of sound data, 0.4 s of hostile data and 2 s of sound data."""
    changes = {"duration": 2.7, "visibility": 1.0, "scatterers": 3, "gyro_model": "physical"}
    changes |= {"tx_speed": 0.0 if platform == "fixed" else 3.0, "target_speed": 3.0}
    reference = "body" if platform == "free" else "los"
    chunk, settings = scene(estimator, seed=seed, aod_reference=reference, **changes)
    settings = settings.updated({"platform": platform, "target.max_speed": 8.0})
    begin, end = START + 300 * MS, START + 700 * MS
    sensors = chunk.frames, chunk.imu
    spoiled = hostile(np.random.default_rng(seed), *(between(s, begin, end) for s in sensors))
    stream = FusionStream(settings)
    frames, imu = (
        joined(between(sound, 0, begin), bad, between(sound, end, 2 * START))
        for sound, bad in zip(sensors, spoiled, strict=True)
    )
    estimates = joined(play(stream, frames, imu, tick_ns=50 * MS), stream.finish())
    return estimates, chunk.truth, settings, stream.health()


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("seed", "platform", "estimator"),
    [
        *((seed, "vehicle", "geometric") for seed in range(3)),
        (3, "free", "geometric"),
        *((seed, "fixed", "geometric") for seed in (4, 5)),
        (6, "vehicle", "isac_only"),
    ],
)
def test_hostile_data_raises_nothing_and_sound_data_is_followed_again(seed, platform, estimator):
    estimates, truth, settings, _ = run_through_hostile_data(seed, platform, estimator)
    bound = 2.0 * settings.target.max_speed / settings.radio.wavelength
    assert not (np.abs(estimates.doppler) > bound).any()
    last = between(estimates, START + 2200 * MS, 2 * START)
    last = last[last.target_id == 1]
    true = np.interp(last.stamp_ns - START, truth.stamp_ns - START, truth.doppler[:, 0])
    assert len(last) > 900
    assert np.median(np.abs(last.doppler - true)) < 10.0 + 0.03 * np.abs(true).mean()
