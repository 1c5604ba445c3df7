"""Networks with more than one broker, with TLS, logins and permissions."""

import signal
from contextlib import ExitStack, closing

import pytest

from gateway.cli.configure import write_files
from gateway.local.broker import HOST, LocalBroker, free_port
from gateway.local.process import python
from hil_tests.cluster import cluster_section, start_members
from hil_tests.promises import BRISK, assert_nothing_lost, started, verbose, wait_event, wait_made
from node_agent.mqtt.link import Link
from tests.support.brokers import drive
from tests.support.tools import require, wait_for


@pytest.fixture
def stack(testbed):
    if testbed:
        pytest.skip("These brokers are on loopback")
    with ExitStack() as opened:
        yield opened


def command(net, *words):
    process = net.spawn(words[0], python("gateway", *words))
    return process.wait(), process.output


def brokers_of(node):
    """The port of each of an agent's connections."""
    return [
        int(line.rstrip(".").rpartition(":")[2])
        for line in node.output.splitlines()
        if "Connected to" in line
    ]


@pytest.mark.parametrize("death", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_all_meet_on_the_fallback_and_return_together(fleet, stack, death):
    require("mosquitto")
    port = free_port()
    net = fleet(
        3,
        timing=BRISK,
        broker={"security": "private", "fallbacks": [f"{HOST}:{port}"]},
        capture={"allow": True},
    )
    config = write_files(net.network, None)[1][1]
    stack.enter_context(LocalBroker(config.parent, port, config))
    started(net)
    net.broker.process.send_signal(death)
    wait_event(net, "problem", None, "stands in")
    net.wait_whole(net.last_frame())
    wait_event(net, "problem", "n0", "stands in")
    assert "stands in" in command(net, "status", net.network.log_path)[1]
    code, said = command(net, "capture", net.path, "-o", net.folder / "raw.npz")
    assert code == 0, said

    net.broker.process.kill()
    net.broker.process.wait()
    net.broker.start()
    way = [net.broker.port, port, net.broker.port]
    wait_for(lambda: all(brokers_of(node) == way for node in net.nodes.values()), "all to return")
    net.wait_whole(net.last_frame())
    assert_nothing_lost(net)


def test_a_cluster_outlives_a_member(fleet, stack):
    require("nats-server")
    net = verbose(fleet(6, timing={"period": 0.5, "deadline": 2.0}, broker=cluster_section()))
    members = start_members(net)
    for process in (net.gateway, *net.nodes.values()):
        process.start()
    before = net.wait_whole(1)["frame"]
    ports = [broker.port for broker in net.network.access.brokers]
    assert sorted(brokers_of(node)[-1] for node in net.nodes.values()) == sorted(2 * ports)
    ways = {name: brokers_of(node) for name, node in net.nodes.items()}
    moved = {name for name, way in ways.items() if way[-1] == ports[0]}

    members[0].kill()  # The gateway's own.
    wait_made(net.nodes["n0"], 24)  # As long as the others take to choose a leader.
    net.wait_whole(net.last_frame())
    assert_nothing_lost(net)
    for name, node in net.nodes.items():
        assert (brokers_of(node) != ways[name]) == (name in moved)
        if name not in moved:
            results = [result for result in net.results(name) if result["frame"] > before]
            assert {other for result in results for other in result["missing"]} <= moved
    code, said = command(net, "doctor", net.path)
    assert f"Cannot reach the broker at {HOST}:{ports[0]}" in said
    assert code == 0, said


def test_a_cluster_keeps_each_login_to_its_topics(fleet, stack):
    require("nats-server")
    net = fleet(3, broker={**cluster_section(), "readers": ["reader"]})
    start_members(net)

    def link(name, *topics, **changes):
        made = stack.enter_context(closing(Link(net.network.broker(name)._replace(**changes), name)))
        made.listen(f"cp/test/{topic}" for topic in topics)
        drive([made], lambda: made.ready or made.problem, "an answer")
        return made

    other = str(net.network.access.password_file("n1"))
    assert "refused the login" in link("n0", password_file=other).problem
    assert "wants a login" in link("n0", username=None, password_file=None).problem
    assert link("n0", "config/n0", "config/n1").refused == ["cp/test/config/n1"]
    gateway, heard = link("gateway", "result/+"), []
    senders = [link(name) for name in ("reader", "n1", "n0")]

    def hears_n0():
        for sender in senders:
            sender.publish("cp/test/result/n0", sender.broker.username.encode())
        heard.extend(delivery.payload for delivery in gateway.wait(0.1)[0])
        return heard.count(b"n0") >= 5

    drive(senders, hears_n0, "a message from another member")
    assert set(heard) == {b"n0"}
