"""Notice a platform that is stated to be a vehicle, but is carried or flies."""

from __future__ import annotations

import math

from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.belief import Belief
from isac_imu_fusion.estimation.geometric.observables import FORWARD, LATERAL, PITCH, ROLL, VERTICAL
from isac_imu_fusion.estimation.geometric.readings import NOISE, TREND, ImuStep
from isac_imu_fusion.estimation.geometric.state import GYRO_BIAS


class VehicleCheck:
    """Looks for rolling and pitching, a steep tilt, and a velocity off the body's x axis."""

    def __init__(self, belief: Belief) -> None:
        self._belief = belief
        self._sway = self._elapsed = 0.0
        self._since_sign = math.inf

    def contradicted(self, imu: ImuStep) -> bool:
        """After an update: whether there has lately been such a sign."""
        belief, bias = self._belief, GYRO_BIAS.start
        self._elapsed += imu.dt
        self._since_sign += imu.dt
        power = 0.0
        for axis, at in enumerate((bias, bias + 1)):
            rate = imu.gyro.item(TREND, axis) - belief.state.item(at)
            noise = imu.gyro.item(NOISE, axis) / (imu.dt * tuning.TREND_TIME)
            power += rate * rate - 4.0 * (belief.covariance.item(at, at) + noise)
        self._sway += (power - self._sway) * min(
            imu.dt / min(self._elapsed + 0.1, tuning.SWAY_TIME), 1.0
        )
        if self._sway > tuning.MAX_SWAY or (belief.has_motion and self._askew()):
            self._since_sign = 0.0
        return self._since_sign < tuning.CONTRADICTION_TIME

    def _askew(self) -> bool:
        prediction = self._belief.prediction
        states = len(prediction.noise)
        body = prediction.observables[states : states + ROLL + 1].tolist()
        allowed = tuning.MAX_SIDESLIP + tuning.MAX_SIDESLIP_SHARE * abs(body[FORWARD])
        lean = math.sin(tuning.MAX_VEHICLE_TILT)
        for row, limit in ((LATERAL, allowed), (VERTICAL, allowed), (PITCH, lean), (ROLL, lean)):
            if abs(body[row]) > limit:
                gradient = prediction.jacobian[states + row]
                if (abs(body[row]) - limit) ** 2 > 4.0 * (
                    gradient @ prediction.covariance @ gradient
                ):
                    return True
        return False
