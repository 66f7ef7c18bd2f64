"""The settings beside a recording, and what a replay skips at its start."""

import pytest

from isac_imu_fusion.core.errors import InputError, OutputError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.sensors import encode_header
from isac_imu_fusion.io.messages.transforms import encode_transform
from isac_imu_fusion.io.params import settings_path
from isac_imu_fusion.launching.bag_start import check_offset, lead_in, static_transforms_before
from isac_imu_fusion.launching.recording import forget_if_unrecorded, save_settings


@pytest.mark.parametrize("left", ["", "bag", "bag.partial"])
def test_a_recorder_that_wrote_nothing_blocks_no_retry(tmp_path, left):
    assert save_settings(tmp_path / "bag", Settings())
    (tmp_path / left).mkdir(exist_ok=True)
    forget_if_unrecorded(tmp_path / "bag")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("folder", ["bag", "bag.partial"])
def test_data_keeps_its_settings(tmp_path, folder):
    save_settings(tmp_path / "bag", Settings())
    (tmp_path / folder).mkdir()
    (tmp_path / folder / "bag_0.mcap").touch()
    forget_if_unrecorded(tmp_path / "bag")
    assert settings_path(tmp_path / "bag").exists() and (tmp_path / folder).exists()


def test_equal_settings_may_be_there_and_others_are_not_replaced(tmp_path):
    save_settings(tmp_path / "bag", Settings())
    assert not save_settings(tmp_path / "bag", Settings())
    with pytest.raises(OutputError, match="other settings"):
        save_settings(tmp_path / "bag", Settings(estimator="reference"))


def test_a_silent_start_is_skipped_but_for_its_static_transforms(tmp_path):
    pytest.importorskip("rosbags")
    from isac_imu_fusion.io.bags.writer import BagWriter

    bag, second = tmp_path / "bag", 10**9
    with BagWriter(bag) as writer:
        for seconds, child in ((100, "early"), (104, ""), (105, "late")):
            if child:
                fields = {"transforms": [encode_transform(0, "base_link", child)]}
                writer.write(topics.TF_STATIC, seconds * second, fields)
            else:
                writer.write(topics.IMU, seconds * second, {"header": encode_header(0, "")})
    offset = lead_in(bag, [topics.IMU.resolved()])
    assert 3.9 < offset < 4.0 and lead_in(bag, ["/absent"]) == 0.0
    (skipped,) = static_transforms_before(bag, offset)
    assert b"early" in skipped and not static_transforms_before(bag, 0.0)
    check_offset(bag, 4.9)
    with pytest.raises(InputError, match="beyond the bag's end, at 5.000 s"):
        check_offset(bag, 5.1)
