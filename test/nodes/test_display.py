"""What is drawn for RViz, from messages made up here; no node runs."""

import itertools
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.rotations import matrix_from_rpy
from isac_imu_fusion.core.scene_estimate import Calibration, PathPoints, SceneEstimate
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.display.labels import SCREEN, half_size
from isac_imu_fusion.display.scene import SceneView
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.io.messages.odometry import Odometer
from isac_imu_fusion.io.messages.poses import decode_pose, decode_vector
from isac_imu_fusion.io.messages.results import encode_estimates, encode_truth
from isac_imu_fusion.io.messages.scenes import encode_scene
from isac_imu_fusion.io.messages.sensors import encode_paths
from isac_imu_fusion.simulation.scenario import load_scenario
from isac_imu_fusion.simulation.simulator import Simulator

MAP_TURN = matrix_from_rpy((0.0, 0.0, 2.0))  # the filter's map has a yaw of its own


def as_object(fields):
    if isinstance(fields, dict):
        return SimpleNamespace(**{name: as_object(value) for name, value in fields.items()})
    return [as_object(item) for item in fields] if isinstance(fields, list) else fields


@pytest.fixture(scope="module")
def run():
    overrides = {"duration": 1.0, "frame_period": 0.001, "visibility": 1.0}
    return Simulator(load_scenario("canyon", overrides), 10**9).step(3.0)


def perfect_scene(truth, variance):
    """The map of the truth's one row: a target, then the static paths."""
    rx = truth.rx_xyz[0]
    points = np.vstack((truth.target_xyz[0], truth.scatterer_source[0])) - rx
    tx, count = truth.antenna_position[0] - rx, len(points)
    mirrored = np.r_[False, np.isfinite(truth.scatterer_image[0, :, 0])]
    length = np.linalg.norm(points - tx, axis=1) + ~mirrored * np.linalg.norm(points, axis=1)
    velocity = np.vstack((truth.target_velocity_xyz[0], np.zeros((count - 1, 3))))
    spread = np.tile(np.diag([variance, 0.01, 0.01]), (count, 1, 1))
    ids, kinds = np.arange(1, count + 1), np.array([2] + [3] * (count - 1), np.uint8)
    excess, ones = length - np.linalg.norm(tx), np.ones(count)
    paths = PathPoints(
        ids,
        kinds,
        points @ MAP_TURN.T,
        spread,
        velocity @ MAP_TURN.T,
        spread,
        excess,
        ones,
        ones,
        ids,
    )
    calibration = Calibration(*np.zeros((4, 3)), 0.0, 0.0)
    pose = (MAP_TURN @ tx, MAP_TURN @ truth.orientation[0], 0.01 * np.eye(6))
    return SceneEstimate(int(truth.stamp_ns[0]), *pose, np.zeros(3), paths, calibration)


def shown(run, *, with_truth=True, with_map=True, variance=0.25):
    """The view after a run in which every estimate is exact, and its last truth."""
    view, odometer = SceneView(Settings(), "view", "view_focus"), Odometer("odom", "base_link", 1.0)
    for row in range(0, len(run.truth), 100):
        truth = run.truth[row : row + 1]
        names = ("speed", "heading", "forward_velocity", "lateral_velocity", "yaw_rate")
        estimates = Estimates.of(
            np.repeat(truth.stamp_ns, 2),
            target_id=[1, 90],  # the second is an echo
            doppler=[truth.doppler[0, 0], 5.0],
            status=1,
            **{name: getattr(truth, name)[0] for name in names},
            **{f"{name}_std": 0.01 for name in ("doppler", "speed", "heading", "yaw_rate")},
        )
        sent = encode_estimates(estimates, "base_link")
        sent.append((topics.ODOMETRY, odometer.advance(dict(sent)[topics.TWIST_WITH_COVARIANCE])))
        sent.append((topics.PATHS, encode_paths(run.frames[max(row - 40, 0) : row + 1], 0, "")))
        if with_truth:
            sent.append((topics.TRUTH, dict(encode_truth(truth, "map", ""))[topics.TRUTH_V2]))
        if with_map:
            sent += encode_scene(perfect_scene(truth, variance), "rx_map", "base_link")
        for topic, fields in sent:
            if topic in view.histories:
                view.histories[topic].add([as_object(fields)])
        view.draw()
    return view, truth


def layer(drawing, name):
    return [as_object(fields) for (ns, _), fields in drawing.markers.items() if ns == name]


def at(marker):
    return decode_vector(marker.pose.position)


