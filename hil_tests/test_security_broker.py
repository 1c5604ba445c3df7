"""What a real Mosquitto lets through on the files that we write, and what is said when it does not."""

import shutil
import signal
import socket
import ssl
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta

import pytest

from gateway.security.certificates import new_authority, new_broker
from gateway.security.credentials import Credentials
from hil_tests.visitors import PRIVATE, Visitor
from node_agent.protocol.topics import Channel, Topics
from tests.support.tools import require

pytestmark = pytest.mark.local
TOPICS = Topics("test")


@pytest.fixture
def visit():
    require("mosquitto")
    with ExitStack() as stack:
        yield lambda *arguments: stack.enter_context(Visitor(*arguments))


def passages(net, visit):
    """Every login publishes on every topic. Returns each (sender, topic, receiver) that got through."""
    net.broker.start()
    logins = {name: visit(net.network.broker(name)) for name in net.network.access.logins}
    topics = [TOPICS.of(channel, name) for channel in Channel for name in (*logins, "stranger")]
    topics += [TOPICS.gateway, *TOPICS.for_readers, "cp/other/hood/n0", "cp/test/hood/n0/more", "elsewhere"]
    for visitor in logins.values():
        visitor.settle()
    for name, visitor in logins.items():
        assert all(visitor.link.publish(topic, name.encode()) for topic in topics)
        visitor.settle()
    for visitor in logins.values():
        visitor.settle()
    return {(got.payload.decode(), got.topic, name) for name in logins for got in logins[name].heard}


@pytest.mark.parametrize(
    ("algorithm", "size", "hears"),
    [
        ("dcsp", 2, {"n0": "n1", "n1": "n2", "n2": "n3", "n3": "n0"}),
        ("gdcsp", 2, {"n0": "n1", "n1": "n2", "n2": "n3", "n3": "n0"}),
        ("dcsp", 4, dict.fromkeys(("n0", "n1", "n2", "n3"), "n0 n1 n2 n3")),
        ("sp", 2, dict.fromkeys(("n0", "n1", "n2", "n3"), "")),
    ],
)
def test_exactly_what_the_topology_and_the_algorithm_need_gets_through(fleet, visit, algorithm, size, hears):
    """So no node votes under another's name, reads outside its neighborhood, or writes a configuration."""
    net = fleet(
        4, broker={**PRIVATE, "readers": ["red"]}, topology={"size": size}, pursuit={"algorithm": algorithm}
    )

    needed = {("gateway", TOPICS.gateway, "gateway")}
    needed |= {("gateway", f"cp/test/{topic}", "red") for topic in ("frames", "alarms", "alarm-state")}
    for node, heard in hears.items():
        needed |= {(other, f"cp/test/hood/{other}", node) for other in heard.split()}
        needed |= {(other, f"cp/test/all/{other}", node) for other in hears if algorithm == "gdcsp"}
        needed |= {("gateway", f"cp/test/{channel}/{node}", node) for channel in ("config", "chunk", "ack")}
        needed |= {(node, f"cp/test/status/{node}", receiver) for receiver in (node, "gateway")}
        needed |= {(node, f"cp/test/{channel}/{node}", "gateway") for channel in ("result", "raw")}
        needed |= {("gateway", f"cp/test/ask/{node}", receiver) for receiver in (node, "gateway")}
    # The gateway overhears its own asks, under any name.
    needed |= {("gateway", f"cp/test/ask/{name}", "gateway") for name in ("gateway", "red", "stranger")}
    assert passages(net, visit) == needed


def test_a_last_will_or_a_retained_message_is_no_way_round_the_acl(fleet, visit):
    net = fleet(2, broker=PRIVATE)
    net.broker.start()
    listener = visit(net.network.broker("n1"))
    listener.settle()
    for topic in ("cp/test/config/n1", "cp/test/hood/n0"):
        leaver = visit(net.network.broker("n0"), (topic, b"will"))
        leaver.settle()
        leaver.link.publish("cp/test/config/n1", b"retained", retain=True)
        # No topic may hold a control character, so the broker hangs up, and publishes the will.
        leaver.link.listen(["\x01"])
        leaver.until(lambda leaver=leaver: not leaver.link.connected, "the broker to hang up")
    listener.until(lambda: listener.heard, "the will that is allowed")
    latecomer = visit(net.network.broker("n1"))
    latecomer.settle()
    listener.settle()
    for visitor in (listener, latecomer):
        assert [got[:2] for got in visitor.heard] == [("cp/test/hood/n0", b"will")]


