"""The front end as a stream: batching, damaged frames and clock jumps."""

from dataclasses import fields, replace

import numpy as np
import pytest
from synthetic_channel import NR_GRID, Ray, Scene, Score, extract

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.radio.blocks import cut
from isac_imu_fusion.radio.frontend import FrontEnd, describe_faults


@pytest.fixture(scope="module")
def scene():
    return Scene(seconds=0.15)


def run(*batches):
    front_end = FrontEnd(Settings())
    parts = [front_end.process(batch) for batch in batches]
    return Frames.concatenate([*parts, front_end.finish()]), describe_faults(front_end.counts())


def assert_same(first, second):
    for field in fields(Frames):
        np.testing.assert_array_equal(getattr(first, field.name), getattr(second, field.name))


@pytest.mark.parametrize("size", [1, 40, 333])
def test_batching_changes_nothing(scene, size):
    frames, faults = run(*(cut(scene.channel, k, k + size) for k in range(0, 1200, size)))
    assert_same(frames, extract(scene.channel))
    assert not faults


def test_no_path_depends_on_a_frame_beyond_its_block(scene):
    assert_same(extract(cut(scene.channel, 0, 610))[:600], extract(scene.channel)[:600])


def test_a_looped_recording_gives_the_same_paths_again(scene):
    frames, _ = run(scene.channel, scene.channel)
    assert_same(frames[1200:], frames[:1200])


def test_damaged_frames_are_counted_and_spoil_no_other(scene):
    channel = scene.channel.channel.copy()
    channel[0], channel[300, 5], channel[301, 9], channel[700] = 0.0, np.nan, np.inf, 1e30
    frames, faults = run(replace(scene.channel, channel=channel))
    assert np.flatnonzero(frames.path_count == 0).tolist() == [0, 300, 301, 700]
    assert faults["damaged"].startswith("4 frames")
    assert Score(scene, frames).z.max() < 1.2


def test_a_burst_of_interference_widens_the_stated_noise(scene):
    channel = scene.channel.channel.copy()
    channel[501:504] += np.random.default_rng(0).normal(0.0, 0.4, (3, 624, 2)) @ [1, 1j]
    frames = extract(replace(scene.channel, channel=channel))
    los_std = frames.phase_std[frames.offsets[:-1]]
    assert los_std[501:504].min() > 4 * np.median(los_std)
    assert len(set(frames.path_id)) == 4


@pytest.mark.parametrize("filler", [0.0, np.nan])
def test_empty_subcarriers_are_left_out(scene, filler):
    channel = scene.channel.channel.copy()
    channel[:, :20] = channel[:, -20:] = channel[:, 312] = filler
    score = Score(scene, extract(replace(scene.channel, channel=channel)))
    assert (score.ids, score.missed, score.false) == (4, 0, 0)
    assert score.z.max() < 1.2


def test_a_new_allocation_starts_new_ids(scene):
    narrow = Scene(frequencies=NR_GRID[:480], start_ns=scene.start_ns + 150_000_000)
    frames, _ = run(scene.channel, narrow.channel)
    assert Score(narrow, frames[1200:]).ids == 4
    assert not set(frames[:1200].path_id) & set(frames[1200:].path_id)


def test_a_conjugated_channel_is_named():
    scene = Scene([Ray(0.0, 1.0), Ray(3.3, 0.2, 4.0), Ray(9.1, 0.3, -3.0), Ray(25.0, 0.1, 1.0)])
    _, faults = run(replace(scene.channel, channel=scene.channel.channel.conj()))
    assert "conjugate" in faults["unmatched_beams"]


def test_missing_reports_are_named(scene):
    none = np.empty(0)
    frames, faults = run(replace(scene.channel, beam_frame=none, beam_delay=none, beam_aod=none))
    assert np.isnan(frames.aod).all()
    assert list(faults) == ["no_beams"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frequencies": NR_GRID[:600]}, r"shape \(100, 624\).*600 frequencies"),
        ({"frequencies": NR_GRID + 28e9}, "Hz from the carrier"),
        ({"frequencies": NR_GRID / 1e6}, "not subcarrier numbers or MHz"),
        ({"frequencies": np.abs(NR_GRID)}, "twice"),
        ({"frequencies": np.geomspace(1e6, 7e7, 624)}, "regular grid"),
        ({"beam_aod": np.zeros(1)}, "equally long"),
    ],
)
def test_a_refused_batch_changes_nothing(scene, change, message):
    front_end, rest = FrontEnd(Settings()), cut(scene.channel, 100, 1200)
    front_end.process(cut(scene.channel, 0, 100))
    with pytest.raises(InputError, match=message):
        front_end.process(replace(cut(rest, 0, 100), **change))
    assert_same(front_end.process(rest), extract(scene.channel))
