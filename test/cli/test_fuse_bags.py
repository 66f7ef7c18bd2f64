import numpy as np
import pytest
from cli_runs import command, fuse, rewrite_bag, simulate, truth_of

from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.io.bags.reader import BagReader
from isac_imu_fusion.io.bags.records import bag_estimates, bag_truth
from isac_imu_fusion.io.messages import topics

pytest.importorskip("rosbags")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("runs")


@pytest.fixture(scope="module")
def bag(folder):
    return simulate(folder / "bag", "--format", "mcap")


@pytest.fixture(scope="module")
def expected(folder, bag):
    return fuse(folder / "expected.csv", bag)


@pytest.fixture
def fuse_with(tmp_path, bag):
    return lambda *words: fuse(tmp_path / "estimate.csv", *words, "--params", bag / "params.yaml")


def test_a_bag_and_csv_files_of_one_run_agree(tmp_path, bag, expected, fuse_with):
    run = simulate(tmp_path / "run")
    mixed = fuse_with("--paths", run / "paths.csv", "--imu", bag)
    np.testing.assert_array_equal(mixed.doppler, expected.doppler)
    # The bag's Imu messages state their variance, which a CSV file cannot.
    np.testing.assert_allclose(fuse_with(run).doppler, expected.doppler, rtol=1e-6)
    with BagReader(bag) as reader:
        truth = Truth.concatenate(list(bag_truth(reader, reader.find(topics.TRUTH))))
    for name, values in vars(truth_of(run)[::80]).items():
        np.testing.assert_allclose(getattr(truth, name), values, rtol=0, atol=1e-9)


@pytest.mark.parametrize("words", [["out.mcap"], ["out.db3"], ["out", "--format", "sqlite3"]])
def test_a_bag_of_estimates_holds_them_at_the_output_rate(tmp_path, bag, expected, words):
    assert command("fuse", bag, "-o", tmp_path / words[0], *words[1:]) == 0
    with BagReader(tmp_path / words[0]) as reader:
        estimates = Estimates.concatenate(list(bag_estimates(reader)))
        assert set(reader.topics) >= {"/doppler", "/motion", "/twist", "/twist_with_covariance"}
        maps = [message for _, _, message in reader.messages(["/targets"])]
    assert [message.header.frame_id for message in maps] == ["rx_map"] * 2  # after 0.1 and 0.2 s
    np.testing.assert_array_equal(estimates.stamp_ns, expected.stamp_ns[::80])
    np.testing.assert_allclose(estimates.doppler, expected.doppler[::80], rtol=0, atol=1e-9)


def test_tf_static_supplies_the_mounting(tmp_path, expected, fuse_with, capsys):
    turned = simulate(tmp_path / "turned.db3", "--imu-mount-rpy", 3.0, -0.5, 1.0)
    estimates = fuse_with(turned)
    assert "/tf_static: [3.0000, -0.5000, 1.0000]" in capsys.readouterr().err
    assert estimates.yaw_rate[-1] == pytest.approx(expected.yaw_rate[-1], abs=0.05)
    stated = fuse(tmp_path / "stated.csv", turned)
    assert "turned.db3.params.yaml" in capsys.readouterr().err
    np.testing.assert_allclose(estimates.doppler, stated.doppler, rtol=1e-6)
    fuse_with(turned, "--set", "output.base_frame=chassis")
    assert "does not join the IMU's frame 'imu_link' to 'chassis'" in capsys.readouterr().err


def test_the_radios_namespace_picks_the_imu(tmp_path, bag, expected, fuse_with, capsys):
    def doubled(name, time_ns, data):
        return [(space + name, time_ns, data) for space in ("/tx1", "/tx2")]

    both = rewrite_bag(bag, tmp_path / "both", doubled)
    assert command("fuse", both, "-o", tmp_path / "none.csv") == 1
    assert "/tx2/paths (60 messages); choose one with --paths-topic" in capsys.readouterr().err
    chosen = fuse_with(both, "--paths-topic", "/tx2/paths")
    np.testing.assert_array_equal(chosen.doppler, expected.doppler)


def test_zero_stamps_are_named_and_arrival_times_stand_in(
    tmp_path, bag, expected, fuse_with, capsys
):
    def unstamped(name, time_ns, data):
        return [(name, time_ns, data if name == "/tf_static" else data[:4] + bytes(8) + data[12:])]

    zeroed = rewrite_bag(bag, tmp_path / "zeroed", unstamped)
    assert command("fuse", zeroed, "-o", tmp_path / "none.csv") == 1
    assert "set stream.stamp_source to arrival" in capsys.readouterr().err
    estimates = fuse_with(zeroed, "--set", "stream.stamp_source=arrival")
    np.testing.assert_array_equal(estimates.doppler, expected.doppler)


def test_the_second_pass_of_a_loop_equals_the_first(tmp_path, fuse_with, capsys):
    def twice(name, time_ns, data):
        return [(name, time_ns + later_ns, data) for later_ns in (0, 2 * 10**9)]

    once = simulate(tmp_path / "once.mcap", duration=0.6)
    first, second = np.split(fuse_with(rewrite_bag(once, tmp_path / "looped", twice)).doppler, 2)
    np.testing.assert_array_equal(second, first)
    assert "resets 1" in capsys.readouterr().err


def test_lost_messages_are_counted(tmp_path, bag, fuse_with, capsys):
    def lossy(name, time_ns, data):
        return [(name, time_ns, data)] * (name != "/paths" or not 1.1e9 < time_ns < 1.11e9)

    assert len(fuse_with(rewrite_bag(bag, tmp_path / "lossy", lossy))) == 2400 - 80
    assert "messages_lost 2" in capsys.readouterr().err


def test_boot_sensors_and_channel_estimates_come_from_a_bag(tmp_path):
    options = ("--radio", "waveform", "--min-path-separation", 6, "--boot-fix", "--format", "mcap")
    bag = simulate(tmp_path / "bag", *options)
    estimates = fuse(tmp_path / "estimate.csv", bag)
    with BagReader(bag) as reader:
        assert "/paths" not in reader.topics
        (truth,) = bag_truth(reader, "/truth")
    assert estimates.speed[80] == pytest.approx(truth.speed[1], abs=0.3)
    assert estimates.doppler[-80] == pytest.approx(truth.doppler[-1, 0], rel=0.05)


def test_fuse_takes_a_calibration_for_an_input(tmp_path, capsys):
    run = simulate(tmp_path / "run", "--radio", "waveform", duration=0.005)
    calibration = tmp_path / "cable.csv"
    calibration.write_text("not a channel")
    words = ["fuse", "--channel", run / "channel.npz", "--set", "platform=fixed", "--force"]
    words += ["--set", f"frontend.calibration={calibration}"]
    assert command(*words, "-o", tmp_path / "estimate.csv") == 1
    assert f"frontend.calibration: {calibration}" in capsys.readouterr().err
    assert command(*words, "-o", calibration) == 1
    assert "is also an input" in capsys.readouterr().err
