"""`init`, `configure` and `credentials`, as far as files show. The broker's part is in hil_tests."""

import io
import subprocess
import tomllib
from datetime import UTC, datetime
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.x509.verification import PolicyBuilder, Store

from gateway.network.config import load_network
from gateway.security.credentials import Credentials
from hil_tests.networks import EASY, write_network
from node_agent.mqtt.broker import Broker
from node_agent.settings import load_settings
from tests.support.tools import require

PRIVATE = {"security": "private"}


@pytest.fixture
def path(cli, tmp_path):
    assert cli("init", tmp_path, "--nodes", 3, "--host", "192.0.2.7").code == 0
    assert cli("configure", tmp_path / "network.toml").code == 0
    return tmp_path / "network.toml"


def contents(folder):
    return {str(file.relative_to(folder)): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def changed_by(cli, path, *command):
    before = contents(path.parent)
    assert (ran := cli(*command, path)).code == 0, ran.err
    after = contents(path.parent)
    return {name for name in before.keys() | after.keys() if before.get(name) != after.get(name)}


def test_init_is_secure_unless_told_otherwise(cli, path, tmp_path):
    broker = load_settings(path.parent / "nodes" / "node2" / "node.toml").broker
    assert (broker.port, broker.tls, broker.username) == (8883, True, "node2")
    assert len({load_network(path).broker(name).password() for name in ("gateway", "node1", "node2")}) == 3

    assert "Whoever can reach" in cli("init", tmp_path / "open" / "n.toml", "--security", "open").err
    assert list(contents(tmp_path / "open")) == ["n.toml"]
    assert load_network(tmp_path / "open" / "n.toml").broker() == Broker("127.0.0.1", 1883)


def test_init_leaves_another_networks_credentials_alone(cli, path):
    before = contents(path.parent)
    assert "belongs to another network" in cli("init", path.with_name("second.toml")).error()
    assert contents(path.parent) == before


def test_a_nodes_folder_works_wherever_it_is_copied(path, tmp_path):
    moved = (path.parent / "nodes" / "node1").rename(tmp_path / "board")
    broker = load_settings(moved / "node.toml").broker
    assert (broker.ca_file, broker.password_file) == (str(moved / "ca.crt"), str(moved / "password"))
    assert broker.password() == load_network(path).broker("node1").password()


def test_git_sees_only_network_toml(path):
    git = [require("git"), "-C", path.parent]
    subprocess.run([*git, "init", "--quiet"], check=True)
    listed = subprocess.run(
        [*git, "status", "--porcelain", "-uall"], check=True, capture_output=True, text=True
    )
    assert listed.stdout == "?? network.toml\n"


@pytest.mark.parametrize("year", [1970, datetime.now(UTC).year + 9])
def test_the_certificates_hold_for_a_clock_in_1970_and_for_years_to_come(path, year):
    credentials = Credentials(load_network(path))
    policy = PolicyBuilder().store(Store([credentials.ca()])).time(datetime(year, 1, 1, tzinfo=UTC))
    verifier = policy.build_server_verifier(x509.IPAddress(ip_address("192.0.2.7")))
    assert verifier.verify(credentials.broker().certificate, [])[-1] == credentials.ca()


def test_each_command_changes_only_what_it_must(cli, path):
    assert changed_by(cli, path, "configure") == set()
    certificate = {"credentials/broker.pem", "broker/broker.crt", "broker/broker.key"}
    assert changed_by(cli, path, "credentials", "renew") == certificate
    password = {"credentials/passwords/node1", "nodes/node1/password", "broker/passwords"}
    assert changed_by(cli, path, "credentials", "renew", "--login", "node1") == password
    reader = {"network.toml", "credentials/passwords/red", "broker/passwords", "broker/acl"}
    assert changed_by(cli, path, "credentials", "add", "--reader", "red") == reader
    assert changed_by(cli, path, "credentials", "revoke", "red") == reader


def test_configure_closes_a_secret_that_was_opened_to_others(cli, path):
    files = [
        path.parent / name
        for name in ("nodes/node1/password", "credentials/ca.key", "credentials/passwords/node2")
    ]
    for file in files:
        file.chmod(0o644)
    assert changed_by(cli, path, "configure") == set()
    assert {file.stat().st_mode & 0o777 for file in files} == {0o600}


def test_the_broker_listens_beyond_loopback_only_when_nodes_need_that(cli, path):
    config = path.parent / "broker" / "mosquitto.conf"
    assert "\nlistener 8883\n" in config.read_text()
    path.write_text(
        path.read_text().replace("192.0.2.7", "localhost").replace("# installed_at", "installed_at")
    )
    assert cli("configure", path).code == 0
    assert "\nlistener 8883 127.0.0.1\n" in config.read_text()
    assert "\nacl_file /etc/mosquitto/copursuit/acl\n" in config.read_text()
    assert "user root" not in config.read_text()


def test_adding_and_revoking_keep_the_rest_of_the_file(cli, path):
    comments = [line for line in path.read_text().splitlines() if "#" in line]
    assert cli("credentials", "add", "node4", path, "--host", "pi@four").code == 0
    assert load_network(path).file.nodes["node4"].host == "pi@four"
    for name in ("node1", "node4"):
        assert cli("credentials", "revoke", name, path).code == 0
    assert load_network(path).names == ("node2", "node3")
    assert {*comments, '# host = "pi@four"'} <= set(path.read_text().splitlines())
    assert "node4" not in (path.parent / "broker" / "passwords").read_text()


@pytest.mark.parametrize(
    "nodes",
    [
        "[nodes]\na = {}\nb = { m = 50 }\n",
        "[nodes]\na.m = 48\nb.m = 50\n",
        "[nodes.a]\n[log]\n[nodes.b]\n[nodes.a.sensor]\n",
    ],
    ids=["inline", "dotted", "scattered"],
)
def test_nodes_may_be_written_in_any_of_tomls_ways(cli, tmp_path, nodes):
    path = write_network(tmp_path, None, EASY, broker=PRIVATE)
    path.write_text(f"\ufeff{path.read_text()}\n{nodes}".replace("\n", "\r\n"))
    assert cli("credentials", "add", "c", path, "--host", "pi@c").code == 0
    assert cli("credentials", "revoke", "a", path).code == 0
    assert {name: node.host for name, node in load_network(path).file.nodes.items()} == {
        "b": None,
        "c": "pi@c",
    }


def test_a_node_that_holds_the_topology_together_is_locked_out_all_the_same(cli, tmp_path):
    line = {"a": ["b"], "b": ["a", "c"], "c": ["b"]}
    nodes = {name: {"listens_to": heard, "host": f"pi@{name}"} for name, heard in line.items()}
    path = write_network(tmp_path, nodes, EASY, broker=PRIVATE, topology={"kind": "explicit"})
    assert cli("configure", path).code == 0
    old = load_network(path).broker("b").password()

    assert "disconnected" in cli("credentials", "revoke", "b", path).err
    network = load_network(path)
    assert network.broker("b").password() != old
    assert network.file.nodes["b"].host is None
    assert cli("credentials", "revoke", "c", path).code == 0
    assert tomllib.loads(path.read_text())["nodes"]["b"]["listens_to"] == ["a"]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        (("add", "node1"), "already"),
        (("add", "gateway"), "already"),
        (("add", "../ca.key"), "cannot name a login"),
        (("add", "x\nuser gateway"), "cannot name a login"),
        (("add", "x", "--host", "a\tb"), "control characters"),
        (("revoke", "../ca.key"), "has no login"),
        (("revoke", "gateway"), "renew --login gateway"),
        (("renew", "--login", "node1", "--login", "nobody"), "has no login"),
        (("password", "node1"), "makes its own passwords"),
    ],
)
def test_a_bad_command_changes_nothing(cli, path, command, words):
    before = contents(path.parent)
    assert words in cli("credentials", *command, path).error()
    assert contents(path.parent) == before


