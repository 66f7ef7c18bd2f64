"""The simulator and the fusion node on two hosts, with 5% of packets lost each way.

The hosts are network namespaces that this program makes, joined to each other and to nothing else.
It needs unshare, nsenter, ip and nft, and root or user namespaces.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys

import numpy as np
from figures import Figure, main
from harness import Run
from tap import Tap, latencies_ms

from isac_imu_fusion.io.messages import topics
from isac_imu_fusion.launching.children import Children

_INSIDE = "ISAC_IMU_FUSION_OUTER_NETWORK"
_LOSS = """
table ip loss {
    chain input {
        type filter hook input priority 0;
        iifname "wire*" counter
        iifname "wire*" numgen random mod 100 < 5 counter drop
    }
}
"""


def measure(options: argparse.Namespace, other_host: list[str]) -> list[Figure]:
    """This process is on the fusion node's host."""
    with Run(options, tapped=True) as run:
        taps = Tap(run.watcher, run.radio), Tap(run.watcher, topics.DOPPLER)
        run.start("fusion")
        run.start("simulator", prefix=other_host)
        while run.step():
            for tap in taps:
                tap.take()
    rules = subprocess.run(["nft", "list", "ruleset"], capture_output=True, text=True, check=True)
    arrived, dropped = map(int, re.findall(r"packets (\d+)", rules.stdout))
    latencies = latencies_ms(*taps)
    return [
        Figure("packets dropped, %", 100 * dropped / arrived, at_least=4.0),
        *run.losses(),
        run.difference_from_offline(),
        *run.accuracy(),
        Figure("median latency, ms", float(np.median(latencies))),
        Figure("99th percentile, ms", float(np.percentile(latencies, 99))),
    ]


def _join_hosts(children: Children) -> list[str]:
    """Make the second host and the lossy wire, and give the prefix that runs a command there."""
    command = ["unshare", "--net", "sh", "-c", "echo && exec sleep infinity"]
    holder = children.start("host", command, stdout=subprocess.PIPE)
    assert holder.stdout is not None
    holder.stdout.readline()  # its namespace exists now
    there = ["nsenter", f"--net=/proc/{holder.pid}/ns/net"]
    wire = f"ip link add wire1 type veth peer name wire2 netns {holder.pid}"
    subprocess.run(wire.split(), check=True)
    for number, prefix in enumerate(([], there), 1):
        script = (
            f"link set lo up\naddress add 10.77.0.{number}/24 dev wire{number}\n"
            f"link set wire{number} up\nroute add 224.0.0.0/4 dev wire{number}\n"
        )
        subprocess.run([*prefix, "ip", "-batch", "-"], input=script, text=True, check=True)
        subprocess.run([*prefix, "nft", "-f", "-"], input=_LOSS, text=True, check=True)
    return there


def _enter_own_network() -> None:
    """Start again in a new network namespace, unless that has been done."""
    network = os.readlink("/proc/self/ns/net")  # noqa: PTH115
    if os.environ.get(_INSIDE, network) != network:
        return
    if missing := [tool for tool in ("unshare", "nsenter", "ip", "nft") if not shutil.which(tool)]:
        sys.exit(f"  needs {', '.join(missing)} (util-linux, iproute2, nftables)")
    as_root = ["--map-root-user"] if os.geteuid() else []
    command = ["unshare", "--net", *as_root, sys.executable, *sys.argv]
    os.execvpe("unshare", command, {**os.environ, _INSIDE: network})


if __name__ == "__main__":
    _enter_own_network()
    for variable in ("ROS_LOCALHOST_ONLY", "ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(variable, None)
    # Shared memory would go around the wire.
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="SUBNET", FASTDDS_BUILTIN_TRANSPORTS="UDPv4")
    with Children() as hosts:
        other_host = _join_hosts(hosts)
        main(lambda options: measure(options, other_host), seconds=60.0, confine=False)