def ends(marker):
    return np.array([decode_vector(point) for point in marker.points])


def test_an_exact_map_lies_on_the_truth_with_its_ellipsoids_and_walls(run):
    view, truth = shown(run)
    drawing = view.draw()
    target, velocity = layer(drawing, "estimated targets")
    np.testing.assert_allclose(at(target), truth.target_xyz[0, 0], atol=1e-9)
    np.testing.assert_allclose(
        np.diff(ends(velocity), axis=0), 2 * truth.target_velocity_xyz[0], atol=1e-9
    )
    reflectors = [at(marker) for marker in layer(drawing, "reflectors")]
    np.testing.assert_allclose(reflectors, truth.scatterer_source[0], atol=1e-4)
    ellipsoid = layer(drawing, "uncertainty")[1]
    assert ellipsoid.scale.z == pytest.approx(2 * 2.795 * 0.5)
    assert abs(decode_pose(ellipsoid.pose).orientation[:, 2] @ MAP_TURN[0]) == pytest.approx(1.0)
    walls, estimated = (layer(drawing, name) for name in ("walls", "estimated walls"))
    assert len(walls) == 2
    np.testing.assert_allclose(
        [at(w)[:2] for w in estimated], [at(w)[:2] for w in walls], atol=1e-3
    )


def test_the_estimated_arrow_floats_above_the_true_one_and_dead_reckoning_follows_the_track(run):
    view, truth = shown(run)
    drawing = view.draw()
    (true,), (estimated,) = (layer(drawing, f"{kind} velocity") for kind in ("true", "estimated"))
    gap = ends(estimated) - ends(true)
    np.testing.assert_allclose(gap[:, :2], 0.0, atol=1e-6)
    assert (gap[:, 2] > 0.5 * (true.scale.y + estimated.scale.y)).all()
    beads = ends(layer(drawing, "dead reckoning")[0])
    apart = np.linalg.norm(beads[:, None] - run.truth.body_xyz, axis=2).min(axis=1)
    assert len(beads) > 1 and apart.max() < 0.05
    text = layer(drawing, "read-out")[0].text
    assert f"true {truth.doppler[0, 0]:+.1f}" in text and "target 90" not in text


def test_without_truth_the_map_is_drawn_around_the_body_in_frames_of_its_own(run):
    view, truth = shown(run, with_truth=False)
    drawing = view.draw(ended=True)
    assert {fields["header"]["frame_id"] for fields in drawing.markers.values()} == {"view"}
    body = decode_pose(layer(drawing, "devices")[0].pose)
    seen = body.inverse().apply(at(layer(drawing, "estimated targets")[0]))
    np.testing.assert_allclose(
        seen, (truth.target_xyz[0, 0] - truth.body_xyz[0]) @ truth.orientation[0], atol=1e-6
    )
    links = as_object(view.transforms(5))
    assert [(t.header.frame_id, t.child_frame_id) for t in links] == [
        ("base_link", "view"),
        ("view", "view_focus"),
    ]
    np.testing.assert_allclose(
        decode_vector(links[0].transform.translation), body.inverse().position
    )
    text = layer(drawing, "read-out")[0].text
    assert "Hz" in text and "has stopped" in text


@pytest.mark.parametrize("variance", [1e4, np.nan, np.inf])
def test_a_point_of_unknown_range_is_a_direction(run, variance):
    drawing = shown(run, variance=variance)[0].draw()
    assert not layer(drawing, "estimated targets") and not layer(drawing, "reflectors")
    assert len(layer(drawing, "directions")) == 1 + run.truth.scatterer_id.shape[1]


def test_without_a_map_each_path_is_a_ray_and_no_two_labels_overlap(run):
    huddled = replace(run, frames=replace(run.frames, aod=0.01 * run.frames.aod))
    drawing = shown(huddled, with_truth=False, with_map=False)[0].draw()
    assert len(layer(drawing, "rays")) == run.frames.path_count[-1]
    texts = layer(drawing, "labels") + layer(drawing, "read-out")
    for a, b in itertools.combinations(texts, 2):
        room = half_size(a.text, a.scale.z) + half_size(b.text, b.scale.z)
        assert (np.abs(SCREEN @ (at(a) - at(b))) >= room).any()


def test_before_any_data_it_says_so_and_sends_no_frames():
    view = SceneView(Settings(), "view", "view_focus")
    assert layer(view.draw(), "read-out")[0].text == "waiting for estimates"
    assert view.transforms(0) == []
