"""Sensors that are dead, scaled or turned, and that contradict each other."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from stream_support import (
    MS,
    START,
    assert_same,
    between,
    checked,
    edited,
    live,
    offline,
    play,
    scene,
)

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.records import ImuSamples
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.dry_run import DryRun
from isac_imu_fusion.estimation.intake.agreement.delays import delay_factor
from isac_imu_fusion.estimation.intake.agreement.windows import PathWindows
from isac_imu_fusion.estimation.intake.imu_checks import check_imu
from isac_imu_fusion.evaluation.scenes import ROWS
from isac_imu_fusion.simulation.simulator import Simulator

EVERY = slice(None)
COLD = {"initial.speed": math.nan, "initial.heading": math.nan}


def blind(estimator="geometric"):
    """A manoeuvre with no scatterers, so that all rests on the IMU."""
    changes = {"manoeuvre": True, "scatterers": 0, "imu_grade": "industrial"}
    return scene(estimator, duration=2.0, frame_period=1e-3, gyro_model="physical", **changes)


def spatial(row, seed=0, **changes):
    scenario = ROWS[row].scenario(seed).updated({"frame_period": 4e-4, **changes})
    simulator = Simulator(scenario, START)
    return simulator.step(1.0 + simulator.duration), simulator.fusion_settings()


def turned(imu, yaw):
    matrix = matrix_from_rpy((0.0, 0.0, yaw))
    return replace(imu, gyro=imu.gyro @ matrix, accel=imu.accel @ matrix)


def scaled(batch, column, factor):
    return replace(batch, **{column: getattr(batch, column) * factor})


def advised(text):
    """The settings that a piece of advice names, with their values."""
    pairs = re.findall(r"((?:imu|radio)\.\w+)(?:, or TF,)? to (\[.*?\]|[\w/,.-]*\w)", text)
    return dict(pairs)


@pytest.mark.parametrize(
    ("sensor", "axes", "first", "frozen", "words"),
    [
        ("gyro", EVERY, 0, False, "the gyro never changes"),
        ("gyro", 2, 0, False, "the gyro's z axis never changes"),
        ("gyro", EVERY, 1400, True, "the gyro stopped changing"),
        ("gyro", EVERY, 1100, False, "the gyro stopped changing"),
        ("accel", EVERY, 0, True, "the accelerometer never changes"),
        ("accel", 0, 1400, True, "the accelerometer's x axis stopped changing"),
    ],
)
def test_a_dead_or_stuck_sensor_is_named_and_not_used(sensor, axes, first, frozen, words):
    chunk, settings = blind("imu_only")
    rows = (slice(first, None), axes)
    imu = edited(chunk.imu, sensor, rows, getattr(chunk.imu, sensor)[first, axes] * frozen)
    estimates, health = offline(settings, chunk.frames, imu)
    assert list(health.warnings) == [f"{sensor}_stuck"]
    assert words in health.warnings[f"{sensor}_stuck"]
    column = "heading_std" if sensor == "gyro" else "speed_std"
    sound, _ = offline(settings, chunk.frames, chunk.imu)
    assert getattr(estimates, column)[-1] > 2.0 * getattr(sound, column)[-1]
    assert_same(live(settings, chunk.frames, imu, tick_ns=70 * MS)[0], estimates)


def test_without_a_gyro_the_band_holds_the_truth():
    chunk, settings = blind()
    estimates, _ = offline(settings, chunk.frames, edited(chunk.imu, "gyro", EVERY, 0.0))
    errors = np.abs(wrap(estimates.heading - chunk.truth.heading))
    assert np.mean(errors < 2.0 * estimates.heading_std) > 0.8


@pytest.mark.parametrize("kind", ["ideal", "planar", "resting", "coarse", "held", "alternating"])
def test_readings_that_keep_still_for_a_good_reason_pass(kind):
    still = {"tx_speed": 0.0} if kind == "resting" else {"manoeuvre": True}
    grade = "0" if kind == "ideal" else "industrial"
    chunk, settings = scene(frame_period=2e-3, gyro_model="physical", imu_grade=grade, **still)
    imu = chunk.imu
    if kind == "planar":
        imu = edited(edited(imu, "gyro", (EVERY, slice(2)), 0.0), "accel", (EVERY, 2), 9.81)
    elif kind == "resting":
        imu = edited(imu, "gyro", slice(300, None), 0.0)
    elif kind == "coarse":
        imu = replace(imu, gyro=imu.gyro.round(3), accel=imu.accel.round(2))
    elif kind == "held":
        imu = replace(imu[np.arange(len(imu)) // 20 * 20], stamp_ns=imu.stamp_ns)
    elif kind == "alternating":
        imu = edited(imu, "gyro", slice(0, None, 2), np.nan)
        imu = edited(imu, "accel", slice(1, None, 2), np.nan)
    assert checked(settings, chunk.frames, imu) == {}


@pytest.mark.parametrize("factor", [2.0, 0.5, 0.25, 3.28, 1000 / 9.81, -1.0])
def test_a_wrong_scale_of_the_accelerometer_is_named_with_what_mends_it(factor):
    chunk, settings = blind()
    imu = scaled(chunk.imu, "accel", factor)
    text = " ".join(checked(settings, chunk.frames, imu).values())
    mended = settings.updated({"imu.accel_scale": advised(text)["imu.accel_scale"]})
    assert mended.imu.accel_scale[0] * factor == pytest.approx(1.0, abs=0.03)
    assert checked(mended, chunk.frames, imu) == {}


@pytest.mark.parametrize(
    ("spoil", "changes", "words"),
    [
        (lambda imu: scaled(imu, "gyro", [1, 1, -1]), {}, "gyro's z axis has the opposite sign"),
        (lambda imu: turned(imu, math.pi), {}, "faces backwards"),
        (lambda imu: turned(imu, math.pi / 2), {}, "faces to the left"),
        (lambda imu: imu, {"imu.gyro_unit": "deg/s"}, "reads in rad/s"),
        (lambda imu: scaled(imu, "accel", -1), {"imu.mount_rpy": [3.1416, 0, 0]}, "as on iOS"),
    ],
)
def test_a_vehicles_turns_show_a_wrong_axis_without_any_scatterer(spoil, changes, words):
    chunk, settings = blind()
    settings, imu = settings.updated(changes), spoil(chunk.imu)
    [text] = checked(settings, chunk.frames, imu).values()
    [advice] = (part for part in text.split(", or if ") if words in part)
    assert checked(settings.updated(advised(advice)), chunk.frames, imu) == {}


@pytest.mark.parametrize("row", ["flat", "mast", "hand"])
def test_the_radio_and_the_imu_say_which_sign_makes_them_agree(row):
    chunk, settings = spatial(row)
    settings = settings.updated(COLD)
    assert checked(settings, chunk.frames, chunk.imu) == {}
    for frames, imu, setting in (
        (scaled(chunk.frames, "phase", -1), chunk.imu, "radio.negate_phase"),
        (scaled(chunk.frames, "aod", -1), chunk.imu, "radio.negate_aod"),
        (chunk.frames, scaled(chunk.imu, "gyro", -1), "imu.gyro_scale"),
    ):
        [text] = checked(settings, frames, imu).values()
        advice = next(part for part in text.split(", or if ") if setting in part)
        assert checked(settings.updated(advised(advice)), frames, imu) == {}


@pytest.mark.parametrize("delays", [False, True])
def test_a_wrong_carrier_is_named(delays):
    chunk, settings = spatial("sub_6")
    frames = chunk.frames if delays else scaled(chunk.frames, "delay", np.nan)
    [text] = checked(
        settings.updated({"radio.carrier_frequency": 14e9}), frames, chunk.imu
    ).values()
    assert float(re.search(r"roughly ([\d.]+) GHz", text)[1]) == pytest.approx(3.5, rel=0.25)


@pytest.mark.parametrize("row", [name for name, row in ROWS.items() if row.spatial and row.bound])
def test_sound_scenes_in_three_dimensions_get_no_warning(row):
    chunk, settings = spatial(row, seed=1)
    assert checked(settings, chunk.frames, chunk.imu) == {}


@pytest.mark.parametrize("row", ["car_park", "highway", "handheld"])
def test_real_imu_logs_get_no_warning(shared_data, row):
    for piece in (1, 4, 9):
        scenario = ROWS[row].scenario(piece, shared_data).updated({"frame_period": 5e-4})
        simulator = Simulator(scenario, START)
        chunk = simulator.step(1.0 + simulator.duration)
        assert checked(simulator.fusion_settings(), chunk.frames, chunk.imu) == {}


@pytest.mark.parametrize("row", ["hand", "drone"])
def test_a_free_device_that_is_declared_a_vehicle_is_told_its_platform(row):
    for seed in range(2):
        chunk, settings = spatial(row, seed)
        warnings = checked(settings.updated({"platform": "vehicle"}), chunk.frames, chunk.imu)
        assert "set platform to free" in " ".join(warnings.values())


def test_a_free_device_may_lie_any_way_up():
    chunk, settings = spatial("hand")
    matrix = matrix_from_rpy((2.0, -1.0, 0.3))
    imu = between(replace(chunk.imu, accel=chunk.imu.accel @ matrix), START, 2 * START)
    assert check_imu(imu, settings) == {}
    assert "imu.accel_unit to g" in check_imu(scaled(imu, "accel", 0.102), settings)["accel_unit"]


@pytest.mark.parametrize(("rate", "sway"), [(10, 0.12), (50, 1.0), (100, 2.0)])
def test_a_smooth_sway_is_not_taken_for_degrees(rate, sway):
    time = np.arange(3 * rate) / rate
    accel = np.random.default_rng(0).normal([0.0, 0.0, 9.81], 0.01, (len(time), 3))
    imu = ImuSamples.of(time * 1e9, sway * np.sin(np.outer(time, [4.4, 5.7, 3.8])), accel)
    assert check_imu(imu, Settings()) == {}


def test_a_fast_radio_in_short_batches_is_judged_alike():
    chunk, settings = spatial("flat", frame_period=125e-6, duration=2.0)
    for sign in (1, -1):
        frames, stream = scaled(chunk.frames, "phase", sign), DryRun(settings)
        play(stream, frames, chunk.imu, tick_ns=5 * MS)
        assert stream.health().warnings.keys() == checked(settings, frames, chunk.imu).keys()
    assert "radio.negate_phase" in stream.health().warnings["contradiction"]


def test_delays_and_phases_are_not_compared_across_a_long_blockage():
    time = np.arange(40)[:, None] * 0.1
    blocked = (time >= 1.0) & (time < 3.0)
    # Both paths close fast only while the LoS, against which they are measured, is blocked.
    closing = np.where(blocked, 3.0, 0.8) * np.array([0.0, 1.0, 1.2])
    delay = (30.0 - 0.1 * closing.cumsum(axis=0)) / 299_792_458.0
    closing, delay = (np.where(blocked, np.nan, values) for values in (closing, delay))
    static = np.ones(closing.shape, bool)
    assert (
        delay_factor(PathWindows(closing, *[0 * closing] * 4, delay, static, ~static, 40.0)) == 1.0
    )
