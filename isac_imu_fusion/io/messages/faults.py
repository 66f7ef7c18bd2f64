"""The data faults that a fusion node states on /diagnostics."""

from __future__ import annotations

from typing import Any


def filter_values(message: Any, namespace: str = "") -> dict[str, str]:
    """The values of a DiagnosticArray's filter status in a namespace; empty if it has none."""
    for status in message.status:
        node_namespace = status.hardware_id.rpartition("/")[0]
        if status.name.endswith(": filter") and node_namespace.strip("/") == namespace.strip("/"):
            return {pair.key: pair.value for pair in status.values}
    return {}


def counts_in(values: dict[str, str]) -> dict[str, int]:
    """How often each fault has happened since the node started."""
    return {name: int(n) for name, n in _under("count.", values).items() if n.isdecimal()}


def warnings_in(values: dict[str, str]) -> dict[str, str]:
    """The warnings that stand, by key."""
    return _under("warning.", values)


def _under(prefix: str, values: dict[str, str]) -> dict[str, str]:
    return {key[len(prefix) :]: value for key, value in values.items() if key.startswith(prefix)}
