"""For pip and uv: run the CMake build that colcon runs, and pack what it installs as a wheel."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import distribution
from pathlib import Path

from setuptools import Command, Distribution, setup

NAME = "isac_imu_fusion"
CHECKOUT = Path(__file__).resolve().parent
PROJECTS = {NAME: CHECKOUT, "tf2_msgs": CHECKOUT / "cmake" / "tf2_msgs"}
SITE = f"lib/python{sys.version_info.major}.{sys.version_info.minor}/site-packages"

# Both shell and Python: runs with the interpreter of its environment, activated or not.
SHEBANG = """#!/bin/sh
'''exec' "$(dirname "$0")/../../bin/python3" "$0" "$@"
' '''
"""


def cmake_install(source: Path, build: Path, stage: Path) -> None:
    """Build one ament package against the ROS wheels."""
    # Under build isolation the wheels are not under sys.prefix.
    ros = str(Path(str(distribution("ros-ament-cmake").locate_file(""))).resolve().parents[2])
    environment = dict(os.environ, AMENT_PREFIX_PATH=ros, CMAKE_PREFIX_PATH=ros)
    options = {
        "BUILD_TESTING": "OFF",
        "CMAKE_BUILD_TYPE": "Release",
        "CMAKE_INSTALL_PREFIX": stage,
        "CMAKE_INSTALL_RPATH": "$ORIGIN;$ORIGIN/../../..",
        "CMAKE_UNITY_BUILD": "ON",
        "CMAKE_UNITY_BUILD_BATCH_SIZE": 0,
        "PYTHON_INSTALL_DIR": SITE,
        "Python3_EXECUTABLE": sys.executable,
    }
    defines = [f"-D{name}={value}" for name, value in options.items()]
    for arguments in (
        ["-S", str(source), "-B", str(build), "-GNinja", *defines],
        ["--build", str(build), "--target", "install"],
    ):
        subprocess.run(["cmake", *arguments], check=True, env=environment)


def keep_only_generated(package: Path) -> None:
    """Make an installed package read all but its messages from the checkout."""
    for path in package.iterdir():
        if (CHECKOUT / NAME / path.name).is_dir():
            shutil.rmtree(path)
        elif (CHECKOUT / NAME / path.name).exists():
            path.unlink()
    (package / "__init__.py").write_text(f"__path__.append({str(CHECKOUT / NAME)!r})\n")


class BinaryDistribution(Distribution):
    """Tells setuptools that the wheel is platform-specific and has a data folder."""

    def has_ext_modules(self) -> bool:
        """The messages' type supports are compiled."""
        return True

    def has_data_files(self) -> bool:
        """The ament index, libraries and executables go beside site-packages."""
        return True

    has_data = has_data_files  # the name that editable_wheel looks for


class CMakeInstall(Command):
    """Stands in for `install_data`, the one step that both plain and editable wheels run."""

    def initialize_options(self) -> None:
        """Declare where the data goes."""
        self.install_dir = None

    def finalize_options(self) -> None:
        """Take that place from the `install` command."""
        self.set_undefined_options("install", ("install_data", "install_dir"))

    def run(self) -> None:
        """Build, and lay the result out as a wheel."""
        data = Path(str(self.install_dir))
        wheel_root = data.parents[1]  # above <name>.data/data
        unwanted = shutil.ignore_patterns("__pycache__", "*.c")
        with tempfile.TemporaryDirectory() as scratch:
            stage = Path(scratch, "stage")
            for name, source in PROJECTS.items():
                cmake_install(source, Path(scratch, name), stage)
            shutil.rmtree(stage / "bin")  # the installer writes this script from pyproject.toml
            for script in (stage / "lib" / NAME).iterdir():
                script.write_text(SHEBANG + script.read_text().partition("\n")[2])
            if "editable_wheel" in self.distribution.commands:
                keep_only_generated(stage / SITE / NAME)
            for name in PROJECTS:
                shutil.copytree(stage / SITE / name, wheel_root / name, ignore=unwanted)
            shutil.rmtree(stage / SITE)
            shutil.copytree(stage, data, ignore=unwanted, dirs_exist_ok=True)


# The root of an editable wheel must not put the checkout on sys.path, where launch/ would hide
# ROS's own package; hence no `packages`.
setup(packages=[], distclass=BinaryDistribution, cmdclass={"install_data": CMakeInstall})
