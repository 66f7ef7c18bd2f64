"""Measurements of the radio chain: its phase noise, and the classing of the paths that it finds."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from isac_imu_fusion.core.angles import TAU, wrap
from isac_imu_fusion.core.records import Frames, PathKind
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.evaluation.radio_chain import extracted_chunks
from isac_imu_fusion.evaluation.runs import START_NS
from isac_imu_fusion.radio.dmrs import PILOT_STEP
from isac_imu_fusion.radio.frontend import FrontEnd
from isac_imu_fusion.simulation.rays import Rays
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.simulator import Simulator
from isac_imu_fusion.simulation.waveform import WaveformRadio
from isac_imu_fusion.simulation.waveform_settings import WaveformSettings


@dataclass(frozen=True)
class PhaseNoise:
    """A path's phase variance, in rad^2."""

    gain: int  # G: the pilots that one phase is averaged over
    predicted: float  # 1 / (2 G SNR)
    measured: float
    stated: float  # the mean square of the front end's phase_std


def phase_noise(snr_db: float, frames: int = 8000, seed: int = 0) -> PhaseNoise:
    """That of a lone path, under a timing offset and a clock phase that are new in each frame."""
    settings = Settings()
    radio = WaveformRadio(WaveformSettings(los_snr=snr_db), settings.radio.carrier_frequency, seed)
    stamps = 125_000 * np.arange(frames, dtype=np.int64)
    length = (40.0 - 3e-9 * stamps[:, None]).astype(np.float64)
    clock = np.random.default_rng(seed).uniform(0.0, TAU, frames)
    ones = np.ones_like(length)
    rays = Rays(stamps, length, 0.0 * ones, ones > 0.0, ones, ones, 0.0 * ones, clock)
    front_end = FrontEnd(settings)
    found = Frames.concatenate([front_end.process(radio.estimate(rays)), front_end.finish()])
    found = found.with_paths(found.kind == PathKind.LOS)
    true = clock - TAU * length[:, 0] / settings.radio.wavelength
    error = wrap(found.phase - true[found.frame_index])
    gain = len(radio.frequencies) // PILOT_STEP
    predicted = 1.0 / (2.0 * gain * 10 ** (snr_db / 10))
    return PhaseNoise(gain, predicted, float(np.mean(error**2)), float(np.mean(found.phase_std**2)))


def classing(scenario: Scenario, seconds: float, overrides: Mapping[str, Any]) -> Counter[str]:
    """How many of a scene's reflected paths are right, wrong and undecided after so long.

    A path that the front end has not found counts as undecided.
    """
    simulator = Simulator(scenario, START_NS)
    settings = simulator.fusion_settings().updated(overrides)
    stream = FusionStream(settings)
    end_ns = START_NS + to_ns(seconds)
    true: dict[int, PathKind] = {}
    for chunk in extracted_chunks(simulator, settings):
        stream.add_imu(chunk.imu)
        stream.add_frames(chunk.frames[chunk.frames.stamp_ns < end_ns])
        stream.poll(patient=True)
        true.update(dict.fromkeys(np.unique(chunk.truth.target_id).tolist(), PathKind.TARGET))
        true.update(dict.fromkeys(np.unique(chunk.truth.scatterer_id).tolist(), PathKind.STATIC))
        if (chunk.frames.stamp_ns >= end_ns).any():
            break
    stream.finish()
    kinds = stream.path_kinds()
    verdicts: Counter[str] = Counter()
    for path, kind in true.items():
        found = kinds.get(path, PathKind.UNKNOWN)
        verdicts[{kind: "right", PathKind.UNKNOWN: "undecided"}.get(found, "wrong")] += 1
    return verdicts
