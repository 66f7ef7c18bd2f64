"""Record live topics to a bag, until Ctrl-C. This needs no rosbag2."""

from __future__ import annotations

import argparse
import math
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from isac_imu_fusion.cli.options import add_force_option
from isac_imu_fusion.core.errors import SettingsError
from isac_imu_fusion.io.bags.writer import STORAGES, BagWriter
from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.launching.pipeline import FusionOptions
from isac_imu_fusion.nodes.base import ros_session, spin
from isac_imu_fusion.nodes.process import watch_stop_signals
from isac_imu_fusion.nodes.recorder import RecorderNode


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's options."""
    parser.add_argument(
        "topics", nargs="*", metavar="TOPIC", help="default: this package's topics, but /clock"
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="BAG", help="a folder")
    parser.add_argument("--namespace", default="", help="where relative topic names lie")
    parser.add_argument("--storage", choices=STORAGES, default=STORAGES[0], help="the file format")
    parser.add_argument(
        "--duration", type=float, default=math.inf, metavar="SECONDS", help="stop after this long"
    )
    add_force_option(parser)


def run(args: argparse.Namespace) -> int:
    """Record."""
    if not args.duration > 0.0:
        raise SettingsError(f"--duration must be positive, not {args.duration:g}")
    namespace = FusionOptions(namespace=args.namespace).namespace
    names = args.topics or [topic.name for topic in topics.ALL if topic != topics.CLOCK]
    stopped = watch_stop_signals()
    bag = BagWriter(args.output, force=args.force, storage=args.storage, recording=True)
    with ExitStack() as unfinished:
        unfinished.enter_context(bag)
        with ros_session():
            node = RecorderNode(bag, names, namespace=namespace)
            deadline = time.monotonic() + args.duration
            spin(node, lambda: stopped() or time.monotonic() > deadline, save=unfinished.close)
    print(f"recorded {bag.count} messages in {args.output}")
    if node.unseen:
        print(f"warning: nothing published {', '.join(node.unseen)}", file=sys.stderr)
    elif not bag.count:
        print("warning: nothing arrived; check --namespace and ROS_DOMAIN_ID", file=sys.stderr)
    return 0
