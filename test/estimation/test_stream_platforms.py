"""A fixed TX, the poses that TF gives, and the reports that three dimensions add."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from stream_support import (
    MS,
    START,
    between,
    checked,
    edited,
    offline,
    play,
    scene,
)

from isac_imu_fusion.core.errors import InputError, SettingsError
from isac_imu_fusion.core.mounting import Mounting
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.dry_run import DryRun
from isac_imu_fusion.estimation.intake.screening import body_imu, clean_frames
from isac_imu_fusion.estimation.stream import FusionStream

EVERY = slice(None)
WIFI = Settings().updated({"radio.carrier_frequency": 5.24e9})
FIXED = WIFI.updated({"platform": "fixed"})


def bench(rate, doppler=4.0, seconds=12.0):
    """A LoS and a moving path with no AoDs, at jittered times with a fifth of the packets lost."""
    random = np.random.default_rng(0)
    count = round(rate * seconds)
    time = ((np.arange(count) + random.uniform(0.0, 0.4, count)) / rate)[random.random(count) > 0.2]
    clock = random.uniform(-np.pi, np.pi, len(time))
    moving = clock + 2.0 * np.pi * doppler * time + random.normal(0.0, 0.03, len(time))
    return Frames.of(
        START + np.round(time * 1e9).astype(np.int64),
        np.full(len(time), 2),
        path_id=np.tile([0, 1], len(time)),
        kind=np.tile([PathKind.LOS, PathKind.TARGET], len(time)),
        phase=np.angle(np.exp(1j * np.column_stack((clock, moving)))).ravel(),
        aod=np.full(2 * len(time), np.nan),
        amplitude=np.tile([1.0, 0.3], len(time)),
    )


@pytest.mark.parametrize("rate", [25, 120])
def test_a_fixed_tx_needs_nothing_but_its_frames(rate):
    frames = bench(rate)
    estimates, health = offline(FIXED, frames, None)
    assert (len(estimates), health.warnings, health.resets) == (len(frames), {}, 0)
    assert np.median(np.abs(estimates.doppler - 4.0)[rate:]) < 0.5

    stream = FusionStream(FIXED)
    assert len(play(stream, frames[:50], None, tick_ns=100 * MS)) > 40
    assert stream.awaited == ""


def test_a_frame_rate_too_low_to_follow_phase_is_refused():
    with pytest.raises(InputError, match=r"too low to follow phase: send 25 Hz or more"):
        offline(FIXED, bench(3), None)


def test_a_moving_tx_is_told_what_it_lacks():
    frames, (chunk, settings) = bench(120, seconds=1.0), scene("geometric")
    with pytest.raises(InputError, match="no IMU samples.*set platform to fixed"):
        offline(WIFI, frames, None)
    assert "set platform to fixed" in checked(WIFI, frames, chunk.imu)["no_aod"]
    slow = chunk.frames[np.arange(len(chunk.frames)) % 20 == 0]
    assert "too low to follow phase" in checked(settings, slow, chunk.imu)["frame_rate"]


def test_aods_that_begin_late_are_not_missing():
    chunk, settings = scene("geometric", duration=1.5)
    frames = edited(chunk.frames, "aod", chunk.frames.frame_index < 2100, np.nan)
    assert checked(settings, frames, chunk.imu) == {}


def test_the_papers_estimators_refuse_a_fixed_tx():
    with pytest.raises(SettingsError, match="for a moving TX"):
        FusionStream(FIXED.updated({"estimator": "reference"}))


def test_a_los_that_is_blocked_at_first_is_ordinary():
    chunk, settings = scene("geometric", duration=1.5, aod_reference="body", gyro_model="physical")
    los = chunk.frames.kind == PathKind.LOS
    late = chunk.frames.with_paths(~los | (chunk.frames.frame_index > 2400))
    assert checked(settings, late, chunk.imu) == {}
    assert list(checked(settings, chunk.frames.with_paths(~los), chunk.imu)) == ["no_los"]


def test_new_columns_come_in_radians_and_without_wild_values():
    frames = bench(100, seconds=0.03)[:2]
    frames = replace(
        frames,
        elevation=np.array([30.0, 1e4, np.inf, -90.0]),
        aod_std=np.array([2.0, 0.0, -1.0, np.inf]),
        delay=np.array([0.0, 1e-8, 50.0, -np.inf]),
    )
    counts = Counter()
    clean = clean_frames(frames, WIFI.updated({"radio.aod_unit": "deg"}).radio, counts)
    np.testing.assert_allclose(clean.elevation, [math.pi / 6, np.nan, np.nan, -math.pi / 2])
    np.testing.assert_allclose(clean.aod_std, [math.radians(2.0), np.nan, np.nan, np.nan])
    np.testing.assert_array_equal(clean.delay, [0.0, 1e-8, np.nan, np.nan])
    assert counts == {"elevations_invalid": 2, "delays_invalid": 2}


@pytest.mark.parametrize(
    ("column", "mean", "spread", "key"),
    [
        ("elevation", 12.0, 5.0, "elevation_unit"),
        ("elevation", 1.5, 0.15, "elevation_zero"),
        ("delay", 40.0, 1.0, "delay_unit"),
    ],
)
def test_reports_in_another_unit_are_named(column, mean, spread, key):
    chunk, settings = scene(duration=0.3)
    values = np.random.default_rng(0).normal(mean, spread, len(chunk.frames.phase))
    assert list(checked(settings, replace(chunk.frames, **{column: values}), chunk.imu)) == [key]


def test_all_six_axes_arrive_with_their_own_variances():
    chunk, settings = scene(duration=0.3)
    imu = edited(chunk.imu, "gyro_variance", EVERY, [1e-4, 1e9, 4e-4])
    quarter_turn = np.array([[0.0, -1.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 1.0]])
    body = body_imu(imu, settings.imu, quarter_turn, Counter())
    np.testing.assert_allclose(body.gyro, imu.gyro @ quarter_turn.T)
    np.testing.assert_allclose(body.gyro_variances[0], [10.0, 1e-4, 4e-4])


def test_tfs_poses_reach_the_estimator_unless_the_settings_give_them():
    built = []

    class Stream(DryRun):
        def _new_estimator(self, settings, fix):
            built.append(settings)
            return super()._new_estimator(settings, fix)

    chunk, settings = scene(duration=0.3)
    stream = Stream(settings.updated({"imu.mount_xyz": [0.1, 0.0, 0.0]}))
    first = Mounting(imu_xyz=(1.0, 2.0, 3.0), antenna_rpy=(0.0, 0.0, 0.5), antenna_xyz=(1.5, 0, 1))
    for step, mounting in enumerate((first, first, Mounting(antenna_xyz=(2.0, 0.0, 1.0)))):
        stream.set_mounting(mounting)
        span = START + step * 100 * MS, START + (step + 1) * 100 * MS
        play(stream, between(chunk.frames, *span), between(chunk.imu, *span))
    stream.set_mounting(Mounting(antenna_xyz=(1e6, 0.0, 0.0), antenna_rpy=(math.nan, 0.0, 0.0)))
    assert [made.radio.antenna_xyz for made in built] == [(1.5, 0.0, 1.0), (2.0, 0.0, 1.0)]
    assert (built[1].imu.mount_xyz, built[1].radio.antenna_rpy) == ((0.1, 0, 0), (0, 0, 0.5))
    assert stream.health().counts["invalid_mounts"] == 2
