"""A recording's folder, and the settings that are saved beside it."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from pathlib import Path

from isac_imu_fusion.core.declare import Group, setting
from isac_imu_fusion.core.errors import OutputError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.params import format_settings, settings_path, write_settings
from isac_imu_fusion.launching.pipeline import run_name


@dataclass(frozen=True)
class RecordOptions(Group):
    """Whether and where a run is recorded."""

    record: bool = setting(False, "", "Record a bag, with the settings in a file beside it.")
    bag: str = setting("", "", "The new bag's folder; left out, it is named after the time.")

    def new_folder(self) -> Path:
        """Where the bag goes, which must be free."""
        bag = Path(self.bag or run_name()).expanduser()
        if bag.exists():
            raise OutputError(f"{bag} exists; remove it, or record to another bag")
        return bag


def save_settings(bag: Path, settings: Settings) -> bool:
    """Write them beside the bag and say so, unless just these are there already."""
    path = settings_path(bag)
    if not path.exists():
        write_settings(path, settings)
        return True
    if path.read_bytes() != format_settings(settings).encode():
        raise OutputError(f"{path} holds other settings; remove it, or record to another bag")
    return False


def forget_if_unrecorded(bag: Path) -> None:
    """Remove what would block a retry, if the recorder failed before it wrote anything."""
    folders = (bag, bag.with_name(f"{bag.name}.partial"))
    for folder in folders:
        with contextlib.suppress(OSError):
            folder.rmdir()  # only an empty one goes
    if not any(folder.exists() for folder in folders):
        settings_path(bag).unlink(missing_ok=True)
