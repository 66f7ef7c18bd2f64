"""The geometric filter with the ordinary imperfections together, and with aiding sensors."""

import functools
import warnings
from dataclasses import replace

import numpy as np
import pytest
from stream_support import SECOND, between, offline

from isac_imu_fusion import api
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.evaluation.outings import outing_scenario
from isac_imu_fusion.evaluation.runs import START_NS

WHEELS = {"gnss_rate": 0.0, "wheels_rate": 20.0}


@functools.cache
def outing(name, seed=0, duration=12.0, **changes):
    return api.simulate(outing_scenario(name, seed).updated({"duration": duration, **changes}))


def errors(run, settings=None, since=0.0):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", api.FusionWarning)
        estimates = api.fuse(
            run.frames,
            run.imu,
            run.settings.updated(settings or {}),
            gnss=run.gnss,
            wheels=run.wheels,
        )
    begin_ns = START_NS + int(since * SECOND)
    return api.evaluate(*(between(part, begin_ns, 2**62) for part in (estimates, run.truth)))


@pytest.mark.parametrize("platform", ["car", "hand", "drone"])
def test_an_outing_in_the_field_is_right_and_honest(platform):
    summary = errors(outing(f"{platform}_field", seed=2))
    assert summary.doppler_error < 0.03
    assert summary.coverage > 0.85 * summary.availability > 0.7


def test_without_scatterers_the_band_covers_a_walkers_drift():
    assert np.mean([errors(outing("hand_bare", seed)).coverage for seed in range(3)]) > 0.9


@pytest.mark.parametrize(
    ("name", "changes"), [("hand_bare_gnss", {}), ("car_bare_gnss", WHEELS)], ids=["gnss", "wheels"]
)
def test_an_aiding_sensor_holds_the_speed_without_scatterers(name, changes):
    run = outing(name, **changes)
    aided, alone = errors(run), errors(run, {"aiding.gnss": False, "aiding.wheels": False})
    assert aided.speed_error < min(0.1, 0.5 * alone.speed_error)
    assert aided.coverage > 0.85


def test_outliers_of_an_aiding_sensor_are_left_out():
    run = outing("hand_bare_gnss")
    wild = 5.0 * (np.arange(len(run.gnss)) % 7 == 6)
    gnss = replace(run.gnss, velocity=run.gnss.velocity + wild[:, None])
    assert errors(replace(run, gnss=gnss)).speed_error < 1.5 * errors(run).speed_error


def test_gnss_overrules_a_wrong_fix_and_the_warning_says_when_and_why():
    run = outing("car_bare_gnss")
    wrong = {"initial.speed": run.settings.initial.speed + 4.0}
    _, health = offline(run.settings.updated(wrong), run.frames, run.imu, gnss=run.gnss)
    assert " s aiding.gnss showed another velocity" in health.warnings["contradiction"]
    assert errors(run, wrong, since=4.0).speed_error < 0.2


def test_a_wrong_start_among_unlabelled_scatterers_is_mended_within_two_seconds():
    run = outing("hand_field", start_fix=True, duration=4.0)
    wrong = {"initial.speed": 4.0, "initial.heading": run.settings.initial.heading + 2.0}
    _, health = offline(run.settings.updated(wrong), run.frames, run.imu)
    assert "static paths agreed on another velocity" in health.warnings["contradiction"]
    assert errors(run, wrong, since=2.0).speed_error < 0.15


def test_a_labelled_scatterer_that_moves_is_let_go():
    run = outing("car_tidy", duration=3.0)
    first = run.frames.path_id[run.frames.kind == PathKind.STATIC][0]
    time = (run.frames.stamp_ns[run.frames.frame_index] - START_NS) / SECOND
    length = np.where(run.frames.path_id == first, np.maximum(time - 0.5, 0.0) ** 2, 0.0)
    phase = np.angle(
        np.exp(1j * (run.frames.phase - 2 * np.pi * length / run.settings.radio.wavelength))
    )
    moving = replace(run, frames=replace(run.frames, phase=phase))
    assert errors(moving, since=2.0).speed_error < 0.3


def test_the_arrays_error_is_learnt_and_can_be_written_down():
    run = outing("hand_field", duration=30.0, array_error=0.03, path_angle_error=0.0)

    def calibration(settings):
        stream = FusionStream(settings)
        stream.add_imu(run.imu)
        stream.add_frames(run.frames)
        stream.finish()
        return stream.scene().calibration

    first = calibration(run.settings)
    name, values, std = first.learnt_harmonics()[0]
    again = calibration(run.settings.updated({name: tuple(values)}))
    assert name == "radio.aod_harmonics"
    assert (np.abs(again.harmonics[0] - values) < 3.0 * std).all()
