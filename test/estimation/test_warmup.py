"""A live node loads compiled code or runs interpreted, and never compiles."""

import argparse

import pytest

from isac_imu_fusion.cli import compile as compile_command
from isac_imu_fusion.core import jit
from isac_imu_fusion.core.settings import ESTIMATORS
from isac_imu_fusion.estimation import warmup
from isac_imu_fusion.estimation.paper import ekf


@pytest.fixture
def cold_cache(monkeypatch, tmp_path):
    pytest.importorskip("numba")
    monkeypatch.delenv(jit.DISABLE_VARIABLE, raising=False)
    monkeypatch.setattr(jit, "_disabled", False)
    monkeypatch.setattr(jit, "cache_folder", lambda: tmp_path)
    return tmp_path


def test_with_a_cold_cache_a_node_runs_interpreted(cold_cache):
    assert not warmup.prepare_live()
    assert jit.compiled(ekf.run) is ekf.run
    assert list(cold_cache.iterdir()) == []


def test_compile_runs_every_estimator_and_then_nodes_use_the_cache(cold_cache, monkeypatch):
    exercised = []  # really compiling into an empty cache takes most of a minute
    monkeypatch.setattr(warmup, "_exercise", lambda names, smooth=False: exercised.extend(names))
    assert compile_command.run(argparse.Namespace(check=True)) == 1
    assert compile_command.run(argparse.Namespace(check=False)) == 0
    assert set(exercised) == set(ESTIMATORS)
    assert compile_command.run(argparse.Namespace(check=True)) == 0
    assert warmup.prepare_live()


def test_without_numba_compile_says_so(monkeypatch, capsys):
    monkeypatch.setenv(jit.DISABLE_VARIABLE, "1")
    assert compile_command.run(argparse.Namespace(check=False)) == 0
    assert "interpreted" in capsys.readouterr().out
    assert not warmup.is_warm()
