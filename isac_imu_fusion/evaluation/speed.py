"""Speed and memory, measured side by side. Times are processor time."""

from __future__ import annotations

import importlib.util
import os
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from isac_imu_fusion.core import jit
from isac_imu_fusion.core.arrays import Floats
from isac_imu_fusion.core.errors import FusionError
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.estimation.boot import initial_fix
from isac_imu_fusion.estimation.estimators import make_estimator
from isac_imu_fusion.estimation.intake.screening import body_imu
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.evaluation.radio_speed import front_end_speed
from isac_imu_fusion.evaluation.scenes import benchmark_scenario
from isac_imu_fusion.evaluation.speed_filterpy import filterpy_reference
from isac_imu_fusion.simulation.simulator import Simulator

_RECORDED_BATCH, _LIVE_BATCH = 0.5, 0.005  # s
_COMMAND = (sys.executable, "-m", "isac_imu_fusion.cli")
# A child's peak memory starts at its parent's size, so a small parent has to do the measuring.
_METER = (
    "import resource, subprocess, sys; code = subprocess.call(sys.argv[1:]); "
    "used = resource.getrusage(resource.RUSAGE_CHILDREN); "
    "print(used.ru_utime + used.ru_stime, used.ru_maxrss); sys.exit(code)"
)

Timed = tuple[Floats, float]  # a run's Doppler, and the seconds that it took


@dataclass(frozen=True)
class Figure:
    """One line of the report."""

    what: str
    value: float
    unit: str


def against_filterpy(seconds: float, repeats: int) -> Iterator[Figure]:
    """The paper's EKF with four paths: compiled, interpreted and in FilterPy."""
    simulator = _four_paths(seconds)
    settings = simulator.fusion_settings().updated({"estimator": "reference"})
    chunk, fix = simulator.step(1.0 + seconds), initial_fix(settings)
    assert fix is not None
    imu = body_imu(chunk.imu, settings.imu, np.eye(3), Counter())

    def ours() -> Timed:
        began = time.process_time()
        estimator = make_estimator(settings, fix)
        estimator.add_imu(imu)
        return estimator.process(chunk.frames).doppler, time.process_time() - began

    runs = {name: _best(ours, repeats, compiled) for name, compiled in _modes().items()}
    if importlib.util.find_spec("filterpy"):
        runs["in FilterPy"] = _best(
            partial(filterpy_reference, settings, fix, chunk.frames, imu), repeats
        )
    for name, (_, took) in runs.items():
        yield Figure(f"`reference`, {name}", 1e6 * took / len(chunk.frames), "us a frame")
    if "in FilterPy" in runs:
        (doppler, took), (theirs, slow) = next(iter(runs.values())), runs["in FilterPy"]
        yield Figure("`reference` against FilterPy", slow / took, "times as fast")
        yield Figure(
            "`reference` against FilterPy, largest difference", _gap(doppler, theirs), "Hz"
        )


def geometric(seconds: float, repeats: int) -> Iterator[Figure]:
    """The default estimator behind the stream, with four paths."""
    for name, batch in (("recording", _RECORDED_BATCH), ("5 ms batches", _LIVE_BATCH)):
        run = _stream_run(_four_paths(seconds), batch)
        runs = {mode: _best(run, repeats, compiled) for mode, compiled in _modes().items()}
        for mode, (_, took) in runs.items():
            yield Figure(f"`geometric`, {name}, {mode}", seconds / took, "times real time")
    if len(runs) == 2:
        difference = _gap(*(doppler for doppler, _ in runs.values()))
        yield Figure(
            "`geometric`, compiled against interpreted, largest difference", difference, "Hz"
        )


