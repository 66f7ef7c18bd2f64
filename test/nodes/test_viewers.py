"""What the viewers' files name is really published, and the markers show what they should."""

import cmath
import math
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from live import Probe, Processes, as_parameters, fresh_namespace
from rig import scene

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
    "rviz_default_plugins/Odometry": "nav_msgs/msg/Odometry",
}
LISTENED = (
    *(MARKERS, topics.ODOMETRY, topics.DOPPLER, topics.MOTION, topics.TRUTH),
    *(topics.TF, topics.TF_STATIC, topics.IMU, topics.PATHS, topics.TWIST),
)


def layer(array, name):
    return [marker for marker in array.markers if marker.ns == name and marker.action == marker.ADD]


def point(vector):
    return complex(vector.x, vector.y)


def arrow(array, name):
    (marker,) = layer(array, name)
    return point(marker.points[1]) - point(marker.points[0])


def read_out(array):
    return layer(array, "read-out")[0].text


def drawn_with_truth(heard):
    """The drawings with an estimate whose truth was heard too: topics may connect at any time."""
    truth_at = {complex(truth.tx_x, truth.tx_y): truth for truth in heard[topics.TRUTH]}
    shown = [array for array in heard[MARKERS] if ", true" in read_out(array)]
    pairs = [(a, truth_at.get(point(layer(a, "devices")[0].pose.position))) for a in shown]
    return [(array, truth) for array, truth in pairs if truth]


@pytest.fixture(scope="module")
def heard(context, tmp_path_factory):
    """What the three nodes publish in a namespace, by topic."""
    namespace = fresh_namespace()
    overrides = {"duration": 0.0, "visibility": 0.5, "frame_period": 0.00025}
    nodes = SimulatedRun("default", overrides, SimulationOptions(namespace=namespace)).nodes()
    with (
        Processes(tmp_path_factory.mktemp("viewers")) as processes,
        Probe(context, namespace, LISTENED) as probe,
    ):
        for name, parameters in {"markers": nodes["fusion"], **nodes}.items():
            processes.start(name, node_command(name, parameters, namespace))

        def enough():
            assert not processes.ended()
            shown = [array for array, _ in drawn_with_truth(probe.heard)]
            looks = {marker.color.a for array in shown for marker in layer(array, "scatterers")}
            tracked = len(probe.heard[topics.MOTION]) > 50
            return all(probe.heard.values()) and tracked and len(shown) > 5 and len(looks) == 2

        probe.until(enough)
        processes.stop()
        assert set(processes.ended().values()) == {0}
        assert "Traceback" not in processes.output("markers")
        return {"namespace": namespace, **probe.heard}


def test_rviz_uses_stock_displays_on_published_relative_topics(heard):
    for display in RVIZ["Displays"]:
        if message_type := DISPLAY_TYPES[display["Class"]]:
            assert heard[topics.Topic(display["Topic"]["Value"], message_type)]


def test_every_frame_hangs_from_the_fixed_frame(heard):
    fixed = RVIZ["Global Options"]["Fixed Frame"]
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
    frames.add(f"{heard['namespace']}/{RVIZ['Views']['Current']['Target Frame']}")
    for frame in frames | parents.keys():
        for _ in parents:
            frame = parents.get(frame, frame)
        assert frame == fixed


def test_every_curve_of_the_layout_is_a_published_number(heard):
    by_name = {topic.resolved(): heard[topic] for topic in LISTENED}
    curves = [curve.get("name").rpartition("/") for curve in LAYOUT.iter("curve")]
    assert len(curves) >= 15
    for topic, _, field in curves:
        message = by_name[topic][-1]
        assert math.isfinite(getattr(message, field)), (topic, field)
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


def test_the_scene_is_drawn_where_the_truth_has_it(heard):
    pairs = drawn_with_truth(heard)
    assert pairs
    for array, truth in pairs:
        assert len({(marker.ns, marker.id) for marker in array.markers}) == len(array.markers)
        assert point(layer(array, "devices")[1].pose.position) == complex(truth.rx_x, truth.rx_y)
        lit = [marker.color.a == 1.0 for marker in layer(array, "scatterers")]
        assert lit == list(truth.scatterer_visible)
        assert len(layer(array, "rays")) == 2 + sum(lit)
        assert f"true {truth.doppler:+.1f}" in read_out(array)
        true_velocity = cmath.rect(2.0 * truth.forward_velocity, truth.tx_yaw)
        assert arrow(array, "true velocity") == pytest.approx(true_velocity)
        assert arrow(array, "estimated velocity") == pytest.approx(true_velocity, rel=0.1)
        assert layer(array, "uncertainty")


def test_without_truth_the_transmitters_own_view_is_drawn_until_it_falls_silent(context, rig):
    settings, chunk = scene()
    fusion = rig(settings)
    parameters = as_parameters({"radio.aod_reference": settings.radio.aod_reference})
    node = MarkersNode(context=context, namespace=fusion.namespace, parameter_overrides=parameters)
    with Probe(context, fusion.namespace, [MARKERS]) as probe:

        def drawn(wanted):
            node.step()
            return next((array for array in probe.heard[MARKERS] if wanted(array)), None)

        def with_rays(array):
            return (
                len(layer(array, "rays")) == 4 and layer(array, "track") and "Hz" in read_out(array)
            )

        probe.until(lambda: drawn(lambda array: read_out(array) == "no estimate"))
        for topic in (topics.PATHS, topics.MOTION, topics.DOPPLER, topics.ODOMETRY):
            probe.until(
                lambda name=topic.name: node.count_publishers(node.resolve_topic_name(name))
            )
        fusion.run(chunk)
        array = probe.until(lambda: drawn(with_rays))
        probe.heard[MARKERS].clear()
        blank = probe.until(lambda: drawn(lambda array: read_out(array) == "no estimate"))
    node.destroy_node()

    truth = chunk.truth[-1:]
    assert {marker.header.frame_id for marker in array.markers} == {f"{fusion.namespace}/base_link"}
    assert arrow(array, "estimated velocity") == pytest.approx(2.0 * truth.speed[0], rel=0.05)
    labels = {marker.text: point(marker.pose.position) for marker in layer(array, "labels")}
    for name, place in (("RX", truth.rx_position[0]), ("target 1", truth.target_position[0, 0])):
        seen = complex(*(place - truth.tx_position[0])) / cmath.rect(1.0, truth.tx_yaw[0])
        assert cmath.phase(labels[name] / seen) == pytest.approx(0.0, abs=0.06)
    assert not layer(blank, "estimated velocity")
