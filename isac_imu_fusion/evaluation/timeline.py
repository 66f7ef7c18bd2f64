"""One scene's Doppler against time, for each method."""

from __future__ import annotations

import io
from dataclasses import dataclass

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.evaluation.metrics import align
from isac_imu_fusion.evaluation.runs import START_NS, Trial, follow_trial


@dataclass(frozen=True)
class Timeline:
    """The first target's Doppler in Hz at each frame; NaN where a method has no estimate."""

    time: Floats
    scatterers: Ints
    truth: Floats
    estimates: dict[str, Floats]

    @classmethod
    def of(cls, trial: Trial) -> Timeline:
        """Run a trial."""
        if not trial.scenario.targets:
            raise SettingsError("the timeline needs a target")
        parts = list(follow_trial(trial))
        truth = Truth.concatenate([truth for truth, _ in parts if truth is not None])
        estimates = {
            name: align(Estimates.concatenate([given[name] for _, given in parts]), truth)[0][:, 0]
            for name in trial.methods
        }
        time = (truth.stamp_ns - START_NS) / NS_PER_S
        return cls(time, truth.scatterer_visible.sum(axis=1), truth.doppler[:, 0], estimates)

    def csv(self) -> str:
        """A row per frame."""
        text = io.StringIO()
        table = np.column_stack((self.time, self.scatterers, self.truth, *self.estimates.values()))
        header = ",".join(("t", "scatterers", "truth", *self.estimates))
        np.savetxt(text, table, "%.9g", ",", header=header, comments="")
        return text.getvalue().replace("nan", "")
