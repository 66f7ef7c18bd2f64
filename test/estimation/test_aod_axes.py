"""AoDs that count from the base frame or from the array, when TF turns the array."""

import math
from dataclasses import replace

import numpy as np
import pytest
from stream_support import MS, SECOND, START, assert_same, between, joined, play, scene

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.mounting import Mounting
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.estimation.dry_run import DryRun
from isac_imu_fusion.estimation.stream import FusionStream

LEFT, BACKWARDS = (0.0, 0.0, math.pi / 2), (0.0, 0.0, math.pi)
UPSIDE_DOWN, OPTICAL, LEVEL = (math.pi, 0.0, 0.0), (-math.pi / 2, 0.0, -math.pi / 2), (0, 0, 0)
NO_FIX = {"initial.speed": math.nan, "initial.heading": math.nan, "boot.rx_bearing": math.nan}


def drive(counted_from, changes, **options):
    """A robot's run, whose driver counts AoDs from axes that are turned so."""
    usual = {"duration": 2.0, "tx_speed": 1.6, "visibility": 1.0, "frame_period": 2.5e-4}
    options = {**usual, "aod_reference": "body", "gyro_model": "physical", **options}
    chunk, settings = scene("geometric", **options)
    aod = chunk.frames.aod
    x, y, _ = (
        np.column_stack((np.cos(aod), np.sin(aod), 0 * aod)) @ matrix_from_rpy(counted_from)
    ).T
    frames = replace(chunk.frames, aod=wrap(np.arctan2(y, x)))
    return settings.updated(changes), frames, chunk.imu


def fused(tf_rpy, settings, frames, imu, tick_ns=100 * MS):
    stream = FusionStream(settings)
    stream.set_mounting(Mounting(antenna_rpy=tf_rpy))
    estimates = joined(play(stream, frames, imu, tick_ns=tick_ns), stream.finish())
    return estimates, stream.health().warnings


def handed_over(tf_rpy, settings, frames, imu):
    """The mounting that each estimator got, and the warning about it."""
    mountings = []

    class Stream(DryRun):
        def _new_estimator(self, settings, fix):
            assert settings.radio.aod_reference == "body"
            mountings.append(settings.radio.antenna_rpy)
            return super()._new_estimator(settings, fix)

    stream = Stream(settings)
    stream.set_mounting(Mounting(antenna_rpy=tf_rpy))
    play(stream, frames, imu, tick_ns=250 * MS)
    return mountings, stream.health().warnings.get("aod_axes", "")


@pytest.mark.parametrize("word", ["body", "named"])
@pytest.mark.parametrize(("reading", "axes"), [("base", LEVEL), ("array", LEFT)])
def test_the_drivers_of_both_releases_give_the_forward_speed(word, reading, axes):
    changes = {**NO_FIX, "radio.aod_reference": reading if word == "named" else word}
    estimates, warnings = fused(LEFT, *drive(axes, changes))
    last = between(estimates, START + 1500 * MS, START + 2 * SECOND)
    np.testing.assert_allclose(last.forward_velocity, 1.6, atol=0.15)
    assert set(warnings) == ({"aod_axes"} if (word, reading) == ("body", "base") else set())


@pytest.mark.parametrize(("reading", "axes"), [("base", LEVEL), ("array", LEFT)])
def test_with_a_fix_the_first_frame_decides(reading, axes):
    settings, *data = drive(axes, {}, duration=0.6)
    named = settings.updated({"radio.aod_reference": reading})
    assert_same(fused(LEFT, settings, *data)[0], fused(LEFT, named, *data)[0])


def test_the_verdict_does_not_depend_on_the_batches():
    run = drive(LEVEL, NO_FIX, duration=0.8)
    assert_same(fused(LEFT, *run, 7 * MS)[0], fused(LEFT, *run, 10 * SECOND)[0], 1e-6)


@pytest.mark.parametrize(
    ("rpy", "radius"),
    [(LEFT, 3.0), ((0.0, 0.3, -0.8), 20.0), (BACKWARDS, 20.0), (UPSIDE_DOWN, 3.0)],
)
@pytest.mark.parametrize("from_base", [True, False])
def test_other_mountings_are_told_apart(rpy, radius, from_base):
    options = {"duration": 4.5, "tx_course": "circle", "tx_radius": radius, "scatterers": 4}
    run = drive(LEVEL if from_base else rpy, NO_FIX, **options)
    mountings, warning = handed_over(rpy, *run)
    assert mountings == ([rpy, LEVEL] if from_base else [rpy])
    assert warning.endswith("to base") if from_base else not warning


def test_an_optical_frame_s_azimuths_cannot_be_a_vehicle_s():
    assert handed_over(OPTICAL, *drive(LEVEL, NO_FIX))[0] == [OPTICAL, LEVEL]


@pytest.mark.parametrize(
    ("changes", "kept"),
    [
        ({"radio.aod_reference": "array"}, LEFT),
        ({"radio.antenna_rpy": LEFT}, LEFT),
        ({"platform": "free"}, LEFT),
        ({"radio.aod_reference": "base", "radio.antenna_rpy": LEFT}, LEVEL),
    ],
)
def test_settings_that_leave_no_doubt_are_not_put_to_the_data(changes, kept):
    assert handed_over(LEFT, *drive(LEVEL, changes, duration=0.6)) == ([kept], "")


def test_data_that_cannot_decide_keeps_the_array_and_says_so():
    settings, frames, imu = drive(LEVEL, NO_FIX, duration=4.5)
    bare = frames.with_paths(frames.kind != PathKind.STATIC)
    mountings, warning = handed_over(LEFT, settings, bare, imu)
    assert mountings == [LEFT] and warning.endswith("to array or base")
