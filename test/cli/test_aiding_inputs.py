"""GNSS and wheel readings from files and bags, through the commands and the API."""

import numpy as np
import pytest
from cli_runs import command, rewrite_bag, simulate

from isac_imu_fusion import api
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.estimates import Estimates, Status
from isac_imu_fusion.estimation import dry_run
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.io.csv.readers import read_gnss, read_wheels

OPTIONS = {"gnss_rate": 5, "wheels_rate": 20, "aiding_latency": 0.1, "frame_period": 0.002}
OPTIONS |= {"imu_rate": 100, "imu_errors": "realistic", "scatterers": 0}
WORDS = [word for name, value in OPTIONS.items() for word in (f"--{name.replace('_', '-')}", value)]


@pytest.fixture
def taken(monkeypatch):
    """What an estimator that always coasts is given, by the type of record."""
    readings = {api.GnssVelocities: [], api.BodyVelocities: []}

    class Coasting(dry_run._Idle):
        def add_velocities(self, batch):
            readings[type(batch)].append(batch)

        def process(self, frames):
            motion = dict.fromkeys(("speed", "speed_std", "heading", "heading_std"), 1.0)
            return Estimates.of(frames.stamp_ns, status=Status.COASTING, **motion)

    monkeypatch.setattr(FusionStream, "_new_estimator", lambda *_: Coasting())
    return readings


@pytest.fixture(scope="module", params=["csv", "mcap"])
def run(request, tmp_path_factory):
    if request.param != "csv":
        pytest.importorskip("rosbags")
    output = tmp_path_factory.mktemp("aided") / "run"
    return simulate(output, *WORDS, "--format", request.param, duration=7)


def assert_all_came(taken):
    simulated = api.simulate(duration=7, **OPTIONS)
    for sent in (simulated.gnss, simulated.wheels):
        got = type(sent).concatenate(taken[type(sent)])
        np.testing.assert_array_equal(got.velocity, sent.velocity)
        np.testing.assert_allclose(got.std, sent.std)


def test_fuse_takes_both_sensors_of_a_run(run, taken, tmp_path, capsys):
    assert command("fuse", run, "-o", tmp_path / "out.csv") == 0
    assert_all_came(taken)
    assert "aiding" not in capsys.readouterr().err


def test_fuse_says_when_a_run_holds_gnss_that_would_help(run, taken, tmp_path, capsys):
    assert command("fuse", run, "-o", tmp_path / "out.csv", "--set", "aiding.gnss=false") == 0
    assert "set aiding.gnss to true" in capsys.readouterr().err
    assert not taken[api.GnssVelocities]


def test_check_names_the_sources_and_what_cannot_use_them(run, capsys):
    command("check", run)
    assert "aiding.wheels " in (said := capsys.readouterr().out) and "no usable" not in said
    command("check", run, "--set", "estimator=reference")
    assert "only the geometric estimator takes aiding" in capsys.readouterr().out


def test_a_broken_gnss_file_matters_only_if_it_is_used(taken, tmp_path, capsys):
    run = simulate(tmp_path / "run", *WORDS)
    (run / "gnss.csv").write_text("t,lat,lon\n1,2,3\n")
    assert command("fuse", run, "-o", tmp_path / "a.csv", "--set", "aiding.gnss=false") == 0
    assert command("fuse", run, "-o", tmp_path / "b.csv") == 1
    assert "east" in capsys.readouterr().err


def test_odometry_of_another_name_is_taken_only_if_named(taken, tmp_path, capsys):
    pytest.importorskip("rosbags")
    bag = simulate(tmp_path / "run", *WORDS, "--format", "mcap")
    renamed = rewrite_bag(
        bag,
        tmp_path / "renamed",
        lambda name, *rest: [(name.replace("wheel/odometry", "odom"), *rest)],
    )
    words = ["fuse", renamed, "--params", bag / "params.yaml", "-o", tmp_path / "a.csv", "--force"]
    assert command(*words) == 0 and not taken[api.BodyVelocities]
    assert "no usable wheel velocity has come" in capsys.readouterr().err
    assert command(*words, "--wheels-topic", "odom") == 0 and taken[api.BodyVelocities]


@pytest.mark.filterwarnings("ignore::isac_imu_fusion.api.FusionWarning")
def test_the_api_takes_records(taken):
    run = api.simulate(duration=7, **OPTIONS)
    api.fuse(run.frames, run.imu, run.settings, gnss=run.gnss, wheels=run.wheels)
    assert_all_came(taken)


def test_the_optional_columns(tmp_path):
    path = tmp_path / "readings.csv"
    path.write_text("t;Forward [m/s];forward_std\n1;2,5;0,1\n2;2,25;\n")
    (wheels,) = read_wheels(path)
    np.testing.assert_array_equal(wheels.velocity, [[2.5, np.nan, np.nan], [2.25, np.nan, np.nan]])
    np.testing.assert_array_equal(wheels.std[:, 0], [0.1, np.nan])
    path.write_text("t,east,north,north_std\n1,2,3,0.5\n")
    np.testing.assert_array_equal(next(read_gnss(path)).std, [[np.nan, 0.5]])
    path.write_text("t,forward [km/h]\n1,36\n")
    with pytest.raises(InputError, match="km/h"):
        list(read_wheels(path))
