"""The speed of the radio front end."""

from __future__ import annotations

import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor

from isac_imu_fusion.evaluation.scenes import benchmark_scenario
from isac_imu_fusion.radio.frontend import FrontEnd
from isac_imu_fusion.simulation.simulator import Simulator

_BATCH = 0.005  # s, as in a message


def speeds_on_one_core(seeds: range) -> list[float]:
    """`front_end_speed` in a new process, since BLAS fixes its threads when it is loaded."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker:
        return [worker.submit(front_end_speed, seed=seed).result() for seed in seeds]


def front_end_speed(seconds: float = 2.0, seed: int = 0) -> float:
    """Times real time on a benchmark scene: 8 kHz, 624 subcarriers, four paths, start-up included.

    It counts the processor time of all threads, so it is the speed on one core.
    """
    simulator = Simulator(benchmark_scenario(seed, radio="waveform", duration=seconds))
    front_end = FrontEnd(simulator.fusion_settings())
    batches = [chunk.channel for chunk in simulator.chunks(_BATCH) if chunk.channel is not None]
    began = time.process_time()
    for batch in batches:
        front_end.process(batch)
    front_end.finish()
    return seconds / (time.process_time() - began)
