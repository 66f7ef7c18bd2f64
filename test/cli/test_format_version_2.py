"""Files with elevations, soundings and the map must keep opening. Never regenerate them."""

from pathlib import Path

import numpy as np
import pytest
from cli_runs import command, fuse, truth_of

from isac_imu_fusion.core.channel import ChannelFrames
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.bags.reader import BagReader
from isac_imu_fusion.io.bags.records import bag_estimates, bag_truth
from isac_imu_fusion.io.bags.types import typestore
from isac_imu_fusion.io.csv.readers import read_estimates
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.sources import Inputs

DATA = Path(__file__).parents[1] / "data/v2"
BAGS = ("bag", "channel.db3", "estimates.mcap")


@pytest.fixture(params=["csv", "bag"])
def run(request):
    if request.param == "bag":
        pytest.importorskip("rosbags")
    return DATA / request.param


def rows_of(name):
    return np.genfromtxt(DATA / "csv" / name, delimiter=",", names=True)


def test_the_paths_read_as_they_were_written(run):
    with Inputs(Settings(), run) as inputs:
        frames, rows = Frames.concatenate(list(inputs.frames())), rows_of("paths.csv")
    assert np.isfinite(rows["elevation"]).all()
    for name in ("path_id", "phase", "aod", "amplitude", "delay", "elevation"):
        np.testing.assert_array_equal(getattr(frames, name), rows[name])


def test_it_still_fuses_with_its_parameter_file(run, tmp_path):
    assert command("check", run) == 0
    estimates = fuse(tmp_path / "estimate.csv", run)
    error = abs(estimates.doppler[-1] - rows_of("truth.csv")["doppler"][-1])
    assert error < 3.0 * estimates.doppler_std[-1]
    assert error < 10.0


@pytest.mark.xfail(reason="it gives 21 Hz, as the lever arm is still vague", raises=AssertionError)
def test_its_band_is_narrow_after_40_ms(run, tmp_path):
    assert fuse(tmp_path / "estimate.csv", run).doppler_std[-1] < 20.0


def test_the_results_read_alike_from_csv_and_bags():
    pytest.importorskip("rosbags")
    (written,), rows = read_estimates(DATA / "csv/estimate.csv"), rows_of("estimate.csv")
    with BagReader(DATA / "estimates.mcap") as results, BagReader(DATA / "bag") as bag:
        (published,), (truth,) = bag_estimates(results), bag_truth(bag, bag.find(topics.TRUTH))
    assert np.isfinite(published.target_range_std[-1])
    for name in rows.dtype.names[rows.dtype.names.index("target_range") :]:
        np.testing.assert_array_equal(getattr(written, name), rows[name], err_msg=name)
        np.testing.assert_allclose(getattr(published, name)[-1], rows[name][-20], atol=1e-8)
    np.testing.assert_allclose(truth.rx_height, rows_of("truth.csv")["rx_z"][::20], atol=1e-9)
    for name, values in vars(truth_of(DATA / "csv")[::20]).items():
        np.testing.assert_allclose(getattr(truth, name), values, rtol=0, atol=1e-9, err_msg=name)


@pytest.mark.parametrize("name", ["channel.npz", "channel.db3"])
def test_the_channel_and_its_soundings_read_as_they_were_written(name):
    if name in BAGS:
        pytest.importorskip("rosbags")
    with Inputs(Settings(), files={"channel": DATA / name}) as inputs:
        frames = ChannelFrames.concatenate(list(inputs.channel()))
    with np.load(DATA / "channel.npz") as arrays:
        np.testing.assert_array_equal(frames.channel, arrays["channel"])
        np.testing.assert_array_equal(frames.soundings.channel, arrays["sounding_channel"])
        np.testing.assert_allclose(frames.soundings.weights, arrays["sounding_weights"], atol=1e-7)


def test_todays_messages_can_carry_the_recorded_bytes():
    """A player publishes the bytes as they are, so the definitions may not change."""
    pytest.importorskip("rosbags")
    seen = set()
    for name in BAGS:
        with BagReader(DATA / name) as bag:
            for (topic, _, data), (_, _, recorded) in zip(bag.raw(), bag.messages(), strict=True):
                today = typestore().deserialize_cdr(data, bag.topics[topic].type)
                assert repr(today) == repr(recorded)
                seen.add(topic.strip("/"))
    assert seen >= {"paths/v2", "channel/v2", "truth/v2", "target_paths", "targets", "calibration"}
