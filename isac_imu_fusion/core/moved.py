"""The one table of what has moved or been renamed, which keeps the old import paths working."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Callable
from importlib.abc import Loader
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

_ROOT = "isac_imu_fusion."

# `module` is a whole module, and `module:name` one name in it, which it keeps unless given another.
MOVED = {
    "core.estimates:Truth": "core.truth",
    "core.records:ChannelFrames": "core.channel",
    "core.reference": "report.settings_table",
    "estimation.geometric.angle_errors": "estimation.geometric.states.angle_errors",
    "estimation.geometric.angles": "estimation.geometric.measurements.angles",
    "estimation.geometric.antenna": "estimation.geometric.states.antenna",
    "estimation.geometric.blocks": "estimation.geometric.measurements.blocks",
    "estimation.geometric.cold_start": "estimation.geometric.consensus",
    "estimation.geometric.constraints": "estimation.geometric.measurements.constraints",
    "estimation.geometric.delays": "estimation.geometric.measurements.delays",
    "estimation.geometric.inertial": "estimation.geometric.imu.inertial",
    "estimation.geometric.learning": "estimation.geometric.noise",
    "estimation.geometric.location": "estimation.geometric.output.location",
    "estimation.geometric.measurement": "estimation.geometric.measurements.measurement",
    "estimation.geometric.monitors": "estimation.geometric.tracking.records",
    "estimation.geometric.observables": "estimation.geometric.measurements.observables",
    "estimation.geometric.paths": "estimation.geometric.states.paths",
    "estimation.geometric.phases": "estimation.geometric.measurements.phases",
    "estimation.geometric.process": "estimation.geometric.states.process",
    "estimation.geometric.readings": "estimation.geometric.imu.readings",
    "estimation.geometric.readout": "estimation.geometric.output.readout",
    "estimation.geometric.rows": "estimation.geometric.measurements.rows",
    "estimation.geometric.scene": "estimation.geometric.output.scene",
    "estimation.geometric.smoother": "estimation.geometric.output.smoother",
    "estimation.geometric.snapshot": "estimation.geometric.output.snapshot",
    "estimation.geometric.state": "estimation.geometric.states.state",
    "estimation.geometric.strapdown": "estimation.geometric.states.strapdown",
    "estimation.geometric.summary": "estimation.geometric.measurements.summary",
    "estimation.geometric.targets": "estimation.geometric.states.targets",
    "estimation.geometric.tracker": "estimation.geometric.run",
    "estimation.geometric.tracks": "estimation.geometric.tracking.tracks",
    "estimation.geometric.trends": "estimation.geometric.imu.trends",
    "estimation.intake.checks:SPAN_NS": "estimation.intake.imu_checks",
    "estimation.intake.checks:check_imu": "estimation.intake.imu_checks",
    "estimation.intake.sensor_queue:Run": "estimation.intake.sensor_queue:Segment",
    "estimation.intake.sensor_queue:Track": "estimation.intake.sensor_queue:SensorQueue",
    "estimation.intake.track": "estimation.intake.sensor_queue",
    "evaluation.plots": "report.plots",
    "evaluation.report": "report",
    "evaluation.report.charts": "report.charts",
    "evaluation.report.envelope": "report.envelope",
    "evaluation.report.logs": "report.logs",
    "evaluation.report.page": "report.page",
    "evaluation.report.pairing": "report.pairing",
    "evaluation.report.recording": "report.recording",
    "evaluation.report.report": "report.report",
    "evaluation.sweep:results_csv": "report.sweep_tables",
    "evaluation.sweep:results_markdown": "report.sweep_tables",
    "evaluation.tables": "report.tables",
    "io.bag_files": "io.bags.files",
    "io.bag_library": "io.bags.flushing_writer",
    "io.bag_reader": "io.bags.reader",
    "io.bag_records": "io.bags.records",
    "io.bag_storage": "io.bags.storage",
    "io.bag_types": "io.bags.types",
    "io.bag_writer": "io.bags.writer",
    "io.bags.types:Codec": "io.bags.types:MessageDecoder",
    "io.channel_arrays": "io.channels.arrays",
    "io.channel_files": "io.channels.files",
    "io.csv.layout:MAX_LINE_LENGTH": "io.csv.header",
    "io.csv.readers:ACCEL": "io.csv.columns",
    "io.csv.readers:GYRO": "io.csv.columns",
    "io.csv_block": "io.csv.block",
    "io.csv_cells": "io.csv.cells",
    "io.csv_format": "io.csv.formatting",
    "io.csv_layout": "io.csv.layout",
    "io.csv_order": "io.csv.order",
    "io.csv_readers": "io.csv.readers",
    "io.csv_table": "io.csv.table",
    "io.csv_writers": "io.csv.writers",
    "io.fault_messages": "io.messages.faults",
    "io.messages:Fields": "io.messages.sensors",
    "io.messages:decode_channel": "io.messages.sensors",
    "io.messages:decode_gnss": "io.messages.sensors",
    "io.messages:decode_imu": "io.messages.sensors",
    "io.messages:decode_magnetic": "io.messages.sensors",
    "io.messages:decode_paths": "io.messages.sensors",
    "io.messages:encode_channel": "io.messages.sensors",
    "io.messages:encode_gnss": "io.messages.sensors",
    "io.messages:encode_header": "io.messages.sensors",
    "io.messages:encode_imu": "io.messages.sensors",
    "io.messages:encode_magnetic": "io.messages.sensors",
    "io.messages:encode_paths": "io.messages.sensors",
    "io.messages:encode_time": "io.messages.sensors",
    "io.messages:encode_vector": "io.messages.sensors",
    "io.messages:header_ns": "io.messages.sensors",
    "io.messages:stamp_of": "io.messages.sensors",
    "io.result_messages": "io.messages.results",
    "io.topics": "io.messages.topics",
    "io.transforms": "io.messages.transforms",
    "nodes.children": "launching.children",
    "nodes.launching": "launching.actions",
    "nodes.marker_scene": "display.scene",
    "nodes.marker_shapes": "display.shapes",
    "nodes.middleware": "launching.middleware",
    "nodes.odometry": "io.messages.odometry",
    "nodes.parameter_files": "launching.parameter_files",
    "nodes.pipeline": "launching.pipeline",
    "nodes.planar": "io.messages.poses",
    "nodes.queues": "io.messages.queues",
    "nodes.replay_options": "launching.replay_options",
    "nodes.rosbag_commands": "launching.rosbag_commands",
    "nodes.sensor_options": "launching.sensor_options",
    "nodes.true_frames": "io.messages.true_frames",
    "report:Report": "report.report",
}
_WITH_LOST_NAMES = {_ROOT + old.partition(":")[0] for old in MOVED if ":" in old}


def keep_old_paths() -> None:
    """Make every entry of the table importable. Each layer's package calls this."""
    if _OldPaths not in map(type, sys.meta_path):
        sys.meta_path.insert(0, _OldPaths())
        for name in _WITH_LOST_NAMES & set(sys.modules):  # the package that is calling
            vars(sys.modules[name])["__getattr__"] = _old_names(name)


def _old_names(module: str) -> Callable[[str], Any]:
    """A module's `__getattr__`, which looks up the names that the module has lost."""
    old = module.removeprefix(_ROOT)

    def look_up(name: str) -> Any:
        if (entry := MOVED.get(f"{old}:{name}")) is None:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        home, _, new_name = entry.partition(":")
        return getattr(importlib.import_module(_ROOT + home), new_name or name)

    return look_up


class _OldPaths:
    """Finds a moved module under its old name, and gives a module the names that it has lost."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name.startswith(_ROOT) and name.removeprefix(_ROOT) in MOVED:
            return ModuleSpec(name, _Alias())
        if name not in _WITH_LOST_NAMES:
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is not None and spec.origin is not None:
            spec.loader = _WithOldNames(name, spec.origin)
        return spec


class _Alias(Loader):
    def exec_module(self, module: ModuleType) -> None:
        # The import system returns whatever sys.modules holds afterwards: one module, two names.
        new = MOVED[module.__name__.removeprefix(_ROOT)]
        sys.modules[module.__name__] = importlib.import_module(_ROOT + new)


class _WithOldNames(SourceFileLoader):
    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        vars(module)["__getattr__"] = _old_names(module.__name__)
