"""The speed of the radio front end."""

from __future__ import annotations

import time
from typing import Any

from isac_imu_fusion.evaluation.scenes import benchmark_scenario
from isac_imu_fusion.radio.frontend import FrontEnd
from isac_imu_fusion.simulation.simulator import Simulator

_BATCH = 0.005  # s, as in a message


def front_end_speed(seconds: float, seed: int, **changes: Any) -> float:
    """Times real time on a benchmark scene: 8 kHz, 624 subcarriers, four paths, start-up included.

    It counts the processor time of all threads, so it is the speed on one core. `changes` are
    options of the scenario.
    """
    simulator = Simulator(benchmark_scenario(seed, radio="waveform", duration=seconds, **changes))
    front_end = FrontEnd(simulator.fusion_settings())
    batches = [chunk.channel for chunk in simulator.chunks(_BATCH) if chunk.channel is not None]
    began = time.process_time()
    for batch in batches:
        front_end.process(batch)
    front_end.finish()
    return seconds / (time.process_time() - began)
