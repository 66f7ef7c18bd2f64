"""Scores trials in this process, on the local cores or on a Dask cluster, with equal results."""

from __future__ import annotations

import functools
import hashlib
import multiprocessing
import os
import signal
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager
from pathlib import Path

from isac_imu_fusion.core.errors import FusionError
from isac_imu_fusion.evaluation.metrics import Score
from isac_imu_fusion.evaluation.runs import Trial, score_trial

Results = Generator[tuple[int, dict[str, Score]], None, None]

_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_CONNECT_TIMEOUT = 10  # s


def score_trials(
    trials: Sequence[Trial], workers: int | None = None, scheduler: str | None = None
) -> Results:
    """Each trial's index and scores, as they finish. Closing the generator stops the work."""
    if scheduler:
        return _on_cluster(trials, scheduler)
    workers = min(workers or _usable_cores(), len(trials))
    if workers > 1:
        return _on_cores(trials, workers)
    return ((index, score_trial(trial)) for index, trial in enumerate(trials))


@functools.cache
def code_version() -> str:
    """A digest of the sources that scores depend on."""
    package = Path(__file__).parents[1]
    layers = ("core", "estimation", "radio", "simulation")
    sources = [path for layer in layers for path in sorted((package / layer).rglob("*.py"))]
    scoring = ("metrics", "map_errors", "runs", "radio_chain")
    sources += [package / f"evaluation/{name}.py" for name in scoring]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _on_cores(trials: Sequence[Trial], workers: int) -> Results:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"))
    try:
        with _worker_start():
            futures = {pool.submit(score_trial, trial): index for index, trial in enumerate(trials)}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    except BrokenExecutor:
        raise FusionError(
            "a worker process died; if memory ran out, give fewer --workers"
        ) from None
    finally:
        # A long trial would hold up the exit.
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        pool.shutdown()


@contextmanager
def _worker_start() -> Iterator[None]:
    """What workers inherit: one thread each, and Ctrl-C left to this process."""
    added = [name for name in _THREAD_VARIABLES if name not in os.environ]
    os.environ.update(dict.fromkeys(added, "1"))
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        for name in added:
            del os.environ[name]
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)


def _on_cluster(trials: Sequence[Trial], scheduler: str) -> Results:
    try:
        import distributed
    except ImportError:
        raise FusionError("--scheduler needs Dask: pip install 'dask[distributed]'") from None
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise FusionError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from None
    with client:
        task = functools.partial(_score_on_worker, code_version())
        indices = {
            future: index for index, future in enumerate(client.map(task, trials, pure=False))
        }
        for future in distributed.as_completed(list(indices), loop=client.loop):
            yield indices.pop(future), future.result()


def _score_on_worker(version: str, trial: Trial) -> dict[str, Score]:
    if version != code_version():
        raise FusionError("a Dask worker has another version of isac_imu_fusion; install this one")
    return score_trial(trial)
