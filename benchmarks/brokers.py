"""Networks with more than one broker, with TLS, logins and permissions."""

import os
import signal
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import psutil

from benchmarks.agents import waiting
from benchmarks.figures import Figure
from gateway.cli.configure import write_files
from gateway.local.broker import HOST, LocalBroker, free_port
from hil_tests.cluster import cluster_section, start_members
from hil_tests.fleet import Fleet
from hil_tests.networks import EASY, PAPER, write_network


def failover() -> Iterator[Figure]:
    """Until a whole frame is in the log. A frame a second, with the default deadline."""
    for how, death in (("killed", signal.SIGKILL), ("frozen", signal.SIGSTOP)):
        port = free_port()
        broker = {"security": "private", "fallbacks": [f"{HOST}:{port}"]}
        with waiting(5, EASY, timing={"period": 1.0, "deadline": None}, broker=broker) as fleet:
            config = write_files(fleet.network, None)[1][1]
            with LocalBroker(config.parent, port, config):
                fleet.gateway.start()
                fleet.wait_whole(1)
                fleet.broker.process.send_signal(death)
                died = time.monotonic()
                fleet.wait_whole(fleet.last_frame() + 2)
                seconds = time.monotonic() - died
        yield Figure(f"A whole frame after the broker is {how}", "5 nodes", seconds, "s", at_most=15)


def cluster() -> Iterator[Figure]:
    """Three members, 300 agents and the gateway on one machine, so the period is long."""
    nodes, frames = 300, 6
    timing = {"period": 8.0, "frames": frames, "deadline": None, "start_wait": 600.0}
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(
            Fleet(write_network(Path(folder), nodes, PAPER, timing=timing, broker=cluster_section()))
        ) as fleet,
    ):
        members = [psutil.Process(member.child.pid) for member in start_members(fleet)]
        for node in fleet.nodes.values():
            node.start()
        for node in fleet.nodes.values():
            while node.running and "Connected" not in node.output:
                time.sleep(0.1)
        yield Figure(f"{nodes} agents have connected", "", os.getloadavg()[0], "load")
        before = [sum(member.cpu_times()[:2]) for member in members]
        fleet.gateway.start()
        assert fleet.gateway.child.wait(900) == 0
        used = [sum(member.cpu_times()[:2]) - start for member, start in zip(members, before, strict=True)]
        detail = f"of {nodes * frames}, at a load average of {os.getloadavg()[0]:.0f}"
        yield Figure(
            "On a cluster: lost", detail, nodes * frames - len(fleet.results()), "results", at_most=0
        )
        missed = len(fleet.query("SELECT 1 FROM rounds WHERE missing != '[]'"))
        detail = f"of {len(fleet.query('SELECT 1 FROM rounds'))}"
        yield Figure("On a cluster: missed", detail, missed, "rounds", at_most=0)
        detail = f"a node and frame, with provisioning; the busiest has {max(used) / sum(used):.0%}"
        yield Figure("The members' CPU together", detail, 1e3 * sum(used) / nodes / frames, "ms")
        yield Figure("A member's memory", "", max(each.memory_info().rss for each in members) / 2**20, "MB")
