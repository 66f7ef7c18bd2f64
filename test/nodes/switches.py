"""What a running simulation must show, whether `ros2 launch` or a test has started its nodes."""

import contextlib

import numpy as np
from live import Probe, as_parameters, doppler_error, ros_context
from rcl_interfaces.srv import SetParameters

from isac_imu_fusion.core.estimates import Status
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.sensors import header_ns
from isac_imu_fusion.simulation.scenario import IMU_GRADES

# Neither is a default, so the checks show that they arrive.
ARGUMENTS = {"visibility": "1.0", "imu_grade": "industrial", "duration": "0"}


@contextlib.contextmanager
def watching(namespace):
    listened = (topics.IMU, topics.TRUTH, topics.MOTION, topics.DOPPLER)
    with ros_context() as context, Probe(context, namespace, listened) as probe:
        yield probe


def set_parameter(probe, name, value):
    parameters = [parameter.to_parameter_msg() for parameter in as_parameters({name: value})]
    request = SetParameters.Request(parameters=parameters)
    return probe.call(SetParameters, "simulator/set_parameters", request).results[0]


def check_estimates_follow_the_truth(probe):
    probe.until(lambda: min(len(probe.heard[t]) for t in (topics.DOPPLER, topics.TRUTH)) > 100)
    assert doppler_error(probe.estimates(), probe.truth()) < 0.03


def check_visibility_switch(probe):
    for before, value, status in ((2, 0, Status.COASTING), (0, 1.0, Status.ANCHORED)):
        assert {m.visible_scatterers for m in probe.next_messages(topics.TRUTH, 20)} == {before}
        assert set_parameter(probe, "visibility", value).successful
        _await_motion(probe, status, scatterers=2 - before)


def check_imu_grade_switch(probe):
    assert _gyro_noise_is(probe, "industrial")
    assert set_parameter(probe, "imu_grade", "smartphone").successful
    probe.until(lambda: _gyro_noise_is(probe, "smartphone"))
    assert set_parameter(probe, "imu_grade", "industrial").successful
    probe.until(lambda: _gyro_noise_is(probe, "industrial"))


def check_wrong_values_are_refused(probe):
    grade = set_parameter(probe, "imu_grade", "tactical")
    assert not grade.successful and all(name in grade.reason for name in IMU_GRADES)
    visibility = set_parameter(probe, "visibility", 35)
    assert not visibility.successful and "0 to 1" in visibility.reason
    assert not set_parameter(probe, "seed", 3).successful


def check_clean_exit(exit_codes, output):
    assert exit_codes and set(exit_codes) == {0}, output
    assert "Traceback" not in output


def _await_motion(probe, status, scatterers):
    def reached():
        (message,) = probe.next_messages(topics.MOTION, 1)
        return (message.status, message.scatterers) == (status, scatterers)

    probe.until(reached)


def _gyro_noise_is(probe, grade):
    samples = probe.next_messages(topics.IMU, 400)
    assert header_ns(samples[-1]) > header_ns(samples[0])
    noise = np.diff([sample.angular_velocity.z for sample in samples]).std() / np.sqrt(2.0)
    return 0.7 < noise / IMU_GRADES[grade] < 1.4
