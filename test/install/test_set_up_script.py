"""scripts/setup names what a machine lacks, before it downloads anything."""

import os
import platform
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(platform.machine() != "x86_64", reason="the wheels are x86-64 only")


def refusal(tmp_path, programs=None, **variables):
    """The error on a machine where some programs are replaced by lines of shell."""
    shutil.copytree(Path(__file__).parents[2] / "scripts", tmp_path / "a checkout" / "scripts")
    for name, line in (programs or {}).items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{line}\n")
        (tmp_path / name).chmod(0o755)
    environment = {"PATH": f"{tmp_path}:{os.defpath}", "PYTHON": sys.executable, **variables}
    demo = tmp_path / "a checkout" / "scripts" / "demo"
    result = subprocess.run([demo], env=environment, capture_output=True, text=True, check=False)
    assert result.returncode == 1
    assert not (tmp_path / "a checkout" / ".venv").exists()
    return result.stderr


def python_without(feature, answer):
    """A Python that gives another answer to the one question that mentions the feature."""
    return (
        f'case "$2" in *{feature}*) {answer};; *realpath*) echo "$0";; '
        f'*) exec "{sys.executable}" "$@";; esac'
    )


def test_another_platform(tmp_path):
    error = refusal(tmp_path, {"uname": "echo Linux aarch64"})
    assert "x86_64 only, and this is Linux aarch64" in error
    assert "colcon" in error


def test_an_old_c_library(tmp_path):
    assert "has glibc 2.17" in refusal(tmp_path, {"getconf": "echo glibc 2.17"})


def test_no_suitable_python(tmp_path):
    assert "no Python 3.10 to 3.13 among: old" in refusal(tmp_path, {"old": "exit 1"}, PYTHON="old")


def test_no_compiler(tmp_path):
    error = refusal(tmp_path, CXX="absent++")
    assert "no 'absent++'" in error
    assert "build-essential" in error


@pytest.mark.parametrize(
    ("feature", "answer", "package"),
    [("sysconfig", "echo /absent", "python3-dev"), ("ensurepip", "exit 1", "python3-venv")],
)
def test_a_python_that_lacks_a_part(tmp_path, feature, answer, package):
    assert package in refusal(tmp_path, {"bare": python_without(feature, answer)}, PYTHON="bare")
