"""Runs commands in this process, and reads what they wrote."""

from isac_imu_fusion.cli.main import main
from isac_imu_fusion.core.estimates import Estimates
from isac_imu_fusion.core.truth import Truth
from isac_imu_fusion.io.csv.readers import read_estimates, read_truth


def command(*words):
    return main([str(word) for word in words])


def simulate(output, *options, duration=0.3):
    assert command("simulate", "-o", output, "--duration", duration, *options) == 0
    return output


def fuse(output, *options):
    assert command("fuse", *options, "-o", output, "--force") == 0
    return Estimates.concatenate(list(read_estimates(output)))


def truth_of(folder):
    return Truth.concatenate(list(read_truth(folder / "truth.csv")))


def rewrite_rows(source, target, change):
    """Copy a CSV file, with `change` applied to each row's cells."""
    header, *rows = source.read_text().splitlines()
    lines = [",".join(map(str, change(row.split(",")))) for row in rows]
    target.write_text("\n".join([header, *lines, ""]))
    return target


def rewrite_bag(source, target, change):
    """Copy a bag; `change` maps a topic's name, a time and bytes to any number of the same."""
    from isac_imu_fusion.io.bags.reader import BagReader
    from isac_imu_fusion.io.bags.writer import BagWriter

    with BagReader(source) as old, BagWriter(target) as new:
        for entry in old.raw():
            for name, time_ns, data in change(*entry):
                new.add_topic(name, old.topics[entry[0]].type)
                new.write_raw(name, time_ns, data)
    return target
