import pytest

from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.core.settings import Settings
from isac_imu_fusion.io.params import load_settings, write_settings

BODY = "{ros__parameters: {radio: {aod_std: 0.02}}}"
TWO_NODES = f"""
/tx1/fusion: {BODY}
tx2:
  fusion: {{ros__parameters: {{radio.aod_std: 0.03}}}}
  frontend: {{ros__parameters: {{frontend.method: peaks}}}}
/**: {{ros__parameters: {{estimator: reference, radio.aod_std: 0.5}}}}
"""
UNUSUAL = Settings().updated(
    {
        "radio": {"aod_std": 1e-5, "carrier_frequency": 6e10},
        "imu.mount_rpy": [3, 0, 0.5],
        "initial": {"speed": 5, "heading": -1},
        "output": {"base_frame": "no", "odom_frame": "12", "publish_tf": True},
    }
)


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **options):
        (tmp_path / "params.yaml").write_bytes(text.encode(encoding))
        return load_settings(tmp_path / "params.yaml", **options)

    return load


@pytest.mark.parametrize(
    "text",
    [
        f"/**: {BODY}",
        f"fusion: {BODY}",
        f"/car/renamed: {BODY}",
        f"car: {{fusion: {BODY}}}",
        f"/**/fusion: {BODY}",
        "/**:\r\n  ros__parameters:\r\n    radio.aod_std: 2e-2\r\n",
        "radio: {aod_std: 0.02}",
        f"fusion: {BODY}\nekf: {{ros__parameters: {{frequency: 30}}}}",
        f"fusion: {BODY}\nsimulator: {{ros__parameters: {{radio: waveform}}}}",
        "/**: {ros__parameters: {use_sim_time: true, radio.aod_std: 0.02}}",
        "radio.aod_std: 0.02\nqos_overrides: {/tf: {publisher: {depth: 5}}}",
    ],
)
def test_every_form_of_section_applies(load, text):
    assert repr(load(text)) == repr(Settings().updated({"radio.aod_std": 0.02}))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings(load, encoding):
    assert load(f"# 1° or so\n/**: {BODY}", encoding).radio.aod_std == 0.02


def test_numbers_as_people_write_them(load):
    settings = load(
        "radio.carrier_frequency: 28e9\ntarget.max_speed: 030\nimu.mount_rpy: [3.14, 0, 0]\n"
        "initial.speed: .nan\noutput.publish_tf: yes"
    )
    assert (settings.radio.carrier_frequency, settings.target.max_speed) == (28e9, 30.0)
    assert settings.imu.mount_rpy == (3.14, 0.0, 0.0)
    assert settings.output.publish_tf
    assert not settings.initial.given


@pytest.mark.parametrize("text", ["", "# nothing", "/**:\n  ros__parameters:\n", "/**: {}", "imu:"])
def test_every_key_may_be_left_out(load, text):
    assert repr(load(text)) == repr(Settings())


def test_a_node_gets_its_own_section_over_the_wildcard_and_overrides_over_both(load):
    first, second = (load(TWO_NODES, node=name) for name in ("tx1/fusion", "/tx2/fusion"))
    assert (first.estimator, first.radio.aod_std, first.frontend.method) == (
        "reference",
        0.02,
        "joint",
    )
    assert (second.radio.aod_std, second.frontend.method) == (0.03, "peaks")
    assert load(TWO_NODES, node="tx1/fusion", overrides={"radio.aod_std": "0"}).radio.aod_std == 0
    with pytest.raises(SettingsError, match="no section for /tx3/fusion"):
        load(TWO_NODES, node="tx3/fusion")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            "estimator: reference\nradio:\n  aod_sdt: 1",
            "line 3: unknown.*nearest is 'radio.aod_std'",
        ),
        ("renamed: {ros__parameters: {raido.aod_std: 1}}", "line 1: unknown"),
        ("radio.aod_std: 5", "line 1: radio.aod_std must be 0 to 1 rad"),
        ("radio.aod_std: 0,5", "line 1: radio.aod_std must be a number"),
        ("radio.aod_std:", "line 1: radio.aod_std must be a number"),
        (
            "radio.aod_std: 1\nradio:\n  aod_std: 0",
            "line 3: radio.aod_std is set again, after line 1",
        ),
        ("/**:\n  ros_parameters:\n    estimator: reference", "line 3.*two underscores"),
        (f"/**: {BODY}\nestimator: reference", "line 2.*indentation"),
        ("radio:\n\taod_std: 1", "line 2: not valid YAML"),
        ("a: &x 1\nb: *x", "line 2: ROS takes no aliases"),
        ("[" * 5000, "nested too deeply"),
        ("t,gx\n1,2", "not a parameter file"),
        (TWO_NODES, "several nodes.*--node"),
    ],
    ids=lambda value: value[-30:],
)
def test_mistakes_are_refused_with_their_line(load, text, cause):
    with pytest.raises(SettingsError, match=f"params.yaml.*{cause}"):
        load(text)


def test_what_is_written_reads_back(tmp_path):
    write_settings(tmp_path / "params.yaml", UNUSUAL)
    assert repr(load_settings(tmp_path / "params.yaml")) == repr(UNUSUAL)


@pytest.mark.ros
def test_what_is_written_loads_in_ros_with_the_same_types(tmp_path):
    rclpy = pytest.importorskip("rclpy")
    write_settings(tmp_path / "params.yaml", UNUSUAL)
    context = rclpy.Context()
    rclpy.init(args=["--ros-args", "--params-file", str(tmp_path / "params.yaml")], context=context)
    try:
        node = rclpy.create_node(
            "fusion", context=context, automatically_declare_parameters_from_overrides=True
        )
        values = {name: p.value for name, p in node.get_parameters_by_prefix("").items()}
        node.destroy_node()
    finally:
        context.shutdown()
    assert list(values.pop("imu.mount_rpy")) == [3.0, 0.0, 0.5]
    assert {"radio.aod_std", "output.base_frame", "output.odom_frame"} < values.keys()
    for name in values.keys() & UNUSUAL.flat().keys():
        value = tuple(values[name]) if isinstance(values[name], list) else values[name]
        assert repr(value) == repr(UNUSUAL.flat()[name])


def test_many_wildcards_are_matched_without_trying_every_split(tmp_path):
    path = tmp_path / "params.yaml"
    path.write_text(f'"{"/**" * 300}/fusion":\n  ros__parameters:\n    radio.aod_std: 0.5\n')
    assert load_settings(path, node="/a" * 20 + "/fusion").radio.aod_std == 0.5
    with pytest.raises(SettingsError, match="has no section for"):
        load_settings(path, node="/a" * 20 + "/other")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f'? "{"/**" * 3000}"\n: {{ros__parameters: {{}}}}', "line 1: a key is longer than 1000"),
        (f"imu.mount_rpy: [{'0,' * 31_000}]", "more than 30000 keys and values"),
        ('"\\e[2J": {ros__parameters: {a: 1}}\n"\\e": 1', r"'\\x1b' is not under"),
    ],
    ids=["key", "values", "escape"],
)
def test_a_file_beyond_the_limits_is_refused_in_one_line(tmp_path, text, cause):
    (tmp_path / "params.yaml").write_text(text)
    with pytest.raises(SettingsError, match=cause):
        load_settings(tmp_path / "params.yaml")
