import struct
import sys
import tracemalloc
import zipfile
import zlib
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

from isac_imu_fusion.core.channel import ChannelFrames, Soundings
from isac_imu_fusion.core.errors import InputError, OutputError
from isac_imu_fusion.io.channels import files
from isac_imu_fusion.io.channels.files import ChannelWriter, read_channel, stated_settings
from isac_imu_fusion.io.read_log import ReadLog

FREQUENCIES = (np.arange(32) - 16) * 1e6


def noise(*shape):
    return (np.random.default_rng(len(shape)).normal(size=(*shape, 2)) @ [1, 1j]).astype("c8")


def least():
    return {"t": np.arange(50) / 100, "frequencies": FREQUENCIES, "channel": noise(50, 32)}


def everything():
    return {
        **least(),
        "channel": noise(50, 32, 3),
        "beam_frame": np.array([0, 7, 7, 49]),
        "beam_delay": np.array([0.0, 0.0, 2e-8, 3e-8]),
        "beam_aod": np.array([0.1, 0.2, 0.3, 0.4]),
        "beam_elevation": np.array([0.5, np.nan, -0.1, 0.0]),
        "sounding_t": np.array([0.0, 0.07, 0.075, 0.3, 0.6]),
        "sounding_frequencies": FREQUENCIES[::2],
        "sounding_channel": noise(5, 16, 6),
        "element_positions": np.arange(12.0).reshape(4, 3),
        "sounding_weights": noise(6, 4),
    }


def save_v73(path, arrays, group=""):
    """As MATLAB lays the file out: a text header, reversed axes, and pairs of real and imag."""
    h5py = pytest.importorskip("h5py")
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_group("#refs#")
        for name, values in arrays.items():
            values = np.atleast_2d(values).T
            if values.dtype.kind == "c":
                values = np.rec.fromarrays([values.real, values.imag], names="real,imag")
            if values.size:
                file.create_dataset(f"{group}/{name}", data=values, compression="gzip")
            else:
                file[f"{group}/{name}"] = np.zeros(2, np.uint64)
                file[f"{group}/{name}"].attrs["MATLAB_empty"] = 1
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def save_hdf5(path, arrays):
    with pytest.importorskip("h5py").File(path, "w") as file:
        file.update(arrays)


def transposed(arrays):
    return {**arrays, "channel": arrays["channel"].swapaxes(0, 1)}


SAVERS = {
    "plain.npz": lambda path, arrays: np.savez(path, **arrays, notes=np.array([{}], object)),
    "v7.mat": lambda path, arrays: savemat(str(path), arrays, do_compression=True),
    "v7_toolbox.mat": lambda path, arrays: savemat(str(path), transposed(arrays)),
    "v73.mat": save_v73,
    "v73_struct.mat": lambda path, arrays: save_v73(path, arrays, "capture"),
    "v73_toolbox.mat": lambda path, arrays: save_v73(path, transposed(arrays)),
    "plain.h5": save_hdf5,
}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(files, "_VALUES_AT_ONCE", 8 * 32 * 3)


@pytest.fixture
def read(tmp_path):
    def saved_and_read(arrays, name="plain.npz", **options):
        SAVERS[name](tmp_path / name, arrays)
        return ChannelFrames.concatenate(list(read_channel(tmp_path / name, **options)))

    return saved_and_read


def assert_holds(frames, arrays):
    soundings = frames.soundings
    found = {
        **vars(frames),
        "t": frames.stamp_ns / 1e9,
        "sounding_t": soundings.stamp_ns / 1e9,
        "element_positions": soundings.element_positions,
        **{f"sounding_{name}": values for name, values in vars(soundings).items()},
    }
    for name, values in arrays.items():
        np.testing.assert_allclose(found[name], values, err_msg=name)


@pytest.mark.parametrize("name", SAVERS)
def test_every_array_comes_back_from_every_format(read, name):
    assert_holds(read(everything(), name), everything())


@pytest.mark.parametrize("name", ["plain.npz", "v7.mat", "v73.mat"])
@pytest.mark.parametrize("beams", [{}, dict.fromkeys(("beam_frame", "beam_aod"), np.empty(0))])
def test_beam_reports_may_be_absent_or_empty(read, name, beams):
    frames = read({**least(), **beams}, name)
    assert frames.channel.shape == (50, 32)
    assert (len(frames.beam_frame), len(frames.beam_elevation), frames.soundings) == (0, 0, None)


def test_other_antennas_follow_the_first(read):
    whole = noise(50, 32, 3)
    frames = read({**least(), "channel": whole[:, :, 0], "other_antennas": whole[:, :, 1:]})
    np.testing.assert_array_equal(frames.channel, whole)


@pytest.mark.parametrize(("name", "taps"), [("plain.npz", 101), ("v7.mat", 16), ("v73.mat", 64)])
def test_a_tap_is_a_path_of_its_delay(read, name, taps):
    cir = np.zeros((50, taps), complex)
    cir[:, 5] = 2j
    frames = read({"t": least()["t"], "cir": cir, "tap_period": 1e-9}, name)
    assert len(frames.frequencies) >= 24
    assert (np.diff(frames.frequencies) > 0).all()
    expected = 2j * np.exp(-2j * np.pi * frames.frequencies * 5e-9)
    np.testing.assert_allclose(frames.channel[-1], expected)


