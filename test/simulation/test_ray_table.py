"""Playing a ray table: a small one written here from geometry, and the traced ones."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from isac_imu_fusion.core.angles import wrap
from isac_imu_fusion.core.errors import FusionError
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.units import GRAVITY, SPEED_OF_LIGHT
from isac_imu_fusion.simulation.scenario import Scenario, load_scenario
from isac_imu_fusion.simulation.simulator import Simulator

CARRIER = 60e9
WAVELENGTH = SPEED_OF_LIGHT / CARRIER
RX, TARGET_VELOCITY = np.array([30.0, 40.0, 6.0]), np.array([3.0, -4.0, 0.0])
IDS = [0, 3, 7, 8]  # the LoS, its ground bounce, the target, and the target by way of the ground
CLEAN = {"aod_std": 0, "los_phase_std": 0, "cfo": 0, "phase_offset": "none", "imu_grade": 0}


def scene(times):
    """The TX and the target, and each ray's length, departure vector and target's Doppler."""
    tx = np.c_[10 + 5 * times + 0.5 * times**2, 0 * times, 1.5 + 0 * times]
    target = np.array([35.0, 15.0, 0.8]) + times[:, None] * TARGET_VELOCITY
    below = np.array([1.0, 1.0, -1.0])
    aims = np.stack((RX + 0 * tx, RX * below + 0 * tx, target, target * below), axis=1)
    outward, onward = aims - tx[:, None], (RX - target)[:, None]
    first, second = np.linalg.norm(outward, axis=2), np.linalg.norm(onward, axis=2)
    hits = np.array([0, 0, 1, 1])
    doppler = (onward / second[..., None] - outward / first[..., None]) @ TARGET_VELOCITY
    return tx, target, first + hits * second, outward, hits * doppler / WAVELENGTH


@pytest.fixture
def table(tmp_path):
    times = np.arange(26) / 50
    tx, target, length, outward, doppler = scene(times)
    free = WAVELENGTH / (4 * np.pi * length[0, 0])
    lines = ["t,ray_id,length_m,gain_re,gain_im,azimuth,elevation,hits_target,target_doppler_hz"]
    for row, time in enumerate(times):
        gains = free * np.array([1.0 * (time < 0.39), -0.5, 0.1j, 0.05])
        for ray, gain in enumerate(gains):
            x, y, z = outward[row, ray]
            angles = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
            cells = (time + 7, IDS[ray], length[row, ray], gain.real, gain.imag, *angles)
            lines.append(",".join(map(str, (*cells, int(ray > 1), doppler[row, ray]))))
    (tmp_path / "rays.csv").write_text("\n".join(lines))
    header = "t,tx_x,tx_y,tx_z,yaw,target_x,target_y,target_z"
    track = np.c_[times + 7, tx, 0 * times, target]
    np.savetxt(tmp_path / "trajectory.csv", track, delimiter=",", header=header, comments="")
    (tmp_path / "scene.json").write_text(json.dumps({"rx": RX.tolist(), "carrier_hz": CARRIER}))
    return tmp_path


def simulator(folder, **options):
    return Simulator(Scenario(rays=str(folder), frame_period=1e-3, **CLEAN, **options))


def test_paths_between_snapshots_follow_the_geometry(table):
    source = simulator(table, elevations=True, aod_reference="body", duration=0.35)
    settings, run = source.fusion_settings(), source.step(9.0)
    tx, target, length, outward, doppler = scene(run.frames.stamp_ns * 1e-9)
    assert settings.radio.carrier_frequency == CARRIER
    assert_equal(run.frames.path_id.reshape(-1, 4), np.tile(IDS, (350, 1)))
    assert run.frames.kind[:4].tolist() == [PathKind.LOS, PathKind.STATIC, *[PathKind.TARGET] * 2]
    phase = np.array([0, np.pi, np.pi / 2, 0]) - 2 * np.pi * length / WAVELENGTH
    assert_allclose(wrap(run.frames.phase - phase.ravel()), 0, atol=1e-4)
    assert_allclose(run.frames.amplitude[:4], [1.0, 0.5, 0.1, 0.05])
    assert_allclose(run.frames.aod, np.angle(outward @ [1, 1j, 0]).ravel(), atol=1e-7)
    assert_allclose(run.truth.doppler[:, 0], doppler[:, 2], atol=1e-4)
    assert_equal(run.truth.target_id, 7)
    assert_allclose(run.truth.target_xyz[:, 0], target - tx[0], atol=1e-9)
    assert_allclose(run.truth.scatterer_height, -1.5, atol=1e-6)
    assert_allclose(run.imu.accel[run.imu.stamp_ns > 0] - [1.0, 0.0, GRAVITY], 0, atol=1e-6)
    assert settings.initial.heading == pytest.approx(run.truth.heading[0], abs=0.03)


def test_the_run_ends_with_the_table_and_lists_the_strongest_rays(table):
    source = simulator(table, target_rays=1)
    run = source.step(9.0)
    assert source.duration == pytest.approx(0.5)
    assert run.frames[:1].path_id.tolist() == [0, 3, 7]
    assert run.frames[-1:].path_id.tolist() == [3, 7]
    assert simulator(table, ray_floor=-15).step(1.001).frames.path_id.tolist() == [0, 3]
    with pytest.raises(FusionError, match="cannot change a ray table"):
        source.update({"visibility": 0.0})


@pytest.mark.parametrize(("width", "reports"), [(0.17, 2), (0.0, 4)])
def test_the_channel_holds_every_ray_and_close_ones_share_a_report(table, width, reports):
    link = {"radio": "waveform", "los_snr": 100.0, "timing_offset": 0.0, "beam_width": width}
    channel, paths = (
        simulator(table, **link).step(1.001).channel,
        simulator(table).step(1.001).frames,
    )
    tones = np.exp(1j * paths.phase - 2j * np.pi * channel.frequencies[:, None] * paths.delay)
    assert_allclose(channel.channel[0], tones @ paths.amplitude, atol=1e-3)
    assert len(channel.beam_aod) == reports


@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_a_table_as_a_spreadsheet_saves_it(table, delimiter):
    expected, path = simulator(table).step(1.1).frames.phase, table / "rays.csv"
    path.write_text("My street\n\n" + path.read_text().replace(",", delimiter), "utf-16")
    assert_equal(simulator(table).step(1.1).frames.phase, expected)


def test_a_scenario_file_names_its_table_from_its_own_folder(table):
    (table / "mine.yaml").write_text("rays: .")
    assert Simulator(load_scenario(table / "mine.yaml")).duration == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("scene.json", "{", "", "not JSON"),
        ("scene.json", "carrier_hz", "carrier", "needs carrier_hz"),
        ("scene.json", "6.0", "16.0", "ray 0 misses the rx"),
        ("rays.csv", "azimuth", "phi", "missing or repeated: azimuth"),
        ("rays.csv", "azimuth,elevation", "elevation,azimuth", "radians in the scene"),
        ("rays.csv", "7.0,0,", "7.0,1,", "ray 0 is the LoS"),
        ("rays.csv", "7.0,3,", "7.0,-3,", "whole number"),
        ("rays.csv", "7.0,8,", "7.0,7,", "ray 7 has two rows"),
        ("rays.csv", "7.0,8,", "7.0,8,x", "rays.csv:5: expected a number"),
    ],
)
def test_a_faulty_table_is_explained(table, name, old, new, message):
    (table / name).write_text((table / name).read_text().replace(old, new))
    with pytest.raises(FusionError, match=message):
        simulator(table)


@pytest.mark.parametrize("name", ["canyon_mesh", "cars_10m", "munich_blocked"])
def test_a_traced_rays_phase_turns_at_its_doppler_plus_the_transmitters(shared_data, name):
    assert_consistent(Scenario(rays=str(shared_data / "rays" / name)))


def test_the_ready_street_is_consistent_too():
    assert_consistent(load_scenario("street"))


def assert_consistent(scenario):
    ideal = {"elevations": True, "aod_reference": "body", "static_rays": 0, "duration": 1.0}
    run = Simulator(scenario.updated({**CLEAN, **ideal, "radio": "phases"})).step(2.0)
    truth, frame = run.truth, run.frames.frame_index
    main = run.frames.with_paths(run.frames.path_id == truth.target_id[frame, 0])
    truth = truth[main.frame_index]
    own = truth.forward_velocity * np.cos(main.aod) * np.cos(main.elevation) * 28e9 / SPEED_OF_LIGHT
    turning = wrap(np.diff(main.phase)) / (2 * np.pi * 125e-6)
    assert len(turning) > 1000
    assert np.median(abs(turning - (own + truth.doppler[:, 0])[1:])) < 0.5
