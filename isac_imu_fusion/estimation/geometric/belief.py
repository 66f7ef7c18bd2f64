"""The filter's state and covariance, and the edits made to them between updates."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.arrays import Floats, Ints
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.estimation.geometric import layout as at
from isac_imu_fusion.estimation.geometric import tuning
from isac_imu_fusion.estimation.geometric.geometry import phase_frequency, track_start
from isac_imu_fusion.estimation.geometric.measurement import forget
from isac_imu_fusion.estimation.interface import Fix

_NO_ID = -2
_MIN_AOD_STD = 1e-4  # rad: a stated noise of zero would make the update singular


class Belief:
    """The arrays that the kernels work on; `layout` names their entries."""

    def __init__(self, settings: Settings, fix: Fix | None, *, smooth: bool = False) -> None:
        self._settings = settings
        self.model = _model(settings)
        self.monitor = np.zeros(at.MONITOR_SIZE)
        self.monitor[[at.NIS, at.AOD_SCALE, at.SINCE_ANCHOR]] = 1.0, 1.0, np.inf
        self.state: Floats = np.zeros(at.MOTION_SIZE)
        self.covariance: Floats = np.zeros((at.MOTION_SIZE, at.MOTION_SIZE))
        self.transition: Floats = np.zeros((at.MOTION_SIZE, at.MOTION_SIZE if smooth else 0))
        self.slot_ids: Ints = np.zeros(0, np.int64)
        self.table: Floats = np.zeros((0, at.TABLE_SIZE))

        self._usual_nearness = 1.0 / settings.geometric.reflector_range

        imu = settings.imu
        self.seed(at.GYRO_BIAS, 0.0, tuning.GYRO_BIAS_STD**2)
        self.seed(at.ACCEL_BIAS, 0.0, tuning.ACCEL_BIAS_STD**2)
        self.widen(at.GYRO_BIAS, imu.gyro_bias_walk**2 * tuning.BIAS_AGE)
        self.widen(at.ACCEL_BIAS, imu.accel_bias_walk**2 * tuning.BIAS_AGE)
        self.seed(at.LOS_AOD_ERROR, 0.0, self.aod_error_variance)
        if fix is not None:
            self.set_motion(fix.speed, fix.heading, fix.speed_std**2, fix.heading_std**2)

    @property
    def has_motion(self) -> bool:
        """Whether there has been a fix or a cold start."""
        return bool(self.model[at.MOVING])

    @property
    def aod_error_variance(self) -> float:
        """The variance of the correlated part of an AoD's error."""
        variance = self.model[at.AOD_VARIANCE] * self.monitor[at.AOD_SCALE]
        return float(variance) if self.model[at.AOD_TIME] else 0.0

    def seed(self, index: int, value: float, variance: float) -> None:
        """Start a state afresh."""
        self.state[index] = value
        forget(self.covariance, self.transition, index, variance)

    def widen(self, index: int, variance: float) -> None:
        """Add independent uncertainty to a state."""
        self.covariance[index, index] += variance

    def variance(self, index: int) -> float:
        """A state's variance."""
        return float(self.covariance[index, index])

    def frequency(self, slot: int) -> tuple[float, float]:
        """A track's phase frequency in Hz, and its variance."""
        gradient = np.zeros(len(self.state))
        wavelength = self.model[at.WAVELENGTH]
        value = phase_frequency(self.state, track_start(slot), wavelength, 1.0, gradient)
        return float(value), float(gradient @ self.covariance @ gradient)

    def set_motion(
        self, forward: float, yaw: float, forward_variance: float, yaw_variance: float
    ) -> None:
        """Start the transmitter's motion afresh."""
        self.model[at.MOVING] = 1.0
        self.seed(at.FORWARD, forward, forward_variance)
        self.seed(at.YAW, yaw, yaw_variance)
        self.seed(at.LATERAL, 0.0, tuning.LATERAL_STD**2)
        nearness = 1.0 / self._settings.geometric.rx_range
        self.seed(at.RX_NEARNESS, nearness, _nearness_variance(nearness))

    def open_track(self, path_id: int, aod: float, doppler_std: float) -> int:
        """Begin a free track near the given AoD, and return its slot."""
        vacant = np.flatnonzero(self.slot_ids == _NO_ID)
        slot = int(vacant[0]) if len(vacant) else len(self.slot_ids)
        if slot == len(self.slot_ids):
            self._resize(slot + 1)
        self.slot_ids[slot] = path_id
        self.table[slot, at.UNRESOLVED] = np.inf
        track = track_start(slot)
        self.seed(track + at.AOD, aod, 1.0)
        self.seed(track + at.AOD_ERROR, 0.0, self.aod_error_variance)
        self.seed_nearness(slot)
        self.set_free(slot, 0.0, doppler_std**2)
        return slot

    def seed_nearness(self, slot: int) -> None:
        """Forget a track's range."""
        widest = max(self._usual_nearness, 1.0 / self._settings.geometric.reflector_range)
        nearness = track_start(slot) + at.NEARNESS
        self.seed(nearness, self._usual_nearness, _nearness_variance(widest))

    def set_free(self, slot: int, doppler: float, doppler_variance: float) -> None:
        """Let a track move, with its own motion and its phase started afresh."""
        track = track_start(slot)
        self.seed(track + at.SWEEP, 0.0, tuning.SWEEP_STD**2)
        self.seed(track + at.SWEEP_RATE, 0.0, tuning.SWEEP_RATE_STD**2)
        self.seed(track + at.PHASE, 0.0, tuning.FREE_PHASE_VARIANCE)
        self.seed(track + at.DOPPLER, doppler, doppler_variance)
        self.seed(track + at.DOPPLER_RATE, 0.0, tuning.DOPPLER_RATE_STD**2)
        entry = self.table[slot]
        entry[at.MODE], entry[at.MISSES], entry[at.AOD_DRIFT] = at.FREE, 0.0, 0.0
        entry[at.JERK] = max(entry[at.JERK], tuning.START_JERK)

    def set_frequency(self, slot: int, frequency: float, variance: float) -> None:
        """Free a track and give it a known phase frequency, whatever the motion turns out to be."""
        self.set_free(slot, 0.0, variance)
        doppler, gradient = track_start(slot) + at.DOPPLER, np.zeros(len(self.state))
        wavelength = self.model[at.WAVELENGTH]
        own = phase_frequency(self.state, track_start(slot), wavelength, -1.0, gradient)
        self.state[doppler] = frequency - own
        gradient[doppler] = 1.0
        self.covariance[doppler, :] = gradient @ self.covariance
        self.covariance[:, doppler] = self.covariance @ gradient
        self.transition[doppler, :] = gradient @ self.transition

    def close_track(self, slot: int) -> None:
        """End a track."""
        if self.table[slot, at.MODE] != at.FREE:
            # Scatterers that come and go would repeat a wrong prior until it passed for evidence.
            found = np.clip(self.state[track_start(slot) + at.NEARNESS], 0.0, tuning.MAX_NEARNESS)
            self._usual_nearness += tuning.NEARNESS_GAIN * (found - self._usual_nearness)
        for index in range(track_start(slot), track_start(slot + 1)):
            self.seed(index, 0.0, 0.0)
        self.slot_ids[slot], self.table[slot] = _NO_ID, 0.0
        used = np.flatnonzero(self.slot_ids != _NO_ID)
        self._resize(int(used[-1]) + 1 if len(used) else 0)

    def _resize(self, slots: int) -> None:
        if slots == len(self.slot_ids):
            return
        size = track_start(slots)
        self.state = _fitted(self.state, (size,))
        self.covariance = _fitted(self.covariance, (size, size))
        self.transition = _fitted(self.transition, (size, self.transition.shape[1]))
        self.table = _fitted(self.table, (slots, at.TABLE_SIZE))
        self.slot_ids = np.append(self.slot_ids, _NO_ID)[:slots].copy()


