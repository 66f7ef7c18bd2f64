"""The benchmark command measures what it says. No figure of speed is asserted."""

import argparse

import pytest
from stream_support import interpreted  # noqa: F401

from isac_imu_fusion.cli import benchmark
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.evaluation import speed


def test_filterpy_runs_the_same_filter():
    pytest.importorskip("filterpy")
    figures = {figure.what: figure.value for figure in speed.against_filterpy(0.1, 1)}
    assert figures["`reference` against FilterPy, largest difference"] < 1e-6


def test_the_table_has_every_part(capsys):
    assert benchmark.run(argparse.Namespace(only=None, seconds=0.05, repeats=1)) == 0
    table = capsys.readouterr().out
    for line in (
        "`reference`, interpreted",
        "5 ms",
        "32 scatterers",
        "2.5 s log, peak",
        "front end",
    ):
        assert line in table


def test_a_length_out_of_range_is_refused():
    with pytest.raises(SettingsError, match="--seconds"):
        benchmark.run(argparse.Namespace(only=None, seconds=float("nan"), repeats=1))
