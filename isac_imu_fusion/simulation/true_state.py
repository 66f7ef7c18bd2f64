"""The ground truth of a run of frames, put together from the body and the world."""

from __future__ import annotations

import numpy as np

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.arrays import Bools, Floats, Ints
from isac_imu_fusion.core.attitudes import to_body
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.simulation.body import BodyMotion
from isac_imu_fusion.simulation.propagation import Reflectors
from isac_imu_fusion.simulation.scenario import Scenario


def true_state(
    scenario: Scenario,
    stamp_ns: Ints,
    tx: BodyMotion,
    biases: Floats,
    rx: Floats,
    los: Floats,
    los_visible: Bools,
    reflectors: Reflectors,
) -> Truth:
    """`biases` is [frame, 6]: the gyro's and then the accelerometer's. `los` is a direction."""

    def constant(vector: Floats | tuple[float, ...]) -> Floats:
        return np.tile(vector, (len(stamp_ns), 1))

    speed, course = tx.speed_and_course_of(np.array(scenario.antenna_xyz))
    own_velocity = to_body(tx.orientation, tx.velocity)
    return Truth(
        stamp_ns,
        tx_position=tx.position[:, :2],
        tx_height=tx.position[:, 2],
        tx_roll=tx.rpy[:, 0],
        tx_pitch=tx.rpy[:, 1],
        tx_yaw=wrap(tx.rpy[:, 2]),
        forward_velocity=own_velocity[:, 0],
        lateral_velocity=own_velocity[:, 1],
        vertical_velocity=own_velocity[:, 2],
        roll_rate=tx.rates[:, 0],
        pitch_rate=tx.rates[:, 1],
        yaw_rate=tx.rates[:, 2],
        speed=speed,
        heading=wrap(course - np.arctan2(los[:, 1], los[:, 0])),
        gyro_bias=biases[:, 2],
        accel_bias=biases[:, 3],
        gyro_biases=biases[:, :3],
        accel_biases=biases[:, 3:],
        antenna_xyz=constant(scenario.antenna_xyz),
        boresight_rpy=constant(scenario.boresight_rpy),
        imu_time_offset=np.full(
            len(stamp_ns), 0.0 - scenario.imu_delay - scenario.imu_filter_delay
        ),
        rx_position=constant(rx[:2]),
        rx_height=np.full(len(stamp_ns), rx[2]),
        los_visible=los_visible,
        target_id=reflectors.target_id,
        target_position=reflectors.target_position[..., :2],
        target_height=reflectors.target_position[..., 2],
        target_velocity=reflectors.target_velocity[..., :2],
        target_climb=reflectors.target_velocity[..., 2],
        doppler=reflectors.doppler,
        scatterer_id=reflectors.scatterer_id,
        scatterer_position=reflectors.scatterer_position[..., :2],
        scatterer_height=reflectors.scatterer_position[..., 2],
        scatterer_image=reflectors.scatterer_image,
        scatterer_visible=reflectors.scatterer_visible,
    )
