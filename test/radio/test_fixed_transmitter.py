"""The front end and the tracker of `platform: fixed`, on made-up Wi-Fi and on recordings."""

from dataclasses import fields

import numpy as np
import pytest

from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.fixed.tracker import FixedTracker
from isac_imu_fusion.evaluation.radio_recordings import with_target
from isac_imu_fusion.io.channels.files import read_channel
from isac_imu_fusion.radio.frontend import FrontEnd

WIFI = Settings().updated({"platform": "fixed", "radio.carrier_frequency": 5.24e9})
INTEL = np.r_[-28:-1:2, -1, 1:28:2, 28] * 312.5e3
WIDE = np.r_[-122:-1, 2:123] * 312.5e3
ROOM = [(0.0, 0.35), (30e-9, 1.0), (75e-9, 0.6), (140e-9, 0.3)]  # the LoS is 9 dB down


def walk(t):
    return 18.0 * np.sin(0.9 * t + 0.8)


def room(movers=((90e-9, 0.08, walk),), grid=INTEL, antennas=3, rate=400.0, seconds=3.0, steps=0.0):
    """Uneven frames with lost packets, each with its own timing, phase and gain."""
    rng = np.random.default_rng(0)
    t = (np.arange(rate * seconds) + rng.uniform(0.0, 0.4, round(rate * seconds))) / rate
    t = t[rng.random(len(t)) > 0.05]
    fine = np.arange(0.0, seconds + 0.1, 1e-3)
    channel = np.zeros((len(t), len(grid), antennas), complex)
    for delay, amplitude, doppler in [*((*path, np.zeros_like) for path in ROOM), *movers]:
        turns = np.interp(t, fine, np.cumsum(doppler(fine)) * 1e-3)[:, None] - grid * delay
        channel += amplitude * np.exp(2j * np.pi * (turns[:, :, None] + rng.random(antennas)))
    response = (1.0 + 0.3 * np.cos(grid * 6e-7)) * np.exp(2j * (grid / grid.max()) ** 2)
    channel = channel * response[:, None] + rng.normal(0.0, 0.03, (*channel.shape, 2)) @ [1, 1j]
    turns = rng.random((len(t), 1)) + rng.uniform(-2e-7, 2e-7, (len(t), 1)) * grid
    gain = rng.choice([1.0, 2.0], (len(t), 1, 1)) + steps * rng.integers(
        2, size=(len(t), 1, antennas)
    )
    channel *= gain * np.exp(2j * np.pi * turns)[:, :, None]
    return ChannelFrames.of(np.rint(t * 1e9).astype(np.int64), grid, channel)


def follow(channel, size=10**6, settings=WIFI):
    front_end, tracker = FrontEnd(settings), FixedTracker(settings)
    parts = [front_end.process(channel[k : k + size]) for k in range(0, len(channel), size)]
    frames = Frames.concatenate([*parts, front_end.finish()])
    rows = Estimates.concatenate([tracker.process(frames), tracker.finish()])
    assert np.array_equal(frames.stamp_ns, channel.stamp_ns)
    return frames, rows[np.isfinite(rows.doppler)], front_end.faults()


RADIOS = {
    "three antennas": {},
    "one antenna, 80 MHz": {"grid": WIDE, "antennas": 1, "rate": 100.0},
    "gain steps on each antenna": {"grid": WIDE, "antennas": 2, "rate": 125.0, "steps": 0.3},
    "4 kHz": {"rate": 4000.0, "seconds": 1.5},
}


@pytest.mark.parametrize("options", RADIOS.values(), ids=RADIOS)
def test_a_walker_is_one_lasting_target(options):
    channel = room(**options)
    frames, rows, faults = follow(channel)
    error = np.abs(rows.doppler - walk(rows.stamp_ns / 1e9))
    assert len(set(frames.path_id)) == 2
    assert len(rows) > 0.9 * len(channel)
    assert np.median(error) < 0.5
    assert np.mean(error < 1.96 * rows.doppler_std) > 0.8
    assert not faults


@pytest.mark.parametrize("options", RADIOS.values(), ids=RADIOS)
def test_a_still_room_has_one_path_and_no_target(options):
    frames, rows, faults = follow(room((), **options))
    assert (set(frames.path_id), len(rows), faults) == ({0}, 0, {})


