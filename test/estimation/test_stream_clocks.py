"""Jumps, gaps, and stamps that are wrong, both live and offline."""

from dataclasses import replace

import numpy as np
import pytest
from stream_support import (
    MS,
    SECOND,
    START,
    YEARS,
    assert_same,
    between,
    doppler_error,
    edited,
    joined,
    live,
    offline,
    play,
    scene,
    shifted,
    without,
)

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.estimation.feed import fuse_batches
from isac_imu_fusion.estimation.intake import reorder
from isac_imu_fusion.estimation.stream import FusionStream


def sensors(chunk):
    return chunk.frames, chunk.imu, chunk.magnetic, chunk.gnss


@pytest.mark.parametrize(
    ("estimator", "boot", "jump_ns"),
    [
        *(("reference", boot, jump) for boot in (False, True) for jump in (0, -YEARS, YEARS)),
        ("geometric", False, YEARS),
        ("geometric", True, 0),
    ],
)
def test_after_a_jump_the_second_pass_equals_the_first(estimator, boot, jump_ns):
    chunk, settings = scene(estimator, boot=boot, duration=0.6, frame_period=1e-3)
    once, _ = offline(settings, *sensors(chunk))
    expected = joined(once, shifted(once, jump_ns))
    second = [shifted(batch, jump_ns) for batch in sensors(chunk)]

    twice, health = offline(settings, *map(joined, sensors(chunk), second))
    assert_same(twice, expected)
    assert (health.resets, health.warnings) == (1, {})

    stream = FusionStream(settings)
    assert_same(
        joined(play(stream, *sensors(chunk)), play(stream, *second), stream.finish()), expected
    )
    assert (stream.health().resets, stream.health().warnings) == (1, {})


@pytest.mark.parametrize("radio_first", [True, False])
def test_it_does_not_matter_which_sensor_jumps_first(radio_first):
    chunk, settings = scene()
    frames, imu = chunk.frames, between(chunk.imu, START, 2 * START)
    once, _ = offline(settings, frames, imu)
    stream = FusionStream(settings)
    parts = [play(stream, frames[:1600], imu[:800])]
    steps = [
        (stream.add_frames, joined(frames[1600:], frames[:400])),
        (stream.add_imu, joined(imu[800:], imu[:200])),
    ]
    for add, batch in steps if radio_first else reversed(steps):
        add(batch)
        parts.append(stream.poll())
    parts += [play(stream, frames[400:], imu[200:]), stream.finish()]
    assert_same(joined(*parts), joined(once, once))


@pytest.mark.parametrize("by_ns", [YEARS, -YEARS, 300 * MS, 2 * SECOND, -START, 2**63 - 2 * START])
@pytest.mark.parametrize("count", [1, 10])
def test_a_wild_stamp_or_message_is_dropped(by_ns, count):
    chunk, settings = scene(duration=0.3)
    rows = np.arange(200, 200 + count)
    kept = ~np.isin(np.arange(len(chunk.frames)), rows)
    expected, _ = offline(
        settings, chunk.frames[kept], without(chunk.imu, START + MS, START + 2 * MS)
    )
    frames = edited(chunk.frames, "stamp_ns", rows, chunk.frames.stamp_ns[rows] + by_ns)
    imu = edited(chunk.imu, "stamp_ns", chunk.imu.stamp_ns == START + MS, START + by_ns)
    estimates, health = offline(settings, frames, imu)
    assert_same(estimates, expected)
    assert health.counts == {"frames_wild_stamps": count, "imu_wild_stamps": 1}
    assert health.resets == 0


def test_the_imu_recovers_from_a_stretch_of_wild_stamps():
    chunk, settings = scene()
    rows = (chunk.imu.stamp_ns >= START + 300 * MS) & (chunk.imu.stamp_ns < START + 400 * MS)
    imu = edited(chunk.imu, "stamp_ns", rows, chunk.imu.stamp_ns[rows] + YEARS)
    stream = FusionStream(settings)
    pieces = [imu[start : start + 20] for start in range(0, len(imu), 20)]
    estimates = joined(*fuse_batches(stream, [chunk.frames], pieces))
    assert_same(estimates, offline(settings, chunk.frames, chunk.imu[~rows])[0])
    assert stream.health().resets == 0


def test_the_imu_is_still_there_when_the_radio_returns_from_wild_stamps():
    chunk, settings = scene()
    rows = slice(600, 800)
    frames = edited(chunk.frames, "stamp_ns", rows, chunk.frames.stamp_ns[rows] + YEARS)
    estimates, health = offline(settings, frames, chunk.imu)
    assert (health.resets, health.counts["frames_without_imu"]) == (2, 200)
    assert_same(estimates[800:], offline(settings, chunk.frames[800:], chunk.imu)[0])


def test_repeated_and_late_samples_are_counted_and_change_nothing():
    chunk, settings = scene(duration=0.3)
    frames = joined(chunk.frames[:300], chunk.frames[260:])
    imu = joined(chunk.imu[:1100], chunk.imu[1095:])
    estimates, health = offline(settings, frames, imu)
    assert_same(estimates, offline(settings, chunk.frames, chunk.imu)[0])
    assert health.counts == {
        "frames_late": 39,
        "frames_repeated": 1,
        "imu_late": 4,
        "imu_repeated": 1,
    }


