import pytest

from isac_imu_fusion.core.errors import OutputError
from isac_imu_fusion.io.output import atomic_output, check_output, write_text


def test_a_file_gets_its_name_only_when_it_is_whole(tmp_path):
    path = tmp_path / "new/folder/out.npz"
    with atomic_output(path) as temporary:
        temporary.write_text("whole")
        assert temporary.suffix == ".npz"
        assert not path.exists()
    assert list(path.parent.iterdir()) == [path]
    assert path.read_text() == "whole"


def test_the_old_file_outlives_a_refusal_and_an_interruption(tmp_path):
    path = tmp_path / "out.csv"
    write_text(path, "old")
    with pytest.raises(OutputError, match="--force"):
        write_text(path, "new")
    with pytest.raises(KeyboardInterrupt), atomic_output(path, force=True) as temporary:
        temporary.write_text("half")
        raise KeyboardInterrupt
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
    write_text(path, "new", force=True)
    assert path.read_text() == "new"


def test_a_file_that_appears_meanwhile_is_kept_and_so_is_the_result(tmp_path):
    path = tmp_path / "out.csv"
    with pytest.raises(OutputError, match="the result is in"), atomic_output(path) as temporary:
        temporary.write_text("ours")
        path.write_text("theirs")
    assert path.read_text() == "theirs"
    assert sorted(file.read_text() for file in tmp_path.iterdir()) == ["ours", "theirs"]


def test_not_even_force_overwrites_an_input_or_a_folder(tmp_path):
    data = tmp_path / "bag/data.mcap"
    write_text(data, "data")
    (tmp_path / "link").symlink_to(data)
    for output, source in ((tmp_path / "link", data), (data, data.parent), (data.parent, data)):
        with pytest.raises(OutputError, match="also an input"):
            check_output(output, force=True, inputs=[None, source])
    with pytest.raises(OutputError, match="is a folder"):
        write_text(data.parent, "text", force=True)
    with pytest.raises(OutputError, match="cannot write"):
        write_text(data / "below a file", "text")
