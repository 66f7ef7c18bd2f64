"""ROS parameter files, read without ROS."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.output import write_text
from isac_imu_fusion.io.text import open_text

MAX_CHARACTERS = 1_000_000
PARAMS_NAME = "params.yaml"

_MARKER = "ros__parameters"
_ROS_KEYS = ("use_sim_time", "qos_overrides", "start_type_description_service")
_OUR_NODES = ("fusion", "frontend")
_OTHER_NODES = ("simulator", "markers")
_GROUPS = {key.rpartition(".")[0] for key in Settings.specs()}
_MAX_DEPTH = 16
_MAX_ITEMS = 30_000  # keys, values and collections; a large robot's file has a tenth of that
_MAX_KEY_LENGTH = 1000


class _Entry(NamedTuple):
    key: str
    value: Any
    line: int


def load_settings(
    path: Path | str | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    node: str | None = None,
) -> Settings:
    """The defaults, changed by a parameter file and then by `overrides`.

    `node` picks among the sections of a file that serves several fusion nodes.
    """
    return Settings().updated(read_parameters(path, node) if path else {}).updated(overrides or {})


def read_parameters(path: Path | str, node: str | None = None) -> dict[str, Any]:
    """The checked values that a file gives the fusion node, by dotted name."""
    sections = _sections(Path(path))
    specs, values = Settings.specs(), {}
    for name in _applicable(path, sections, node):
        for key, value, line in sections[name]:
            if key.partition(".")[0] in _ROS_KEYS:
                continue
            try:
                if key not in specs:
                    Settings().updated({key: value})  # which names the nearest key
                values[key] = specs[key].parse(key, value)
            except SettingsError as error:
                raise SettingsError(f"{path}, line {line}: {error}") from None
    return values


def format_settings(settings: Settings) -> str:
    """A parameter file with the sensors' settings, and any other that is not at its default."""
    defaults = Settings().flat()
    stated = ["estimator", "radio", "imu", *(["initial"] if settings.initial.given else [])]
    tree: dict[str, Any] = {}
    for key, value in settings.flat().items():
        *groups, leaf = key.split(".")
        parts = value if isinstance(value, tuple) else (value,)
        unset = all(isinstance(part, float) and math.isnan(part) for part in parts)
        if not unset and (value != defaults[key] or key.partition(".")[0] in stated):
            branch = tree
            for group in groups:
                branch = branch.setdefault(group, {})
            branch[leaf] = list(value) if isinstance(value, tuple) else value
    return yaml.dump({"/**": {_MARKER: tree}}, Dumper=_Dumper, sort_keys=False)


def write_settings(path: Path | str, settings: Settings, *, force: bool = False) -> None:
    """Write a parameter file that serves the nodes and the commands."""
    write_text(path, format_settings(settings), force=force)


def settings_path(bag: Path) -> Path:
    """Where a recording's settings are kept: beside the bag, since rosbag2 wants a new folder."""
    return bag.parent / f"{bag.name}.{PARAMS_NAME}"


def saved_settings(run: Path) -> Path | None:
    """The parameter file that came with a bag or a folder, beside it or in it, if any did."""
    return next(filter(Path.is_file, (settings_path(run), run / PARAMS_NAME)), None)


class _Dumper(yaml.SafeDumper):
    """Writes lists on one line."""


_Dumper.add_representer(
    list, lambda dumper, items: dumper.represent_sequence("tag:yaml.org,2002:seq", items, True)
)


def _sections(path: Path) -> dict[str, list[_Entry]]:
    """Each node name's entries. A file that names no node is taken as one `/**` section."""
    leaves = list(_leaves(path, _compose(path), ()))
    marked = any(_MARKER in keys for keys, _, _ in leaves)
    sections: dict[str, list[_Entry]] = {}
    lines: dict[tuple[str, str], int] = {}
    for keys, value, line in leaves:
        where = f"{path}, line {line}"
        if _MARKER in keys:
            split = keys.index(_MARKER)
            name = "/" + "/".join(part.strip("/") for part in keys[:split] or ["**"])
            key = ".".join(keys[split + 1 :])
        elif marked or keys[0].startswith("/") or any("parameters" in part for part in keys):
            raise SettingsError(
                f"{where}: {'.'.join(keys)!r} is not under {_MARKER!r} (two underscores); "
                "check its spelling and the indentation"
            )
        else:
            name, key = "/**", ".".join(keys)
        if value is None and (not key or key in _GROUPS):
            continue
        if (name, key) in lines:
            raise SettingsError(f"{where}: {key} is set again, after line {lines[name, key]}")
        lines[name, key] = line
        sections.setdefault(name, []).append(_Entry(key, value, line))
    return sections


