"""Bad values, wrong units and wrong mountings."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from stream_support import (
    MS,
    START,
    assert_same,
    doppler_error,
    edited,
    joined,
    offline,
    play,
    scene,
)

from isac_imu_fusion.core.errors import InputError, SettingsError
from isac_imu_fusion.core.records import MAX_PATHS_PER_FRAME, Frames, ImuSamples, PathKind
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import GRAVITY
from isac_imu_fusion.estimation.intake.checks import check_stamps
from isac_imu_fusion.estimation.intake.imu_checks import check_imu
from isac_imu_fusion.estimation.intake.radio_checks import check_radio
from isac_imu_fusion.estimation.stream import FusionStream

EVERY = slice(None)
MOUNTS = [(math.pi, 0, 0), (math.pi / 2, 0, 0), (0, -math.pi / 2, 0), (-math.pi / 2, 0, 0)]


def short():
    return scene(duration=0.3)


def warnings_of(settings, frames, imu):
    stream = FusionStream(settings)
    stream.add_frames(frames)
    stream.add_imu(imu)
    return stream.health().warnings


def mounted(imu, rpy):
    matrix = matrix_from_rpy(rpy)
    return replace(imu, gyro=imu.gyro @ matrix, accel=imu.accel @ matrix)


@pytest.mark.parametrize(
    ("column", "value"),
    [
        *[("phase", value) for value in (np.nan, np.inf, 1e300)],
        *[("aod", value) for value in (-np.inf, 1e30)],
        *[("amplitude", value) for value in (np.nan, np.inf, 0.0, -1.0, 1e9, 1e300)],
        *[("path_id", value) for value in (-1, -(2**63), 2**63 - 1)],
        ("kind", 200),
    ],
)
def test_a_bad_path_is_left_out_and_its_frame_stays(column, value):
    chunk, settings = short()
    bad = (chunk.frames.kind == PathKind.TARGET) & (chunk.frames.frame_index % 50 == 49)
    estimates, health = offline(settings, edited(chunk.frames, column, bad, value), chunk.imu)
    assert_same(estimates, offline(settings, chunk.frames.with_paths(~bad), chunk.imu)[0])
    assert health.counts == {"paths_invalid": bad.sum()}


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.01])
def test_the_aod_of_the_los_plays_no_part(value):
    chunk, settings = short()
    frames = edited(chunk.frames, "aod", chunk.frames.kind == PathKind.LOS, value)
    assert_same(
        offline(settings, frames, chunk.imu)[0], offline(settings, chunk.frames, chunk.imu)[0]
    )


def test_rows_that_contradict_each_other_are_left_out():
    chunk, settings = scene(duration=0.3, visibility=1.0)
    frames = edited(chunk.frames, "path_id", chunk.frames.offsets[100] + 2, 1)
    frames = edited(frames, "kind", frames.offsets[200] + 3, PathKind.LOS)
    estimates, health = offline(settings, frames, chunk.imu)
    gone = np.isin(np.arange(len(frames.kind)), [401, 402, 800, 803])
    assert_same(estimates, offline(settings, chunk.frames.with_paths(~gone), chunk.imu)[0])
    assert health.counts == {"frames_without_los": 1, "paths_duplicate": 2, "paths_rival_los": 2}


def test_a_repeated_row_counts_once_and_row_order_is_free():
    chunk, settings = scene(duration=0.3, visibility=1.0)
    rows = (chunk.frames.offsets[:-1, None] + [3, 1, 0, 1, 2]).ravel()
    names = ("path_id", "kind", "phase", "aod", "amplitude")
    columns = {name: getattr(chunk.frames, name)[rows] for name in names}
    frames = Frames.of(chunk.frames.stamp_ns, np.full(len(chunk.frames), 5), **columns)
    estimates, health = offline(settings, frames, chunk.imu)
    assert_same(estimates, offline(settings, chunk.frames, chunk.imu)[0], 1e-6)
    assert health.counts == {"paths_duplicate": len(frames)}


def test_a_frame_with_too_many_paths_keeps_its_row():
    chunk, settings = short()
    paths = MAX_PATHS_PER_FRAME + 1
    crowd = Frames.of(
        chunk.frames.stamp_ns[9:10],
        [paths],
        path_id=np.arange(paths),
        **dict.fromkeys(("kind", "phase", "aod", "amplitude"), np.full(paths, 3)),
    )
    estimates, health = offline(
        settings, joined(chunk.frames[:9], crowd, chunk.frames[10:]), chunk.imu
    )
    assert (len(estimates), health.counts["paths_over_limit"]) == (len(chunk.frames), paths)


@pytest.mark.parametrize("estimator", ["reference", "imu_only", "isac_only"])
def test_phase_outliers_are_skipped(estimator):
    chunk, settings = scene(estimator, duration=0.3, frame_period=125e-6)
    hit = (chunk.frames.kind == PathKind.TARGET) & (chunk.frames.frame_index % 100 == 50)
    frames = edited(chunk.frames, "phase", hit, chunk.frames.phase[hit] + 2.5)
    estimates, health = offline(settings, frames, chunk.imu)
    assert health.counts["phase_outliers"] >= hit.sum()
    clean, _ = offline(settings, chunk.frames, chunk.imu)
    assert np.abs(estimates.doppler - clean.doppler)[400:].max() < 15.0


@pytest.mark.parametrize(
    ("column", "value", "cause"),
    [("amplitude", -20.0, "not in dB"), ("kind", 3, "kind los"), ("path_id", 0, "share an id")],
)
def test_a_recording_without_usable_paths_is_refused(column, value, cause):
    chunk, settings = short()
    with pytest.raises(InputError, match=cause):
        offline(settings, edited(chunk.frames, column, EVERY, value), chunk.imu)


@pytest.mark.parametrize("field", ["gyro", "accel"])
@pytest.mark.parametrize(
    ("column", "value", "count"),
    [
        *[("{}", value, "invalid") for value in (np.nan, -np.inf, 1e308, 1e4)],
        ("{}_variance", -1.0, "absent"),
        *[("{}_variance", value, "absurd_variance") for value in (np.nan, np.inf, 1e9, -3.0)],
    ],
)
def test_a_bad_imu_reading_is_skipped(field, column, value, count):
    chunk, settings = short()
    rows = [1010, 1011, 1200]
    imu = edited(edited(chunk.imu, field, rows, 60.0), column.format(field), rows, value)
    estimates, health = offline(settings, chunk.frames, imu)
    assert health.counts == {f"{field}_{count}": 3}
    clean, _ = offline(settings, chunk.frames, chunk.imu)
    np.testing.assert_allclose(estimates.speed, clean.speed, atol=1e-3)
    np.testing.assert_allclose(estimates.heading, clean.heading, atol=1e-3)


def test_a_stated_variance_is_used_unless_that_is_turned_off():
    chunk, settings = scene("imu_only", duration=0.3)
    blank = edited(chunk.imu, "gyro_variance", EVERY, 0.0)
    configured, _ = offline(settings, chunk.frames, blank)
    stated = edited(blank, "gyro_variance", EVERY, [1e308, 1e6, 4.0])  # only z is measured
    estimates, health = offline(settings, chunk.frames, stated)
    assert health.counts == {}
    added = estimates.heading_std[-1] ** 2 - configured.heading_std[-1] ** 2
    assert added == pytest.approx(4.0 * 1e-3 * 0.3, rel=0.02)

    absent = edited(blank, "gyro_variance", EVERY, -1.0)
    assert (
        "imu.use_covariance" in offline(settings, chunk.frames, absent)[1].warnings["gyro_absent"]
    )
    ignoring = settings.updated({"imu.use_covariance": False})
    assert_same(offline(ignoring, chunk.frames, absent)[0], configured)


@pytest.mark.parametrize("grade", ["industrial", "smartphone", "low_cost"])
@pytest.mark.parametrize(
    ("column", "convert", "setting", "value"),
    [
        ("accel", lambda a: a / GRAVITY, "imu.accel_unit", "g"),
        ("accel", lambda a: a - [0, 0, GRAVITY], "imu.gravity_included", "false"),
        ("gyro", np.degrees, "imu.gyro_unit", "deg/s"),
        ("aod", np.degrees, "radio.aod_unit", "deg"),
        ("phase", np.degrees, "radio.phase_unit", "deg"),
    ],
)
def test_a_wrong_unit_gets_a_warning_whose_setting_mends_it(grade, column, convert, setting, value):
    chunk, settings = scene(duration=0.3, imu_grade=grade)
    frames, imu = chunk.frames, edited(chunk.imu, "gyro_variance", EVERY, 0.0)
    imu = edited(imu, "accel_variance", EVERY, 0.0)
    expected, _ = offline(settings, frames, imu)
    mended = settings.updated({setting: value})
    if column != "gyro":  # radians read as degrees look like a quiet gyro
        assert setting in " ".join(warnings_of(mended, frames, imu).values())

    if hasattr(imu, column):
        imu = replace(imu, **{column: convert(getattr(imu, column))})
    else:
        frames = replace(frames, **{column: convert(getattr(frames, column))})
    [warning] = warnings_of(settings, frames, imu).values()
    assert f"set {setting} to {value}" in warning
    estimates, health = offline(mended, frames, imu)
    assert health.warnings == {}
    assert_same(estimates, expected, 1e-7)


def test_aods_from_the_body_are_noticed():
    chunk, settings = scene(duration=0.3, aod_reference="body")
    findings = check_radio(chunk.frames, settings.updated({"radio.aod_reference": "los"}))
    assert "radio.aod_reference to array" in findings["aod_reference"]


@pytest.mark.parametrize("rpy", MOUNTS)
def test_a_mounted_imu_gives_the_upright_result_or_a_warning_with_its_pose(rpy):
    chunk, settings = short()
    upright, _ = offline(settings, chunk.frames, chunk.imu)
    imu = mounted(chunk.imu, rpy)
    [warning] = warnings_of(settings, chunk.frames, imu).values()
    suggested = settings.updated({"imu.mount_rpy": re.search(r"\[.*\]", warning).group()})
    estimates, health = offline(suggested, chunk.frames, imu)
    assert health.warnings == {}
    np.testing.assert_allclose(estimates.doppler, upright.doppler, atol=0.05)

    stream = FusionStream(settings)
    stream.set_mount(rpy)
    assert_same(joined(play(stream, chunk.frames, imu), stream.finish()), upright, 1e-7)
    assert (stream.health().warnings, stream.health().resets) == ({}, 0)


def test_a_late_transform_restarts_the_estimator_once():
    chunk, settings = short()
    chunk = replace(chunk, imu=mounted(chunk.imu, MOUNTS[2]))
    early, late = chunk.between(0, START + 50 * MS), chunk.between(START + 50 * MS, 2 * START)
    stream = FusionStream(settings)
    play(stream, early.frames, early.imu)
    for rpy in (MOUNTS[2], MOUNTS[2], (np.nan, 0, 0)):
        stream.set_mount(rpy)
    assert doppler_error(play(stream, late.frames, late.imu), chunk.truth) < 0.04
    assert (stream.health().resets, stream.health().warnings) == (1, {})


def test_the_mounting_setting_wins_over_the_transform():
    chunk, settings = short()
    stream = FusionStream(settings.updated({"imu.mount_rpy": MOUNTS[0]}))
    stream.set_mount(MOUNTS[1])
    stream.add_imu(mounted(chunk.imu, MOUNTS[0]))
    assert stream.health().warnings == {}


@pytest.mark.parametrize("grade", ["industrial", "smartphone", "low_cost"])
def test_sound_data_gets_no_warning(grade):
    for seed in range(6):
        chunk, settings = scene(
            seed=seed,
            imu_grade=grade,
            manoeuvre=True,
            duration=2.0,
            frame_period=0.01,
            aod_std=0.35,
        )
        imu = chunk.imu[1000:]  # the bias walks from here on
        assert warnings_of(settings, chunk.frames, imu) == {}


@pytest.mark.parametrize(
    ("log", "rpy"),
    [
        ("rtk_car_parking", (0.01109, -0.11796, 3.04758)),
        ("comma2k19_highway", (math.pi, 0.0, 0.0)),
        ("rtk_walk_handheld", (0.0, 0.0, math.pi / 2)),
    ],
)
def test_real_imu_logs_pass_unless_they_are_in_degrees(shared_data, log, rpy):
    table = np.loadtxt(shared_data / "imu" / log / "imu.csv", delimiter=",", skiprows=1)
    settings = Settings().updated({"imu.mount_rpy": rpy})
    for part in np.array_split(table, 20):
        imu = ImuSamples.of(np.round(part[:, 0] * 1e9), part[:, 1:4], part[:, 4:7])
        assert check_imu(imu, settings) == check_stamps("imu", imu.stamp_ns) == {}
        assert list(check_imu(replace(imu, gyro=np.degrees(imu.gyro)), settings)) == ["gyro_unit"]


@pytest.mark.parametrize(
    ("changes", "smooth", "cause"),
    [
        ({"estimator": "reference", "initial.speed": 5.0}, False, "initial.heading is not set"),
        ({"estimator": "imu_only", "initial.heading": 0.0}, False, "initial.speed is not set"),
        ({"estimator": "reference"}, True, "only the geometric estimator can smooth"),
    ],
)
def test_settings_that_cannot_work_are_refused(changes, smooth, cause):
    with pytest.raises(SettingsError, match=cause):
        FusionStream(Settings().updated(changes), smooth=smooth)
