"""The simulator node's own parameters; the rest are those of a scenario."""

from dataclasses import dataclass

from isac_imu_fusion.core.declare import UNSET, Group, setting


@dataclass(frozen=True)
class SimulatorSettings(Group):
    """Which scenario is published, and how."""

    scenario: str = setting("default", "", "A ready scenario, or a YAML file of scenario options.")
    time_scale: float = setting(
        1.0, "", "Simulated seconds per second of wall time.", low=0.001, high=1000.0
    )
    start_time: float = setting(
        UNSET, "s", "The first frame's stamp; unset, the system time.", low=1.0, high=2e9
    )
    batch_period: float = setting(
        0.005, "s", "The time that one message of frames covers.", low=0.001, high=0.1
    )
    publish_clock: bool = setting(True, "", "Publish /clock. Only one node should.")
    truth_frame: str = setting(
        "base_link", "", "The frame of the true pose in TF; rename it if the fusion node sends TF."
    )
    wait_for: str = setting(
        "", "", "Subscriptions to wait for before starting: topic or topic@node, ..."
    )
    max_lead: float = setting(
        0.0,
        "s",
        "Slow down rather than run this far ahead of the fusion node; 0 never does.",
        low=0.0,
        high=100.0,
    )
