"""Links that choose among several real brokers, and the files that name those."""

import shutil
import signal
import time
import tomllib
from collections import Counter
from contextlib import ExitStack, closing

import pytest

from gateway.local.broker import HOST, LocalBroker, free_port
from gateway.network.config import load_network
from gateway.security.certificates import serves
from gateway.security.credentials import Credentials
from gateway.security.node_files import write_node_files
from hil_tests.networks import EASY, write_network
from node_agent.doctor.visit import Visit
from node_agent.errors import InputError
from node_agent.mqtt import itinerary
from node_agent.mqtt import link as link_module
from node_agent.mqtt.broker import Broker
from node_agent.mqtt.itinerary import Itinerary
from node_agent.mqtt.link import Link
from node_agent.mqtt.retention import Retention
from node_agent.protocol.control import Status
from node_agent.settings import load_settings
from tests.support.brokers import drive

needs_mosquitto = pytest.mark.skipif(not shutil.which("mosquitto"), reason="Mosquitto is not installed")


@pytest.fixture
def stack():
    with ExitStack() as opened:
        yield opened


@pytest.fixture
def brokers(stack, tmp_path, monkeypatch):
    monkeypatch.setattr(itinerary, "RESTART_S", 0.2)
    monkeypatch.setattr(link_module, "STEADY_S", 0.5)
    return [stack.enter_context(LocalBroker(tmp_path)) for _ in range(3)]


def listed(brokers):
    return Broker(HOST, brokers[0].port, fallbacks=tuple(f"{HOST}:{each.port}" for each in brokers[1:]))


def meet(links, broker):
    drive(links, lambda: all(link.ready and link.broker.port == broker.port for link in links), "all to meet")


def test_a_restart_is_waited_for_and_silence_is_not():
    way = Itinerary(Broker("a", fallbacks=("b:1", "[::2]:2")))
    way.hung_up(100)
    way.failed(102, "A.")
    assert (way.current.host, way.problem) == ("a", None)
    way.failed(103.5, "A.")
    way.failed(103.6, "B.")
    assert (way.current.host, way.problem, len(way.better)) == ("::2", None, 2)
    way.failed(104, "C.")
    assert (way.current.host, way.problem) == ("a", "A. B. C.")


@needs_mosquitto
def test_links_end_on_the_first_live_broker_whenever_they_began(stack, brokers):
    first, second, third = brokers
    links = [stack.enter_context(closing(Link(listed(brokers), "a")))]
    meet(links, first)
    second.stop()
    first.stop()
    meet(links, third)
    assert f"{first.port} has failed" in links[0].detour
    second.start()
    links.append(stack.enter_context(closing(Link(listed(brokers), "b"))))
    meet(links, second)
    first.start()
    meet(links, first)
    assert [(link.connections, link.problem, link.detour) for link in links] == [
        (4, None, None),
        (2, None, None),
    ]
    for broker in brokers:
        broker.stop()
    drive(links, lambda: links[0].problem, "all to have failed")
    assert all(str(broker.port) in links[0].problem for broker in brokers)


@needs_mosquitto
def test_a_broker_that_keeps_crashing_draws_nobody_back(stack, brokers, monkeypatch):
    monkeypatch.setattr(link_module, "STEADY_S", 3.5)
    brokers[0].stop()
    link = stack.enter_context(closing(Link(listed(brokers), "a")))
    meet([link], brokers[1])
    for _ in range(3):
        brokers[0].start()
        until = time.monotonic() + 2.5
        drive([link], lambda until=until: time.monotonic() > until, "its short life")
        brokers[0].stop()
    assert (link.connections, link.broker.port) == (1, brokers[1].port)


@needs_mosquitto
def test_a_frozen_broker_is_left_without_a_second_try(stack, brokers, monkeypatch):
    monkeypatch.setattr(itinerary, "RESTART_S", 1000)
    link = stack.enter_context(closing(Link(listed(brokers), "a")))
    link.keepalive_s = 1
    meet([link], brokers[0])
    brokers[0].process.send_signal(signal.SIGSTOP)
    meet([link], brokers[1])


