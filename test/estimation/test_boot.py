"""The boot fix, and starting without one."""

import math
from dataclasses import replace

import numpy as np
import pytest
from stream_support import (
    MS,
    START,
    assert_same,
    between,
    live,
    offline,
    play,
    scene,
)

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.estimates import Status
from isac_imu_fusion.core.records import GnssVelocities, MagneticSamples
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.boot import boot_fix
from isac_imu_fusion.estimation.interface import BodyImu
from isac_imu_fusion.estimation.stream import FusionStream

BEARING = 0.4


def drive(seed, *, yaw=2.9, speed=6.0, turn=0.0, accel=0.0, tilt=(0.0, 0.0), declination=0.0):
    """A second of readings that ends, at time zero, at the given yaw and forward velocity."""
    random = np.random.default_rng(seed)
    stamps = np.arange(-100, 0) * 10 * MS
    time = stamps / 1e9
    yaws, speeds = yaw + turn * time, speed + accel * time
    lean = matrix_from_rpy((*tilt, 0.0))
    towards_north = np.pi / 2 - declination - yaws + random.normal(0.0, math.radians(5.0), 100)
    field = np.stack([np.cos(towards_north), np.sin(towards_north), np.full(100, -2.0)], axis=1)
    velocity = (speeds * np.stack([np.cos(yaws), np.sin(yaws)])).T + random.normal(0, 0.1, (100, 2))
    force = np.stack([np.zeros(100) + accel, speeds * turn, np.zeros(100)], axis=1)
    gyro, valid = np.tile([0.0, 0.0, turn], (100, 1)) @ lean, np.ones(100, bool)
    imu = BodyImu(stamps, gyro, force + [0, 0, 9.81] @ lean, valid, valid, 0 * time, 0 * time)
    return imu, MagneticSamples(stamps, 2e-5 * field @ lean), GnssVelocities(stamps, velocity)[::10]


def fix_of(readings, **changes):
    settings = Settings().updated({"boot.rx_bearing": BEARING, **changes})
    return boot_fix(settings, 0, np.eye(3), *readings)


@pytest.mark.parametrize(
    "motion",
    [{}, {"turn": 0.5, "accel": 1.5}, {"speed": 0.0}, {"speed": -3.0}, {"declination": 0.2}],
    ids=str,
)
def test_the_fix_is_right_and_as_good_as_it_says(motion):
    speed = motion.get("speed", 6.0)
    heading = 2.9 - BEARING + math.pi * (speed < 0)
    boot = {"declination": motion.get("declination", 0.0)}
    fixes = [fix_of(drive(seed, **motion), boot=boot) for seed in range(40)]
    speed_errors = [(fix.speed - abs(speed)) / fix.speed_std for fix in fixes]
    heading_errors = [wrap(fix.heading - heading) / fix.heading_std for fix in fixes]
    for errors in (speed_errors, heading_errors):
        assert 0.4 < np.sqrt(np.mean(np.square(errors))) < 1.3
    assert max(fix.speed_std for fix in fixes) < 0.1
    assert max(fix.heading_std for fix in fixes) < 0.02


@pytest.mark.parametrize("tilt", [(0.15, 0.0), (0.0, -0.12), (-0.2, 0.2)])
def test_tilt_is_compensated(tilt):
    fix = fix_of(drive(0, tilt=tilt), imu={"accel_bias_walk": 0.01})
    assert abs(wrap(fix.heading - 2.9 + BEARING)) < min(0.06, 3 * fix.heading_std)
    assert fix.speed == pytest.approx(6.0, abs=0.15)


@pytest.mark.parametrize("offset", [0.2, 0.75, 3.0])
def test_a_magnetometer_that_contradicts_the_course_gives_way_to_it(offset):
    for seed in range(10):
        imu, magnetic, gnss = drive(seed)
        sound = fix_of((imu, magnetic, gnss))
        fix = fix_of(
            (imu, replace(magnetic, field=magnetic.field + 2e-5 * offset * np.eye(3)[0]), gnss)
        )
        assert abs(wrap(fix.heading - 2.9 + BEARING)) < min(3.0 * fix.heading_std, 0.05)
        assert ("GNSS course disagree" in fix.warning, sound.warning) == (True, "")