@pytest.mark.parametrize("estimator", ["reference", "imu_only", "geometric"])
def test_across_an_imu_gap_estimates_go_on_with_wider_uncertainty(estimator):
    chunk, settings = scene(estimator, scatterers=0, gyro_model="physical")
    imu = without(chunk.imu, START + 400 * MS, START + 600 * MS)
    estimates, health = offline(settings, chunk.frames, imu)
    assert_same(live(settings, chunk.frames, imu, imu_lag_ns=100 * MS)[0], estimates)
    assert (len(estimates), health.counts["imu_gaps"], health.resets) == (len(chunk.frames), 1, 0)
    assert np.isfinite(estimates.doppler[100:]).all()
    whole, _ = offline(settings, chunk.frames, chunk.imu)
    # The geometric filter's heading is mostly unsure for other reasons, such as the RX's range.
    wider = 1.01 if estimator == "geometric" else 1.05
    assert estimates.heading_std[1190] > wider * whole.heading_std[1190]


def test_missing_frames_are_counted_and_leave_the_estimate_alone():
    chunk, settings = scene()
    frames = without(chunk.frames, START + 400 * MS, START + 600 * MS)
    stream = FusionStream(settings)
    stream.add_imu(chunk.imu)
    stream.add_frames(frames[:800], sequence=7)
    stream.add_frames(frames[800:], sequence=10)
    estimates, health = stream.finish(), stream.health()
    assert (health.counts, health.resets) == ({"messages_lost": 2, "radio_gaps": 1}, 0)
    assert doppler_error(estimates[800:], chunk.truth) < 0.03


def test_a_restarted_radio_is_one_reset_however_short_its_silence():
    chunk, settings = scene(duration=0.3)
    stream = FusionStream(settings)
    stream.add_frames(chunk.frames, sequence=500)
    stream.add_imu(chunk.imu)
    stream.add_frames(shifted(chunk.frames, 2 * SECOND), sequence=0)
    stream.add_imu(shifted(chunk.imu, 2 * SECOND))
    once, _ = offline(settings, chunk.frames, chunk.imu)
    assert_same(stream.finish(), joined(once, shifted(once, 2 * SECOND)))
    assert stream.health().resets == 1


