"""What goes wrong on a board: its date, its card, its name and its release."""

import shutil
import sys
import time

import pytest

from gateway.local.broker import free_port
from gateway.local.process import python
from hil_tests.promises import (
    BRISK,
    assert_nothing_lost,
    assert_recovers,
    first_result,
    first_vote,
    logged,
    made,
    spooled,
    started,
    verbose,
    wait_event,
    wait_made,
    wait_without,
)
from hil_tests.sandbox import YEAR_S, SlowLink, SmallDisk, WallClock, redirect
from hil_tests.tap import tap
from node_agent.protocol.condensed import decode_batch
from node_agent.protocol.results import decode_result
from tests.support.tools import wait_for

pytestmark = pytest.mark.local


def test_stepping_a_wall_clock_by_a_year_disturbs_no_frame(fleet):
    net = fleet(3, timing=BRISK | {"deadline": 20.0})
    ahead, behind, gateway = (WallClock(net, p) for p in (net.nodes["n0"], net.nodes["n1"], net.gateway))
    began = time.time()
    first = started(net).wait_whole()["frame"]

    ahead.step(+1)
    behind.step(-1)
    net.wait_frames(3, wait_made(net.nodes["n0"], 1))
    years = [int(net.nodes[name].output.splitlines()[-1][:4]) for name in ("n1", "n0")]
    assert years[0] < years[1]
    assert all(began - 1 < result["utc"] < time.time() for result in net.results())

    gateway.step(+1)
    last = net.wait_frames(3, wait_made(net.nodes["n0"], 1))[-1]
    assert last["utc"] > began + YEAR_S
    assert last["utc_estimated"]
    frames = [(row["frame"], row["nodes"], row["agreement"], row["missing"]) for row in net.frames(first)]
    assert frames == [(number, 3, 1.0, []) for number in range(first + 1, frames[-1][0] + 1)]
    assert_nothing_lost(net)


def zero_fill(path):
    path.write_bytes(bytes(path.stat().st_size))


def test_zero_filled_files_cost_only_what_was_in_them(fleet):
    net = started(fleet(3, timing=BRISK, spool={"flush_s": 0.2, "max_mb": 0.004}))
    cache, spool, bookmark = net.nodes.values()
    net.gateway.kill()
    wait_for(lambda: len(list(spool.state.glob("spool/*"))) > 1, "two segments")
    for node in net.nodes.values():
        node.stop()
    last, before = max(made(node)[-1] for node in net.nodes.values()), spooled(spool)

    zero_fill(next(cache.state.glob("*.dictionary")))
    zero_fill(min(spool.state.glob("spool/*")))
    zero_fill(bookmark.state / "run.bookmark")
    whole = spooled(spool)
    assert set() < whole < before
    net.gateway.start()
    wait_for(lambda: net.gateway.output.count("Going on with run"), "the gateway")
    for node in net.nodes.values():
        node.start()

    assert_recovers(net, max(first_vote(net, name, last) for name in net.nodes))
    assert "does not match its hash" in cache.output
    assert "run.bookmark is damaged" in bookmark.output
    wait_event(net, "loss", "n1", "spool-damaged")
    assert_nothing_lost(net, destroyed={"n1": before - whole})


def test_a_node_with_a_full_card_takes_part_and_holds_its_results_in_memory(fleet):
    net = fleet(3, timing=BRISK, spool={"flush_s": 0.2})
    node = net.nodes["n1"]
    disk = SmallDisk(net, node, node.state, megabytes=1)
    disk.fill()
    started(net)
    assert "stays in memory only" in node.output

    net.gateway.kill()
    node.wait_to_say("Cannot write the spool")
    held = wait_made(node, 2)
    disk.free()
    wait_for(
        lambda: any(path.stat().st_size for path in disk.path.glob("spool/*")), "the spool to be written"
    )
    net.gateway.start()
    assert_recovers(net, held)
    assert_nothing_lost(net)


