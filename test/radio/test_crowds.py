"""Scenes of many paths: longer blocks, fitted on some of their frames, and the rows left out."""

from dataclasses import replace

import numpy as np
import pytest
from synthetic_channel import BIN, LIGHT, NR_GRID, Ray, Scene, Score, extract

from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.radio.band import Band
from isac_imu_fusion.radio.frontend import FrontEnd
from isac_imu_fusion.radio.lags import lags, successive_lags

WALLS = [  # as seen at 5 m/s along the LoS
    Ray(3.0 + 2.5 * k, 0.4 - 0.02 * k, 5.0 * (1.0 - np.cos(aod)), aod)
    for k, aod in enumerate(np.linspace(-2.8, 2.9, 14))
]
TARGET = Ray(41.0, 0.05, -32.0, 1.0)  # the weakest, at 3 kHz


@pytest.fixture(scope="module")
def scene():
    return Scene([Ray(0.0, 1.0), *WALLS, TARGET], seconds=0.3, snr_db=30.0, timing=5e-8)


def given(scene, changes):
    """The frames of paths, and how many frames came out at each 5 ms message."""
    front_end = FrontEnd(Settings().updated(changes))
    parts = [front_end.process(scene.channel[k : k + 40]) for k in range(0, len(scene.t), 40)]
    return Frames.concatenate([*parts, front_end.finish()]), [len(part) for part in parts]


def test_every_frame_has_its_own_phases_though_few_are_fitted(scene):
    frames, sizes = given(scene, {"frontend.max_paths": 20})
    score = Score(scene, frames)
    assert max(sizes) == 400
    assert (score.ids, score.false) == (16, 0)
    assert score.found[400:].all()
    assert (np.nanstd(score.error[400:], axis=0) < 0.03).all()
    assert ((score.z > 0.4) & (score.z < 1.5)).all()


def test_longer_blocks_do_not_depend_on_the_batches(scene):
    assert np.array_equal(given(scene, {})[0].phase, extract(scene.channel).phase)


def test_blocks_keep_their_length_on_request(scene):
    assert max(given(scene, {"frontend.crowd_stretch": 1.0})[1]) == 200


def test_only_the_weakest_static_paths_are_left_out(scene):
    found = Score(scene, extract(scene.channel)).found[-1]
    assert found.sum() == 10
    assert found[:8].all()
    assert found[-1]


def test_no_path_is_left_out_where_none_is_known_to_be_static(scene):
    channel = scene.channel
    turned = replace(channel, beam_aod=channel.beam_aod + 1e8 * np.round(channel.beam_delay, 8))
    assert extract(turned).path_count[-1] == 16


def test_a_car_behind_does_not_pass_for_static_with_the_walls_ahead():
    walls = [Ray(3.0 + 2.0 * k, 0.4, 0.2 * k, 0.1 * k) for k in range(1, 6)]
    car = [Ray(20.0 + 2.0 * k, 0.1, 28.0, 3.1) for k in range(6)]
    channel = Scene([Ray(0.0, 1.0), *walls, *car], seconds=0.15, snr_db=30.0).channel
    assert extract(channel).path_count[-1] == 12


def test_the_many_reports_of_a_passing_car_do_not_outvote_a_wall_s_own():
    channel = Scene([Ray(0.0, 1.0), Ray(4.7, 0.3, 1.5, -0.5)], seconds=0.1).channel
    copies = np.where(channel.beam_delay > 3e-8, 5, 1)
    frame = channel.beam_frame.repeat(copies)
    of_car = np.arange(len(frame)) > (np.cumsum(copies) - copies).repeat(copies)
    crowded = replace(
        channel,
        beam_frame=frame,
        beam_delay=channel.beam_delay.repeat(copies),
        beam_aod=channel.beam_aod.repeat(copies) + 3.0 * of_car,
        beam_elevation=channel.beam_elevation.repeat(copies),
    )
    assert not (extract(crowded).aod > 1.5).any()


@pytest.mark.parametrize("jitter", [3.0, 100.0])
def test_lags_from_sums_of_subcarriers_equal_those_from_all(jitter):
    rays = [Ray(0.0, 1.0), Ray(9.0, 0.9), Ray(30.0, 0.5)]
    channel = Scene(rays, seconds=0.01, timing=jitter * BIN / LIGHT).channel.channel
    band = Band(NR_GRID)
    samples = band.arrange(channel)
    power = np.mean(np.abs(channel[1:]) ** 2, axis=1)
    lag, likeness = successive_lags(band, samples[1:], samples[0], power)
    exact, match = lags(band, samples[1:], samples[:-1])
    assert lag == pytest.approx(exact, abs=0.02)
    assert likeness == pytest.approx(match / power, abs=0.01)
