import numpy as np
import pytest
from scipy.io import savemat
from synthetic_channel import Ray, Scene, Score

from isac_imu_fusion.cli.main import main
from isac_imu_fusion.core.records import Frames
from isac_imu_fusion.io.bags.writer import BagWriter
from isac_imu_fusion.io.csv.readers import read_paths
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.sensors import encode_channel


@pytest.fixture(scope="module")
def scene():
    return Scene(seconds=0.05, start_ns=0)


@pytest.fixture(scope="module")
def expected(scene, tmp_path_factory):
    path = tmp_path_factory.mktemp("plain") / "channel.npz"
    np.savez(path, **scene.arrays())
    return extracted(path)


def extracted(path, *options):
    output = path.with_name("paths.csv")
    assert main(["extract", str(path), "-o", str(output), *options]) == 0
    return output


def refusal(path, capsys, *options):
    output = path.with_name("paths.csv")
    assert main(["extract", str(path), "-o", str(output), *options]) == 1
    assert not list(path.parent.glob("paths*"))
    return capsys.readouterr().err


def write_bag(path, scene, change=lambda sequence, fields: fields):
    pytest.importorskip("rosbags")
    with BagWriter(path) as bag:
        for sequence in range(10):
            batch = scene.channel[40 * sequence : 40 * sequence + 40]
            fields = change(sequence, encode_channel(batch, sequence, "antenna"))
            bag.write(topics.CHANNEL, batch.stamp_ns[-1], fields)
    return path


def test_the_csv_follows_the_contract(scene, expected):
    header, *rows = expected.read_text().splitlines()
    assert header.startswith("t,path_id,kind,phase,aod,amplitude")
    assert {row.split(",")[2] for row in rows} == {"los", "unknown"}
    score = Score(scene, Frames.concatenate(list(read_paths(expected))))
    assert (score.ids, score.missed, score.false, score.lost_aods) == (4, 0, 0, 0)
    assert score.z.max() < 1.2


def as_matlab_has_them(arrays):
    return {**arrays, "channel": arrays["channel"].T, "beam_frame": arrays["beam_frame"] + 1.0}


def in_column_order(arrays):
    return {**arrays, "channel": np.asfortranarray(arrays["channel"], ">c16")}


FORMS = {
    "compressed.npz": lambda path, arrays: np.savez_compressed(path, **arrays, note="extra"),
    "columns.npz": lambda path, arrays: np.savez(path, **in_column_order(arrays)),
    "plain.mat": savemat,
    "toolbox.mat": lambda path, arrays: savemat(path, as_matlab_has_them(arrays), oned_as="column"),
    "struct.mat": lambda path, arrays: savemat(path, {"capture": arrays}, do_compression=True),
}


@pytest.mark.parametrize("name", FORMS)
def test_every_array_format_gives_the_same_paths(scene, expected, tmp_path, name):
    FORMS[name](str(tmp_path / name), scene.arrays())
    assert extracted(tmp_path / name).read_bytes() == expected.read_bytes()


@pytest.mark.parametrize("name", ["bag", "bare.mcap", "bare.db3"])
def test_a_bag_gives_the_same_paths(scene, expected, tmp_path, name):
    assert extracted(write_bag(tmp_path / name, scene)).read_bytes() == expected.read_bytes()


def test_a_ragged_message_in_a_bag_is_named_and_skipped(scene, tmp_path, capsys):
    def shorten(sequence, fields):
        return {**fields, "channel": fields["channel"][:-2]} if sequence == 4 else fields

    output = extracted(write_bag(tmp_path / "bag", scene, shorten))
    assert sum(map(len, read_paths(output))) == 360
    assert "channel has 49918 " in capsys.readouterr().err


def test_a_bag_without_channel_estimates_says_what_it_has(tmp_path, capsys):
    pytest.importorskip("rosbags")
    assert main(["simulate", "-o", str(tmp_path / "run.mcap"), "--duration", "0.01"]) == 0
    message = refusal(tmp_path / "run.mcap", capsys)
    assert "has no isac_imu_fusion/msg/ChannelFrames" in message
    assert "/imu/data" in message


def test_unix_times_keep_their_microseconds(scene, tmp_path):
    np.savez(tmp_path / "channel.npz", **{**scene.arrays(), "t": scene.t + 1.7e9})
    stamp_ns = Frames.concatenate(list(read_paths(extracted(tmp_path / "channel.npz")))).stamp_ns
    np.testing.assert_allclose(stamp_ns - 1_700_000_000 * 10**9, 1e9 * scene.t, atol=500)


