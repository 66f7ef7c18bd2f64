import gzip
import re
from dataclasses import fields, replace

import numpy as np
import pytest
from io_samples import UNIX_NS, assert_same, joined, some_frames, some_imu

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.estimates import Estimates, Status
from isac_imu_fusion.core.records import Frames, GnssVelocities, ImuSamples, MagneticSamples
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.io.csv import readers as csv_readers
from isac_imu_fusion.io.csv import table as csv_table
from isac_imu_fusion.io.csv.readers import read_estimates, read_imu, read_paths, read_truth
from isac_imu_fusion.io.csv.writers import csv_writer
from isac_imu_fusion.io.read_log import ReadLog
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.simulator import Simulator

HEADER = "t,path_id,kind,phase,aod,amplitude\n"
ROWS = "0.5,0,los,0.1,0,1\n0.5,1,target,-0.2,0.7,0.25\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.csv"


def written(path, record, **options):
    with csv_writer(path, type(record), force=True, **options) as write:
        write(record)
    return path.read_text()


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def with_header(change):
    return lambda text: change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]


def continental(text):
    return text.replace(",", ";").replace(".", ",")


def quoted(line, mark="."):
    return ",".join(f'"{cell.replace(".", mark)}"' for cell in line.split(","))


SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": lambda text: text.encode("utf-16-be"),
    "legacy code page": lambda text: ("Mesures d'été\n" + text).encode("cp1252"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "doubled CR": lambda text: text.replace("\n", "\r\r\n"),
    "no last line end": str.rstrip,
    "semicolons": lambda text: text.replace(",", ";"),
    "decimal commas": lambda text: "sep=;\n" + continental(text),
    "quoted": each_line(quoted),
    "quoted decimal commas": each_line(lambda line: quoted(line, ",")),
    "aligned with blanks": lambda text: text.replace(",", "   "),
    "blanks after commas": lambda text: text.replace(",", ", "),
    "capitals": str.upper,
    "reversed columns": each_line(lambda line: ",".join(line.split(",")[::-1])),
    "title": lambda text: 'Run 7, "roof\n\n,,,\n' + text,
    "commented header": lambda text: "# " + text,
    "units": with_header(lambda line: line.replace("t,", "t [s],", 1).replace("aod", "AoD (rad)")),
    "row of units": with_header(lambda line: line + "\ns,-,-,rad,rad,-"),
    "blank rows": each_line(lambda line: line + "\n\n,,,,,"),
    "comments": each_line(lambda line: line + "\n#1,2,los,4,5,6"),
    "extra columns": each_line(lambda line: f"7.5e,{line},é"),
    "wrapped notes": lambda text: text.replace("\n", ',"a, b\nc"\n').replace(
        '"a, b\nc"', "note", 1
    ),
    "trailing delimiter": each_line(lambda line: line + ","),
    "empty for NaN": lambda text: text.replace("nan", ""),
    "ids as floats": lambda text: re.sub(r"(\d),(los|target|static)", r"\1.0,\2", text),
    "header repeated": lambda text: text.replace("\n", "\n" + HEADER, 9),
}


@pytest.mark.parametrize(("block", "long_from"), [(97, 1 << 20), (1 << 20, 1 << 20), (700, 0)])
@pytest.mark.parametrize("name", SAVED_AS)
def test_files_as_people_save_them_give_the_clean_result(path, monkeypatch, name, block, long_from):
    monkeypatch.setattr(csv_table, "LONG_FILE_BYTES", long_from)
    monkeypatch.setattr(csv_table, "BLOCK_CHARACTERS", block)
    frames, log = some_frames(12), ReadLog()
    saved = SAVED_AS[name](written(path, frames, optional_columns=False))
    path.write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    assert_same(joined(read_paths(path, log)), frames)
    assert not log.counts


@pytest.mark.parametrize("start_ns", [0, -1_000_500_000, UNIX_NS])
def test_measurements_come_back_exactly(path, start_ns):
    frames, imu = some_frames(5000, start_ns), some_imu(50, start_ns)
    frames.phase_std[::2], frames.delay[1::3], frames.flags[::5] = 0.01, 1.25e-8, 1
    frames.elevation[::3], frames.aod_std[::4] = -0.3, 0.02
    frames.elevation_std[::6], frames.delay_std[1::3] = 0.05, 2e-10
    magnetic = MagneticSamples(imu.stamp_ns, imu.gyro * 1e-5)
    gnss = GnssVelocities(imu.stamp_ns, imu.accel[:, :2])
    for name, record in {"paths": frames, "imu": imu, "magnetic": magnetic, "gnss": gnss}.items():
        written(path, record)
        assert_same(joined(getattr(csv_readers, f"read_{name}")(path)), record)


