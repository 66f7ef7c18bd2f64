"""The fusion's settings as a careful user would write them for a simulated run."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from isac_imu_fusion.core.aiding_settings import AidingSettings
from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.core.units import NS_PER_S
from isac_imu_fusion.simulation.inertial import (
    BOOT_NS,
    GNSS_RATE,
    MAGNETOMETER_RATE,
    gyro_bias_walk,
)
from isac_imu_fusion.simulation.noise import random_stream
from isac_imu_fusion.simulation.propagation import World
from isac_imu_fusion.simulation.scenario import Scenario

_SAME_NAMES = ("carrier_frequency", "los_phase_std", "aod_correlation_time", "aod_reference")


def matching_settings(
    scenario: Scenario, world: World, imu_densities: tuple[float, float], *, with_initial: bool
) -> Settings:
    """They leave out the biases, the boresight, the lever arm and the IMU's delay."""
    gyro_walk = gyro_bias_walk(scenario, scenario.gyro_sigma)
    values: dict[str, Any] = {
        "platform": "vehicle" if scenario.tx_motion == "vehicle" else "free",
        "radio": _radio(scenario),
        "aiding": _aiding(scenario),
        "imu": {"mount_rpy": scenario.imu_mount_rpy},
    }
    if scenario.imu_noise_stated:
        values["imu"] |= {
            "gyro_noise_density": imu_densities[0],
            "accel_noise_density": imu_densities[1],
            "gyro_bias_walk": gyro_walk,
            "accel_bias_walk": 10.0 * gyro_walk,
        }
    if not scenario.recording:  # a recorded IMU is a real one, which the default describes
        values["imu"]["scale_std"] = scenario.imu_scale_std
    if scenario.start_fix and with_initial:
        values["initial"] = _boot_fix(scenario, world)
    elif scenario.start_fix:
        values["boot"] = {"rx_bearing": scenario.rx_bearing}
    return Settings().updated(values)


def _radio(scenario: Scenario) -> dict[str, Any]:
    def with_rounding(std: float) -> float:
        return min(1.0, math.hypot(std, scenario.beam_step / math.sqrt(12.0)))

    values = {name: getattr(scenario, name) for name in _SAME_NAMES}
    values["aod_std"] = with_rounding(scenario.aod_std)
    if scenario.elevations:
        values["elevation_std"] = with_rounding(scenario.elevation_sigma)
    if scenario.delay_std and scenario.radio == "phases":
        values["delay_std"] = scenario.delay_std
    # The front end's paths are clusters, whose angles are never better than the default says.
    least = 0.0 if scenario.radio == "phases" else Settings().radio.aod_bias_std
    values["aod_bias_std"] = max(math.hypot(scenario.array_error, scenario.path_angle_error), least)
    return values


def _aiding(scenario: Scenario) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for sensor, rate, errors in (
        ("gnss", scenario.gnss_rate, (scenario.gnss_std, scenario.gnss_drift)),
        ("wheels", scenario.wheels_rate, (scenario.wheels_std, scenario.wheels_drift)),
    ):
        if rate:
            least = AidingSettings.specs()[f"{sensor}_std"].low
            values |= {sensor: True, f"{sensor}_std": max(math.hypot(*errors), least)}
    if values:
        latency = AidingSettings.specs()["latency"]
        values["latency"] = min(latency.default + scenario.aiding_latency, latency.high)
    return values


def _boot_fix(scenario: Scenario, world: World) -> dict[str, float]:
    """The antenna's speed and heading, with the error that averaging the boot sensors leaves."""
    boot = BOOT_NS / NS_PER_S
    speed_std = scenario.gnss_std / math.sqrt(GNSS_RATE * boot)
    heading_std = scenario.magnetometer_std / math.sqrt(MAGNETOMETER_RATE * boot)
    errors = random_stream(scenario.seed, "boot fix").standard_normal(2)
    motion, lever_arm = world.body().follow(np.zeros(1)), np.array(scenario.antenna_xyz)
    speed, course = motion.speed_and_course_of(lever_arm)
    east, north, _ = world.rx - motion.position_of(lever_arm)[0]
    return {
        "speed": max(0.0, speed[0] + speed_std * errors[0]),
        "speed_std": speed_std,
        "heading": wrap(course[0] - math.atan2(north, east) + heading_std * errors[1]),
        "heading_std": heading_std,
    }
