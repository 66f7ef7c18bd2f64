"""The estimated map against the truth of ray tables, from ideal paths and from the channel."""

import argparse
from pathlib import Path

from isac_imu_fusion.core.errors import FusionError
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.core.units import to_ns
from isac_imu_fusion.estimation.stream import FusionStream
from isac_imu_fusion.evaluation.object_errors import ObjectErrors, object_errors
from isac_imu_fusion.evaluation.runs import START_NS
from isac_imu_fusion.radio.frontend import FrontEnd
from isac_imu_fusion.report.tables import markdown
from isac_imu_fusion.simulation.scenario import Scenario, load_scenario
from isac_imu_fusion.simulation.simulator import Simulator

_TRUTH_PERIOD = 0.007  # s; it drifts through the filter's blocks
_SOURCES = {"paths": "phases", "channel": "waveform"}
_COLUMNS = (
    *("Run", "From", "Placed", "Extra objects", "Position, m", "Velocity, m/s"),
    *("Range coverage", "Speed coverage", "RX range, m", "RX range coverage"),
)


def measure(scenario: Scenario, settling: float) -> ObjectErrors:
    """Run one scenario through the front end, if it has a waveform, and the filter."""
    simulator = Simulator(scenario, START_NS, _TRUTH_PERIOD)
    settings = simulator.fusion_settings()
    stream, front_end = FusionStream(settings), FrontEnd(settings)
    truths, batches = [], []
    for chunk in simulator.chunks(0.1):
        stream.add_imu(chunk.imu)
        stream.add_frames(
            chunk.frames if chunk.channel is None else front_end.process(chunk.channel)
        )
        truths.append(chunk.truth)
        batches.append(stream.poll(patient=True))
    stream.add_frames(front_end.finish())
    truth = Truth.concatenate(truths)
    estimates = Estimates.concatenate([*batches, stream.finish()])
    return object_errors(estimates, truth[truth.stamp_ns >= START_NS + to_ns(settling)])


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", type=Path, help="folders; by default the ready street")
    parser.add_argument("--settling", type=float, default=1.0, help="s that are left out")
    parser.add_argument(
        "--set", action="append", default=[], metavar="OPTION=VALUE", help="change the scenario"
    )
    options = parser.parse_args()
    changes = dict(change.partition("=")[::2] for change in options.set)
    rows = []
    try:
        for table in options.tables or [Path(load_scenario("street").rays)]:
            for source, radio in _SOURCES.items():
                given = {"rays": str(table.resolve()), "radio": radio, **changes}
                errors = measure(load_scenario("street", given), options.settling)
                rows.append([table.name, source, *(f"{x:.2f}" for x in vars(errors).values())])
    except FusionError as error:
        parser.exit(1, f"{error}\n")
    print(markdown(_COLUMNS, rows), end="")


if __name__ == "__main__":
    main()