def test_what_is_written_in_pieces_is_read_back(read, tmp_path):
    frames = read(everything())
    with ChannelWriter(tmp_path / "written.npz") as writer:
        for start in range(0, 50, 7):
            writer.write(frames[start : start + 7])
        with pytest.raises(OutputError, match="different antennas"):
            writer.write(replace(frames, channel=frames.channel[:, :, :2]))
    again = ChannelFrames.concatenate(list(read_channel(tmp_path / "written.npz")))
    assert_holds(again, everything())


def test_a_sounding_goes_with_the_first_frame_at_or_after_it():
    stamps = np.array([-5, 10, 11, 99])
    soundings = Soundings(stamps, FREQUENCIES, noise(4, 32, 1), np.zeros((1, 3)))
    frames = ChannelFrames.of(np.arange(4) * 10, FREQUENCIES, noise(4, 32))
    frames = replace(frames, soundings=soundings)
    assert [frames[k : k + 1].soundings.stamp_ns.item() for k in range(4)] == stamps.tolist()


def test_a_stated_carrier_is_offered_and_compared(read, tmp_path):
    log = ReadLog()
    read({**least(), "carrier_frequency": 5.24e9}, log=log, carrier_frequency=5.25e9)
    assert stated_settings(tmp_path / "plain.npz") == {"radio.carrier_frequency": 5.24e9}
    assert not log.notes
    read({**least(), "carrier_frequency": 5.24e9}, log=log, carrier_frequency=28e9)
    assert "carrier_frequency is 5.24e+09 Hz" in "".join(log.notes.values())
    read({**least(), "carrier_frequency": np.nan})
    assert stated_settings(tmp_path / "plain.npz") == stated_settings(tmp_path / "absent") == {}


FAULTS = {
    "beam_elevation has 2 values, beam_frame 4": {"beam_elevation": np.zeros(2)},
    "beam_elevation must be in radians": {"beam_elevation": np.full(4, 20.0)},
    "other_antennas has shape": {"other_antennas": noise(49, 32, 2)},
    "missing element_positions": {"element_positions": None},
    "ports that are beams need sounding_weights": {"sounding_weights": None},
    r"not \[port, element\]": {"sounding_weights": noise(4, 6)},
    r"not \[element, 3\]": {"element_positions": np.zeros((3, 4))},
    "sounding_t and frequencies call for": {"sounding_frequencies": None},
    "no time in common": {"sounding_t": 1.7e9 + np.arange(5)},
    "sounding_t must rise": {"sounding_t": np.array([0.0, 0.2, 0.1, 0.3, 0.4])},
    "missing tap_period": {"channel": None, "cir": noise(50, 32)},
    "tap_period must be in seconds": {"channel": None, "cir": noise(50, 32), "tap_period": 1.0},
}


@pytest.mark.parametrize("message", FAULTS)
def test_arrays_that_do_not_fit_are_named(read, message):
    arrays = {**everything(), **FAULTS[message]}
    with pytest.raises(InputError, match=message):
        read({name: values for name, values in arrays.items() if values is not None})


def declared_shapes(frames, rows):
    return {"t": (frames, 1), "frequencies": (64, 1), "channel": (rows, 64)}


def declare_npz(path, shapes):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, shape in shapes.items():
            with archive.open(f"{name}.npy", "w") as member:
                header = {"descr": "<f8", "fortran_order": False, "shape": shape}
                np.lib.format.write_array_header_1_0(member, header)


def declare_v7(path, shapes):
    content = b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM"
    for name, shape in shapes.items():
        size = 8 * shape[0] * shape[1]
        matrix = struct.pack("<12I", 14, size + 64, 6, 8, 6, 0, 5, 8, *shape, 1, len(name))
        matrix += name.encode() + bytes(-len(name) % 8) + struct.pack("<II", 9, size) + bytes(999)
        packed = zlib.compress(matrix)
        content += struct.pack("<II", 15, len(packed)) + packed
    path.write_bytes(content)


def declare_hdf5(path, shapes):
    with pytest.importorskip("h5py").File(path, "w") as file:
        for name, shape in shapes.items():
            file.create_dataset(name, shape, "f8", compression="gzip")


@pytest.mark.parametrize("declare", [declare_npz, declare_v7, declare_hdf5])
@pytest.mark.parametrize(
    ("frames", "rows", "message"),
    [(250_000_000, 4, "channel has shape"), (4_000_000, 4_000_000, "would unpack to 2,0")],
)
def test_arrays_that_inflate_are_refused_unread(tmp_path, declare, frames, rows, message):
    declare(tmp_path / "file", declared_shapes(frames, rows))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=message):
            next(read_channel(tmp_path / "file"))
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_damaged_v73_file_is_named(tmp_path):
    save_v73(tmp_path / "cut.mat", least())
    (tmp_path / "cut.mat").write_bytes((tmp_path / "cut.mat").read_bytes()[:3000])
    with pytest.raises(InputError, match="damaged or cut short"):
        next(read_channel(tmp_path / "cut.mat"))


def test_without_h5py_the_way_out_is_given(tmp_path, monkeypatch):
    (tmp_path / "big.mat").write_bytes(b"MATLAB 7.3 MAT-file".ljust(600))
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match="install python3-h5py"):
        next(read_channel(tmp_path / "big.mat"))


def test_the_public_recordings_open_as_they_are(shared_data):
    paths = sorted(shared_data.glob("radio/*/*.npz"))
    assert paths
    for path in paths:
        assert sum(map(len, read_channel(path))) == len(np.load(path)["t"])
