import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from io_samples import assert_same, joined, some_frames

from isac_imu_fusion.core.errors import FusionError, InputError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.csv import formatting as csv_format
from isac_imu_fusion.io.csv import table as csv_table
from isac_imu_fusion.io.csv.block import read_block, read_long_block
from isac_imu_fusion.io.csv.cells import Column
from isac_imu_fusion.io.csv.optional_polars import polars
from isac_imu_fusion.io.csv.readers import read_paths
from isac_imu_fusion.io.csv.writers import csv_writer
from isac_imu_fusion.io.params import format_settings, load_settings

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

FORMS = ("{!r}", "{:.18e}", "{:.9f}", "{:.3E}", "{:g}", "{:.25f}", "{:+.17g}")
numbers = st.builds(str.format, st.sampled_from(FORMS), st.floats() | st.floats(-5e9, 5e9))
near_numbers = st.text("0123456789.eE+- _na\0", max_size=26) | st.integers().map(str)
edits = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.integers(0, 8),
        st.binary(max_size=3) | st.text(',;."\n\r#e-:[]{}&*!\t ', max_size=3).map(str.encode),
    ),
    min_size=1,
    max_size=4,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


@pytest.fixture(scope="module", params=[read_block, read_long_block])
def bulk(request):
    if request.param is read_long_block and not polars():
        pytest.skip("needs Polars")
    return request.param


def edited(data, changes):
    for place, removed, added in changes:
        at = int(place * len(data))
        data = data[:at] + added + data[at + removed :]
    return data


def paths_text(folder, frames):
    with csv_writer(folder / "clean.csv", type(frames), force=True) as write:
        write(frames)
    return (folder / "clean.csv").read_bytes()


@pytest.mark.parametrize("kind", ["float", "time", "integer"])
@seeded
@given(cells=st.lists(numbers | near_numbers, min_size=1, max_size=5))
def test_bulk_reading_agrees_with_reading_each_cell(bulk, kind, cells):
    column = Column("x", kind)
    for cell in cells:
        arguments = f"e.,{cell},1\n7,{cell},2.5", 3, {1: column}, ",", "."
        try:
            expected = column.from_text(cell)
        except ValueError:
            expected = None
        if expected is None:
            with pytest.raises(ValueError):
                bulk(*arguments)
        else:
            assert repr(bulk(*arguments)["x"].tolist()) == repr([expected] * 2)


def test_bulk_reading_rounds_as_float_does(bulk):
    rng = np.random.default_rng(0)
    values = (rng.normal(size=20_000) * 10.0 ** rng.integers(-60, 20, 20_000)).tolist()
    cells = [form.format(value) for form in FORMS[:4] for value in values]
    # Half-way between two floats, give or take the last digit: rounding twice errs here.
    cells += [f"{2**53 + 2 * k + 1}.{rest}" for k in range(50) for rest in ("000", "001")]
    cells += [f"{2**53 + 2 * k}.999" for k in range(50)]
    read = bulk("\n".join(cells), 1, {0: Column("x")}, ",", ".")["x"]
    assert read.tolist() == [float(cell) for cell in cells]


@seeded
@given(stamps=st.lists(st.integers(-(4 * 10**18), 4 * 10**18), min_size=1, max_size=8))
def test_times_are_exact_to_the_nanosecond(bulk, stamps):
    text = (
        csv_format.rows([csv_format.times(np.array(stamps))], long_file=bulk is read_long_block)
        .decode()
        .rstrip()
    )
    assert [int(line.replace(".", "")) for line in text.split()] == stamps
    assert bulk(text, 1, {0: Column("t", "time")}, ",", ".")["t"].tolist() == stamps


@seeded
@given(values=st.lists(st.floats(), min_size=1, max_size=8))
def test_results_are_written_to_nine_decimals(bulk, values):
    cells = csv_format.rows(
        [csv_format.fixed(np.array(values))], long_file=bulk is read_long_block
    ).split()
    for cell, value in zip(cells, values, strict=True):
        written = float(cell)
        assert math.isnan(written) == math.isnan(value)
        assert math.isnan(value) or math.isclose(written, value, rel_tol=1e-15, abs_tol=6e-10)


@seeded
@given(
    st.lists(
        st.tuples(
            st.integers(-(2**63) + 1, 2**63 - 1),
            st.floats(-1e5, 1e5) | st.sampled_from([math.nan, -math.inf, 1e300]),
            st.integers(0, 1),
        ),
        min_size=1,
        max_size=6,
    )
)
def test_polars_prints_what_python_prints(rows):
    if not polars():
        pytest.skip("needs Polars")
    whole, real, choice = map(np.array, zip(*rows, strict=True))
    cells = [csv_format.times(whole), csv_format.fixed(real), csv_format.integers(whole)]
    cells.append(csv_format.words(choice, ["a", "b"]))
    assert csv_format.rows(cells, long_file=True) == csv_format.rows(cells)
    exact = csv_format.rows([csv_format.exact(real)], long_file=True)
    np.testing.assert_array_equal([float(cell) for cell in exact.split()], real)


@settings(seeded, max_examples=40)
@given(seed=st.integers(0, 100), block=st.integers(60, 2000))
def test_block_borders_change_nothing(folder, seed, block):
    frames = some_frames(8, seed=seed)
    paths_text(folder, frames)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(csv_table, "BLOCK_CHARACTERS", block)
        assert_same(joined(read_paths(folder / "clean.csv")), frames)


@seeded
@given(changes=edits)
def test_a_damaged_csv_file_is_read_the_same_both_ways_or_refused(bulk, folder, changes):
    path = folder / "damaged.csv"
    path.write_bytes(edited(paths_text(folder, some_frames(3)), changes))

    def outcome():
        try:
            return repr({k: v.tolist() for k, v in vars(joined(read_paths(path))).items()})
        except InputError as error:
            return str(error)

    def irregular(*_):
        raise ValueError

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(csv_table, "read_block", bulk)
        in_bulk = outcome()
        patch.setattr(csv_table, "read_block", irregular)
        assert outcome() == in_bulk


@seeded
@given(changes=edits)
def test_a_damaged_parameter_file_is_read_or_refused(folder, changes):
    path = folder / "damaged.yaml"
    path.write_bytes(edited(format_settings(Settings()).encode(), changes))
    with contextlib.suppress(FusionError):
        assert isinstance(load_settings(path), Settings)
