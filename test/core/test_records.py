"""Slicing and joining batches of measurements and estimates."""

import numpy as np
import pytest

from isac_imu_fusion.core.estimates import NO_TARGET, Estimates, Status
from isac_imu_fusion.core.records import Frames, ImuSamples


@pytest.fixture
def frames():
    rows = np.arange(6)
    return Frames.of(
        [10, 20, 30, 40],
        [2, 0, 3, 1],
        path_id=rows,
        kind=rows % 4,
        phase=rows,
        aod=rows,
        amplitude=rows,
    )


def paths(frames):
    return [frames[k : k + 1].path_id.tolist() for k in range(len(frames))]


def test_each_frame_owns_its_rows(frames):
    assert paths(frames) == [[0, 1], [], [2, 3, 4], [5]]
    assert frames.frame_index.tolist() == [0, 0, 2, 2, 2, 3]
    assert np.isnan(frames.phase_std).all()
    assert not frames.flags.any()


def test_frames_are_picked_by_slice_or_mask(frames):
    assert paths(frames[-3:]) == [[], [2, 3, 4], [5]]
    assert paths(frames[frames.stamp_ns != 30]) == [[0, 1], [], [5]]
    assert frames[3:1].offsets.tolist() == [0]
    with pytest.raises(ValueError, match="mask"):
        frames[::2]


def test_removing_paths_keeps_the_frames(frames):
    assert paths(frames.with_paths(frames.path_id % 2 == 0)) == [[0], [], [2, 4], []]


@pytest.mark.parametrize("cut", range(5))
def test_joining_undoes_slicing(frames, cut):
    whole = Frames.concatenate([frames[:cut], frames[cut:]])
    for name, column in vars(frames).items():
        np.testing.assert_array_equal(getattr(whole, name), column)
        assert getattr(whole, name).dtype == column.dtype


def test_series_keep_nanoseconds_of_unix_time():
    stamps = 1_700_000_000_000_000_001 + np.arange(3)
    samples = ImuSamples.of(stamps, np.arange(9), np.ones((3, 3)))
    swapped = ImuSamples.concatenate([samples[2:], samples[np.array([0])]])
    assert swapped.stamp_ns.tolist() == [stamps[2], stamps[0]]
    assert swapped.gyro.tolist() == [[6, 7, 8], [0, 1, 2]]


def test_columns_that_are_not_given_are_blank():
    estimates = Estimates.of([1, 2], speed=3.0, doppler=[4.0, 5.0])
    assert (estimates.speed.tolist(), estimates.doppler.tolist()) == ([3, 3], [4, 5])
    assert np.isnan(estimates.heading).all()
    assert (estimates.target_id[0], estimates.status[0]) == (NO_TARGET, Status.INITIALISING)
    with pytest.raises(TypeError, match="dopler"):
        Estimates.of([1], dopler=1.0)