def test_estimates_start_with_the_agreed_columns_and_come_back(path):
    estimates = Estimates.of(
        UNIX_NS + np.arange(4),
        target_id=[-1, 1, 2, 2**62],
        doppler=[np.nan, -0.25, 1234.5, 1e300],
        speed_std=[np.inf, 0.0, 1e-9, 999.9999999999],
        status=[0, 1, 2, 1],
        ambiguous=[False, True, False, True],
        target_range=[np.nan, 12.5, 3.0, 1.0],
        rx_range_std=0.25,
        object_id=[-1, 1, 1, 7],
        pitch_rate=-0.5,
    )
    lines = written(path, estimates).splitlines()
    assert lines[0].startswith(
        "t,target_id,doppler,doppler_std,speed,speed_std,heading,heading_std,"
    )
    assert lines[2].startswith(
        "1766000000.123456790,1,-0.250000000,nan,nan,0.000000000,nan,nan,anch"
    )
    assert_same(joined(read_estimates(path)), estimates, atol=5e-10)


def test_estimates_need_only_the_agreed_columns(path):
    path.write_text(
        "t,target_id,doppler,doppler_std,speed,speed_std,heading,heading_std\n"
        "0,1,,,,,,\n1,1,5,1,2,1,0,1\n"
    )
    assert joined(read_estimates(path)).status.tolist() == [Status.INITIALISING, Status.COASTING]


@pytest.mark.parametrize(("targets", "scatterers"), [(1, 2), (3, 0), (0, 1)])
def test_truth_comes_back(path, targets, scatterers):
    scenario = Scenario(duration=0.01, targets=targets, scatterers=scatterers)
    truth = Simulator(scenario, UNIX_NS).step(2.0).truth
    written(path, truth)
    assert_same(joined(read_truth(path)), truth, atol=6e-10)


def test_truth_comes_back_in_three_dimensions(path):
    flat = Simulator(Scenario(duration=0.002, targets=2), UNIX_NS).step(2.0).truth
    rng, names = np.random.default_rng(0), [field.name for field in fields(Truth)]
    further = {
        n: rng.normal(size=getattr(flat, n).shape) for n in names[names.index("tx_height") :]
    }
    truth = replace(flat, **further | {"los_visible": further["los_visible"] > 0})
    written(path, truth)
    assert_same(joined(read_truth(path)), truth, atol=6e-10)


def test_a_writer_can_be_told_which_optional_columns_to_keep(path):
    text = written(path, some_frames(2), optional_columns=("elevation", "delay"))
    assert text.startswith(HEADER.strip() + ",delay,elevation\n")


@pytest.mark.parametrize("kind", [Frames, ImuSamples, Estimates, Truth])
def test_a_file_without_rows_still_has_a_header(path, kind):
    with csv_writer(path, kind):
        pass
    assert re.fullmatch(r"t(,\w+)+\n", path.read_text())


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        (HEADER, "a header but no rows"),
        (ROWS, "no header"),
        ("Title\nt,path_id,kind,phase\n", "line 2: no column aod, amplitude"),
        (HEADER.replace("\n", ",Phase\n"), "line 1: there are two columns called phase"),
        (HEADER.replace("aod", "aod [deg]") + ROWS, "line 1: aod is in deg.*radio.aod_unit"),
        (HEADER.replace("t,", "t (ms),", 1) + ROWS, "line 1: t is in ms, not in s"),
        (HEADER + ROWS + "\n0.6,0,los,abc,0,1\n", "line 5: phase 'abc' must be a number"),
        (HEADER + ROWS + "0.6,0,los,1_0,0,1\n", "line 4: phase '1_0' must be a number"),
        (HEADER + ROWS + "0.6,0,wall,1,0,1\n", "line 4: kind 'wall' must be one of unknown, los"),
        (HEADER + ROWS + "0.6,0.5,los,1,0,1\n", "line 4: path_id '0.5' must be a whole number"),
        (HEADER + "0.6,0,los,1,0\n" + ROWS, "line 2: 5 cells, but the header has 6"),
        (HEADER + ROWS.replace(".", ","), "line 2: 8 cells.*decimal commas need semicolons"),
        (
            continental(HEADER + ROWS) + "0,6;0;los;1.234;0;1\n",
            "line 4: phase '1.234' is ambiguous",
        ),
        (HEADER + ROWS + '0.6,0,los,"1,234",0,1\n', "line 4: phase '1,234' is ambiguous"),
        (HEADER + '0.4,0,"los,1,0,1\n' + ROWS, "line 2: a quote is not closed"),
        (
            HEADER[:-1] + ',note\n0,0,los,1,0,1,"a\n0,1,los,1,0,1,b\n',
            "line 2: a quote is not closed",
        ),
        (HEADER + f"{UNIX_NS},0,los,1,0,1\n", "line 2: t '1766.*' is not a time in seconds"),
        (HEADER + ROWS + "0,1,static,1,0,1\n" * 257, "line 4: more than the limit of 256.*zero"),
        (HEADER + "1,0,los,1,0,1\n2,0,los,1,0,1\n1,1,target,1,0,1\n", "sort the file by t"),
        (HEADER + "1" * 2_000_000, "line 2: longer than"),
        ("PK\x03\x04", "a zip archive"),
    ],
    ids=lambda value: value[-30:],
)
def test_an_unusable_file_is_refused_with_its_line_and_cause(path, text, cause):
    path.write_text(text)
    with pytest.raises(InputError, match=f"data.csv.*{cause}"):
        list(read_paths(path))