def test_each_way_of_being_kept_out_is_named(fleet, visit, tmp_path):
    net = fleet(2, broker=PRIVATE)
    net.broker.start()
    login = net.network.broker("n0")
    (tmp_path / "other.crt").write_bytes(new_authority("test").certificate_pem)
    cases = {
        "wants a login": login._replace(username=None, password_file=None),
        "passwords/n1 is wrong": login._replace(password_file=net.network.broker("n1").password_file),
        "refused the login of 'stranger'": login._replace(username="stranger"),
        "not trusted by the system's authorities": login._replace(ca_file=None),
        f"not trusted by {tmp_path}/other.crt": login._replace(ca_file=str(tmp_path / "other.crt")),
        "whether that port needs TLS": login._replace(tls=False),
    }
    for cause, broker in cases.items():
        assert cause in (refusal := visit(broker).refusal())
        assert login.password() not in refusal
    visit(login).settle()


@pytest.mark.parametrize(
    ("dates", "cause"),
    [
        ({"valid_from": datetime.now(UTC) + timedelta(days=2)}, "this clock is too old"),
        ({"life": timedelta(days=-2)}, "has expired by this clock"),
    ],
)
def test_a_certificate_outside_its_dates_blames_the_clock(fleet, visit, dates, cause):
    net = fleet(2, broker=PRIVATE)
    identity = new_broker(Credentials(net.network).authority(), "127.0.0.1", **dates)
    (net.folder / "broker" / "broker.crt").write_bytes(identity.certificate_pem)
    (net.folder / "broker" / "broker.key").write_bytes(identity.key_pem)
    net.broker.start()
    assert cause in visit(net.network.broker("n0")).refusal()


def test_a_certificate_for_another_host_is_named_and_configure_mends_it(fleet, visit, cli):
    net = fleet(2, broker=PRIVATE)
    config = net.folder / "broker" / "mosquitto.conf"
    config.write_text(config.read_text() + f"listener {net.broker.port} 127.0.0.2\n" + _tls_lines(config))
    net.broker.start()
    moved = net.network.broker("n0")._replace(host="127.0.0.2")
    assert "is not made out to 127.0.0.2" in visit(moved).refusal()

    net.broker.stop()
    net.edit(broker={"host": "127.0.0.2"})
    assert cli("configure", net.path).code == 0
    net.spawn("moved", [require("mosquitto"), "-c", config]).wait_to_say(" running")
    visit(moved).settle()


def _tls_lines(config):
    return "".join(line for line in config.read_text().splitlines(True) if line.startswith(("cert", "key")))


def test_tls_towards_an_open_broker_is_named(fleet, visit):
    net = fleet(2)
    net.broker.start()
    assert "check that this port speaks TLS" in visit(net.network.broker()._replace(tls=True)).refusal()


@pytest.mark.parametrize("step", ["restart", "reload"])
def test_a_revoked_login_is_cut_off_while_it_is_connected(fleet, visit, cli, tmp_path, step):
    net = fleet(3, broker=PRIVATE)
    net.broker.start()
    login = net.network.broker("n2")
    kept = shutil.copy(login.password_file, tmp_path / "kept")
    revoked, other = visit(login._replace(password_file=str(kept))), visit(net.network.broker("n0"))
    revoked.settle()

    assert cli("credentials", "revoke", "n2", net.path).code == 0
    take_effect(net, step)
    revoked.until(lambda: "revoked" in (revoked.link.problem or ""), "n2 to be turned away")
    assert revoked.link.connections == 1
    other.settle()

    assert cli("credentials", "add", "n2", net.path).code == 0
    take_effect(net, "restart")
    visit(login).settle()
    assert "revoked" in visit(login._replace(password_file=str(kept))).refusal()


def test_a_renewed_certificate_needs_nothing_of_the_nodes_and_a_renewed_ca_does(fleet, visit, cli, tmp_path):
    net = fleet(2, broker=PRIVATE)
    net.broker.start()
    login = net.network.broker("n0")
    as_deployed = login._replace(ca_file=str(shutil.copy(login.ca_file, tmp_path / "deployed.crt")))
    before = served_certificate(as_deployed)

    assert cli("credentials", "renew", net.path).code == 0
    take_effect(net, "restart")
    assert served_certificate(as_deployed) != before
    visit(as_deployed).settle()

    assert cli("credentials", "renew", "--authority", net.path).code == 0
    take_effect(net, "restart")
    assert "is not trusted" in visit(as_deployed).refusal()
    visit(login._replace(ca_file=str(net.nodes["n0"].settings.with_name("ca.crt")))).settle()


def served_certificate(broker):
    with socket.create_connection(broker[:2]) as plain:
        context = broker.tls_context()
        context.verify_flags |= ssl.VERIFY_X509_STRICT  # The default from Python 3.13.
        with context.wrap_socket(plain, server_hostname=broker.host) as stream:
            return stream.getpeercert(binary_form=True)


def take_effect(net, step):
    if step == "reload":
        net.broker.process.send_signal(signal.SIGHUP)
    else:
        net.broker.stop()
        net.broker.start()
