"""ROS parameters from a group of declared settings."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from isac_imu_fusion.core.declare import Group, GroupT, Spec
from isac_imu_fusion.core.errors import FusionError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.launching.parameter_files import parameter_files, section_for

_OWNED_BY_ROS = ("use_sim_time", "start_type_description_service", "qos_overrides.")


def given_parameters(node: Node) -> dict[str, Any]:
    """What the command line and parameter files set. Ask before declaring anything."""
    return {
        name: parameter.value
        for name, parameter in node.get_parameters_by_prefix("").items()
        if not name.startswith(_OWNED_BY_ROS)
    }


def load_parameters(node: Node, defaults: GroupT) -> GroupT:
    """The defaults with the given parameters applied, declared as read-only parameters."""
    settings = defaults
    if isinstance(defaults, Settings):
        name = node.get_fully_qualified_name()
        for path in parameter_files(sys.argv).values():
            values, misnamed = section_for(path, name)
            if misnamed and values:
                node.get_logger().warning(f"{path} has no section for {name}; using the one it has")
                settings = settings.updated(values)
    settings = settings.updated(given_parameters(node))
    declare_parameters(node, settings)
    return settings


def declare_parameters(
    node: Node,
    settings: Group,
    changeable: Collection[str] = (),
    change: Callable[[Mapping[str, Any]], object] | None = None,
) -> None:
    """Show settings as parameters. `change` applies a `ros2 param set`, or raises to refuse it."""
    specs = settings.specs()
    for name, value in settings.flat().items():
        if node.has_parameter(name):
            node.undeclare_parameter(name)
        node.declare_parameter(
            name,
            list(value) if isinstance(value, tuple) else value,
            _descriptor(specs[name], read_only=name not in changeable),
            ignore_override=True,
        )

    def on_set(parameters: list[Parameter]) -> SetParametersResult:
        try:
            changes = {
                parameter.name: specs[parameter.name].parse(parameter.name, parameter.value)
                for parameter in parameters
                if parameter.name in changeable
            }
            if changes and change is not None:
                change(changes)
        except FusionError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    if changeable:
        node.add_on_set_parameters_callback(on_set)


def _descriptor(spec: Spec, *, read_only: bool) -> ParameterDescriptor:
    return ParameterDescriptor(
        description=f"{spec.description} [{spec.unit}]" if spec.unit else spec.description,
        additional_constraints=spec.allowed,
        read_only=read_only,
        dynamic_typing=True,  # `30` is as good as `30.0`; the declaration checks the value
    )