def _nearness_variance(nearness: float) -> float:
    return (tuning.RELATIVE_NEARNESS_STD * nearness) ** 2


def _fitted(array: Floats, shape: tuple[int, ...]) -> Floats:
    """The array cut, or padded with zeros, to a shape."""
    fitted = np.zeros(shape)
    common = tuple(slice(min(sizes)) for sizes in zip(shape, array.shape, strict=True))
    fitted[common] = array[common]
    return fitted


def _model(settings: Settings) -> Floats:
    radio, imu = settings.radio, settings.imu
    model = np.zeros(at.MODEL_SIZE)
    model[at.WAVELENGTH] = radio.wavelength
    model[at.AOD_VARIANCE] = max(radio.aod_std, _MIN_AOD_STD) ** 2
    if radio.aod_correlation_time:
        model[at.AOD_VARIANCE] *= tuning.CORRELATED_AOD_MARGIN
    model[at.AOD_TIME] = radio.aod_correlation_time
    model[at.AOD_FROM_BODY] = radio.aod_reference == "body"
    model[at.GYRO_WALK] = imu.gyro_bias_walk**2
    model[at.ACCEL_WALK] = imu.accel_bias_walk**2
    model[at.GATE] = settings.geometric.gate**2
    model[at.PHASE_WALK] = settings.geometric.phase_walk**2
    return model