def test_a_node_that_has_to_drop_results_counts_them_and_still_delivers_the_rest(fleet):
    """Its results are large, and come faster than an acknowledgement can."""
    table = {
        "signal": {"window": 8192, "rate": 8192},
        "dictionary": {"m": 4096},
        "log": {"measurements": True},
    }
    net = verbose(fleet(1, timing={"period": 0.03}, spool={"flush_s": 0.2}, **table))
    node = net.nodes["n0"]
    SlowLink(net, ["n0"], free_port(), delay=0.03)
    SmallDisk(net, node, node.state, megabytes=1).fill()
    net.start().wait_whole()

    net.gateway.freeze()
    last = wait_made(node, 80)
    net.gateway.thaw()
    wait_event(net, "loss", "n0", "dropped-disk-full")
    first_result(net, "n0", last)

    lost = {frame for frame in made(node) if frame <= last} - {frame for _, frame in logged(net, "n0")}
    assert lost
    wait_for(
        lambda: net.status("n0")["counters"]["dropped-disk-full"] >= len(lost), "every drop to be counted"
    )


def test_a_gateway_with_a_full_disk_leaves_the_results_on_the_nodes(fleet):
    net = fleet(2, timing=BRISK, log={"path": "log/test.db"}, spool={"flush_s": 0.2})
    folder = net.network.log_path.parent
    disk = SmallDisk(net, net.gateway, folder, megabytes=8)
    verbose(net).start()
    wait_made(net.nodes["n0"], 1)

    disk.fill()
    net.gateway.wait_to_say("so the nodes keep their results")
    wait_for(lambda: all(len(spooled(node)) > 2 for node in net.nodes.values()), "results on the cards")
    disk.free()
    for node in net.nodes.values():
        wait_for(lambda node=node: not spooled(node), "the spool to drain")

    # The log is out of this process's sight, on that disk.
    net.gateway.stop()
    shutil.copytree(disk.path, folder, dirs_exist_ok=True)
    net.gateway.wrapper = []
    net.gateway.start()
    assert_nothing_lost(net)
    wait_event(net, "problem", None, "disk is full")


def test_a_clone_leaves_without_handing_over_its_results(fleet):
    net = started(fleet(3, timing=BRISK))
    shutil.copytree(net.nodes["n1"].settings.parent, net.folder / "clone")
    settings = net.folder / "clone" / net.nodes["n1"].settings.name
    port = free_port()
    redirect(settings, f"port = {net.broker.port}", f"port = {port}")
    clone = net.spawn("clone", python("node_agent", "--verbose", "--config", settings))
    wait_made(clone, 2)  # Unplugged so far, and going by the bookmark that it was copied with.

    with tap(net, ["n1"], channels=["result"]) as wire:
        SlowLink(net, [], port)
        wait_for(lambda: wire.settle() and not clone.running, "the clone to leave")
        records = [
            record for delivery in wire.settle() for record in decode_batch(delivery.payload)[0].records
        ]
    assert all(decode_result(record).bytes_sent for record in records), "one was made unplugged"
    assert clone.wait() == 1
    assert "Another node already publishes as cp/test/status/n1" in clone.output
    wait_event(net, "problem", "n1", "A second node")
    assert_recovers(net, net.last_frame() + 1)
    assert net.nodes["n1"].running
    assert_nothing_lost(net)


def test_of_two_clones_that_start_together_exactly_one_leaves(fleet):
    """Over a slow link each seems the older to itself."""
    net = fleet(1, timing=BRISK)
    node = net.nodes["n0"]
    SlowLink(net, ["n0"], free_port(), delay=0.3)
    shutil.copytree(node.settings.parent, net.folder / "clone")
    net.broker.start()
    node.start()
    twins = [node, net.spawn("clone", python("node_agent", "--config", net.folder / "clone" / "node.toml"))]

    wait_for(lambda: not all(twin.running for twin in twins), "one of them to leave")
    net.gateway.start()
    net.wait_whole()
    assert sorted(twin.child.poll() or 0 for twin in twins) == [0, 1]


def test_a_node_of_another_protocol_version_is_named_and_left_out_until_it_is_upgraded(fleet):
    net = verbose(fleet(3, timing=BRISK | {"start_wait": 0.5})).start(without=["n2"])
    node = net.nodes["n2"]
    wait_without(net, ["n2"], -1)
    other = "import node_agent.protocol as p; p.VERSION += 1; from node_agent.__main__ import main; main()"
    future = net.spawn("future", [sys.executable, "-P", "-c", other, "--config", node.settings])

    wait_event(net, "problem", "n2", "speaks protocol version")
    future.wait_to_say("run the same release everywhere")
    gone = wait_without(net, ["n2"], net.last_frame())
    assert future.stop() == 0
    node.start()
    assert_recovers(net, first_vote(net, "n2", gone["frame"]))
    assert_nothing_lost(net)
    assert "release everywhere" not in node.output
