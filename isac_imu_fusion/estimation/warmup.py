"""Compiling ahead of time, so that a live node never stalls on it."""

from __future__ import annotations

import contextlib
import importlib.util
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from isac_imu_fusion.core import jit
from isac_imu_fusion.core.records import Frames, ImuSamples, PathKind
from isac_imu_fusion.core.settings import ESTIMATORS, Settings
from isac_imu_fusion.core.units import GRAVITY
from isac_imu_fusion.estimation.stream import FusionStream

_FRAMES, _FRAME_NS, _IMU_NS = 100, 2_000_000, 5_000_000  # long enough to reach every kernel


def is_warm() -> bool:
    """Whether the cache holds this version's machine code."""
    # In this order, a cold start does not pay for importing Numba.
    installed = importlib.util.find_spec("numba") is not None
    return installed and _marker().exists() and jit.compilation_enabled()


def warm_up() -> None:
    """Compile every kernel, or load it from the cache. Without Numba there is nothing to do."""
    if jit.compilation_enabled():
        _exercise(ESTIMATORS)
        _exercise(["geometric"], smooth=True)
        with contextlib.suppress(OSError):  # a read-only cache only costs time
            _marker().touch()


def prepare_live(settings: Settings | None = None) -> bool:
    """Get ready to keep up from the first message on, and say whether the code is compiled.

    Call it before subscribing. With a cold cache this process will run interpreted.
    """
    if not is_warm():
        jit.set_compilation(False)
    # Any estimator may need the geometric filter, to class unlabelled paths.
    _exercise(ESTIMATORS if settings is None else sorted({settings.estimator, "geometric"}))
    return jit.compilation_enabled()


def _marker() -> Path:
    return jit.cache_folder() / "complete"


def _exercise(estimators: Iterable[str], smooth: bool = False) -> None:
    """Run each estimator on a standing scene, which imports and loads all that it needs."""
    kinds = [PathKind.LOS, PathKind.TARGET, PathKind.STATIC, PathKind.STATIC]
    frames = Frames.of(
        np.arange(_FRAMES) * _FRAME_NS,
        np.full(_FRAMES, len(kinds)),
        path_id=np.tile(np.arange(len(kinds)), _FRAMES),
        kind=np.tile(kinds, _FRAMES),
        phase=np.zeros(_FRAMES * len(kinds)),
        aod=np.tile([0.0, 0.5, -1.0, 1.5], _FRAMES),
        amplitude=np.ones(_FRAMES * len(kinds)),
    )
    stamps = np.arange(0, _FRAMES * _FRAME_NS + _IMU_NS, _IMU_NS)
    gravity = np.tile([0.0, 0.0, GRAVITY], (len(stamps), 1))
    for name in estimators:
        changes: dict[str, object] = {
            "estimator": name,
            "initial.speed": 0.0,
            "initial.heading": 0.0,
        }
        cold: list[dict[str, object]] = (
            [{"estimator": name}] if name == "geometric" else []
        )  # which finds a consensus
        for stated in (changes, *cold):
            stream = FusionStream(Settings().updated(stated), smooth=smooth)
            stream.add_frames(frames)
            stream.add_imu(ImuSamples.of(stamps, 0.0 * gravity, gravity))
            stream.finish()
            stream.health()
            stream.scene()
