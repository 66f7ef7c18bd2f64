import html
from dataclasses import replace

import numpy as np
import pytest

from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.records import PathKind
from isac_imu_fusion.core.scene_estimate import Calibration, PathPoints, SceneEstimate
from isac_imu_fusion.report import Report
from isac_imu_fusion.report.estimated_map import EstimatedMap
from isac_imu_fusion.report.logs import PLACE_COLUMNS
from isac_imu_fusion.simulation.scenario import Scenario
from isac_imu_fusion.simulation.simulator import Simulator

LAYERS = """
const layers = charts.find(chart => chart.title == "Estimated map").layers;
return layers.map(l => [l.label, l.kind, ...[l.x, l.low].map(v => [...v].filter(Number.isFinite))]);
"""


@pytest.fixture(scope="module")
def truth():
    return Simulator(Scenario(duration=3.0, frame_period=0.002), 10**9).step(4.0).truth


def exact(truth):
    columns = {key: getattr(truth, key).ravel() for key in ("speed", "heading", *PLACE_COLUMNS)}
    spreads = {f"{key}_std": 0.01 for key in columns}
    return Estimates.of(truth.stamp_ns, target_id=1, doppler=0.0, **columns, **spreads)


def in_map_frame(truth, positions):
    rx, start = truth.rx_position[0] @ [1, 1j], truth.tx_position[0] @ [1, 1j]
    return (positions @ [1, 1j] - rx) * np.exp(-1j * np.angle(rx - start))


def scene_at(stamp_ns):
    """A target, its echo, and a reflector that is uncertain along the diagonal."""
    spread = np.array([[1.0, 0.96, 0.0], [0.96, 1.0, 0.0], [0.0, 0.0, 1.0]])
    paths = PathPoints(
        path_id=np.array([1, 2, 3]),
        kind=np.array([PathKind.TARGET, PathKind.TARGET, PathKind.STATIC], np.uint8),
        position=np.array([[-20.0, 9.0, 0.0], [-20.0, 31.0, 0.0], [-10.0, -12.0, 1.0]]),
        position_covariance=np.array([0.1 * np.eye(3), np.eye(3), spread]),
        velocity=np.zeros((3, 3)),
        velocity_covariance=np.zeros((3, 3, 3)),
        excess_length=np.ones(3),
        doppler=np.zeros(3),
        amplitude=np.ones(3),
        object_id=np.array([1, 1, 3]),
    )
    small = np.full(3, 0.002)
    calibration = Calibration(np.array([0, 0, 0.052]), small, np.eye(3)[0], small, -0.03, 0.001)
    position = np.array([-40.0, 0.0, 0.0])
    return SceneEstimate(stamp_ns, position, np.eye(3), np.eye(6), np.zeros(3), paths, calibration)


def test_the_estimates_columns_alone_give_the_true_map(truth):
    estimated, estimates = EstimatedMap(), exact(truth)
    for start in range(0, len(truth), 77):
        estimated.add_estimates(estimates[start : start + 77])
    rows = truth.stamp_ns.searchsorted([moment.stamp_ns for moment in estimated.moments])
    assert len(rows) == 150
    tx, target = np.array([[m.tx.xy, m.targets[1].xy] for m in estimated.moments]).swapaxes(0, 1)
    for found, true in ((tx, truth.tx_position), (target, truth.target_position[:, 0])):
        np.testing.assert_allclose(found @ [1, 1j], in_map_frame(truth, true[rows]), atol=0.02)


def test_a_long_run_keeps_a_bounded_number_of_scenes_and_the_last():
    estimated, scene = EstimatedMap(), scene_at(0)
    for step in range(5000):
        estimated.add_scene(replace(scene, stamp_ns=step * 10**8))
    assert 500 < len(estimated.moments) <= 1025
    assert estimated.moments[-1].stamp_ns == 4999 * 10**8


def test_a_scene_is_drawn_without_truth_and_without_its_echoes(browser, truth, tmp_path):
    report = Report()
    report.add_estimates(exact(truth))
    report.add_scene(scene_at(int(truth.stamp_ns[-1])))
    report.write(tmp_path / "page.html")
    text = html.unescape((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert "<td>imu.time_offset</td><td>s</td><td>-0.0300</td><td>0.0010</td></tr>" in text
    assert "<td>[0.0000, 0.0000, 0.0520]</td>" in text

    browser.get((tmp_path / "page.html").as_uri())
    drawn = [(label, kind, np.array(xy).T) for label, kind, *xy in browser.execute_script(LAYERS)]
    (target,) = (xy for *name, xy in drawn if name == ["targets", "track"])
    np.testing.assert_array_equal(target, [[-20.0, 9.0]])
    (ellipse,) = (xy - [-10.0, -12.0] for *name, xy in drawn if name == ["reflectors", "regions"])
    spread = np.array([[1.0, 0.96], [0.96, 1.0]]) + np.eye(2)  # its own and the TX's
    distances = (ellipse @ np.linalg.inv(spread) * ellipse).sum(axis=1)
    np.testing.assert_allclose(distances, 5.99, atol=0.01)  # chi-squared at 95%
    titles = browser.execute_script("return charts.map(chart => chart.title)")
    assert {"Target range", "Target course", "RX range"} <= set(titles)
    assert browser.get_log("browser") == []


def test_the_truth_is_laid_over_the_map(browser, truth, tmp_path):
    report = Report()
    report.add_truth(truth)
    report.add_estimates(exact(truth))
    report.write(tmp_path / "page.html")
    browser.get((tmp_path / "page.html").as_uri())
    ends = {}
    for label, kind, x, y in browser.execute_script(LAYERS):
        if kind in ("curve", "track") and label != "RX":
            end = -1 if label == "truth" else 0
            ends.setdefault(label == "truth", []).append((x[end], y[end]))
    np.testing.assert_allclose(ends[True], ends[False], atol=0.3)
