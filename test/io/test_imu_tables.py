"""IMU tables as other programs write them."""

import re
import shlex

import numpy as np
import pytest
from io_samples import UNIX_NS, assert_same, joined, some_frames, some_imu

from isac_imu_fusion.core.errors import FusionError, InputError
from isac_imu_fusion.core.records import ImuSamples
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.csv import table as csv_table
from isac_imu_fusion.io.csv.readers import read_imu, read_paths
from isac_imu_fusion.io.csv.units import factor
from isac_imu_fusion.io.imu_merge import merged
from isac_imu_fusion.io.read_log import ReadLog

START_NS = UNIX_NS // 1000 * 1000
IMU = some_imu(60, START_NS)
FRD = np.array([1.0, -1.0, -1.0])
ZEROS = [0.0] * 9
OURS = "t,gx,gy,gz,ax,ay,az"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "imu.csv"


def seconds(stamp):
    return f"{stamp // 10**9}.{stamp % 10**9:09d}"


def table(header, row, samples=IMU, delimiter=","):
    columns = samples.stamp_ns.tolist(), samples.gyro, samples.accel
    rows = [row(*sample) for sample in zip(*columns, strict=True)]
    lines = [delimiter.join(map(str, cells)) for cells in rows]
    return "\n".join([header] * bool(header) + lines) + "\n"


def axes(*prefixes, names="xyz"):
    return ",".join(prefix.format(name) for prefix in prefixes for name in names)


def echoed(t, w, a, frame="imu_link", covariance=ZEROS):
    return [
        *divmod(t, 10**9),
        frame,
        0.0,
        0.0,
        0.0,
        1.0,
        *covariance,
        *w,
        *covariance,
        *a,
        *covariance,
    ]