def test_a_free_device_takes_its_fix_from_gnss_alone():
    _, _, gnss = drive(0, turn=0.3)
    fix = fix_of((None, None, gnss), platform="free")
    assert abs(wrap(fix.heading - 2.9 + BEARING)) < 2.0 * fix.heading_std < 0.2
    assert abs(fix.speed - 6.0) < 2.0 * fix.speed_std


def test_bad_readings_are_left_out():
    imu, magnetic, gnss = drive(1)
    magnetic.field[5], magnetic.field[6], magnetic.field[40:45] = (
        np.nan,
        0.0,
        -magnetic.field[40:45],
    )
    gnss.velocity[2], gnss.velocity[7] = np.inf, 90.0
    fix = fix_of((imu, magnetic, gnss))
    assert (fix.speed, fix.heading) == pytest.approx((6.0, 2.9 - BEARING), abs=0.1)
    assert fix.speed_std < 0.1


def test_without_the_imu_the_fix_is_less_certain():
    imu, magnetic, gnss = drive(2, turn=0.5)
    blind = fix_of((None, magnetic, gnss))
    assert blind.heading_std > 1.3 * fix_of((imu, magnetic, gnss)).heading_std
    assert abs(wrap(blind.heading - 2.9 + BEARING)) < 3 * blind.heading_std


def test_readings_from_before_the_first_frame_start_the_estimator_there():
    chunk, settings = scene(boot=True, duration=0.3, imu_mount_rpy=(math.pi, 0.0, 1.0))
    sensors = chunk.frames, chunk.imu, chunk.magnetic, chunk.gnss
    estimates, health = offline(settings, *sensors)
    assert (health.counts, health.warnings) == ({}, {})
    assert estimates.speed[0] == pytest.approx(chunk.truth.speed[0], abs=0.15)
    assert estimates.heading[0] == pytest.approx(chunk.truth.heading[0], abs=0.04)
    assert_same(play(FusionStream(settings), *sensors)[:500], estimates[:500])


def test_joining_mid_stream_gives_blank_rows_until_the_fix():
    chunk, settings = scene(boot=True, duration=0.3)
    whole = chunk.frames, between(chunk.imu, START, 2 * START)
    boot = [
        replace(batch, stamp_ns=batch.stamp_ns + 1000 * MS)
        for batch in (chunk.magnetic, chunk.gnss)
    ]
    settings = settings.updated({"boot.duration": 0.2})
    estimates, health = offline(settings, *whole, *boot)
    assert_same(live(settings, *whole, *boot)[0], estimates)
    assert health.counts == {"frames_before_start": 400}
    assert (estimates.status[:400] == Status.INITIALISING).all()
    assert np.isnan(estimates.speed[:400]).all()
    assert estimates.speed[400] == pytest.approx(5.0, abs=0.3)


@pytest.mark.parametrize(
    ("changes", "missing", "cause"),
    [
        ({"boot.rx_bearing": math.nan}, None, "boot.rx_bearing"),
        ({}, "magnetic", "magnetometer"),
        ({}, "gnss", "GNSS"),
    ],
)
def test_the_reference_filter_says_what_it_waits_for(changes, missing, cause):
    chunk, settings = scene(boot=True, duration=0.3)
    settings = settings.updated(changes)
    boot = [None if name == missing else getattr(chunk, name) for name in ("magnetic", "gnss")]
    estimates, health = live(settings, chunk.frames, chunk.imu, *boot)
    assert len(estimates) == len(chunk.frames)
    assert np.isnan(estimates.doppler).all()
    assert cause in health.waiting_for
    with pytest.raises(InputError, match=cause):
        offline(settings, chunk.frames, chunk.imu, *boot)


@pytest.mark.parametrize("bearing", [math.nan, 0.0])
def test_the_geometric_filter_starts_cold(bearing):
    chunk, settings = scene("geometric", boot=True, gyro_model="physical", frame_period=125e-6)
    estimates, health = offline(
        settings.updated({"boot.rx_bearing": bearing}), chunk.frames, chunk.imu
    )
    assert estimates.speed[-1] == pytest.approx(5.0, abs=0.3)
    assert ("boot_fix" in health.warnings) == (bearing == 0.0)
