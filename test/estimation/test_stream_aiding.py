"""How GNSS and wheel readings reach an estimator, and what is said when they do not."""

from dataclasses import replace

import numpy as np
import pytest
from stream_support import MS, SECOND, START, between, edited, joined, scene, shifted, without

from isac_imu_fusion.core.estimates import Estimates, Status
from isac_imu_fusion.core.records import BodyVelocities, GnssVelocities
from isac_imu_fusion.estimation.feed import fuse_batches
from isac_imu_fusion.estimation.stream import FusionStream

NAN = np.nan


class Listener:
    """An aided estimator that notes what it gets, and the latest frame that it had by then."""

    def __init__(self, stream, fix):
        self.stream, self.fix, self.latest_ns = stream, fix, 0
        self.readings = {GnssVelocities: [], BodyVelocities: []}
        self.late = 0

    def add_velocities(self, readings):
        self.readings[type(readings)].append(readings)
        self.late += int((readings.stamp_ns <= self.latest_ns).sum())

    def process(self, frames):
        if self.stream.fails_at in frames.stamp_ns:
            raise FloatingPointError
        self.latest_ns = frames.stamp_ns[-1]
        assert all(
            parts[-1].stamp_ns[-1] <= self.latest_ns or len(self.stream.runs) > 1
            for parts in self.readings.values()
            if parts
        )
        motion = dict.fromkeys(("speed", "speed_std", "heading", "heading_std"), 1.0)
        return Estimates.of(frames.stamp_ns, status=self.stream.status(frames.stamp_ns), **motion)

    def stamps(self, kind):
        return [stamp for part in self.readings[kind] for stamp in part.stamp_ns.tolist()]

    def add_imu(self, samples):
        pass

    def finish(self):
        return Estimates.of([])

    def counts(self):
        return {}

    def waiting_for(self):
        return ""


class Stream(FusionStream):
    def __init__(self, settings, status=lambda _: Status.ANCHORED, fails_at=-1):
        super().__init__(settings)
        self.runs, self.status, self.fails_at = [], status, fails_at

    def _new_estimator(self, settings, fix):
        self.runs.append(Listener(self, fix))
        return self.runs[-1]


def drive(**changes):
    options = {"duration": 16.0, "frame_period": 0.002, "gnss_rate": 5, "wheels_rate": 20}
    options |= {"gyro_model": "physical", "imu_errors": "realistic", "tx_course": "circle"}
    return scene("geometric", **{**options, **changes})


def fuse(stream, chunk, size=10**6):
    sensors = (chunk.frames, chunk.imu, chunk.magnetic, chunk.gnss, chunk.wheels)
    sizes = (50 * size, 10**6, 10**6, size, size)
    pieces = (
        [series[at : at + n] for at in range(0, len(series), n)]
        for series, n in zip(sensors, sizes, strict=True)
    )
    list(fuse_batches(stream, *pieces))
    return stream


def stream_live(stream, chunk, lag_ns=0):
    """Poll ten times a second, and give the warnings after each."""
    said = []
    for now in range(START - SECOND, int(chunk.frames.stamp_ns[-1]), 100 * MS):
        part = chunk.between(now, now + 100 * MS)
        delayed = chunk.between(now - lag_ns, now - lag_ns + 100 * MS)
        stream.add_imu(part.imu)
        stream.add_frames(part.frames)
        stream.add_gnss(delayed.gnss)
        stream.add_wheels(delayed.wheels)
        stream.poll()
        assert stream.health().buffered_frames < 10
        said.append(stream.health().warnings)
    return said


@pytest.mark.parametrize("size", [1, 7, 10**6])
@pytest.mark.parametrize("outage", [(0, 0), (3, 5), (2, 9)])
def test_offline_every_reading_comes_before_its_frame_whatever_the_batches(size, outage):
    chunk, settings = drive(aiding_outage=outage)
    stream = fuse(Stream(settings), chunk, size)
    (run,) = stream.runs
    assert run.stamps(GnssVelocities) == chunk.gnss.stamp_ns.tolist()
    assert run.stamps(BodyVelocities) == chunk.wheels.stamp_ns.tolist()
    assert (run.late, stream.health().warnings, stream.health().counts.keys() - {"imu_gaps"}) == (
        0,
        {},
        set(),
    )


