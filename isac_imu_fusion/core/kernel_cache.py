"""Numba's cache on disk, made to go by content. Importing this module needs Numba.

Its own names a folder after the source's path, and in older releases checks the file's time too.
"""

from __future__ import annotations

import contextlib
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching


def cache_in(folder: Path, dispatcher: Any) -> None:
    """Keep the machine code of a function that Numba has wrapped in this folder."""

    class Locator(caching._CacheLocator):  # type: ignore[misc]
        def __init__(self, function: Callable[..., Any]) -> None:
            self._function = function
            self._py_file = inspect.getfile(function)  # Numba's warnings name it

        @classmethod
        def from_function(cls, function: Callable[..., Any], file: str) -> Locator:
            return cls(function)

        def get_cache_path(self) -> str:
            return str(folder)

        def get_source_stamp(self) -> bytes:
            return hashlib.sha256(Path(self._py_file).read_bytes()).digest()

        def get_disambiguator(self) -> str:
            return self._function.__module__

    class Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
        _locator_classes = (Locator,)

    class Cache(caching.FunctionCache):  # type: ignore[misc]
        _impl_class = Storage

        def save_overload(self, signature: Any, code: Any) -> None:
            with contextlib.suppress(OSError):  # a read-only cache or a full disk only costs time
                super().save_overload(signature, code)

    dispatcher._cache = Cache(dispatcher.py_func)
