"""Files that the first release wrote must keep opening. Never regenerate them."""

from pathlib import Path

import numpy as np
import pytest
from cli_runs import command, fuse, truth_of

from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.bags.reader import BagReader
from isac_imu_fusion.io.bags.records import bag_estimates, bag_truth
from isac_imu_fusion.io.bags.types import typestore
from isac_imu_fusion.io.csv.readers import read_estimates
from isac_imu_fusion.io.sources import Inputs

DATA = Path(__file__).parents[1] / "data/v1"


@pytest.fixture(params=["csv", "bag"])
def run(request):
    if request.param == "bag":
        pytest.importorskip("rosbags")
    return DATA / request.param


def test_the_sensor_data_reads_as_it_was_written(run):
    rows = np.genfromtxt(DATA / "csv/paths.csv", delimiter=",", names=True)
    imu_rows = np.loadtxt(DATA / "csv/imu.csv", delimiter=",", skiprows=1)
    with Inputs(Settings().updated({"boot.rx_bearing": 0.0}), run) as inputs:
        frames, imu = list(inputs.frames()), list(inputs.imu())
        assert (len(next(inputs.magnetic())), len(next(inputs.gnss()))) == (100, 10)
    frames, imu = (type(parts[0]).concatenate(parts) for parts in (frames, imu))
    assert frames.stamp_ns.tolist() == [1_766_000_000_500_000_000 + 500_000 * k for k in range(100)]
    for name in ("path_id", "phase", "aod", "amplitude"):
        np.testing.assert_array_equal(getattr(frames, name), rows[name])
    np.testing.assert_array_equal(np.hstack([imu.gyro, imu.accel]), imu_rows[:, 1:])


def test_it_still_fuses_with_its_parameter_file(run, tmp_path):
    assert command("check", run) == 0
    estimates = fuse(tmp_path / "estimate.csv", run)
    assert estimates.doppler[-1] == pytest.approx(truth_of(DATA / "csv").doppler[-1, 0], rel=0.1)


def test_the_results_read_alike_from_csv_and_bags():
    pytest.importorskip("rosbags")
    (written,) = read_estimates(DATA / "csv/estimate.csv")
    with BagReader(DATA / "estimates.db3") as results, BagReader(DATA / "bag") as bag:
        (published,), (truth,) = bag_estimates(results), bag_truth(bag, "/truth")
    np.testing.assert_allclose(published.doppler, written.doppler[::20], rtol=1e-6)
    np.testing.assert_allclose(truth.doppler, truth_of(DATA / "csv").doppler[::20], atol=1e-9)


@pytest.mark.parametrize("name", ["bag", "estimates.db3"])
def test_todays_messages_can_carry_the_recorded_bytes(name):
    """A player publishes the bytes as they are, so the definitions may not change."""
    pytest.importorskip("rosbags")
    with BagReader(DATA / name) as bag:
        for (topic, _, data), (_, _, recorded) in zip(bag.raw(), bag.messages(), strict=True):
            today = typestore().deserialize_cdr(data, bag.topics[topic].type)
            assert repr(today) == repr(recorded)
