"""What the viewers' files name is really published, and the markers show what they should."""

import math
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from live import Probe, Processes, fresh_namespace
from rig import scene

from isac_imu_fusion.display.labels import CAMERA_PITCH
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.launching.children import node_command
from isac_imu_fusion.launching.pipeline import SimulatedRun, SimulationOptions
from isac_imu_fusion.nodes.markers import MARKERS, MarkersNode

pytestmark = pytest.mark.ros

CONFIG = Path(__file__).parents[2] / "config"
RVIZ = yaml.safe_load((CONFIG / "isac_imu_fusion.rviz").read_text())["Visualization Manager"]
LAYOUT = ElementTree.parse(CONFIG / "plotjuggler.xml").getroot()
DISPLAY_TYPES = {  # the stock displays that we use, and the message that each reads
    "rviz_default_plugins/Grid": None,
    "rviz_default_plugins/TF": None,
    "rviz_default_plugins/MarkerArray": "visualization_msgs/msg/MarkerArray",
}
LISTENED = (
    *(MARKERS, topics.ODOMETRY, topics.DOPPLER, topics.MOTION, topics.TRUTH),
    *(topics.TF, topics.TF_STATIC, topics.IMU, topics.PATHS, topics.TWIST),
    *(topics.TARGET_PATHS, topics.CALIBRATION),
)


def layer(array, name):
    return [marker for marker in array.markers if marker.ns == name and marker.action == marker.ADD]


def read_out(array):
    return layer(array, "read-out")[0].text


def drawn_with_truth(heard):
    return [array for array in heard[MARKERS] if ", true" in read_out(array)]


@pytest.fixture(scope="module")
def heard(context, tmp_path_factory):
    """What the three nodes publish in a namespace, by topic."""
    namespace = fresh_namespace()
    overrides = {"duration": 0.0, "visibility": 0.5, "frame_period": 0.00025, "targets": 2}
    nodes = SimulatedRun("default", overrides, SimulationOptions(namespace=namespace)).nodes()
    with (
        Processes(tmp_path_factory.mktemp("viewers")) as processes,
        Probe(context, namespace, LISTENED) as probe,
    ):
        for name, parameters in {"markers": nodes["fusion"], **nodes}.items():
            processes.start(name, node_command(name, parameters, namespace))

        def enough():
            assert not processes.ended()
            tracked = len(probe.heard[topics.MOTION]) > 50
            return all(probe.heard.values()) and tracked and len(drawn_with_truth(probe.heard)) > 5

        probe.until(enough)
        processes.stop()
        assert set(processes.ended().values()) == {0}
        assert "Traceback" not in processes.output("markers")
        return {"namespace": namespace, **probe.heard}


def test_rviz_uses_stock_displays_on_published_relative_topics(heard):
    for display in RVIZ["Displays"]:
        if message_type := DISPLAY_TYPES[display["Class"]]:
            assert heard[topics.Topic(display["Topic"]["Value"], message_type)]


def test_every_frame_that_is_named_hangs_from_the_map(heard):
    edges = {
        (transform.child_frame_id, transform.header.frame_id)
        for message in heard[topics.TF] + heard[topics.TF_STATIC]
        for transform in message.transforms
        if heard["namespace"] in transform.child_frame_id
    }
    parents = dict(edges)
    assert len(parents) == len(edges), "a frame has two parents"
    stamped = (topics.ODOMETRY, topics.TRUTH, topics.IMU, topics.PATHS, topics.TWIST)
    frames = {heard[topic][-1].header.frame_id for topic in stamped}
    frames |= {marker.header.frame_id for marker in heard[MARKERS][-1].markers}
    named = [view["Target Frame"] for view in (RVIZ["Views"]["Current"], *RVIZ["Views"]["Saved"])]
    named.append(RVIZ["Global Options"]["Fixed Frame"])
    frames |= {f"{heard['namespace']}/{name}" for name in named}
    for frame in frames | parents.keys():
        for _ in parents:
            frame = parents.get(frame, frame)
        assert frame == topics.MAP_FRAME


def test_labels_are_placed_for_the_configured_camera():
    view = RVIZ["Views"]["Current"]
    assert (view["Pitch"], view["Yaw"]) == pytest.approx((CAMERA_PITCH, 1.5 * math.pi))


def test_every_curve_of_the_layout_is_a_published_number(heard):
    by_name = {topic.resolved(): heard[topic] for topic in LISTENED}
    curves = [curve.get("name").rpartition("/") for curve in LAYOUT.iter("curve")]
    assert len(curves) >= 15
    for topic, _, field in curves:
        message = by_name[topic][-1]
        name, index = re.fullmatch(r"(\w+)(?:\[(\d+)\])?", field).groups("0")
        assert math.isfinite(np.ravel(getattr(message, name))[int(index)]), (topic, field)
        assert next(iter(message.get_fields_and_field_types())) == "header"  # its time stamp
    for plugin in LAYOUT.iter("plugin"):
        values = {element.tag: element.get("value") for element in plugin}
        assert set(values["selected_topics"].split(";")) == {topic for topic, _, _ in curves}
        assert values["use_header_stamp"] == "true"
        assert int(values["max_array_size"]) > 100


def test_the_layouts_splitters_count_their_children():
    # PlotJuggler indexes by these without checking.
    for splitter in LAYOUT.iter("DockSplitter"):
        assert int(splitter.get("count")) == len(splitter) == len(splitter.get("sizes").split(";"))


def test_the_truth_and_the_estimates_are_drawn(heard):
    array = drawn_with_truth(heard)[-1]
    assert len({(marker.ns, marker.id) for marker in array.markers}) == len(array.markers)
    rx, truth = layer(array, "devices")[1].pose.position, heard[topics.TRUTH][-1]
    assert (rx.x, rx.y) == (truth.rx_x, truth.rx_y)
    for name in ("true velocity", "estimated velocity", "uncertainty", "dead reckoning", "rays"):
        assert layer(array, name), name


def test_without_truth_or_tf_it_gives_rviz_its_frames_and_keeps_the_last_picture(context, rig):
    settings, chunk = scene()
    fusion = rig(settings)
    private = {"cli_args": ["--ros-args", "-r", "/tf:=view_tf"]}
    node = MarkersNode(context=context, namespace=fusion.namespace, **private)
    with Probe(context, fusion.namespace, [MARKERS, topics.TF], **private) as probe:

        def drawn(text):
            node.step()
            return next((array for array in probe.heard[MARKERS] if text in read_out(array)), None)

        probe.until(lambda: drawn("waiting"))
        fusion.run(chunk)
        array = probe.until(lambda: drawn("stopped"))
        probe.until(lambda: probe.heard[topics.TF])
    node.destroy_node()

    assert "Hz" in read_out(array) and layer(array, "estimated velocity")
    link = probe.heard[topics.TF][-1].transforms[0]
    assert link.header.frame_id == f"{fusion.namespace}/base_link"
    assert {marker.header.frame_id for marker in array.markers} == {link.child_frame_id}