ROS_FIELDS = axes("@angular_velocity/{}", "@linear_acceleration/{}")
ROSTOPIC = "%time,field.header.seq,field.header.stamp,field.header.frame_id," + (
    ROS_FIELDS.replace("@", "field.").replace("/", ".")
)
EXPORTS = {
    "EuRoC": table(
        "#timestamp [ns]," + axes("w_RS_S_{} [rad s^-1]", "a_RS_S_{} [m s^-2]"),
        lambda t, w, a: [t, *w, *a],
    ),
    "ros2": table("", echoed),
    "ros2 without a frame": table("", lambda *sample: echoed(*sample, frame="")),
    "ros2 --no-arr": table("", lambda *s: echoed(*s, covariance=["<array type: double[9]>"])),
    "ros2 with message info": table("", lambda t, w, a: [t + 5, t + 9, 1, None, *echoed(t, w, a)]),
    "ros2 with its own messages": "WARNING: topic [/imu] does not appear to be published yet\n"
    + table("", echoed).replace("\n", "\nA message was lost!!!\n\ttotal count: 1---\n", 1),
    "rostopic": table(ROSTOPIC, lambda t, w, a: [t + 777_000, 1, t, "imu", *w, *a]),
    "rostopic, unstamped": table(ROSTOPIC, lambda t, w, a: [t, 1, 0, "imu", *w, *a]),
    "PlotJuggler": table(
        "__time," + ROS_FIELDS.replace("@", "/imu/"), lambda t, w, a: [seconds(t), *w, *a]
    ),
    "PlotJuggler, with stamps and another topic": table(
        "__time,/a/x,/imu/header/stamp/nanosec,/imu/header/stamp/sec,"
        + ROS_FIELDS.replace("@", "/imu/"),
        lambda t, w, a: [
            f"{seconds(t)},7,,,,,,,,\n{seconds(t + 300_000)}",
            "",
            *(f"{part}.000000000" for part in divmod(t, 10**9)[::-1]),
            *w,
            *a,
        ],
    ),
    "PX4": table(
        "timestamp," + axes("gyro_rad[{}]", "accelerometer_m_s2[{}]", names="012"),
        lambda t, w, a: [t // 1000, *FRD * w, *FRD * a],
    ),
    "PX4 through PlotJuggler": table(
        "__time," + axes("s/gyro_rad.0{}", "s/accelerometer_m_s2.0{}", names="012"),
        lambda t, w, a: [seconds(t), *FRD * w, *FRD * a],
    ),
    "PlotJuggler 3.17": table(
        "time,header/stamp," + ROS_FIELDS.replace("@", "") + ",header/frame_id",
        lambda t, w, a: [seconds(t), f"{t / 1e9:.12g}", *w, *a, "imu"],
    ),
    "PX4 through PlotJuggler 3.17": table(
        "time,s/timestamp," + axes("s/gyro_rad[{}]", "s/accelerometer_m_s2[{}]", names="012"),
        lambda t, w, a: [seconds(t), f"{t / 1e3:.12g}", *FRD * w, *FRD * a],
    ),
    "a time of another name": table("Time" + OURS[1:], lambda t, w, a: [seconds(t), *w, *a]),
    "microseconds, unstated": table("timestamp" + OURS[1:], lambda t, w, a: [t // 1000, *w, *a]),
    "other units": table(
        "t (ms)," + axes("g{} [°/s]", "a{} [g]"),
        lambda t, w, a: [f"{t // 10**6}.{t % 10**6:06d}", *np.degrees(w), *a / 9.80665],
    ),
    "a row of units": table(
        OURS + "\nns,dps,dps,dps,m/s²,m/s²,m/s²", lambda t, w, a: [t, *np.degrees(w), *a]
    ),
    "a column that names the sensor": table(
        "sensor,t,x,y,z",
        lambda t, w, a: [
            *("GYRO", seconds(t), *w[:2], f"{w[2]}\nmag,{seconds(t)},1,1,1\nacc"),
            *(seconds(t), *a),
        ],
    ),
}


@pytest.mark.parametrize("long_from", [0, 1 << 20])
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_reads_as_our_own_file_would(path, monkeypatch, name, long_from):
    monkeypatch.setattr(csv_table, "LONG_FILE_BYTES", long_from)
    path.write_text(EXPORTS[name], encoding="utf-8")
    log = ReadLog()
    assert_same(joined(read_imu(path, log)), IMU, atol=1e-12)
    assert not log.notes


def test_stated_units_become_those_that_the_settings_name(path):
    path.write_text(EXPORTS["PX4"])
    settings = Settings().updated({"imu.gyro_unit": "deg/s"})
    np.testing.assert_allclose(joined(read_imu(path, None, settings)).gyro, np.degrees(IMU.gyro))


def test_an_export_keeps_its_variances_and_its_marks_of_invalid_readings(path):
    path.write_text(table("", lambda *s: echoed(*s, covariance=np.diag([1.0, 2.0, 3.0]).ravel())))
    assert joined(read_imu(path)).accel_variance[5].tolist() == [1.0, 2.0, 3.0]
    header, *rows = EXPORTS["PX4"].split()
    rows = [f"{row},{(2**31 - 1) * (at == 3)}" for at, row in enumerate(rows)]
    path.write_text("\n".join([header + ",accelerometer_timestamp_relative", *rows]))
    assert np.flatnonzero(np.isnan(joined(read_imu(path)).accel[:, 0])).tolist() == [3]


def test_one_of_several_topics_must_be_chosen(path):
    header = ",".join(["__time", *(ROS_FIELDS.replace("@", topic) for topic in ("/a/", "/b/"))])
    path.write_text(table(header, lambda t, w, a: [seconds(t), *a, *w, *w, *a]))
    with pytest.raises(InputError, match="several IMU topics: /a, /b; choose one with --imu-topic"):
        list(read_imu(path))
    assert_same(joined(read_imu(path, topic="/b")), IMU)


@pytest.mark.parametrize(
    ("header", "delimiter", "row"),
    [
        (
            "// Rate: 1 kHz\nPacketCounter\tSampleTimeFine\t"
            + axes("Acc_{}", "Gyr_{}", names="XYZ"),
            "\t",
            lambda t, w, a: [1, (t - START_NS) // 100_000, *a, *w],
        ),
        (
            "Elapsed (ms);" + axes("Angular rate {} (deg/s)", "{}-Accel"),
            ";",
            lambda t, w, a: [(t - START_NS) // 10**6, *np.degrees(w), *a],
        ),
        ("", " ", lambda t, w, a: [t - START_NS, *w, *a]),
    ],
)
def test_another_table_is_offered_a_mapping_that_reads_it(path, header, delimiter, row):
    path.write_text(table(header.replace(",", delimiter), row, delimiter=delimiter))
    with pytest.raises(InputError) as refusal:
        list(read_imu(path))
    message = str(refusal.value)
    assert ("has no header" in message) == (not header)
    assert all(name in message for name in re.split("[\t;,]", header.split("\n")[-1]))
    mapping = shlex.split(message.partition("--imu-columns")[2])[0]
    assert_same(joined(read_imu(path, columns=mapping)), some_imu(60, 0), atol=1e-12)


def test_a_mapping_may_join_times_scale_counts_and_turn_axes(path):
    def row(t, w, a):
        return [*divmod(t, 10**9), -w[0] * 1e3, *w[1:], *a]

    path.write_text(table("s,n,p[0],gy,gz,ax,ay,az", row))
    assert_same(joined(read_imu(path, columns="t=s+n, gx=-p[0][0.001 rad/s]")), IMU, atol=1e-12)


@pytest.mark.parametrize(
    ("header", "mapping", "cause"),
    [
        ("a,b,c,d,e,f,g", "t=a,gx=q", "line 1: no column 'q' for gx in 'a, b, c, d, e, f, g'"),
        ("a,b,c,d,e,f,g", "t=a,gx=b", "must also map gy, gz, ax, ay, az"),
        (OURS, "gx=gy", "gives one column to two readings"),
        (OURS, "gx=8", "no column '8'"),
        (OURS, "yaw=gz", "takes NAME=COLUMN once for each of t, gx"),
        (OURS.replace("gx", "gx [LSB]"), "", "gx is in LSB, not in rad/s or a unit that converts"),
        (OURS.replace("gx", "gx [g]"), "", "gx is in g, not in rad/s"),
        (OURS + ",GZ", "", "two columns called gz"),
        (OURS + ",t", "", "two columns called t"),
        ("time,a,x,y,z,b,c", "", "give --gyro FILE and --accel FILE"),
        ("\x1b[2Ja,b,c,d,e,f,g", "", r"it is '\\x1b\[2Ja, b"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_cause(path, header, mapping, cause):
    path.write_text(table(header, lambda t, w, a: [seconds(t), *w, *a]))
    with pytest.raises(FusionError, match=cause):
        list(read_imu(path, columns=mapping))


@pytest.mark.parametrize(
    ("unit", "spellings"),
    [
        ("rad/s", "rad s^-1|rad·s⁻¹|rad.s-1|rad/sec|radians per second|RAD/S|rad*s**-1|rad s^{-1}"),
        ("deg/s", "°/s|º/s|dps|deg/sec|degrees/s|deg s-1|\ufffd/s"),
        ("m/s^2", "m s^-2|m/s²|m/s/s|m/s2|m/sec^2|m·s⁻²|mps2|m/s**2|meters per second squared"),
        ("g", "G|g's|g0"),
        ("us", "µs|μs|usec|microseconds|0.001 ms"),
        ("ms", "msec|Milliseconds|1000us"),
    ],
)
def test_a_unit_has_many_spellings(unit, spellings):
    for spelling in spellings.split("|"):
        assert factor(spelling, unit) == pytest.approx(1.0), spelling


def ramp(stamp_ns):
    """Readings that are linear in time, which interpolation gives exactly."""
    elapsed = (np.asarray(stamp_ns) - START_NS)[:, None] / 1e9
    return ImuSamples.of(stamp_ns, elapsed * [1, 2, 3], 5 - elapsed * [3, 2, 1])


def every(step_ms, start_ms=0, count=400):
    return ramp(START_NS + 10**6 * (start_ms + step_ms * np.arange(count)))


@pytest.mark.parametrize("order", ["by time", "by sensor"])
def test_sensors_on_rows_of_their_own_make_whole_samples(path, monkeypatch, order):
    monkeypatch.setattr(csv_table, "BLOCK_CHARACTERS", 3000)
    gyro = table("", lambda t, w, a: [seconds(t), *w, "", "", ""], every(2, 1))
    accel = table("", lambda t, w, a: [seconds(t), *[np.nan] * 3, *a], every(2, 0, 401))
    rows = (gyro + accel).split()
    path.write_text("\n".join([OURS, *(sorted(rows) if order == "by time" else rows)]))
    log = ReadLog()
    assert_same(joined(read_imu(path, log)), every(2, 1), atol=1e-12)
    assert not log.notes


def in_batches(samples):
    return [samples[start : start + 70] for start in range(0, len(samples), 70)]


def test_the_faster_sensor_keeps_its_stamps_through_a_loop_and_a_stray_stamp():
    gyro, accel = every(5, 0, 202), every(1, 2, 1000)
    twice, log = [joined([samples] * 2) for samples in (gyro, accel)], ReadLog()
    twice[0].stamp_ns[100] = 0
    assert_same(joined(merged(*map(in_batches, twice), "", log)), twice[1], atol=1e-12)
    assert log.counts == {"rows_stray": 1}


def test_nothing_is_made_up_across_a_gap_or_between_epochs():
    accel = every(1)[np.r_[:100, 200:400]]
    whole = joined(merged([every(1)], in_batches(accel), "", ReadLog()))
    assert np.flatnonzero(np.isnan(whole.accel[:, 0])).tolist() == list(range(101, 199))
    with pytest.raises(InputError, match="times do not overlap"):
        list(merged([every(1)], [every(1, 10**6)], "", ReadLog()))


@pytest.mark.parametrize("block", [2500, 1 << 20])
@pytest.mark.parametrize(("step_ns", "tick_ns"), [(1_000_037, 1), (10**7, 1), (5_001_000, 1000)])
@pytest.mark.parametrize("start_ns", [0, 700_000_000])
def test_stamps_get_their_leading_zeros_back(path, monkeypatch, block, step_ns, tick_ns, start_ns):
    monkeypatch.setattr(csv_table, "BLOCK_CHARACTERS", block)
    samples, log = ramp(1_790_000_000 * 10**9 + start_ns + step_ns * np.arange(500)), ReadLog()
    path.write_text(
        table(OURS, lambda t, *_: [f"{t // 10**9}.{t % 10**9 // tick_ns}", *[0] * 6], samples)
    )
    np.testing.assert_array_equal(joined(read_imu(path, log)).stamp_ns, samples.stamp_ns)
    assert "without leading zeros" in log.notes["stamps_unpadded"]


def test_the_radios_stamps_get_them_back_too(path):
    frames = some_frames(300, 10**9 - 125_001 * 100)
    stamps = frames.stamp_ns[frames.frame_index].tolist()
    rows = [
        f"{t // 10**9}.{t % 10**9},{i},,0,0,1" for t, i in zip(stamps, frames.path_id, strict=True)
    ]
    path.write_text("\n".join(["t,path_id,kind,phase,aod,amplitude", *rows]))
    np.testing.assert_array_equal(joined(read_paths(path)).stamp_ns, frames.stamp_ns)


@pytest.mark.parametrize("step", [0.000125, 0.001, 0.01, 0.1, 0.125, 0.25])
def test_decimals_without_trailing_zeros_stay_as_they_are(path, step):
    times = np.round(5.5 + step * np.arange(40), 9).tolist() * 2
    path.write_text("\n".join([OURS, *(f"{t},0,0,0,0,0,0" for t in times)]))
    log = ReadLog()
    stamps = np.sort(joined(read_imu(path, log)).stamp_ns)
    np.testing.assert_allclose(stamps / 1e9, np.sort(times), rtol=0, atol=1e-12)
    assert "stamps_unpadded" not in log.notes
