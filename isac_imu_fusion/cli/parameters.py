"""List the settings of the nodes and of the offline commands."""

from __future__ import annotations

import argparse
import textwrap
from itertools import groupby

from isac_imu_fusion.core.declare import Spec
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.params import format_settings
from isac_imu_fusion.report.settings_table import markdown_table, value_text

_INTRODUCTION = """\
# Parameters

<!-- Generated: isac-imu-fusion parameters --format markdown > docs/parameters.md -->

One ROS parameter file serves the fusion, front-end and markers nodes and the offline commands. Any
key may be left out. Units are SI, with angles in radians.

```yaml
/**:
  ros__parameters:
    estimator: geometric
    radio:
      carrier_frequency: 28000000000.0
    imu:
      mount_rpy: [3.14159, 0.0, 0.0]
```

The commands take the file as `--params FILE`, and single values as `--set radio.aod_std=0.05`. The
nodes read their parameters once, at start. A misspelt key or a value out of range is refused.

`isac-imu-fusion parameters WORD` looks a setting up, and `--format yaml` prints a file of the
defaults to start from. The simulator's options are in [scenarios.md](scenarios.md).
"""


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the command's options."""
    parser.add_argument(
        "word", nargs="?", default="", help="list only settings with this in name or description"
    )
    parser.add_argument(
        "--format",
        choices=("text", "yaml", "markdown"),
        default="text",
        help="a list (the default), a parameter file of the defaults, or the manual's page",
    )


def run(args: argparse.Namespace) -> int:
    """Print the settings."""
    if args.format == "text":
        print(_listing(args.word))
    elif args.word:
        raise SettingsError(f"--format {args.format} gives all settings; leave out {args.word!r}")
    else:
        print(format_settings(Settings()) if args.format == "yaml" else _page(), end="")
    return 0


def _listing(word: str) -> str:
    entries = [
        _entry(name, spec)
        for name, spec in Settings.specs().items()
        if word.lower() in f"{name} {spec.description}".lower()
    ]
    if not entries:
        raise SettingsError(f"no setting mentions {word!r}")
    return "\n".join(entries)


def _entry(name: str, spec: Spec) -> str:
    heading = f"{name} = {value_text(spec.default)}" + (f" [{spec.unit}]" if spec.unit else "")
    text = spec.description + (f" Valid: {spec.allowed}." if spec.allowed else "")
    return f"{heading}\n{textwrap.indent(textwrap.fill(text, 76), '    ')}"


def _page() -> str:
    sections = [_INTRODUCTION]
    for group, specs in groupby(Settings.specs().items(), lambda item: item[0].rpartition(".")[0]):
        if group:
            summary = getattr(Settings(), group.partition(".")[0]).__doc__.partition("\n")[0]
            sections.append(f"## {group}\n\n{summary}\n")
        sections.append(markdown_table(dict(specs)))
    return "\n".join(sections)