@pytest.mark.parametrize(
    ("name", "remedy"),
    [("ca.crt", "renew --authority"), ("ca.key", "renew --authority"), ("broker.pem", "renew")],
)
def test_a_damaged_file_is_named_with_a_remedy_that_works(cli, path, name, remedy):
    (path.parent / "credentials" / name).write_bytes(bytes(200))
    command = ("credentials", "renew") if name == "ca.key" else ("configure",)
    assert f"{name} is missing or damaged" in (said := cli(*command, path).error())
    assert said.endswith(f"`copursuit credentials {remedy}`.")
    assert cli("credentials", *remedy.split(), path).code == 0


def test_an_emptied_password_never_becomes_a_login(cli, path):
    for damage in (b"", bytes(49)):
        (path.parent / "credentials" / "passwords" / "node1").write_bytes(damage)
        assert "passwords/node1" in cli("configure", path).error()
    assert cli("credentials", "renew", "--login", "node1", path).code == 0


def test_the_cas_key_can_be_kept_elsewhere_until_a_renewal(cli, path):
    (path.parent / "credentials" / "ca.key").unlink()
    assert not {
        name
        for name in changed_by(cli, path, "credentials", "add", "new")
        if name.startswith("credentials/ca")
    }


def test_an_existing_brokers_passwords_come_from_standard_input(cli, tmp_path, monkeypatch):
    path = tmp_path / "network.toml"
    assert cli("init", path, "--nodes", 1, "--security", "external").code == 0
    assert "copursuit credentials password" in cli("configure", path).error()
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO("sëcret word\r\n\xff\x00\n".encode())))
    assert cli("credentials", "password", "node1", path).code == 0
    assert "no password" in cli("credentials", "password", "node1", path).error()
    assert cli("configure", path).code == 0
    broker = load_settings(tmp_path / "nodes" / "node1" / "node.toml").broker
    assert (broker.tls, broker.ca_file, broker.password()) == (True, None, "sëcret word")
    assert "existing broker" in cli("credentials", "revoke", "node1", path).error()


@pytest.mark.parametrize(
    ("broker", "words"),
    [
        ({"username": "me"}, 'set broker.security = "external"'),
        ({**PRIVATE, "tls": False}, 'set broker.security = "external"'),
        ({"security": "external", "tls": False, "ca_file": "ca.pem"}, "no use without TLS"),
        ({**PRIVATE, "readers": ["n0"]}, "a name that is taken"),
        ({**PRIVATE, "credentials": "."}, "a folder of their own"),
        ({**PRIVATE, "host": "a..b"}, "a host name or an address"),
        ({**PRIVATE, "installed_at": "etc"}, "absolute path"),
    ],
)
def test_keys_that_would_not_do_what_they_say_are_refused(cli, tmp_path, broker, words):
    assert words in cli("configure", write_network(tmp_path, 2, EASY, broker=broker)).error()