def test_a_slow_target_is_not_pushed_away_from_zero_at_25_frames_a_second():
    _, rows, faults = follow(room([(90e-9, 0.1, lambda t: 0 * t - 2.5)], rate=25.0, seconds=6.0))
    assert len(rows) > 100
    assert np.median(rows.doppler) == pytest.approx(-2.5, abs=0.2)
    assert not faults


@pytest.mark.parametrize("delay", [90e-9, 400e-9])
def test_two_targets_get_an_id_each_and_their_delays(delay):
    movers = [(90e-9, 0.1, lambda t: 0 * t + 15.0), (delay, 0.07, lambda t: 0 * t - 37.0)]
    frames, rows, _ = follow(room(movers, WIDE, antennas=2, rate=200.0, seconds=2.0))
    found = [np.median(rows.doppler[rows.target_id == name]) for name in (1, 2)]
    assert set(frames.path_id) == {0, 1, 2}
    np.testing.assert_allclose(found, [15.0, -37.0], atol=0.3)
    first, second = (np.median(frames.delay[frames.path_id == name]) for name in (1, 2))
    assert second - first == pytest.approx(delay - 90e-9, abs=5e-9)


def test_a_target_that_pauses_keeps_its_id():
    def pausing(t):
        return 20.0 * (np.abs(t - 1.7) > 0.7)

    frames, rows, _ = follow(room([(90e-9, 0.08, pausing)], seconds=3.5))
    assert set(frames.path_id) == {0, 1}
    assert np.median(rows.doppler[rows.stamp_ns > 2.8e9]) == pytest.approx(20.0, abs=0.5)


def test_a_vibration_gives_no_target_and_is_named():
    both = [(90e-9, 0.05, lambda t, sign=sign: 0 * t + sign * 30.0) for sign in (1, -1)]
    _, rows, faults = follow(room(both, WIDE, antennas=1, rate=200.0))
    assert (len(rows), list(faults)) == (0, ["mirrored"])


def test_frames_too_slow_for_any_phase_are_named():
    _, rows, faults = follow(room(rate=4.0, seconds=20.0))
    assert not len(rows)
    assert "send packets more often" in faults["slow_frames"]


def test_batching_changes_nothing():
    channel = room(seconds=1.0)
    whole, cut = follow(channel)[0], follow(channel, size=7)[0]
    for field in fields(Frames):
        np.testing.assert_array_equal(getattr(whole, field.name), getattr(cut, field.name))


def test_foreign_and_damaged_frames_and_a_gap_spoil_no_other():
    channel = room()
    channel.channel[100:400:9, 8:] = 0.0
    channel.channel[500:503] = np.nan
    channel.channel[600:900:5, :, 1] *= -1.0
    channel = ChannelFrames.concatenate([channel[:700], channel[850:]])
    frames, rows, _ = follow(channel)
    assert set(frames.path_id) == {0, 1}
    assert np.percentile(np.abs(rows.doppler - walk(rows.stamp_ns / 1e9)), 80) < 1.0


def test_stamps_that_step_back_a_little_are_left_out_of_the_window():
    channel = room(seconds=1.0)
    channel.stamp_ns[200:] -= 60_000_000
    front_end = FrontEnd(WIFI)
    frames = Frames.concatenate([front_end.process(channel), front_end.finish()])
    assert len(frames) == len(channel)
    assert (np.diff(frames.stamp_ns[frames.path_count > 0]) > 0).all()


@pytest.mark.parametrize("name", ["air", "test"])
def test_a_measured_still_scene_shows_only_a_target_that_is_added(shared_data, name):
    channel = ChannelFrames.concatenate(
        list(read_channel(shared_data / f"radio/ubilocate/{name}.npz"))
    )
    channel = channel[:300]
    frames, rows, _ = follow(channel)
    assert (set(frames.path_id), len(rows)) == ({0}, 0)
    _, rows, _ = follow(with_target(channel, -20.0, 25.0, 100e-9))
    assert np.sum(np.abs(rows.doppler - 25.0) < 2.0) > 0.9 * len(channel)