def scatterers(seconds: float, repeats: int) -> Iterator[Figure]:
    """The cost of more paths, all of them always visible."""
    for count in (2, 8, 32):
        for estimator in ("geometric", "reference"):
            scenario = benchmark_scenario(0, duration=seconds, visibility=1.0, scatterers=count)
            run = _stream_run(Simulator(scenario), _RECORDED_BATCH, estimator)
            doppler, took = _best(run, repeats, jit.compilation_enabled())
            yield Figure(
                f"`{estimator}`, {count} scatterers", 1e6 * took / len(doppler), "us a frame"
            )


def files(seconds: float, repeats: int) -> Iterator[Figure]:
    """`fuse` from CSV to CSV as a process of its own, on a log and on one ten times as long."""
    del repeats  # the long log averages by itself
    for length in (5.0 * seconds, 50.0 * seconds):
        with tempfile.TemporaryDirectory(prefix="isac_imu_fusion-") as name:
            folder = Path(name)
            _command("simulate", "--duration", length, "--visibility", 1, "-o", folder)
            took, peak_kib = _command(
                "fuse",
                *("--paths", folder / "paths.csv", "--imu", folder / "imu.csv"),
                *("--params", folder / "params.yaml", "-o", folder / "estimate.csv"),
            )
        what = f"`fuse`, CSV to CSV, {length:g} s log"
        yield Figure(f"{what}, start-up included", length / took, "times real time")
        yield Figure(f"{what}, peak memory", peak_kib / 1024.0, "MiB")


def front_end(seconds: float, repeats: int) -> Iterator[Figure]:
    """Path extraction from channel estimates."""
    speeds = sorted(
        max(front_end_speed(seconds, seed) for _ in range(repeats)) for seed in range(5)
    )
    for scene, speed in (("median", speeds[2]), ("slowest", speeds[0])):
        yield Figure(f"radio front end, {scene} of 5 scenes", speed, "times real time")


PARTS = {
    "reference": against_filterpy,
    "geometric": geometric,
    "scatterers": scatterers,
    "files": files,
    "frontend": front_end,
}


@contextmanager
def one_core() -> Iterator[None]:
    """Keep this process and its children on a single core, where the system allows that."""
    if not hasattr(os, "sched_getaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {max(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def _four_paths(seconds: float) -> Simulator:
    return Simulator(benchmark_scenario(0, duration=seconds, visibility=1.0))


def _modes() -> dict[str, bool]:
    return {**({"compiled": True} if jit.compilation_enabled() else {}), "interpreted": False}


def _stream_run(simulator: Simulator, batch: float, name: str = "geometric") -> Callable[[], Timed]:
    settings = simulator.fusion_settings().updated({"estimator": name})
    chunks = list(simulator.chunks(batch))

    def run() -> Timed:
        began = time.process_time()
        stream, parts = FusionStream(settings), []
        for chunk in chunks:
            stream.add_frames(chunk.frames)
            stream.add_imu(chunk.imu)
            parts.append(stream.poll())
        parts.append(stream.finish())
        took = time.process_time() - began
        return Estimates.concatenate(parts).doppler, took

    return run


def _best(run: Callable[[], Timed], repeats: int, compiled: bool = False) -> Timed:
    """The fastest of several runs, which is the one that other processes disturbed least."""
    before = jit.compilation_enabled()
    jit.set_compilation(compiled)
    try:
        return min((run() for _ in range(repeats)), key=lambda timed: timed[1])
    finally:
        jit.set_compilation(before)


def _gap(one: Floats, other: Floats) -> float:
    """The largest difference; infinite if only one of the two has an estimate somewhere."""
    both_blank = np.isnan(one) & np.isnan(other)
    return float(np.nan_to_num(np.abs(one - other), nan=np.inf, posinf=np.inf)[~both_blank].max())


def _command(*arguments: object) -> tuple[float, float]:
    """Run one of our commands, and give its processor time and its peak memory in KiB."""
    environment = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-c", _METER, *_COMMAND, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=environment, check=False)
    if done.returncode:
        raise FusionError(f"{arguments[0]} failed: {done.stderr.strip()}")
    seconds, peak = done.stdout.split()[-2:]
    return float(seconds), float(peak)
