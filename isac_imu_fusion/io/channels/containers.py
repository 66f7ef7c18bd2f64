"""What .npz and .mat files have in common: named arrays that declare their shapes."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

from numpy.typing import NDArray

Shape = tuple[int, ...]


class ArrayFile(ABC):
    """The arrays of an open file, each read when it is asked for."""

    is_matlab = False
    names: list[str]

    @abstractmethod
    def shape(self, name: str) -> Shape:
        """An array's shape, as the file declares it."""

    @abstractmethod
    def size(self, name: str) -> int:
        """The bytes that an array takes once it is unpacked, as the file declares them."""

    @abstractmethod
    def read(self, name: str) -> NDArray[Any]:
        """A whole array."""

    def pieces(self, name: str, edges: Sequence[int], axis: int = 0) -> Iterator[NDArray[Any]]:
        """An array, cut along an axis between these indices, which rise from 0."""
        array = self.read(name)
        for start, stop in pairwise(edges):
            yield array[(*[slice(None)] * axis, slice(start, stop))]