def test_live_no_frame_waits_and_late_readings_still_come():
    chunk, settings = drive(duration=4.0)
    stream = Stream(settings)
    assert not any(stream_live(stream, chunk, lag_ns=700 * MS))
    (run,) = stream.runs
    arrived = between(chunk.wheels, START, START + 3300 * MS)
    assert run.stamps(BodyVelocities) == arrived.stamp_ns.tolist()
    assert run.late > len(arrived)


def test_only_the_sensors_that_are_asked_for_are_used():
    chunk, settings = drive()
    (run,) = fuse(Stream(settings.updated({"aiding.gnss": False})), chunk).runs
    assert run.stamps(BodyVelocities) and not run.stamps(GnssVelocities)


def test_the_boot_fix_is_the_same_with_aiding():
    chunk, settings = drive(boot=True)
    (aided,) = fuse(Stream(settings), chunk, 3).runs
    (plain,) = fuse(Stream(settings.updated({"aiding.gnss": False})), chunk).runs
    assert aided.fix == plain.fix and aided.fix.speed == pytest.approx(5.0, abs=0.2)
    assert aided.stamps(GnssVelocities) == chunk.gnss.stamp_ns.tolist()


@pytest.mark.parametrize("size", [1, 10**6])
def test_faulty_readings_are_dropped_and_counted(size):
    chunk, settings = drive()
    gnss = edited(chunk.gnss, "velocity", ([20, 22, 24], 0), [NAN, np.inf, 1e4])
    gnss = edited(gnss, "stamp_ns", [30, 35], [START + 900 * SECOND, START])
    gnss = gnss[np.r_[:41, 40, 42, 41, 43 : len(gnss)]]
    stream = fuse(Stream(settings), replace(chunk, gnss=gnss), size)
    (run,) = stream.runs
    kept = np.delete(chunk.gnss.stamp_ns, [20, 22, 24, 30, 35, 41])
    assert (run.stamps(GnssVelocities), run.late) == (kept.tolist(), 0)
    faults = {"invalid": 3, "wild_stamps": 2, "repeated": 1, "late": 1}
    assert {name: stream.health().counts[f"gnss_{name}"] for name in faults} == faults


def test_an_axis_with_a_huge_noise_is_not_measured():
    chunk, settings = drive()
    stds = [[0.1, 1e3, 0.0], [NAN, np.inf, 0.2], [50.0, 50.0, 50.0], [-1.0, 0.1, 0.1]]
    wheels = BodyVelocities(chunk.wheels.stamp_ns[:4], np.ones((4, 3)), np.array(stds))
    stream = fuse(Stream(settings), replace(chunk, wheels=wheels))
    got = joined(*stream.runs[0].readings[BodyVelocities])
    np.testing.assert_array_equal(got.velocity, [[1, NAN, 1], [1, NAN, 1]])
    np.testing.assert_array_equal(got.std, [[0.1, NAN, NAN], [NAN, NAN, 0.2]])
    assert stream.health().counts["wheels_invalid"] == 2


@pytest.mark.parametrize("size", [5, 10**6])
@pytest.mark.parametrize("jump_ns", [0, -100 * SECOND, 100 * SECOND])
def test_after_a_jump_of_the_clock_each_run_gets_its_own_readings(jump_ns, size):
    chunk, settings = drive(duration=4.0)
    parts = {name: getattr(chunk, name) for name in ("frames", "imu", "gnss", "wheels")}
    twice = {name: joined(part, shifted(part, jump_ns)) for name, part in parts.items()}
    first, second = fuse(Stream(settings), replace(chunk, **twice), size).runs
    assert first.stamps(BodyVelocities) == chunk.wheels.stamp_ns.tolist()
    assert second.stamps(BodyVelocities) == (chunk.wheels.stamp_ns + jump_ns).tolist()
    assert second.stamps(GnssVelocities) == (chunk.gnss.stamp_ns + jump_ns).tolist()


