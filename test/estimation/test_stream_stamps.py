"""Stamps that are not the time of measurement, and uneven ones that are."""

from dataclasses import replace

import numpy as np
import pytest
from stream_support import (
    MS,
    SECOND,
    START,
    assert_same,
    between,
    checked,
    joined,
    live,
    offline,
    scene,
)

from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.dry_run import DryRun
from isac_imu_fusion.io.channels.regridding import RegriddingFrontEnd
from isac_imu_fusion.radio.frontend import FrontEnd

US = 1000


def bunched(batch, sizes, jitter_ns=0, step_ns=10 * US, seed=0):
    """As a host stamps them that reads several at a time, a little after the last was measured."""
    random = np.random.default_rng(seed)
    ends = np.cumsum(random.choice(sizes, len(batch)))
    burst = ends.searchsorted(np.arange(len(batch)), "right")
    last = np.minimum(ends[burst], len(batch)) - 1
    late = (jitter_ns * random.exponential(size=len(batch))).astype(np.int64)[burst]
    stamps = batch.stamp_ns[last] + late + (np.arange(len(batch)) - last) * step_ns
    return replace(batch, stamp_ns=np.maximum.accumulate(stamps))


def rounded(batch, resolution_ns):
    return replace(batch, stamp_ns=batch.stamp_ns // resolution_ns * resolution_ns)


def error_of(estimates, truth):
    true = np.interp(estimates.stamp_ns - START, truth.stamp_ns - START, truth.doppler[:, 0])
    return np.median(np.nan_to_num(np.abs(estimates.doppler / true - 1.0), nan=np.inf))


def stamps_after_intake(settings, frames):
    seen = []

    class Recorded(DryRun):
        def _process(self, frames):
            seen.append(frames.stamp_ns)

    stream = Recorded(settings)
    stream.add_frames(frames)
    stream.finish()
    return np.concatenate(seen)


@pytest.mark.parametrize(
    ("restamp", "words"),
    [
        (lambda frames: bunched(frames, [4]), "bunched in bursts of 4"),
        (lambda frames: bunched(frames, [40], step_ns=0), "are rounded|bunched"),
        (lambda frames: bunched(frames, [3, 8, 12], 200 * US), "bunched"),
        (lambda frames: rounded(frames, MS), "rounded to 1 ms"),
        (lambda frames: rounded(frames, 100 * US), "rounded to 0.1 ms"),
    ],
)
def test_evenly_measured_frames_go_back_on_their_grid(restamp, words):
    chunk, settings = scene("geometric", duration=0.6, frame_period=250e-6, gyro_model="physical")
    estimates, health = offline(settings, restamp(chunk.frames), chunk.imu)
    assert error_of(estimates, chunk.truth) < 0.015
    assert len(estimates) > 0.99 * len(chunk.frames)
    assert list(health.warnings) == ["radio_regridded"]
    assert any(word in health.warnings["radio_regridded"] for word in words.split("|"))


@pytest.mark.parametrize("first", [0, 900])
def test_the_grid_is_the_same_live_and_offline_wherever_bunching_begins(first):
    chunk, settings = scene(duration=1.5)
    frames = joined(chunk.frames[:first], bunched(chunk.frames[first:], [4, 6], 100 * US))
    estimates, health = offline(settings, frames, chunk.imu)
    assert_same(live(settings, frames, chunk.imu, tick_ns=7 * MS)[0], estimates)
    assert error_of(between(estimates, START + 1200 * MS, 2 * START), chunk.truth) < 0.08
    assert "the radio's stamps" in health.warnings["radio_regridded"]


def test_after_one_stall_of_the_host_the_next_does_no_harm():
    chunk, settings = scene(duration=1.5)
    stamps = chunk.frames.stamp_ns.copy()
    for first in (700, 2000):
        stamps[first : first + 20] = stamps[first + 19] + np.arange(20) * US
    mended = stamps_after_intake(settings, replace(chunk.frames, stamp_ns=stamps))
    assert np.abs(mended - chunk.frames.stamp_ns)[1200:].max() < 50 * US


def test_bursts_too_long_for_a_grid_are_named_all_the_same():
    chunk, settings = scene(duration=2.0)
    frames, imu = (bunched(batch, [800], step_ns=US) for batch in (chunk.frames, chunk.imu))
    assert "the radio's stamps are bunched" in checked(settings, frames, chunk.imu)["radio_bunched"]
    assert "the IMU's stamps are bunched" in checked(settings, chunk.frames, imu)["imu_bunched"]


def test_lost_frames_leave_their_gap_in_the_grid():
    chunk, settings = scene(duration=2.0)
    lost = np.isin(np.arange(len(chunk.frames)) // 4, [30, 400, 401, 402, 700])
    stamps = stamps_after_intake(settings, bunched(chunk.frames, [4], 20 * US)[~lost])
    assert np.abs(stamps - chunk.frames.stamp_ns[~lost]).max() < 100 * US


def test_one_late_delivery_does_not_move_the_grid():
    chunk, settings = scene(duration=1.0)
    frames = bunched(chunk.frames, [8])
    frames.stamp_ns[1600:1608] += 2 * MS
    assert np.abs(stamps_after_intake(settings, frames) - chunk.frames.stamp_ns).max() < 20 * US


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("pattern", ["bursts", "jitter", "loss", "both"])
def test_a_radio_that_truly_measures_unevenly_keeps_its_stamps(seed, pattern):
    changes = {
        "jitter": {"frame_jitter": 0.9},
        "loss": {"frame_loss": 0.4},
        "both": {"frame_jitter": 0.1, "frame_loss": 0.03},
    }.get(pattern, {})
    chunk, settings = scene(seed=seed, duration=0.6, frame_period=1e-4, **changes)
    frames = chunk.frames
    if pattern == "bursts":
        frames = frames[np.arange(len(frames)) % 25 < 4]
    np.testing.assert_array_equal(stamps_after_intake(settings, frames), frames.stamp_ns)


@pytest.mark.parametrize(
    "restamp", [lambda imu: bunched(imu, [20], MS), lambda imu: rounded(imu, 10 * MS)]
)
def test_an_imu_goes_back_on_its_grid_and_is_the_one_named(restamp):
    chunk, settings = scene("imu_only", manoeuvre=True, gyro_model="physical")
    expected, _ = offline(settings, chunk.frames, chunk.imu)
    estimates, health = offline(settings, chunk.frames, restamp(chunk.imu))
    assert list(health.warnings) == ["imu_regridded"]
    assert "the IMU's stamps" in health.warnings["imu_regridded"]
    np.testing.assert_allclose(estimates.speed, expected.speed, atol=0.03)
    np.testing.assert_allclose(estimates.heading, expected.heading, atol=0.01)


def test_frames_merged_by_a_rounded_time_are_refused():
    chunk, settings = scene(duration=0.3)
    names = ("path_id", "kind", "phase", "aod", "amplitude")
    columns = {name: getattr(chunk.frames, name) for name in names}
    merged = Frames.of(chunk.frames.stamp_ns[::2], np.diff(chunk.frames.offsets[::2]), **columns)
    with pytest.raises(InputError, match=r"^the radio's frames share a stamp.*too few digits"):
        offline(settings, merged, chunk.imu)


def test_an_imu_whose_nanoseconds_lost_their_padding_is_named():
    chunk, settings = scene(duration=3.0, frame_period=2e-3)
    seconds, nanoseconds = np.divmod(chunk.imu.stamp_ns, SECOND)
    fractions = np.array([int(str(n).ljust(9, "0")) for n in nanoseconds])
    imu = replace(chunk.imu, stamp_ns=seconds * SECOND + fractions)
    assert "without leading zeros" in checked(settings, chunk.frames, imu)["imu_jumps"]


def test_a_radio_that_keeps_restarting_is_reported():
    chunk, settings = scene(duration=0.3)
    warnings = checked(settings, joined(*[chunk.frames] * 6), chunk.imu)
    assert "keeps starting afresh" in warnings["restarts"]
    assert "the radio's stamps jump back 5 times" in warnings["radio_jumps"]


def walker_channel(time):
    """A Wi-Fi channel with a static LoS and a path of 30 Hz, under a new clock phase a frame."""
    random, frequencies = np.random.default_rng(0), np.arange(-28, 29) * 625e3
    moving = 0.15 * np.exp(2j * np.pi * (30.0 * time[:, None] - 60e-9 * frequencies))
    noise = random.normal(0.0, 0.01, (len(time), len(frequencies), 2)) @ [1.0, 1j]
    channel = (1.0 + moving + noise) * np.exp(2j * np.pi * random.random((len(time), 1)))
    return ChannelFrames.of(START + np.round(time * 1e9).astype(np.int64), frequencies, channel)


def extracted(front_end, channel, size):
    parts = [front_end.process(channel[at : at + size]) for at in range(0, len(channel), size)]
    return joined(*parts, front_end.finish())


def test_channel_estimates_go_back_on_their_grid_before_the_front_end():
    settings = Settings().updated({"platform": "fixed", "radio.carrier_frequency": 5.24e9})
    channel = bunched(walker_channel(np.arange(800) / 400), [8])
    front_end = RegriddingFrontEnd(settings)
    frames = extracted(front_end, channel, 800)
    assert "bunched in bursts of 8" in front_end.faults()["radio_regridded"]
    in_pieces = extracted(RegriddingFrontEnd(settings), channel, 7)
    np.testing.assert_array_equal(in_pieces.stamp_ns, frames.stamp_ns)
    np.testing.assert_allclose(in_pieces.phase, frames.phase, atol=1e-4)
    assert np.nanmedian(offline(settings, frames, None)[0].doppler) == pytest.approx(30.0, abs=1.0)


@pytest.mark.parametrize("step", [2.5e-3, 10e-6])
def test_channel_estimates_with_true_stamps_pass_unchanged(step):
    settings = Settings().updated({"platform": "fixed", "radio.carrier_frequency": 5.24e9})
    channel = walker_channel(np.arange(400) // 4 * 0.01 + np.arange(400) % 4 * step)
    front_end = RegriddingFrontEnd(settings)
    frames, expected = (extracted(made, channel, 50) for made in (front_end, FrontEnd(settings)))
    np.testing.assert_array_equal(frames.stamp_ns, expected.stamp_ns)
    np.testing.assert_array_equal(frames.phase, expected.phase)
    assert not {"radio_regridded", "radio_bunched"} & front_end.faults().keys()
