"""Finding the storage files of a bag, whether or not it was closed properly."""

from __future__ import annotations

import re
from pathlib import Path

import yaml

from isac_imu_fusion.core.errors import InputError

PARTIAL = ".partial"
METADATA = "metadata.yaml"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MAGICS = {
    b"\x89MCAP0\r\n": "mcap",
    b"SQLite format 3\0": "sqlite3",
    b"#ROSBAG V": "ros1",
    ZSTD_MAGIC: "zstd",
}

_LONGEST_METADATA = 2_000_000  # bytes
_STORAGE_NAME = re.compile(r".*\.(mcap|db3|bag)(\.zstd)?")


def is_bag(path: Path | str) -> bool:
    """Whether a path is, or is meant to be, a bag rather than CSV data."""
    path = Path(path)
    if path.is_dir():
        has_csv_run = (path / "imu.csv").exists() or (path / "paths.csv").exists()
        return (path / METADATA).exists() or (bool(_in_folder(path)) and not has_csv_run)
    if not path.exists() and partial_path(path).is_dir():
        return True
    if _STORAGE_NAME.fullmatch(path.name) or path.name == METADATA:
        return True
    return path.is_file() and storage_kind(path) is not None


def partial_path(path: Path) -> Path:
    """Where a bag lies while it is being written."""
    path = path.absolute()
    return path.parent / (path.name + PARTIAL)


def storage_kind(path: Path) -> str | None:
    """What a file's first bytes say it is."""
    with path.open("rb") as file:
        head = file.read(16)
    return next((kind for magic, kind in MAGICS.items() if head.startswith(magic)), None)


def storage_files(path: Path, notes: list[str]) -> list[Path]:
    """A bag's files in the order of recording. What the user should know goes to `notes`."""
    if not path.exists() and partial_path(path).is_dir():
        notes.append(f"{path} was not finished; reading {path}{PARTIAL}")
        path = partial_path(path)
    if not path.exists():
        raise InputError(f"{path} does not exist")
    if path.name == METADATA:
        path = path.parent
    if not path.is_dir():
        return [path]
    if (listed := listed_files(path, notes)) is not None:
        if missing := [file.name for file in listed if not file.exists()]:
            raise InputError(
                f"{path} lacks {', '.join(missing)}; to read the rest, remove its {METADATA}"
            )
        return listed
    if not (files := _in_folder(path)):
        raise InputError(f"{path} is not a bag: it holds no .mcap, .db3 or .bag file")
    if len(files) > 1 and not (path / METADATA).exists():
        notes.append(f"{path} has no {METADATA}; its {len(files)} files are read in name order")
    return files


def listed_files(folder: Path, notes: list[str]) -> list[Path] | None:
    """The files that the metadata names. All else in it is also in the files themselves."""
    if not (folder / METADATA).exists():
        return None
    try:
        with (folder / METADATA).open("rb") as file:
            text = file.read(_LONGEST_METADATA + 1)
        if len(text) > _LONGEST_METADATA or (re.search(rb"<<\s*:|merge", text) and b"*" in text):
            raise ValueError  # merged aliases grow exponentially
        metadata = yaml.safe_load(text)
        names = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        # Before version 4, names began with the folder's.
        return [folder / Path(name).name for name in names] or None
    except (yaml.YAMLError, KeyError, TypeError, ValueError, RecursionError):
        notes.append(f"{folder / METADATA} is damaged; reading the files beside it")
        return None


def _in_folder(folder: Path) -> list[Path]:
    found = folder.glob("*/*" if folder.name.endswith(PARTIAL) else "*")
    files = {file for file in found if file.is_file() and _STORAGE_NAME.fullmatch(file.name)}
    # A file that is still being compressed, or was unpacked for playing, is there twice.
    files = {f for f in files if not (f.suffix == ".zstd" and f.with_suffix("") in files)}
    return sorted(files, key=lambda f: re.sub(r"\d+", lambda m: m[0].zfill(20), f.name))
