"""Gathers a channel's pictures in bounded memory, and saves the spectrogram as arrays."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.io.output import atomic_output
from isac_imu_fusion.radio.pictures import DelayDoppler, PictureMaker, Scale, Window

_COLUMNS = 2048  # of the spectrogram on the page
_SNAPSHOTS = 24


class Spectrogram(NamedTuple):
    """Evenly spaced columns, with NaN where there is none."""

    start_ns: int  # the first column's left edge
    step: float  # s
    doppler: Floats
    power: Floats  # [column, doppler]


class Pictures:
    """The spectrogram, whose columns are merged in pairs whenever there are too many, and
    delay-Doppler pictures at even intervals."""

    def __init__(self, maker: PictureMaker, *, keep_columns: bool = False) -> None:
        """With `keep_columns`, every column is also kept as it is, for `save`."""
        self._maker = maker
        self._kept: list[tuple[int, NDArray[np.float32]]] | None = [] if keep_columns else None
        self._first_ns = 0
        self._sums = np.zeros((2, 0, 0))  # of the power, and of how often it is finite
        self._stride = self._snapshot_stride = 1
        self._windows = self._last_index = 0
        self.snapshots: list[tuple[int, DelayDoppler]] = []

    @property
    def scale(self) -> Scale | None:
        """The axes, once enough frames have been seen."""
        return self._maker.scale

    def add(self, estimates: Estimates) -> None:
        """Take the next estimates, and with them the channel up to their end."""
        for window in self._maker.add_estimates(estimates):
            assert self.scale is not None
            self._add_column(window, self.scale)
            if self._windows % self._snapshot_stride == 0:
                self.snapshots.append((window.centre_ns, window.delay_doppler()))
                if len(self.snapshots) > _SNAPSHOTS:
                    self.snapshots = self.snapshots[::2]
                    self._snapshot_stride *= 2
            self._windows += 1

    def skip_to(self, stamp_ns: int) -> None:
        """Pass over what lies before the part that is shown."""
        self._maker.skip_to(stamp_ns)

    def spectrogram(self) -> Spectrogram | None:
        """What the page shows; None if no column has a value."""
        total, count = self._sums[:, : self._last_index // self._stride + 1]
        if self.scale is None or not count.any():
            return None
        start_ns = self._first_ns - round(0.5 * self.scale.hop * NS_PER_S)
        power = total / np.where(count, count, np.nan)
        return Spectrogram(start_ns, self.scale.hop * self._stride, self.scale.doppler, power)

    def save(self, path: Path, *, force: bool = False) -> None:
        """Write every column to a .npz file."""
        if not self._kept or self.scale is None:
            raise InputError("there is no spectrogram to save: no window holds 8 usable frames")
        stamps, columns = zip(*self._kept, strict=True)
        with atomic_output(path, force=force) as temporary, temporary.open("wb") as file:
            np.savez(
                file,
                t=np.array(stamps) / NS_PER_S,
                doppler=self.scale.doppler,
                power=np.array(columns),
                window=self.scale.duration,
            )

    def _add_column(self, window: Window, scale: Scale) -> None:
        power = window.micro_doppler()
        if self._kept is not None:
            self._kept.append((window.centre_ns, power.astype(np.float32)))
        if not self._windows:
            self._first_ns, self._sums = window.centre_ns, np.zeros((2, _COLUMNS, len(power)))
        self._last_index = round((window.centre_ns - self._first_ns) / NS_PER_S / scale.hop)
        while self._last_index >= _COLUMNS * self._stride:
            merged = self._sums[:, ::2] + self._sums[:, 1::2]
            self._sums = np.concatenate((merged, np.zeros_like(merged)), axis=1)
            self._stride *= 2
        self._sums[:, self._last_index // self._stride] += np.nan_to_num(power), np.isfinite(power)
