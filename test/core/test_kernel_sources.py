"""The kernels' cache goes by the content of all that they depend on, and by nothing else."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from isac_imu_fusion.core import jit
from isac_imu_fusion.core.kernel_sources import kernel_sources

PACKAGE = Path(jit.__file__).parents[1]
KERNEL = """
from isac_imu_fusion.core.jit import kernel
from isac_imu_fusion.derived import FACTOR

@kernel
def scaled(number):
    return FACTOR * number
"""
USE = """
from isac_imu_fusion.core.jit import compiled
from isac_imu_fusion.scaling import scaled
print(compiled(scaled)(1), "cached" if compiled(scaled).stats.cache_hits else "compiled")
"""


def test_modules_that_only_lend_constants_count():
    names = {path.relative_to(PACKAGE).as_posix() for path in kernel_sources(PACKAGE)}
    assert {"core/units.py", "core/estimates.py", "estimation/interface.py"} < names
    assert not [name for name in names if name.startswith(("cli/", "nodes/", "io/"))]


@pytest.mark.parametrize(
    "statement",
    [
        "from package.inner.values import X",
        "from package.inner import (\n    other,\n    values as v,\n)",
        "import package.inner.values as v",
        "from .inner import values  # why",
        "if True:\n    from package.inner.values import X",
    ],
)
def test_every_form_of_import_is_followed(tmp_path, statement):
    package = tmp_path / "package"
    (package / "inner").mkdir(parents=True)
    text = f'"""\nfrom here import them all\n"""\nimport numpy\n{statement}\n@kernel\ndef f(): ...'
    (package / "a.py").write_text(text)
    (package / "inner/values.py").write_text("from .. import a")
    (package / "unused.py").write_text("from package import a")
    assert kernel_sources(package) == [package / "a.py", package / "inner/values.py"]


def test_a_copy_finds_the_cache_until_a_constant_changes(tmp_path):
    pytest.importorskip("numba")
    first, second = (tmp_path / name / PACKAGE.name for name in ("first", "second"))
    (first / "core").mkdir(parents=True)
    for name in ("jit", "kernel_cache", "kernel_sources"):
        shutil.copy(PACKAGE / "core" / f"{name}.py", first / "core")
    modules = {
        "__init__": "",
        "scaling": KERNEL,
        "derived": "from isac_imu_fusion import base\nFACTOR = 2 * base.VALUE",
        "base": "VALUE = 1",
    }
    for name, text in modules.items():
        (first / f"{name}.py").write_text(text)

    def use(package):
        variables = {**os.environ, "XDG_CACHE_HOME": str(tmp_path), jit.DISABLE_VARIABLE: "0"}
        command = [sys.executable, "-B", "-c", USE]
        return subprocess.check_output(command, cwd=package.parent, env=variables, text=True)

    assert use(first) == "2 compiled\n"
    shutil.copytree(first, second)
    for path in second.rglob("*.py"):
        os.utime(path, (0, 0))
    (second / "unrelated.py").write_text("VALUE = 5")
    assert use(second) == "2 cached\n"
    (second / "base.py").write_text("VALUE = 3")
    assert use(second) == "6 compiled\n"