def test_a_long_radio_outage_warns_that_the_fix_is_stale():
    chunk, settings = scene(duration=7.0, frame_period=0.01)
    _, health = offline(
        settings, without(chunk.frames, START + SECOND // 2, START + 6 * SECOND), chunk.imu
    )
    assert health.resets == 1
    assert "initial.speed" in health.warnings["stale_fix"]


def test_frames_wait_for_a_silent_imu_only_at_first_and_use_it_when_it_returns():
    chunk, settings = scene(duration=2.0, frame_period=1e-3)
    settings = settings.updated({"stream.max_skew": 0.2})
    stream = FusionStream(settings)

    def run(begin_ms, end_ms, with_imu):
        span = START + begin_ms * MS, START + end_ms * MS
        return play(
            stream, between(chunk.frames, *span), between(chunk.imu, *span) if with_imu else None
        )

    assert len(run(0, 500, True)) == 499  # the last frame waits for a later sample
    assert len(run(500, 650, False)) == 0
    assert len(run(650, 1500, False)) == 1001
    assert "no_imu" in stream.health().warnings
    assert np.isfinite(run(1500, 2000, True).yaw_rate).all()
    assert (stream.health().warnings, stream.health().resets) == ({}, 0)


@pytest.mark.parametrize("offset_ns", [START - 100 * SECOND, -3600 * SECOND, 37 * SECOND])
def test_different_epochs_are_named_with_the_offset_that_helps(offset_ns):
    chunk, settings = scene(duration=1.5, frame_period=1e-3)
    own = between(chunk.imu, START, 2 * START)
    imu = shifted(own, -offset_ns)
    with pytest.raises(InputError, match=rf"imu.time_offset to {offset_ns // SECOND}\.0000"):
        offline(settings, chunk.frames, imu)
    _, health = live(settings, chunk.frames, imu, imu_lag_ns=offset_ns)
    assert f"imu.time_offset to {offset_ns // SECOND}.0000" in health.warnings["epoch"]

    mended = settings.updated({"imu.time_offset": offset_ns / SECOND})
    assert_same(offline(mended, chunk.frames, imu)[0], offline(settings, chunk.frames, own)[0])


def test_an_imu_that_trails_by_more_than_the_skew_is_reported():
    chunk, settings = scene(duration=2.0, frame_period=1e-3)
    stream = FusionStream(settings)
    play(stream, chunk.frames, chunk.imu[:-700], imu_lag_ns=700 * MS)
    assert "stream.max_skew" in stream.health().warnings["epoch"]
    assert stream.health().counts["imu_too_late"] > 500


@pytest.mark.parametrize("sensor", ["radio", "imu"])
@pytest.mark.parametrize(
    ("restamp", "cause"),
    [
        (lambda stamps: 0 * stamps, "are zero"),
        (lambda stamps: stamps % (5 * MS) * (stamps[1] - stamps[0] < MS), "are zero"),
        (lambda stamps: 0 * stamps + START, "stand still"),
        (lambda stamps: (stamps - START) * 1000, "milliseconds"),
        (lambda stamps: (stamps - START) * 10**6, "microseconds"),
        (lambda stamps: (stamps - START) * 10**9, "nanoseconds"),
    ],
)
def test_unusable_stamps_are_named(sensor, restamp, cause):
    chunk, settings = scene(duration=0.3)
    data = {"radio": chunk.frames, "imu": chunk.imu}
    data[sensor] = replace(data[sensor], stamp_ns=restamp(data[sensor].stamp_ns))
    with pytest.raises(InputError, match=f"{cause}.*stream.stamp_source"):
        offline(settings, data["radio"], data["imu"])
    stream = FusionStream(settings)
    stream.add_frames(data["radio"])
    stream.add_imu(data["imu"])
    stream.poll()
    assert cause in stream.health().warnings[f"{sensor}_stamps"]


def test_the_warning_ends_when_the_driver_is_mended():
    chunk, settings = scene()
    stream = FusionStream(settings)
    stream.add_imu(replace(chunk.imu, stamp_ns=0 * chunk.imu.stamp_ns))
    assert "imu_stamps" in stream.health().warnings
    assert np.isfinite(play(stream, chunk.frames, chunk.imu).yaw_rate).all()
    assert stream.health().warnings == {}


def test_recordings_that_overlap_only_in_part_get_a_warning():
    chunk, settings = scene()
    _, health = offline(settings, chunk.frames, shifted(chunk.imu, 1500 * MS))
    assert health.warnings["imu_cover"].startswith("45% of the frames")


@pytest.mark.parametrize("order", ["shuffled", "reversed"])
def test_an_unsorted_recording_is_refused(order):
    chunk, settings = scene()
    rows = np.arange(len(chunk.imu))[::-1]
    if order == "shuffled":
        rows = np.random.default_rng(0).permutation(rows)
    with pytest.raises(InputError, match="IMU data is out of order"):
        offline(settings, chunk.frames, chunk.imu[rows])


def test_empty_recordings_are_refused():
    chunk, settings = scene(duration=0.3)
    with pytest.raises(InputError, match="no radio frames"):
        offline(settings, None, chunk.imu)
    with pytest.raises(InputError, match="no IMU samples"):
        offline(settings, chunk.frames, None)


def test_reset_starts_afresh():
    chunk, settings = scene(duration=0.3)
    stream = FusionStream(settings)
    first = play(stream, chunk.frames, chunk.imu)
    stream.reset()
    assert_same(play(stream, chunk.frames, chunk.imu), first)
    assert (stream.health().resets, stream.health().counts) == (1, {})


def test_buffers_are_bounded_and_say_what_they_shed(monkeypatch):
    monkeypatch.setattr(reorder, "MAX_FRAMES", 500)
    monkeypatch.setattr(reorder, "MAX_IMU_SAMPLES", 500)
    chunk, settings = scene()
    stream = FusionStream(settings)
    play(stream, None, chunk.imu)
    for start in range(0, len(chunk.frames), 100):
        stream.add_frames(chunk.frames[start : start + 100])
    health = stream.health()
    assert health.buffered_frames <= 600
    assert health.counts["imu_shed"] >= len(chunk.imu) - 500
    assert {"overload", "imu_shed"} <= set(health.warnings)
    assert len(stream.finish()) + health.counts["frames_shed"] == len(chunk.frames)


@pytest.mark.parametrize("break_s", [0, 20])
def test_an_imu_log_may_begin_long_before_the_radio(monkeypatch, break_s):
    monkeypatch.setattr(reorder, "MAX_IMU_SAMPLES", 20_000)
    chunk, settings = scene(duration=0.3)
    lead = [shifted(chunk.imu[:1000], -seconds * SECOND) for seconds in range(60, 0, -1)]
    imu = without(joined(*lead, chunk.imu), START - (30 + break_s) * SECOND, START - 30 * SECOND)
    estimates, health = offline(settings, chunk.frames, imu)
    assert_same(estimates, offline(settings, chunk.frames, chunk.imu)[0])
    assert health.counts == {}


def test_a_recording_is_read_only_as_far_as_it_is_needed():
    chunk, settings = scene()
    read = []

    def imu():
        for start in range(0, len(chunk.imu), 50):
            read.append(chunk.imu.stamp_ns[start])
            yield chunk.imu[start : start + 50]

    frames = (chunk.frames[start : start + 100] for start in range(0, len(chunk.frames), 100))
    stream = FusionStream(settings)
    leads = [read[-1] - part.stamp_ns[-1] for part in fuse_batches(stream, frames, imu())]
    assert len(leads) >= 20
    assert max(leads) < 100 * MS
