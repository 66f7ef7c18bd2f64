"""Declare a setting once; validation, ROS parameters and the reference page follow from it.

A group of settings is a frozen dataclass that derives from `Group`, and whose fields are
`setting(...)` or further groups. A float whose default is NaN is optional: NaN means unset.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from difflib import SequenceMatcher
from numbers import Real
from typing import Any, TypeVar, cast

from isac_imu_fusion.core.errors import SettingsError

UNSET = math.nan

Value = TypeVar("Value")
GroupT = TypeVar("GroupT", bound="Group")


@dataclass(frozen=True)
class Spec:
    """One setting's declaration."""

    default: Any
    unit: str
    description: str
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()

    @property
    def optional(self) -> bool:
        """Whether NaN is allowed, to mean unset."""
        first = self.default[0] if isinstance(self.default, tuple) else self.default
        return isinstance(first, float) and math.isnan(first)

    @property
    def allowed(self) -> str:
        """The valid values in words; empty if every value of the type is."""
        if self.choices:
            return ", ".join(self.choices)
        if math.isinf(self.high):
            return "" if math.isinf(self.low) else f"{self.low:g} or more"
        return f"{self.low:g} to {self.high:g}"

    def parse(self, name: str, value: object) -> Any:
        """The value in this setting's type. Text, as from a command line, is read too."""
        if isinstance(self.default, bool):
            if str(value).lower() not in ("true", "false"):
                raise SettingsError(f"{name} must be true or false, not {value!r}")
            return str(value).lower() == "true"
        if isinstance(self.default, str):
            if self.choices and value not in self.choices:
                raise SettingsError(f"{name} must be one of {self.allowed}, not {value!r}")
            if not isinstance(value, (str, Real)):
                raise SettingsError(f"{name} must be text, not {value!r}")
            return str(value)
        if isinstance(self.default, tuple):
            return self._numbers(name, value)
        number = self._number(name, value)
        if isinstance(self.default, int):
            if not number.is_integer():
                raise SettingsError(f"{name} must be a whole number, not {value!r}")
            return int(number)
        return number

    def _numbers(self, name: str, value: Any) -> tuple[float, ...]:
        items = value.strip("[]() ").split(",") if isinstance(value, str) else value
        if not hasattr(items, "__len__") or len(items) != len(self.default):
            raise SettingsError(
                f"{name} must be a list of {len(self.default)} numbers, not {value!r}"
            )
        return tuple(self._number(name, item) for item in items)

    def _number(self, name: str, value: object) -> float:
        try:
            if isinstance(value, bool) or not isinstance(value, (str, Real)):
                raise ValueError
            number = float(value)
        except (ValueError, OverflowError):
            raise SettingsError(f"{name} must be a number, not {value!r}") from None
        if math.isnan(number) and self.optional:
            return UNSET
        if not (math.isfinite(number) and self.low <= number <= self.high):
            limits = f"{self.allowed} {self.unit}".strip() if self.allowed else "finite"
            raise SettingsError(f"{name} must be {limits}, not {number:g}")
        return number


def setting(
    default: Value,
    unit: str,
    description: str,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    choices: tuple[str, ...] = (),
) -> Value:
    """Declare a field of a `Group`."""
    spec = Spec(default, unit, description, low, high, choices)
    return field(default=default, metadata={"spec": spec})


@dataclass(frozen=True)
class Group:
    """Settings that are checked whenever an instance is made."""

    def __post_init__(self) -> None:
        for member in fields(self):
            if "spec" in member.metadata:
                value = member.metadata["spec"].parse(member.name, getattr(self, member.name))
                object.__setattr__(self, member.name, value)

    @classmethod
    def specs(cls) -> dict[str, Spec]:
        """Every setting's declaration, by dotted name."""
        found = {}
        for member in fields(cls):
            if member.default_factory is MISSING:
                found[member.name] = member.metadata["spec"]
            else:
                inner = cast("type[Group]", member.default_factory).specs()
                found.update({f"{member.name}.{name}": spec for name, spec in inner.items()})
        return found

    def flat(self) -> dict[str, Any]:
        """Every setting's value, by dotted name."""
        values = {}
        for name in self.specs():
            value: Any = self
            for part in name.split("."):
                value = getattr(value, part)
            values[name] = value
        return values

    def updated(self: GroupT, changes: Mapping[str, Any]) -> GroupT:
        """A copy with some settings changed; keys are dotted, nested or both."""
        specs = self.specs()
        nested: dict[str, dict[str, Any]] = {}
        own = {}
        for name, value in _flatten(changes):
            if name not in specs:
                raise SettingsError(_unknown(name, list(specs)))
            parsed = specs[name].parse(name, value)
            head, _, rest = name.partition(".")
            if rest:
                nested.setdefault(head, {})[rest] = parsed
            else:
                own[head] = parsed
        own.update({head: getattr(self, head).updated(inner) for head, inner in nested.items()})
        return replace(self, **own)


def _flatten(mapping: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in mapping.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _unknown(name: str, known: list[str]) -> str:
    misplaced = [key for key in known if key.rpartition(".")[2] == name.rpartition(".")[2]]
    likeness = {key: SequenceMatcher(None, key, name[:100]).ratio() for key in misplaced or known}
    nearest = [repr(key) for key, ratio in likeness.items() if ratio == max(likeness.values())]
    return f"unknown setting {name!r}; the nearest is {' or '.join(nearest[:3])}"
