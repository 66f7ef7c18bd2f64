"""Tell whether a recording's IMU and radio data are usable, and what to set if they are not.

The exit code is 0 if `fuse` can use them as they are, and 1 otherwise. Given only one sensor's
file, it judges that alone.
"""

from __future__ import annotations

import argparse
import shutil
import sys
import textwrap

from isac_imu_fusion.cli.input_options import (
    add_input_options,
    given_sensors,
    input_settings,
    inputs_from,
)
from isac_imu_fusion.cli.options import add_settings_options
from isac_imu_fusion.cli.progress import progress_bar
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.text import printable
from isac_imu_fusion.estimation.estimators import stands_still
from isac_imu_fusion.io.inspection import Section, inspect

_LABEL_WIDTH = 14
_SENSORS = ("radio", "IMU")  # in the order of the sections


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    add_input_options(parser)
    add_settings_options(parser)


def run(args: argparse.Namespace) -> int:
    """Print the findings."""
    if not (args.bag or given_sensors(args)):
        raise InputError("give a bag, or files with --paths and --imu")
    with inputs_from(args, input_settings(args)) as inputs, progress_bar("reading") as show:
        inputs.log.on_progress = show
        sections = inspect(inputs)
    alone = "" if args.bag or stands_still(inputs.settings) else _only_sensor(args)
    if alone:
        sections = [sections[_SENSORS.index(alone)]]
        sections[0].warnings += inputs.notes
    for section in sections:
        _print(section)
    if alone:
        verdict = "has a PROBLEM" if sections[0].problems else "is usable"
        print(f"The {alone} data {verdict}.")
        return int(bool(sections[0].problems))
    if not any(section.problems for section in sections):
        print("Ready to fuse.")
        return 0
    sound = [name for name, s in zip(_SENSORS, sections, strict=False) if not s.problems]
    usable = f"The {sound[0]} data is usable. " if len(sound) == 1 else ""
    print(f"{usable}Not ready to fuse: see PROBLEM above.")
    return 1


def _only_sensor(args: argparse.Namespace) -> str:
    """The sensor that was given without the other, if one was."""
    given = given_sensors(args)
    return "" if len(given) > 1 else _SENSORS[0 if "radio" in given else 1]


def _print(section: Section) -> None:
    print(printable(section.title))
    lines = [
        *section.facts.items(),
        *(("warning", text) for text in section.warnings),
        *(("PROBLEM", text) for text in section.problems),
    ]
    # Wrapped only on a terminal, so that a finding stays one line for grep.
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 10_000
    for label, text in lines:
        start = f"  {label:<{_LABEL_WIDTH}} "
        indent, line = " " * len(start), printable(text)
        print(textwrap.fill(line, max(width, 60), initial_indent=start, subsequent_indent=indent))
    print()
