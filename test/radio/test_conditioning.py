from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from isac_imu_fusion.core.channel import ChannelFrames, Soundings
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.io.channels.files import read_channel
from isac_imu_fusion.radio.conditioning import Conditioner, measure_response

BINS = np.arange(64) - 32
GUARDS, PILOTS = np.abs(BINS) > 28, np.isin(np.abs(BINS), (7, 21))


def noise(rng, *shape):
    return rng.normal(0.0, np.sqrt(0.5), (*shape, 2)) @ [1, 1j]


def room(seed=0, *, bins=BINS, paths=4, antennas=2, snr_db=25.0, count=80):
    """Paths within 0.3 us that turn slowly, under each frame's own timing, phase and gain."""
    rng, frequencies = np.random.default_rng(seed), bins * 312.5e3
    delays = np.append(0.0, rng.uniform(0.0, 3e-7, paths - 1))
    gains = np.append(np.ones((1, antennas)), 0.3 * noise(rng, paths - 1, antennas), axis=0)
    turns = 0.01 * np.arange(count)[:, None, None] * rng.normal(size=paths)
    late = delays + rng.uniform(-1e-7, 1e-7, (count, 1, 1))
    channel = np.exp(2j * np.pi * (turns - frequencies[:, None] * late)) @ gains
    channel += 10 ** (-snr_db / 20) * noise(rng, *channel.shape)
    channel *= np.exp(rng.normal(0.0, 0.2, (count, 1, 1)) + 2j * np.pi * rng.random((count, 1, 1)))
    return ChannelFrames.of(np.arange(count) * 10**7, frequencies, channel)


def condition(frames, calibration=None, batch=1000):
    conditioner, parts = Conditioner(Counter(), calibration), []
    for start in range(0, len(frames), batch):
        parts += conditioner.process(frames[start : start + batch])
    return ChannelFrames.concatenate(parts + conditioner.finish()), conditioner.faults()


def spoilt(frames):
    frames.channel[:, GUARDS] = 0.05 * noise(np.random.default_rng(1), len(frames), 7, 2)
    frames.channel[:, BINS == 0] = 40.0
    frames.channel[:, PILOTS] *= -1.0
    return frames


JUNK = {
    "zeros": (GUARDS, lambda sound, rng: 0.0),
    "NaN": (BINS == 0, lambda sound, rng: np.nan),
    "noise": (GUARDS, lambda sound, rng: 0.05 * noise(rng, *sound.shape)),
    "loud noise": (GUARDS, lambda sound, rng: 20.0 * noise(rng, *sound.shape)),
    "header": (GUARDS, lambda sound, rng: 1.0 + 1j),
    "constant": (BINS == 0, lambda sound, rng: 30.0),
    "leakage": (BINS == 0, lambda sound, rng: sound + 3.0),
    "wrong sign": (PILOTS, lambda sound, rng: -sound),
    "boosted": (PILOTS, lambda sound, rng: 2.0 * sound),
}


@pytest.mark.parametrize("kind", JUNK)
def test_junk_is_left_out_and_the_rest_is_untouched(kind):
    frames, (junk, make) = room(), JUNK[kind]
    frames.channel[:, junk] = make(frames.channel[:, junk], np.random.default_rng(1))
    result, faults = condition(frames)
    np.testing.assert_array_equal(result.frequencies, frames.frequencies[~junk])
    np.testing.assert_array_equal(result.channel, frames.channel[:, ~junk])
    assert not faults


@pytest.mark.parametrize("snr_db", [-5.0, 10.0, 60.0])
@pytest.mark.parametrize("bins", [BINS, np.r_[-28:-1:2, -1:28:2, 28], np.arange(-312, 312)])
def test_a_sound_channel_loses_nothing(snr_db, bins):
    for seed in range(4):
        frames = room(seed, bins=bins, paths=1 + 3 * seed, snr_db=snr_db, count=32)
        result, faults = condition(frames)
        np.testing.assert_array_equal(result.channel, frames.channel)
        assert not faults


@pytest.mark.parametrize("frames", [room(), room(bins=BINS[1:]), spoilt(room())])
def test_fft_order_is_named_and_undone(frames):
    result, faults = condition(replace(frames, channel=np.fft.ifftshift(frames.channel, axes=1)))
    assert "FFT order" in faults["fft_order"]
    np.testing.assert_array_equal(result.channel, condition(frames)[0].channel)


def test_columns_in_fft_order_with_their_own_frequencies_are_sound():
    frames, order = room(), np.fft.ifftshift(np.arange(64))
    given = replace(frames, frequencies=frames.frequencies[order], channel=frames.channel[:, order])
    result, faults = condition(given)
    np.testing.assert_array_equal(result.channel, frames.channel)
    assert not faults


def test_a_dead_antenna_is_left_out():
    frames = room()
    frames.channel[:, :, 0] = 0.0
    np.testing.assert_array_equal(condition(frames)[0].channel, frames.channel[:, :, 1])


def test_a_damaged_start_is_passed_on_and_the_next_frames_are_judged():
    frames, conditioner = spoilt(room()), Conditioner(Counter())
    frames.channel[:30] = np.nan
    parts = conditioner.process(frames)
    assert [(len(part), len(part.frequencies)) for part in parts] == [(32, 64), (32, 52), (16, 52)]


@pytest.mark.parametrize("batch", [1, 5, 32])
def test_batching_changes_nothing(batch):
    frames, reports = spoilt(room()), np.arange(0, 80, 3)
    sounded = Soundings(
        frames.stamp_ns[::9], frames.frequencies, frames.channel[::9], np.eye(3)[:2]
    )
    beams = dict.fromkeys(("beam_frame", "beam_delay", "beam_aod", "beam_elevation"), reports)
    frames = replace(frames, soundings=sounded, **beams)
    whole, cut = condition(frames)[0], condition(frames, batch=batch)[0]
    np.testing.assert_array_equal(cut.channel, whole.channel)
    np.testing.assert_array_equal(cut.beam_frame, reports)
    np.testing.assert_array_equal(cut.soundings.channel, whole.channel[::9])


def coloured(frames):
    ripple = 1.0 + 0.5 * np.exp(-2j * np.pi * frames.frequencies[:, None] * [2e-7, 3e-7])
    return replace(frames, channel=frames.channel * ripple * [1.0, 2j])


def test_a_calibration_divides_out_the_radios_response():
    response = measure_response(coloured(room(5, paths=1)))
    frames = room(snr_db=60.0)
    ratio = condition(coloured(frames), response)[0].channel / frames.channel
    steps = ratio[0, 1:] / ratio[0, :-1]  # a delay and a gain remain
    np.testing.assert_allclose(steps, steps.mean(), atol=0.03)


@pytest.mark.parametrize(
    ("frames", "message"),
    [(room(bins=np.arange(-128, 128)), "only 64 of"), (room(antennas=3), "has 2 antennas")],
)
def test_a_calibration_of_another_radio_is_refused(frames, message):
    with pytest.raises(InputError, match=message):
        condition(frames, measure_response(room(paths=1)))


def test_a_calibration_that_is_not_still_is_refused():
    with pytest.raises(InputError, match="something moves"):
        measure_response(room(paths=30))


@pytest.mark.parametrize("name", ["nexmon_walk/walk_80mhz", "ubilocate/air", "ubilocate/test"])
def test_the_junk_of_measured_recordings_is_found(shared_data, name):
    path = shared_data / "radio" / f"{name}.npz"
    frames = next(read_channel(path))
    result, faults = condition(frames[:64])
    np.testing.assert_array_equal(result.frequencies, frames.frequencies[np.load(path)["usable"]])
    assert not faults
