"""Parameter files named on a ROS command line, read as leniently as the offline commands do."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.io.params import read_parameters
from isac_imu_fusion.io.text import open_text


def parameter_files(arguments: Sequence[str]) -> dict[int, Path]:
    """The files, by their place among the arguments."""
    return {
        place: Path(arguments[place])
        for place in range(1, len(arguments))
        if arguments[place - 1] == "--params-file"
    }


def with_mended_files(arguments: Sequence[str], folder: Path) -> list[str]:
    """The arguments, with mended copies of files that ROS would refuse.

    It takes no lists like `[3.14, 0, 0]`, no groups without keys, and no no-break spaces.
    """
    mended = list(arguments)
    for place, path in parameter_files(arguments).items():
        try:
            with open_text(path) as (file, _):
                text = file.read()
            # Scalars stay text, so that ROS reads every other value as it would have.
            root = yaml.compose(text.replace("\xa0", " "), yaml.SafeLoader)
            if emptied := _drop_empty_keys(root):
                read_parameters(path)  # refuses one that is a setting without its value
            changed = _make_lists_uniform(root) or emptied or "\xa0" in text
        except (yaml.YAMLError, RecursionError):
            read_parameters(path)  # names the line and the cause
            continue
        if changed:
            copy = folder / f"{place}-{path.name}"
            copy.write_text(yaml.serialize(root) if root and root.value else "")
            mended[place] = str(copy)
    return mended


def _drop_empty_keys(node: yaml.Node | None) -> bool:
    if not isinstance(node, yaml.MappingNode):
        return False
    dropped_below = sum(_drop_empty_keys(child) for _, child in node.value)
    entries = node.value
    node.value = [(key, v) for key, v in entries if v.value != [] and not v.tag.endswith(":null")]
    return dropped_below > 0 or len(node.value) < len(entries)


def _make_lists_uniform(node: yaml.Node | None) -> bool:
    if isinstance(node, yaml.MappingNode):
        return sum(_make_lists_uniform(child) for _, child in node.value) > 0
    if not isinstance(node, yaml.SequenceNode):
        return False
    whole = [item for item in node.value if str(item.value).lstrip("+-").isdigit()]
    if len(whole) in (0, len(node.value)):
        return False
    for item in whole:
        item.tag, item.value = "tag:yaml.org,2002:float", f"{item.value}.0"
    return True


def section_for(path: Path, node_name: str) -> tuple[dict[str, Any], bool]:
    """A file's settings for a node, and whether they stand under another node's name.

    ROS would drop such settings without a word, as happens when a node is renamed.
    """
    try:
        return read_parameters(path, node_name), False
    except SettingsError:
        return read_parameters(path), True
