"""Copies that .ci/build-installs made outside the checkout, used as their users would."""

import csv
import os
import re
import subprocess
from pathlib import Path

import pytest

pytestmark = [pytest.mark.install, pytest.mark.ros]

KEPT = ("HOME", "LANG", "ROS_AUTOMATIC_DISCOVERY_RANGE", "ROS_DOMAIN_ID", "OPENBLAS_NUM_THREADS")


class Install:
    def __init__(self, route, folder):
        if not (installs := os.environ.get("ISAC_IMU_FUSION_INSTALLS")):
            pytest.skip("ISAC_IMU_FUSION_INSTALLS names no folder from .ci/build-installs")
        root, self.folder = Path(installs), folder
        self.environment = {name: os.environ[name] for name in KEPT if name in os.environ}
        self.environment.update(PATH=os.defpath, XDG_CACHE_HOME=str(folder))
        if route == "colcon":
            self.prefix = root / "colcon/install/isac_imu_fusion"
            self.python = root / "jazzy/bin/python"
            self.environment["AMENT_PREFIX_PATH"] = str(root / "jazzy")
            setup = root / "colcon/install/local_setup.bash"
            self.wrapper = ["bash", "-c", 'source "$0" && exec "$@"', setup]
        else:
            self.prefix, self.wrapper = root / route, []
            self.python = self.prefix / "bin/python"
            # Compiling again for each copy would take minutes, and check nothing of the install.
            self.environment["ISAC_IMU_FUSION_NO_NUMBA"] = "1"

    def start(self, *words):
        command = [str(word) for word in (*self.wrapper, *words)]
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        return subprocess.Popen(command, cwd=self.folder, env=self.environment, **output)

    def run(self, *words):
        process = self.start(*words)
        output, _ = process.communicate()
        assert process.returncode == 0, output
        assert "Traceback" not in output
        return output

    def command(self, *words):
        return self.run(self.prefix / "bin/isac-imu-fusion", *words)


@pytest.fixture(params=["wheel", "git", "colcon"])
def install(request, tmp_path):
    return Install(request.param, tmp_path)


def test_the_demo_runs(install):
    output = install.command("demo", "--scenario", "cyclist", "--duration", 2, "--report", "r.html")
    assert float(re.search(r"Doppler +([\d.]+)%", output)[1]) < 5.0
    assert "class Painter" in (install.folder / "r.html").read_text(encoding="utf-8")


def test_fuse_runs(install):
    install.command("simulate", "-o", "run", "--duration", 0.5, "--visibility", 1)
    files = ("--paths", "run/paths.csv", "--imu", "run/imu.csv", "--params", "run/params.yaml")
    install.command("fuse", *files, "-o", "estimate.csv")
    estimate, truth = (
        list(csv.DictReader((install.folder / name).read_text().splitlines()))[-1]
        for name in ("estimate.csv", "run/truth.csv")
    )
    assert float(estimate["doppler"]) == pytest.approx(float(truth["doppler"]), rel=0.05)


def test_what_ros2_run_and_launch_look_for_is_there(install):
    assert (install.prefix / "share/ament_index/resource_index/packages/isac_imu_fusion").exists()
    for name in ("launch/simulation.launch.py", "config/isac_imu_fusion.rviz"):
        assert (install.prefix / "share/isac_imu_fusion" / name).is_file()
    executables = install.prefix / "lib/isac_imu_fusion"
    assert re.search(r"\d+\.\d+\.\d+", install.run(executables / "isac-imu-fusion", "--version"))
    for name in ("simulator", "frontend", "fusion", "markers"):
        process = install.start(executables / name, "--ros-args", "-p", "misspelt:=1")
        output, _ = process.communicate()
        assert process.returncode == 1
        assert f"{name}: unknown setting 'misspelt'" in output


def test_the_jazzy_install_is_as_bare_as_a_stock_one(tmp_path):
    install = Install("colcon", tmp_path)
    (site,) = install.python.parents[1].glob("lib/python*/site-packages")
    packages = " ".join(path.name for path in site.glob("*.dist-info"))
    oldest = {"python3.10": "1.21.", "python3.13": "2.1."}.get(site.parent.name, "1.26.")
    assert f"numpy-{oldest}" in packages
    assert "ros_rclpy-7." in packages
    assert not re.search("numba|rosbags", packages)
    assert "Doppler" in install.command("demo", "--radio", "waveform", "--duration", 0.5)