def test_a_reset_forgets_the_readings_and_takes_new_ones():
    chunk, settings = drive(duration=4.0)
    stream = Stream(settings)
    stream_live(stream, chunk)
    stream.add_wheels(shifted(chunk.wheels, 4 * SECOND))
    stream.reset()
    stream_live(stream, chunk)
    assert stream.runs[1].stamps(BodyVelocities) == chunk.wheels.stamp_ns.tolist()


def test_an_estimator_that_is_started_again_gets_the_readings_that_were_ahead():
    chunk, settings = drive(duration=4.0)
    stream = fuse(Stream(settings, fails_at=START + 2020 * MS), chunk)
    after = between(chunk.wheels, START + 2100 * MS, START + 9 * SECOND)
    assert stream.runs[-1].stamps(BodyVelocities) == after.stamp_ns.tolist()


def test_readings_without_frames_do_not_pile_up():
    stream = Stream(drive()[1])
    for first in range(0, 300_000, 10_000):
        stream.add_wheels(
            BodyVelocities(START + (first + np.arange(10_000)) * MS, np.ones((10_000, 3)))
        )
        stream.poll()
    assert stream._buffer.velocities["wheels"].size <= 65_536


@pytest.mark.parametrize("apart_ns", [-3600 * SECOND, 3600 * SECOND])
def test_a_sensor_that_is_missing_or_on_another_clock_is_named(apart_ns):
    chunk, settings = drive()
    chunk = replace(chunk, gnss=shifted(chunk.gnss, apart_ns), wheels=chunk.wheels[:0])
    said = fuse(Stream(settings), chunk).health().warnings
    assert "aiding.gnss is on, but no usable GNSS velocity has come" in said["aiding_gnss"]
    assert "aiding.wheels is on" in said["aiding_wheels"]


def test_a_long_silence_is_said_while_it_lasts_and_at_the_end():
    chunk, settings = drive()
    chunk = replace(chunk, wheels=without(chunk.wheels, START + SECOND, START + 14 * SECOND))
    stream = Stream(settings)
    said = [list(warnings) for warnings in stream_live(stream, chunk)]
    assert (said[100], said[135], said[-1]) == ([], ["aiding_wheels"], [])
    stream.finish()
    assert stream.health().warnings["aiding_wheels"].endswith("came for 13 s")


@pytest.mark.parametrize(
    ("coasting", "changes", "said"),
    [
        ((2, 10), {}, True),
        ((2, 6), {}, False),
        ((2, 10), {"aiding_outage": (4, 9)}, False),
        ((0, 16), {"gnss_rate": 0}, False),
    ],
)
def test_long_coasting_beside_unused_gnss_names_the_setting(coasting, changes, said):
    def status(stamp_ns):
        inside = np.searchsorted(coasting, (stamp_ns - START) / SECOND, "right") == 1
        usual = np.where(inside, Status.COASTING, Status.ANCHORED)
        new_target = abs(stamp_ns - START - 5 * SECOND) < 200 * MS
        return np.where(new_target, Status.INITIALISING, usual)

    chunk, settings = drive(**changes)
    settings = settings.updated({"aiding.gnss": False})
    offline = fuse(Stream(settings, status), chunk, 9).health().warnings
    assert stream_live(Stream(settings, status), chunk)[-1] == offline
    assert (
        ("for 8 s" in offline["gnss_unused"] and "aiding.gnss" in offline["gnss_unused"])
        if said
        else not offline
    )


@pytest.mark.parametrize(
    ("changes", "why"),
    [({"estimator": "reference"}, "not reference"), ({"platform": "fixed"}, "platform fixed")],
)
def test_aiding_that_can_have_no_effect_is_said_at_once(changes, why):
    said = FusionStream(drive()[1].updated(changes)).health().warnings["aiding"]
    assert said.startswith("aiding.gnss and aiding.wheels") and why in said
