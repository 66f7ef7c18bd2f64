import importlib
import subprocess
import sys

import pytest

from isac_imu_fusion.core.moved import MOVED


def resolve(entry, name=""):
    module, _, own_name = entry.partition(":")
    try:
        found = importlib.import_module(f"isac_imu_fusion.{module}")
    except ModuleNotFoundError as error:
        if error.name.startswith("isac_imu_fusion"):
            raise
        pytest.skip(f"needs {error.name}")
    return getattr(found, own_name or name) if own_name or name else found


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_gives_the_very_same_object(old):
    if MOVED[old] == "launching.actions":
        pytest.importorskip("launch_ros")
    assert resolve(old) is resolve(MOVED[old], old.partition(":")[2])


@pytest.mark.parametrize(
    "statement",
    [
        "from isac_imu_fusion.io import csv_readers; csv_readers.read_paths",
        "import isac_imu_fusion.io.topics; isac_imu_fusion.io.topics.PATHS",
        "from isac_imu_fusion.io.messages import stamp_of",
        "from isac_imu_fusion.core.records import ChannelFrames",
        "import isac_imu_fusion.report; from isac_imu_fusion.evaluation.report import Report",
        "from isac_imu_fusion.evaluation.report.page import *",
    ],
)
def test_an_old_import_works_as_a_program_s_first(statement, tmp_path):
    subprocess.run([sys.executable, "-c", statement], check=True, cwd=tmp_path)


def test_a_name_that_never_existed_is_still_an_error():
    with pytest.raises(ImportError, match="no_such_name"):
        from isac_imu_fusion.io.messages import no_such_name  # noqa: F401
