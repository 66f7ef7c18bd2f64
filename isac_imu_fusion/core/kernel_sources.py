"""The source files on which the kernels' machine code depends."""

from __future__ import annotations

import ast
import hashlib
import re
from collections.abc import Iterator
from pathlib import Path

_KERNEL = re.compile(rb"^@(\w+\.)?kernel\b", re.MULTILINE)
# Parsing whole files would slow every start.
_IMPORT = re.compile(rb"^ *(from [\w.]+ import (?:\([^)]*\)|.+)|import [\w.]+)", re.MULTILINE)


def kernel_sources(package: Path) -> list[Path]:
    """The modules that hold kernels, and all in the package that they import, however indirectly.

    Numba freezes the value of every global that a kernel reads, wherever it was computed.
    """
    pending = [path for path in package.rglob("*.py") if _KERNEL.search(path.read_bytes())]
    found: set[Path] = set()
    while pending:
        if (source := pending.pop()) not in found:
            found.add(source)
            pending += _imported(source, package)
    return sorted(found)


def source_digest(package: Path) -> bytes:
    """A hash of their names and contents, which is the same for any copy of the package."""
    digest = hashlib.sha256()
    for source in kernel_sources(package):
        digest.update(source.relative_to(package).as_posix().encode() + b"\0" + source.read_bytes())
    return digest.digest()


def _imported(source: Path, package: Path) -> Iterator[Path]:
    for statement in _IMPORT.findall(source.read_bytes()):
        for place in _places(statement, source, package.parent):
            for module in (place.with_name(f"{place.name}.py"), place / "__init__.py"):
                if module.is_relative_to(package) and module.is_file():
                    yield module


def _places(statement: bytes, source: Path, root: Path) -> list[Path]:
    """Where the modules that a statement may name would be, without their suffixes."""
    try:
        node = ast.parse(statement).body[0]
    except SyntaxError:  # a line of a docstring
        return []
    if isinstance(node, ast.Import):
        return [root.joinpath(*alias.name.split(".")) for alias in node.names]
    assert isinstance(node, ast.ImportFrom)
    start = source.parents[node.level - 1] if node.level else root
    module = start.joinpath(*(node.module or "").split("."))
    return [module, *(module / alias.name for alias in node.names)]
