"""The link against brokers that refuse topics, and its count of bytes against a relay's."""

import shutil
from contextlib import ExitStack, closing

import pytest

from gateway.local.broker import HOST, LocalBroker, free_port
from gateway.network.config import load_network
from gateway.security.mosquitto import write_broker_files
from hil_tests.networks import EASY, write_network
from node_agent.mqtt import subscriptions
from node_agent.mqtt.broker import Broker
from node_agent.mqtt.link import Link
from tests.support.brokers import CountingRelay, StrictBroker, drive, serving


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


def link_to(stack, server):
    return stack.enter_context(closing(Link(Broker(HOST, stack.enter_context(serving(server))), "a")))


def test_a_refused_topic_is_named_until_it_is_granted(stack, monkeypatch):
    monkeypatch.setattr(subscriptions, "_ASK_AGAIN_S", 0.1)
    link = link_to(stack, broker := StrictBroker("t/13"))
    link.listen(topics := [f"t/{number:02}" for number in range(20)])
    drive([link], lambda: link.problem and len(broker.packets) > 3, "the link to ask again")
    assert "subscription to t/13:" in link.problem
    assert link.connected
    assert not link.ready
    assert broker.packets[:4] == [topics[:8], topics[8:16], topics[16:], ["t/13"]]
    broker.denied.clear()
    drive([link], lambda: link.ready, "the mended ACL to count")
    assert (link.problem, link.connections) == (None, 1)


def test_a_refusal_does_not_matter_if_the_topic_is_optional_or_no_longer_wanted(stack, caplog):
    link = link_to(stack, StrictBroker("ask", "old"))
    link.listen(["config", "old"], optional=["ask"])
    drive([link], lambda: link.problem, "the refusal")
    assert link.refused == ["old"]
    link.listen(["config"], optional=["ask"])
    assert (link.ready, link.problem) == (True, None)
    assert "subscription to ask" in caplog.text


@pytest.mark.skipif(not shutil.which("mosquitto"), reason="TLS needs Mosquitto")
@pytest.mark.parametrize("messages", [0, 200])
def test_the_count_is_a_relays_over_several_connections(stack, tmp_path, messages):
    port = free_port()
    network = load_network(
        write_network(tmp_path / "net", 3, EASY, broker={"security": "private", "port": port})
    )
    stack.enter_context(LocalBroker(tmp_path, port, write_broker_files(network, tmp_path / "broker")))
    broker = network.broker()._replace(port=stack.enter_context(serving(relay := CountingRelay(port))))
    link, topic = stack.enter_context(closing(Link(broker, "a"))), f"cp/{network.name}/gateway"
    link.listen([topic])
    for connection in (1, 2, 3):
        drive([link], lambda n=connection: link.ready and link.connections == n, "a connection")
        for _ in range(messages):
            link.publish(topic, bytes(20))
            while not link.wait(1)[0]:
                assert link.connected
        relay.cut()
    assert link.bytes_sent == pytest.approx(relay.up, rel=0.05)
    assert link.bytes_received == pytest.approx(relay.down, rel=0.05)
