"""Heights, mirrors, gaits and calibration errors, against geometry worked out from the truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy.spatial.transform import Rotation

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.units import GRAVITY, SPEED_OF_LIGHT
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.simulator import Simulator

WAVELENGTH = SPEED_OF_LIGHT / 28e9
CLEAN = {
    "duration": 2.0,
    "frame_period": 1e-3,
    "aod_std": 0.0,
    "los_phase_std": 0.0,
    "cfo": 0.0,
    "phase_offset": "none",
    "imu_grade": 0,
    "visibility": 1.0,
    "rx_bearing": 2.0,
    "sway": True,
    "aod_reference": "body",
    "elevations": True,
    "rx_heights": (5, 25),
    "scatterer_heights": (-1, 8),
    "target_heights": (-0.7, 0.3),
}
LEVER, BORESIGHT = (0.8, -0.3, 0.5), (0.02, -0.04, 0.05)
GAITS = [
    {"tx_motion": "vehicle", "tx_wobble": 0.1},
    {"tx_motion": "hand", "tx_speed": 1.4, "tx_wobble": 0.1},
    {"tx_motion": "drone"},
]


def simulator(**options):
    return Simulator(Scenario(**{**CLEAN, **options}))


def clean_run(**options):
    return simulator(**options).step(100.0)


def by_frame(run, column):
    return getattr(run.frames, column).reshape(len(run.frames), -1)


def rate(values):
    return np.gradient(values, 1e-3, axis=0, edge_order=2)


def attitude(truth):
    return Rotation.from_euler("xyz", np.c_[truth.tx_roll, truth.tx_pitch, truth.tx_yaw])


def points(truth):
    return np.concatenate((truth.rx_xyz[:, None], truth.target_xyz, truth.scatterer_xyz), axis=1)


def norm(vectors):
    return np.linalg.norm(vectors, axis=-1)


@pytest.mark.parametrize("gait", GAITS)
def test_all_six_axes_agree_with_the_pose(gait):
    run = clean_run(**gait, antenna_xyz=LEVER)
    truth, imu, turn = run.truth, run.imu[run.imu.stamp_ns >= 0], attitude(run.truth)
    assert_allclose(truth.body_xyz[0], 0, atol=1e-12)
    velocity = rate(truth.body_xyz)
    own = np.c_[truth.forward_velocity, truth.lateral_velocity, truth.vertical_velocity]
    assert_allclose(turn.apply(own), velocity, atol=1e-4)
    force = turn.inv().apply(rate(velocity) + np.array([0, 0, GRAVITY]))
    assert_allclose(imu.accel[2:-2], force[2:-2], atol=1e-3)
    assert_allclose(imu.gyro[1:-1], (turn[:-2].inv() * turn[2:]).as_rotvec() / 2e-3, atol=1e-4)
    assert_allclose(truth.body_rates, imu.gyro, atol=1e-9)
    assert (imu.gyro.std(axis=0) > 0.01).all()

    antenna = truth.body_xyz + turn.apply(LEVER)
    assert_allclose(truth.antenna_position, antenna, atol=1e-12)
    assert_allclose(truth.antenna_velocity, rate(antenna), atol=2e-4)
    to_rx = (truth.rx_xyz - antenna) @ [1, 1j, 0]
    along_los = rate(antenna) @ [1, 1j, 0] * abs(to_rx) / to_rx
    assert_allclose(truth.speed * np.exp(1j * truth.heading), along_los, atol=2e-4)
    to_target = (truth.target_xyz[:, 0] - antenna) @ [1, 1j, 0] * abs(to_rx) / to_rx
    assert_allclose((truth.target_range * np.exp(1j * truth.target_bearing))[:, 0], to_target)


@pytest.mark.parametrize("gait", GAITS)
def test_the_radio_measures_from_the_antenna_in_the_arrays_frame(gait):
    run = clean_run(**gait, antenna_xyz=LEVER, boresight_rpy=BORESIGHT)
    truth = run.truth
    outward, onward = points(truth) - truth.antenna_position[:, None], points(truth)
    length = norm(outward) + norm(onward - onward[:, :1])
    assert_allclose(wrap(by_frame(run, "phase") + 2 * np.pi * length / WAVELENGTH), 0, atol=1e-7)
    to_array = (attitude(truth) * Rotation.from_euler("xyz", BORESIGHT)).inv()
    for path in range(4):
        x, y, z = to_array.apply(outward[:, path]).T
        assert_allclose(wrap(by_frame(run, "aod")[:, path] - np.arctan2(y, x)), 0, atol=1e-9)
        assert_allclose(by_frame(run, "elevation")[:, path], np.arctan2(z, np.hypot(x, y)))
    own_part = (truth.antenna_velocity * outward[:, 1]).sum(axis=1) / norm(outward[:, 1])
    assert_allclose(truth.doppler[:, 0] * WAVELENGTH, -rate(length[:, 1]) - own_part, atol=2e-4)


@pytest.mark.parametrize("gait", GAITS)
def test_the_boot_sensors_and_the_fix_follow_the_gait(gait):
    source = simulator(**gait, antenna_xyz=LEVER, magnetometer_std=0.0, gnss_std=0.0)
    settings, run = source.fusion_settings(), source.step(1.1)
    assert settings.platform == ("vehicle" if gait["tx_motion"] == "vehicle" else "free")
    assert settings.initial.speed == pytest.approx(run.truth.speed[0])
    assert settings.initial.heading == pytest.approx(run.truth.heading[0])
    assert np.isnan(settings.radio.antenna_xyz).all()
    field = attitude(run.truth)[0].apply(run.magnetic.field[-1])  # 10 ms earlier
    assert_allclose(field, [0, 22e-6, -42e-6], atol=1e-6)


def test_a_hand_steps_and_swings_by_the_stated_sizes():
    straight = {"tx_course": "straight", "sway": False, "rx_bearing": 0.0, "tx_heading": 0.0}
    truth = clean_run(tx_motion="hand", tx_speed=1.4, **straight).truth
    assert_allclose(np.ptp(truth.antenna_velocity, axis=0) / 2, [0.15, 0.1, 0.25], rtol=2e-3)
    assert np.ptp(truth.tx_yaw) / 2 == pytest.approx(0.4, rel=2e-3)
    assert np.abs(np.fft.rfft(truth.tx_height - truth.tx_height.mean(), 10_000)).argmax() == 18


def test_a_drone_feels_only_thrust_and_drag():
    run = clean_run(tx_motion="drone")
    imu, truth = run.imu[run.imu.stamp_ns >= 0], run.truth
    drag = -0.3 * np.c_[truth.forward_velocity, truth.lateral_velocity]
    assert_allclose(imu.accel[:, :2], drag, atol=1e-5)


def test_walls_and_the_ground_are_mirrors_around_the_scene():
    run = clean_run(walls=4, ground=True, scatterer_return="new_id", visibility=1.0)
    truth = run.truth
    bounce, image = truth.scatterer_xyz[:, 2:], truth.scatterer_image[:, 2:]
    assert np.isnan(truth.scatterer_image[:, :2]).all()
    assert (by_frame(run, "kind")[:, 2:] == PathKind.STATIC).all()
    assert_allclose(bounce[:, 0, 2], -1.5)
    length = norm(image - truth.body_xyz[:, None])
    assert_allclose(
        norm(bounce - truth.body_xyz[:, None]) + norm(bounce - truth.rx_xyz[:, None]), length
    )
    phase = by_frame(run, "phase")[:, 4:]
    assert_allclose(wrap(phase + 2 * np.pi * length / WAVELENGTH - np.pi), 0, atol=1e-7)
    inside = np.concatenate((truth.body_xyz, points(truth)[:, :4].reshape(-1, 3)))
    for wall in image[0]:
        assert (norm(inside - wall) > norm(inside - truth.rx_xyz[0])).all()


def test_nothing_may_lie_under_the_ground():
    with pytest.raises(SettingsError, match="raise tx_height"):
        simulator(ground=True, rx_heights=(-5, -5))


def test_a_late_imu_reads_the_past():
    prompt, late = clean_run(tx_motion="drone"), clean_run(tx_motion="drone", imu_delay=0.03)
    assert_equal(late.imu.stamp_ns, prompt.imu.stamp_ns)
    assert_allclose(late.imu.gyro[30:], prompt.imu.gyro[:-30], atol=1e-8)
    assert_equal(late.truth.imu_time_offset, -0.03)


def test_a_realistic_phone_has_turn_on_biases_and_a_slow_walk():
    options = {"imu_grade": "smartphone", "imu_errors": "realistic", "frame_period": 0.02}
    runs = [clean_run(seed=seed, duration=1.0, **options) for seed in range(20)]
    biases = np.array([np.c_[run.truth.gyro_biases, run.truth.accel_biases / 10] for run in runs])
    assert biases[:, 0].std() == pytest.approx(0.005, rel=0.2)
    assert (biases[:, -1] - biases[:, 0]).std() == pytest.approx(1e-4, rel=0.2)
    assert runs[0].imu.gyro[:, :2].mean(axis=0) == pytest.approx(biases[0, 0, :2], abs=1e-3)
    imu = simulator(**options).fusion_settings().imu
    assert (imu.gyro_bias_walk, imu.accel_bias_walk) == pytest.approx((1e-4, 1e-3))


def test_beam_reports_are_slow_and_rounded_and_the_settings_say_how_noisy():
    options = {"report_period": 0.02, "aod_std": 0.035, "beam_step": 0.13}
    run, exact = clean_run(**options), clean_run()
    radio = simulator(**options).fusion_settings().radio
    for column, stated in (("aod", radio.aod_std), ("elevation", radio.elevation_std)):
        angles = by_frame(run, column)
        assert_equal(np.flatnonzero(np.isfinite(angles).any(axis=1)), np.arange(0, 2000, 20))
        assert_allclose(angles[::20] / 0.13, np.round(angles[::20] / 0.13), atol=1e-9)
        error = wrap(angles - by_frame(exact, column))[::20]
        assert np.sqrt(np.mean(error**2)) == pytest.approx(stated, rel=0.15)


def test_delays_have_their_noise_and_outlast_a_blocked_los():
    run = clean_run(delay_std=1e-9, los_blockage=(0.5, 1.5))
    time = run.frames.stamp_ns * 1e-9
    assert_equal(run.truth.los_visible, (time < 0.5) | (time >= 1.5))
    assert_equal(run.frames.path_count, 3 + run.truth.los_visible)
    error = run.frames.delay[run.frames.path_id > 0] - by_frame(clean_run(), "delay")[:, 1:].ravel()
    assert error.std() == pytest.approx(1e-9, rel=0.05)


@pytest.mark.parametrize(("plane", "ports"), [("xy", "elements"), ("yz", "beams")])
def test_a_sounding_is_the_sum_of_the_paths_over_the_array(plane, ports):
    link = {"radio": "waveform", "resource_blocks": 8, "los_snr": 100.0, "timing_offset": 0.0}
    array = {"sounding_period": 0.02, "array_plane": plane, "sounding_ports": ports}
    run = clean_run(duration=0.05, tx_motion="drone", boresight_rpy=BORESIGHT, **link, **array)
    soundings, paths = run.channel.soundings, run.frames[20:21]
    assert_equal(soundings.stamp_ns, [0, 20_000_000, 40_000_000])
    assert len(run.channel.beam_frame) == 0
    extent = np.ptp(soundings.element_positions, axis=0) / (WAVELENGTH / 2)
    assert_allclose(extent, [3, 7, 0] if plane == "xy" else [0, 7, 3])
    flat = np.cos(paths.elevation)
    u = np.c_[flat * np.cos(paths.aod), flat * np.sin(paths.aod), np.sin(paths.elevation)]
    tones = np.exp(1j * paths.phase - 2j * np.pi * soundings.frequencies[:, None] * paths.delay)
    steering = np.exp(2j * np.pi * u @ soundings.element_positions.T / WAVELENGTH)
    weights = np.eye(32) if soundings.weights is None else soundings.weights
    assert_allclose(soundings.channel[1], paths.amplitude * tones @ steering @ weights.T, atol=1e-3)


def test_beam_reports_of_the_waveform_carry_elevations():
    run = clean_run(duration=0.05, radio="waveform", resource_blocks=4, report_period=0.02)
    assert_equal(np.unique(run.channel.beam_frame), [0, 20, 40])
    assert_equal(run.channel.beam_elevation, by_frame(run, "elevation")[::20].ravel())
