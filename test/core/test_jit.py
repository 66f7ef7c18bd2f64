"""Optional compilation and its cache."""

from pathlib import Path

import pytest

from isac_imu_fusion.core import jit
from isac_imu_fusion.core.angles import wrap


def doubled_angle(angle):
    return wrap(2.0 * angle)


@pytest.fixture
def own_cache(monkeypatch, tmp_path):
    pytest.importorskip("numba")
    monkeypatch.delenv(jit.DISABLE_VARIABLE, raising=False)
    monkeypatch.setattr(jit, "_disabled", False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    jit.cache_folder.cache_clear()
    yield tmp_path
    jit.cache_folder.cache_clear()


def test_the_variable_turns_compilation_off(monkeypatch):
    monkeypatch.setenv(jit.DISABLE_VARIABLE, "1")
    assert jit.compiled(doubled_angle) is doubled_angle


def test_a_process_can_turn_compilation_off(own_cache):
    assert jit.compilation_enabled()
    jit.set_compilation(False)
    assert jit.compiled(doubled_angle) is doubled_angle


def test_compiled_code_calls_kernels_and_is_cached_in_our_folder(own_cache):
    fast = jit.compiled(doubled_angle)
    assert fast is jit.compiled(doubled_angle)
    assert fast is not doubled_angle
    assert fast(2.0) == pytest.approx(doubled_angle(2.0))
    assert own_cache in jit.cache_folder().parents
    assert list(jit.cache_folder().rglob("*doubled_angle*.nbc"))


def test_a_cache_that_cannot_be_made_falls_back_to_a_temporary_one(own_cache, monkeypatch):
    (own_cache / "file").touch()
    monkeypatch.setenv("XDG_CACHE_HOME", str(own_cache / "file"))
    monkeypatch.setattr("tempfile.tempdir", str(own_cache))
    assert Path(jit.cache_folder()).is_dir()


def test_another_processor_has_a_cache_of_its_own(own_cache, monkeypatch):
    folders = {jit.cache_folder()}
    monkeypatch.setattr("llvmlite.binding.get_host_cpu_name", lambda: "another")
    folders.add(jit.cache_folder.__wrapped__())
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    folders.add(jit.cache_folder.__wrapped__())
    assert len(folders) == 3


def halved(number):
    return number / 2


def test_a_cache_that_cannot_be_written_only_costs_time(own_cache):
    jit.cache_folder().rmdir()
    jit.cache_folder().symlink_to(own_cache / "gone" / "too")
    assert jit.compiled(halved)(3.0) == 1.5


def tripled(number):
    return 3 * number


def test_a_live_node_uses_what_is_cached_and_compiles_nothing(own_cache):
    assert jit.compiled(tripled)(1.0) == 3.0
    del jit._compiled[tripled]  # as in a new process
    uncached = []
    with jit.without_compiling(uncached.append):
        live = jit.compiled(tripled)
        assert live(2.0) == 6.0 and not uncached
        assert live(2) == 6 and live(2j) == 6j
    assert uncached == [f"{__name__}.tripled"]
    assert len(list(jit.cache_folder().rglob("*tripled*.nbc"))) == 1
    assert jit.compiled(tripled)(2) == 6