def test_a_second_decimal_mark_is_taken_where_it_cannot_group_thousands(path):
    path.write_text(continental(HEADER + ROWS) + "0,6;0;los;1.2345;0.123;1\n")
    frames = joined(read_paths(path))
    assert (frames.phase[-1], frames.aod[-1]) == (1.2345, 0.123)


def test_a_file_of_nothing_but_blank_lines_is_not_read_to_its_end(path, monkeypatch):
    monkeypatch.setattr(csv_table, "BLOCK_CHARACTERS", 1000)
    monkeypatch.setattr(csv_table, "_MOST_IDLE_LINES", 5000)
    path.write_text(HEADER + ROWS + "\n" * 10_000)
    with pytest.raises(InputError, match="line 4: more than 5000 lines without a usable row"):
        list(read_paths(path))


def test_a_missing_file_is_named(path):
    with pytest.raises(InputError, match="cannot read .*data.csv: No such file"):
        list(read_imu(path))


def test_a_header_may_state_the_unit_that_the_settings_name(path):
    path.write_text(HEADER.replace("aod", "aod [°]") + ROWS, encoding="utf-8")
    settings = Settings().updated({"radio.aod_unit": "deg"})
    assert joined(read_paths(path, settings=settings)).aod.tolist() == [0.0, 0.7]


def test_values_that_are_not_finite_pass_on_and_rows_without_a_time_are_counted(path):
    path.write_text(
        "t,gx,gy,gz,ax,ay,az\n1,NaN,inf,-inf,1e999,,#N/A\nnan,1,1,1,1,1,1\n2,1,1,1,1,1,1\n"
    )
    log = ReadLog()
    samples = joined(read_imu(path, log))
    assert samples.stamp_ns.tolist() == [10**9, 2 * 10**9]
    np.testing.assert_array_equal(samples.gyro[0], [np.nan, np.inf, -np.inf])
    np.testing.assert_array_equal(samples.accel[0], [np.inf, np.nan, np.nan])
    assert log.counts == {"rows_without_time": 1}
    assert "line 3" in log.notes["rows_without_time"]


@pytest.mark.parametrize("tail", ["0.6", "0.6,0,lo", "0.6,0,los,1,0,1e-", "0.6,0,\0\0\0"])
def test_a_cut_off_last_line_loses_nothing_else(path, tail):
    path.write_text(HEADER + ROWS + tail)
    log = ReadLog()
    assert joined(read_paths(path, log)).phase.tolist() == [0.1, -0.2]
    assert log.counts == {"cut_off_lines": 1}


def test_a_torn_line_is_skipped_but_not_many(path):
    lines = written(path, some_imu(300)).splitlines(keepends=True)
    path.write_text("".join([*lines[:100], "1.5,0.1,0.\n", *lines[100:]]))
    log = ReadLog()
    assert_same(joined(read_imu(path, log)), some_imu(300))
    assert log.counts == {"cut_off_lines": 1}
    assert "line 101" in log.notes["cut_off_lines"]
    path.write_text("".join([*lines[:100], *["1.5,0.1,0.\n"] * 20, *lines[100:]]))
    with pytest.raises(InputError, match="line 102: 3 cells, but the header has 7"):
        list(read_imu(path))


@pytest.mark.parametrize("block", [700, 1 << 20])
def test_rows_written_late_are_put_in_order_but_not_across_a_loop(path, monkeypatch, block):
    monkeypatch.setattr(csv_table, "BLOCK_CHARACTERS", block)
    rows = [f"{k / 1000},{i},static,{k},0,1\n" for k in range(200) for i in range(2)]
    mixed = list(rows)
    for at in range(11, 350, 40):
        mixed.insert(at + 30, mixed.pop(at))
    path.write_text(HEADER + "".join(rows * 2))
    expected, log = joined(read_paths(path)), ReadLog()
    path.write_text(HEADER + "".join(mixed * 2))
    assert_same(joined(read_paths(path, log)), expected)
    assert expected.phase.tolist() == [k // 2 for k in range(400)] * 2
    assert log.counts == {"rows_late": 18}


def test_a_long_file_comes_in_pieces_and_its_lines_are_counted(path, monkeypatch):
    monkeypatch.setattr(csv_table, "BLOCK_CHARACTERS", 4096)
    text = written(path, some_imu(1000))
    path.write_text(text + "oops,1,1,1,1,1,1\n")
    shares, sizes = [], []
    with pytest.raises(InputError, match="line 1002"):
        sizes.extend(len(batch) for batch in read_imu(path, ReadLog(on_progress=shares.append)))
    assert max(sizes) < 50 < 900 < sum(sizes)
    assert shares == sorted(shares)
    assert shares[-1] > 0.9


def test_a_real_log_reads_as_numpy_reads_it(shared_data):
    path = shared_data / "imu/comma2k19_highway/imu.csv"
    samples, table = joined(read_imu(path)), np.loadtxt(path, delimiter=",", skiprows=1)
    np.testing.assert_array_equal(np.hstack([samples.gyro, samples.accel]), table[:, 1:])
    np.testing.assert_allclose(samples.stamp_ns / 1e9, table[:, 0], rtol=0, atol=1e-9)
