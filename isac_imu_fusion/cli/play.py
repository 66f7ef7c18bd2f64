"""Publish a bag's messages at the pace at which they were recorded. This needs no rosbag2."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from isac_imu_fusion.core.errors import InputError
from isac_imu_fusion.io.bags.reader import BagReader
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.launching.rosbag_commands import Playback
from isac_imu_fusion.nodes.base import ros_session, spin
from isac_imu_fusion.nodes.player import PlayerNode
from isac_imu_fusion.nodes.process import watch_stop_signals


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    specs = Playback.specs()
    parser.add_argument("bag", type=Path, metavar="BAG")
    parser.add_argument("--rate", default=1.0, help=specs["rate"].description)
    parser.add_argument("--loop", action="store_true", help=specs["loop"].description)
    parser.add_argument(
        "--start-offset", default=0.0, metavar="SECONDS", help=specs["start_offset"].description
    )
    parser.add_argument("--clock", action="store_true", help="Publish the bag's time on /clock.")
    parser.add_argument("--topics", nargs="+", metavar="TOPIC", help="Play only these.")
    parser.add_argument(
        "--no-estimates",
        action="store_true",
        help="Leave out the fusion node's outputs, which would mix with a running node's.",
    )
    parser.add_argument(
        "--wait-for",
        default="",
        metavar="TOPIC[@NODE],...",
        help="Start once these are subscribed to, and not after one second.",
    )


def run(args: argparse.Namespace) -> int:
    """Play."""
    playback = Playback(rate=args.rate, loop=args.loop, start_offset=args.start_offset)
    with BagReader(args.bag) as bag:
        for note in bag.notes:
            print(f"note: {note}", file=sys.stderr)
        names = _chosen_topics(bag, args.topics)
        if args.no_estimates:
            names = [name for name in names if not _is_estimate(name, bag.topics[name].type)]
        stopped = watch_stop_signals()
        with ros_session():
            node = PlayerNode(bag, names, playback, clock=args.clock, wait_for=args.wait_for)
            spin(node, stopped)
    print(f"played {node.count} messages")
    return 0


def _chosen_topics(bag: BagReader, asked: list[str] | None) -> list[str]:
    held = {name.lstrip("/"): name for name in bag.topics}
    for name in asked or ():
        if name.lstrip("/") not in held:
            raise InputError(f"the bag has no topic {name}, only {', '.join(bag.topics)}")
    return [held[name.lstrip("/")] for name in asked] if asked else list(bag.topics)


def _is_estimate(name: str, type_name: str) -> bool:
    if name.endswith(f"/{topics.TRUTH_TWIST.name}"):
        return False
    return any(
        type_name == topic.type and name.endswith(topic.resolved()) for topic in topics.OUTPUTS
    )