@needs_mosquitto
def test_the_doctor_tries_each_broker_and_goes_on_with_the_one_in_use(stack, brokers):
    brokers[0].stop()
    visit = stack.enter_context(closing(Visit(listed(brokers), "t", lambda: str(time.monotonic()).encode())))
    findings = list(visit.checks(None))
    assert visit.works
    for finding, level, place in zip(findings, ("warn", "ok", "ok"), (0, 2, 1), strict=False):
        assert (finding.level, str(brokers[place].port) in finding.text) == (level, True)


def test_a_new_fallback_reaches_the_certificate_and_the_nodes(tmp_path):
    section = {"host": "first.local", "security": "private"}
    path = write_node_files(load_network(write_network(tmp_path, 3, EASY, broker=section)), tmp_path)["n0"]
    released = {"host", "port", "tls", "ca_file", "username", "password_file"}
    assert set(tomllib.loads(path.read_text())["broker"]) == released
    section["fallbacks"] = ["second.local:8883", "[fd00::2]:1"]
    write_node_files(network := load_network(write_network(tmp_path, 3, EASY, broker=section)), tmp_path)
    hosts = [broker.host for broker in load_settings(path).broker.each()]
    assert hosts == ["first.local", "second.local", "fd00::2"]
    credentials = Credentials(network)
    assert all(serves(credentials.broker().certificate, host, credentials.ca()) for host in hosts)
    path.write_text(path.read_text().replace(":8883", ""))
    with pytest.raises(InputError, match="host:port"):
        load_settings(path)


@pytest.mark.parametrize(
    ("fallbacks", "words"),
    [
        (["b"], "host:port"),
        (["b:70000"], "host:port"),
        (["mqtt://b:1"], "host:port"),
        (["b:1", "B:1"], "a second time"),
        (["localhost:1"], "mix loopback"),
        ([f"b:{port}" for port in range(1, 10)], "at most 8"),
    ],
)
def test_a_bad_list_is_refused(tmp_path, fallbacks, words):
    with pytest.raises(InputError, match=words):
        load_network(
            write_network(
                tmp_path, 3, EASY, broker={"host": "a", "port": free_port(), "fallbacks": fallbacks}
            )
        )


def test_a_cluster_deals_out_its_nodes_and_the_nodes_of_a_dead_member(tmp_path):
    section = {"host": "a", "fallbacks": ["b:1883", "c:1883"], "cluster": True}
    network = load_network(write_network(tmp_path, 12, EASY, broker=section))
    files = write_node_files(network, tmp_path).values()
    ways = Counter("".join(each.host for each in load_settings(path).broker.each()) for path in files)
    assert ways == dict.fromkeys(("abc", "acb", "bac", "bca", "cab", "cba"), 2)
    way = Itinerary(network.broker())
    way.hung_up(0)
    way.failed(0, "A.")
    assert (way.current.host, way.better) == ("b", [])


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"fallbacks": ["b:1"]}, "three members"),
        ({"route_ports": [1, 2]}, "each of the 3"),
        ({"route_ports": [5, 1, 5]}, "that is free"),
        ({"route_ports": [5, 5, 5], "cluster": False}, "is for a cluster"),
    ],
)
def test_a_cluster_that_cannot_work_is_refused(tmp_path, keys, words):
    section = {"host": "a", "fallbacks": ["b:1", "c:1"], "cluster": True, **keys}
    with pytest.raises(InputError, match=words):
        load_network(write_network(tmp_path, 3, EASY, broker=section))


def test_a_cluster_retains_a_status_only_if_it_holds_another():
    retention, status = Retention(), Status("running", "ours", run="1")
    assert retention.is_news(status)
    assert not retention.is_news(status._replace(frame=7, absent=("b",)))
    status = status._replace(run="2")
    assert retention.is_news(status)
    retention.hear(status, retained=True)
    assert not retention.is_news(status)
    retention.hear(Status("offline", "ours"), retained=False)
    assert retention.is_news(status)
