"""The height of `odom`, which stays as it is on a level floor."""

from __future__ import annotations

import math

_SMOOTHING = 1.0  # s, of each of two low-pass stages, which take out a walker's bobbing
_MEMORY, _CATCH_UP = 4.0, 0.25  # s, in which a rise that was held back fades, or is made up
_SIGMAS = 2.0
_LEVEL_GRADE = 0.01  # a floor is no truer than this


class Height:
    """Integrates the rate of climb only while its recent mean differs significantly from zero.

    A pitch that is 0.1 deg off would otherwise sink a robot by 0.2 m in 100 m.
    """

    def __init__(self) -> None:
        self.value = 0.0
        self._smoothed = self._mean_rate = 0.0
        self._held = 0.0  # m; it may turn out to be the foot of a ramp

    def advance(self, step: float, rate: float, rate_std: float, speed: float) -> None:
        """Take `step` seconds at a rate of climb whose error is a lasting one."""
        gain = _share(step, _SMOOTHING)
        self._smoothed += gain * (rate - self._smoothed)
        self._mean_rate += gain * (self._smoothed - self._mean_rate)
        if abs(self._mean_rate) > _SIGMAS * rate_std + _LEVEL_GRADE * speed:
            made_up = _share(step, _CATCH_UP) * self._held
            self.value += rate * step + made_up
            self._held -= made_up
        else:
            self._held += rate * step - _share(step, _MEMORY) * self._held


def _share(step: float, time_constant: float) -> float:
    return -math.expm1(-step / time_constant)