def _compose(path: Path) -> yaml.Node | None:
    with open_text(path) as (file, _):
        text = file.read(MAX_CHARACTERS + 1)
    if len(text) > MAX_CHARACTERS:
        raise SettingsError(f"{path} is too long for a parameter file ({MAX_CHARACTERS} at most)")
    # Text copied from a web page is indented with no-break spaces.
    text = text.replace("\xa0", " ").replace("\u2212", "-").rstrip("\x1a\0")
    text = re.sub("[\x7f-\x9f]", "?", text)  # what a legacy code page leaves in a comment
    text = "\n".join(line.rstrip() for line in text.split("\n"))
    try:
        depth = 0
        for count, event in enumerate(yaml.parse(text, yaml.SafeLoader)):
            if count > _MAX_ITEMS:
                raise SettingsError(f"{path} has more than {_MAX_ITEMS} keys and values")
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if isinstance(event, yaml.AliasEvent) or depth > _MAX_DEPTH:
                problem = "nested too deeply" if depth > _MAX_DEPTH else "ROS takes no aliases"
                line = event.start_mark.line + 1 if event.start_mark else 1
                raise SettingsError(f"{path}, line {line}: {problem}")
        root: yaml.Node | None = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        cause = ", ".join(filter(None, (error.context, error.problem)))
        raise SettingsError(f"{path}, line {line}: not valid YAML: {cause}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise SettingsError(f"{path} is not a YAML file: {str(error).splitlines()[0]}") from None
    return root


def _leaves(
    path: Path, node: yaml.Node | None, keys: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], Any, int]]:
    if isinstance(node, yaml.MappingNode):
        for key, child in node.value:
            if len(name := str(key.value)) > _MAX_KEY_LENGTH:
                where = f"{path}, line {key.start_mark.line + 1}"
                raise SettingsError(f"{where}: a key is longer than {_MAX_KEY_LENGTH} characters")
            yield from _leaves(path, child, (*keys, name))
    elif node is not None and keys:
        yield keys, _value(node), node.start_mark.line + 1
    elif node is not None and _value(node) is not None:
        raise SettingsError(f"{path} is not a parameter file: it holds no 'key: value' lines")


def _value(node: yaml.Node) -> Any:
    """Numbers stay text for the settings to read: PyYAML takes 28e9 for a word and 010 for 8."""
    if not isinstance(node, yaml.ScalarNode):
        return [_value(item) if isinstance(item, yaml.Node) else {} for item in node.value]
    if node.tag.endswith(":null"):
        return None
    if node.tag.endswith(":bool"):
        return node.value.lower() in ("true", "yes", "on")
    return "nan" if node.value.lower() == ".nan" else node.value


def _applicable(path: Path | str, sections: dict[str, list[_Entry]], node: str | None) -> list[str]:
    """The sections to apply, wildcards first. A renamed node's is known by its keys."""
    groups = {key.partition(".")[0] for key in Settings.specs()}
    ours = [
        name
        for name, entries in sections.items()
        if _base(name) in (*_OUR_NODES, "*", "**")
        or (_base(name) not in _OTHER_NODES and any(e.key.split(".")[0] in groups for e in entries))
    ]
    if node is not None:
        wanted = "/" + node.strip("/")
        chosen = [name for name in sections if _matches(name, wanted)]
        if not chosen or (set(chosen) <= {"/**"} and set(ours) - {"/**"}):
            raise SettingsError(f"{path} has no section for {wanted}, only {', '.join(sections)}")
        beside = wanted.rpartition("/")[0] + "/frontend"
        chosen = [n for n in ours if _matches(n, beside) and not _matches(n, wanted)] + chosen
    else:
        chosen = ours or [name for name in sections if _base(name) not in _OTHER_NODES]
        named = [name for name in chosen if _base(name) not in ("frontend", "*", "**")]
        spaces = {name.rpartition("/")[0] for name in chosen if not name.startswith("/*")}
        if len(spaces) > 1 or sum("*" not in name for name in named) > 1:
            raise SettingsError(
                f"{path} has sections for several nodes ({', '.join(chosen)}); pick one with --node"
            )
    return sorted(chosen, key=lambda name: ("*" not in name, _base(name) in _OUR_NODES[:1]))


def _base(name: str) -> str:
    return name.rpartition("/")[2]


def _matches(section: str, node: str) -> bool:
    """ROS's wildcards: `*` stands for one part of a name and `**` for any number of them."""
    parts = node.split("/")[1:]
    reached = {0}  # how many of the node's parts the pattern so far can stand for
    for pattern in section.split("/")[1:]:
        if pattern == "**" and reached:
            reached = set(range(min(reached), len(parts) + 1))
        else:
            reached = {n + 1 for n in reached if n < len(parts) and pattern in ("*", parts[n])}
    return len(parts) in reached