FAULTS = {
    "missing beam_aod; the file holds t, frequencies": ("beam_aod", None),
    "channel has shape (400, 600), but t and frequencies": ("channel", lambda a: a[:, :600]),
    "keep one TX stream": ("channel", lambda a: np.stack([a, a], axis=2)[:, :, None]),
    "channel must be complex": ("channel", np.abs),
    "no path was found: 400 frames are all zero": ("channel", np.zeros_like),
    "t must be a vector, but has shape (200, 2)": ("t", lambda a: a.reshape(200, 2)),
    "t must be in seconds": ("t", lambda a: 1e9 * a + 1.7e18),
    "t steps by 125 s": ("t", lambda a: 1e6 * a),
    "t does not rise": ("t", lambda a: (a + 1.7e9).astype(np.float32)),
    "t must hold real numbers": ("t", lambda a: a.astype(object).astype(str)),
    "subtracting radio.carrier_frequency": ("frequencies", lambda a: a + 28e9),
    "beam_delay has 5 values": ("beam_delay", lambda a: a[:5]),
    "beam_delay must be in seconds after the LoS": ("beam_delay", lambda a: 1e9 * a),
    "beam_aod must be in radians": ("beam_aod", np.degrees),
    "beam_frame runs from 7 to 406": ("beam_frame", lambda a: a + 7),
    "beam_frame must hold whole numbers": ("beam_frame", lambda a: a * 125e-6),
}


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize("message", FAULTS)
def test_a_wrong_array_is_named(scene, tmp_path, capsys, message, suffix):
    (name, change), arrays, path = FAULTS[message], scene.arrays(), tmp_path / f"channel{suffix}"
    values = arrays.pop(name)
    if change:
        arrays[name] = change(values)
    if suffix == ".npz":
        np.savez(path, **arrays)
    else:
        savemat(path, arrays)
    said = refusal(path, capsys)
    assert message in said
    assert path.name in said


def test_a_transposed_npz_is_told_so(scene, tmp_path, capsys):
    np.savez(tmp_path / "channel.npz", **as_matlab_has_them(scene.arrays()))
    assert "transpose it" in refusal(tmp_path / "channel.npz", capsys)


@pytest.mark.parametrize("name", ["compressed.npz", "plain.mat"])
def test_a_file_cut_short_is_named(scene, tmp_path, capsys, name):
    path = tmp_path / name
    FORMS[name](str(path), scene.arrays())
    path.write_bytes(path.read_bytes()[:500_000])
    assert "damaged or cut short" in refusal(path, capsys)


def test_an_output_is_overwritten_only_with_force(scene, expected, tmp_path):
    np.savez(tmp_path / "channel.npz", **scene.arrays())
    output = tmp_path / "paths.csv"
    output.write_text("mine")
    assert main(["extract", str(tmp_path / "channel.npz"), "-o", str(output)]) == 1
    assert output.read_text() == "mine"
    assert extracted(tmp_path / "channel.npz", "--force").read_bytes() == expected.read_bytes()


def found(scene, output):
    score = Score(scene, Frames.concatenate(list(read_paths(output))))
    return score.ids, score.false


def test_a_constant_dc_subcarrier_is_left_out_without_a_warning(scene, tmp_path, capsys):
    channel = np.where(scene.frequencies == 0.0, 30.0, scene.arrays()["channel"])
    np.savez(tmp_path / "channel.npz", **{**scene.arrays(), "channel": channel})
    assert found(scene, extracted(tmp_path / "channel.npz")) == (4, 0)
    assert capsys.readouterr().err.splitlines()[1:] == ["subcarriers left out as empty or junk: 1"]


def test_fft_order_is_named_and_gives_the_same_paths(scene, expected, tmp_path, capsys):
    channel = np.fft.ifftshift(scene.arrays()["channel"], axes=1)
    np.savez(tmp_path / "channel.npz", **{**scene.arrays(), "channel": channel})
    assert extracted(tmp_path / "channel.npz").read_bytes() == expected.read_bytes()
    assert "the subcarriers are in FFT order" in capsys.readouterr().err


def test_a_calibration_removes_the_radios_own_echo(scene, tmp_path):
    response = 1.0 + 0.4 * np.exp(-2j * np.pi * scene.frequencies * 2.5e-7)
    for name, source in (("channel", scene), ("cable", Scene([Ray(0.0, 1.0)], seconds=0.02))):
        arrays = source.arrays()
        np.savez(tmp_path / name, **{**arrays, "channel": arrays["channel"] * response})
    setting = f"frontend.calibration={tmp_path / 'cable.npz'}"
    assert found(scene, extracted(tmp_path / "channel.npz"))[0] > 4
    assert found(scene, extracted(tmp_path / "channel.npz", "--force", "--set", setting)) == (4, 0)


def test_a_calibration_that_cannot_be_read_is_named(scene, tmp_path, capsys):
    np.savez(tmp_path / "channel.npz", **scene.arrays())
    (tmp_path / "notes.npz").write_text("cable")
    for name in ("absent.npz", "notes.npz"):
        setting = f"frontend.calibration={tmp_path / name}"
        said = refusal(tmp_path / "channel.npz", capsys, "--set", setting)
        assert f"frontend.calibration: {tmp_path / name}" in said
