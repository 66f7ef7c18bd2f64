"""Polars, which parses and prints long files. Plain Python does the same where it is absent."""

from __future__ import annotations

import functools
import importlib
import warnings
from typing import Any

_OLDEST = (1, 35)  # earlier releases truncate decimals


@functools.cache
def polars() -> Any:
    """The module, or None if it is missing, too old or built for a newer processor."""
    try:
        with warnings.catch_warnings():
            # It only warns of missing instructions, and would then crash on one of them.
            warnings.filterwarnings("error", "Missing required CPU features")
            module = importlib.import_module("polars")
    except (ImportError, RuntimeWarning):
        return None
    version = tuple(int(part) for part in module.__version__.split(".")[:2] if part.isdigit())
    return module if version >= _OLDEST else None
