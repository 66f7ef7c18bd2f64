"""Optional compilation: kernels are plain Python functions that Numba can also compile."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import platform
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

from isac_imu_fusion.core.kernel_sources import source_digest

Function = TypeVar("Function", bound=Callable[..., Any])

DISABLE_VARIABLE = "ISAC_IMU_FUSION_NO_NUMBA"
_OLDEST_NUMBA = (0, 59)  # the kernels have never run on older ones, such as Ubuntu 22.04's

_unregistered: list[tuple[Callable[..., Any], Callable[..., Any]]] = []  # and what is compiled
_compiled: dict[Callable[..., Any], Callable[..., Any]] = {}
_disabled = False
_on_uncached: Callable[[str], object] | None = None


class _UncachedError(Exception):
    """Numba was about to compile."""


def kernel(function: Function) -> Function:
    """Mark a function that compiled code may call. Called from Python, it stays Python."""
    _unregistered.append((function, function))
    return function


def compiled_as(loops: Function) -> Callable[[Function], Function]:
    """Mark a kernel whose NumPy is quicker in Python, and these loops when compiled."""

    def mark(function: Function) -> Function:
        _unregistered.append((function, loops))
        return function

    return mark


def set_compilation(enabled: bool) -> None:
    """Choose whether estimators built from now on use compiled kernels."""
    global _disabled
    _disabled = not enabled


def compilation_enabled() -> bool:
    """Whether `compiled` hands out machine code."""
    if _disabled or os.environ.get(DISABLE_VARIABLE, "0") not in ("", "0"):
        return False
    return _numba() is not None


def compiled(function: Function) -> Function:
    """The function compiled on first call and cached on disk, or itself without Numba."""
    if not compilation_enabled():
        return function
    numba = _numba()
    while _unregistered:
        marked, body = _unregistered.pop()
        numba.extending.overload(marked, {"error_model": "numpy"}, strict=False)(_giving(body))
    if function not in _compiled:
        from isac_imu_fusion.core.kernel_cache import cache_in

        dispatcher = numba.njit(error_model="numpy")(function)
        if dispatcher is not function:  # as it is under NUMBA_DISABLE_JIT
            cache_in(cache_folder(), dispatcher)
        _compiled[function] = dispatcher
    if _on_uncached is None:
        return cast(Function, _compiled[function])
    return cast(Function, _cached_or_interpreted(function))


def _giving(body: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *types, **named: body


@contextlib.contextmanager
def without_compiling(on_uncached: Callable[[str], object]) -> Iterator[None]:
    """Kernels handed out in the block come from the cache, or else run interpreted.

    Compiling one takes seconds, which a live node does not have. `on_uncached` gets its name.
    """
    global _on_uncached
    _on_uncached = on_uncached
    try:
        yield
    finally:
        _on_uncached = None


@functools.cache
def _cached_or_interpreted(function: Callable[..., Any]) -> Callable[..., Any]:
    _refuse_compiling_on_request()
    fastest = _compiled[function]

    def call(*arguments: Any, **options: Any) -> Any:
        nonlocal fastest
        try:
            return fastest(*arguments, **options)
        except _UncachedError:
            fastest = function
            if _on_uncached is not None:
                _on_uncached(f"{function.__module__}.{function.__name__}")
            return function(*arguments, **options)

    return call


@functools.cache
def _refuse_compiling_on_request() -> None:
    events = importlib.import_module("numba.core.event")

    class Refusal(events.Listener):  # type: ignore[name-defined,misc]
        def on_start(self, event: Any) -> None:  # which a hit in the cache does not reach
            if _on_uncached is not None:
                raise _UncachedError

        def on_end(self, event: Any) -> None:
            pass

    events.register("numba:compile", Refusal())


@functools.cache
def cache_folder() -> Path:
    """Where this version's machine code is kept.

    Numba notices an edit only in the file of the function it wraps, not in those of its callees,
    so the folder is named after all the sources that kernels depend on. It is also named after the
    processor: Numba compiles anew for another one, so a cache from there must not count as warm.
    """
    versions = [sys.version, *map(importlib.metadata.version, ("numba", "numpy"))]
    digest = hashlib.sha256(f"{versions}{_processor()}".encode())
    digest.update(source_digest(Path(__file__).parents[1]))
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    folder = home / "isac_imu_fusion" / digest.hexdigest()[:16]
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError:
        return Path(tempfile.mkdtemp(prefix="isac_imu_fusion-"))
    return folder


def _processor() -> str:
    """What Numba keys its cache by: the CPU's name and features, and the user's overrides."""
    overrides = ("NUMBA_CPU_NAME", "NUMBA_CPU_FEATURES", "NUMBA_ENABLE_AVX")
    facts = [platform.machine(), *map(os.environ.get, overrides)]
    # Without a working LLVM, nothing is compiled either.
    with contextlib.suppress(ImportError, OSError, RuntimeError):
        llvm = importlib.import_module("llvmlite.binding")
        facts += [llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()]
    return repr(facts)


@functools.cache
def _numba() -> Any:
    try:
        importlib.import_module("numba.extending")
    except ImportError:
        return None
    numba = sys.modules["numba"]
    return numba if numba.version_info.short >= _OLDEST_NUMBA else None
