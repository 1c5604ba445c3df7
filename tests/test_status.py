"""`copursuit status` and the metrics, on what the gateway's own committer writes."""

import json
import time

import pytest
import tomlkit
from prometheus_client.parser import text_string_to_metric_families

from gateway.service.committer import Committer
from gateway.service.roster import STALE_S, Roster
from gateway.store.writer import LogWriter
from gateway.views.health import SILENT_S
from gateway.views.page.app import create_app
from hil_tests.networks import EASY
from node_agent.protocol.control import Status
from tests.support.logged import log_run

NAMES = ["north", "south-2", "east"]
LIVE_VALUES = ("version", "dictionary", "sensor_rate", "spool_bytes", "rounds_missed", "counters")


class Bench:
    """A gateway without a broker, whose nodes say what the test tells them to."""

    def __init__(self, log):
        self.log, self.run = log, log.run()
        self.restart()

    def restart(self):
        self.roster = Roster(NAMES, time.monotonic())
        self.committer = Committer(self.log, self.run, self.roster, None)

    def hear(self, *names, ago=0.0, **changes):
        for name in names:
            digest = self.run.spec.nodes[name].dictionary
            status = Status("running", "1", "1.2.3", run=self.run.token, dictionary=digest, frame=4)
            self.roster.update(name, status._replace(**changes), time.monotonic() - ago)
            self.committer.touch(name, 0.0, urgent=False)

    def write(self, ago=0.0, waiting=(), problem=None, **how):
        self.committer.commit(time.monotonic() - ago, waiting, problem, **how)


@pytest.fixture
def bench(tmp_path):
    log_run(tmp_path / "test.db")
    with LogWriter(tmp_path / "test.db") as log:
        bench = Bench(log)
        bench.hear(*NAMES, sensor_rate=1279.5, spool_bytes=2500, counters={"rounds-missed": 7})
        yield bench


@pytest.fixture
def look(cli, bench):
    def call():
        ran = cli("status", bench.log.path, "--json")
        health = json.loads(ran.out)
        assert ran.code == (0 if health["ok"] else 1)
        assert health["ok"] == (not health["problems"])
        return health, {node["name"]: node for node in health["nodes"]}

    return call


def samples(bench):
    text = create_app(bench.log.path, None).test_client().get("/metrics").text
    families = text_string_to_metric_families(text)
    return {(s.name, *s.labels.values()): s.value for family in families for s in family.samples}


def test_a_healthy_network_is_a_table_and_exit_code_0(bench, cli, monkeypatch):
    bench.write()
    monkeypatch.chdir(bench.log.path.parent)
    bench.log.path.with_name("network.toml").write_text(tomlkit.dumps({**EASY, "nodes": {"north": {}}}))

    ran = cli("status")

    assert ran.code == 0
    row = next(line for line in ran.out.splitlines() if line.startswith("north")).split()
    digest = bench.run.spec.nodes["north"].dictionary[:8]
    assert row[:2] + row[5:] == [
        "north",
        "running",
        "1.2.3",
        digest,
        "ok",
        "1,279.5",
        "Hz",
        "2.5",
        "kB",
        "7",
        "-",
    ]
    assert ran.out.strip().endswith("All is well.")


def test_a_node_that_announced_a_rare_heartbeat_is_not_lost_meanwhile(bench, look):
    bench.hear("east", ago=290.0, heartbeat_s=300.0)
    bench.write()

    assert look()[0]["problems"] == []


@pytest.mark.parametrize("how", [{"state": "offline"}, {"ago": STALE_S + 1}], ids=["will", "silence"])
def test_a_lost_node_is_offline_and_shows_no_old_value(bench, look, how):
    bench.hear("east", sensor_rate=1280.0, **how)
    bench.hear("north", absent=("east",))
    bench.write()

    health, nodes = look()

    assert health["problems"] == ["east is offline."]
    assert [node["level"] for node in nodes.values()] == ["ok", "ok", "down"]
    assert nodes["east"]["last_seen"] is not None
    assert {nodes["east"][key] for key in LIVE_VALUES} == {None}


@pytest.mark.parametrize(
    ("how", "state"),
    [
        ({"ago": SILENT_S + 1}, "silent"),
        ({"running": False}, "stopped"),
        ({"problem": "The broker hung up."}, "cut-off"),
        ({"ended": True}, "ended"),
    ],
)
def test_without_a_gateway_that_hears_nothing_is_known_of_the_nodes(bench, look, how, state):
    bench.write(**how)

    health, nodes = look()

    assert (health["gateway"], len(health["problems"])) == (state, 1)
    assert {node["state"] for node in nodes.values()} == {"unknown"}
    assert {node[key] for node in nodes.values() for key in LIVE_VALUES} == {None}
    assert samples(bench) == {("copursuit_ok",): 0, ("copursuit_gateway_up",): 0, ("copursuit_run",): 1}


def test_a_log_from_another_boot_is_never_live(bench, look):
    bench.write()
    bench.log.db.execute("UPDATE gateway SET boot = 'another', seen_utc = seen_utc - 3600")

    assert look()[0]["gateway"] == "silent"


def test_a_step_of_the_wall_clock_changes_nothing(bench, look):
    bench.write()
    for table in ("gateway", "nodes"):
        bench.log.db.execute(f"UPDATE {table} SET seen_utc = seen_utc - 365 * 86400")

    assert look()[0]["ok"]


def test_a_restarted_gateway_says_for_whom_it_waits(bench, look, cli):
    bench.write()
    bench.restart()
    bench.hear("north", state="ready")
    bench.hear("south-2", state="fetching", have=bench.run.spec.nodes["south-2"].dictionary_bytes // 2)
    bench.write(waiting=["south-2", "east"])

    health, nodes = look()

    assert (health["gateway"], health["waiting_for"]) == ("waiting", ["south-2", "east"])
    assert [node["state"] for node in nodes.values()] == ["ready", "fetching", "offline"]
    assert nodes["south-2"]["fetched"] == pytest.approx(0.5, abs=0.01)
    assert "the gateway waits for south-2, east." in cli("status", bench.log.path).out


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"problems": ("The port \x1b[2J[bold]is gone.",)}, "north: The port  [2J[bold]is gone."),
        ({"run": "f" * 16, "dictionary": "0" * 64}, "00000000 stale"),
        ({"absent": ("east",)}, "north: It does not hear east."),
        ({"state": "failed"}, "north: It cannot take part"),
        ({"frame": 5004}, "The log is 5,000 frames behind"),
    ],
)
def test_a_node_that_is_alive_but_unwell_fails_the_check(bench, cli, changes, words):
    bench.hear("north", **changes)
    bench.write()

    ran = cli("status", bench.log.path)

    assert ran.code == 1
    assert words in ran.out


def test_the_metrics_have_no_sample_for_what_is_not_known(bench):
    bench.hear("east", state="offline")
    bench.write()

    found = samples(bench)

    assert [found["copursuit_node_up", name] for name in NAMES] == [1, 1, 0]
    assert [found.get(("copursuit_node_spool_bytes", name)) for name in NAMES] == [2500, 2500, None]
    assert found["copursuit_node_events_total", "rounds-missed", "north"] == 7
    assert [found[f"copursuit_{name}",] for name in ("ok", "frame", "frame_agreement_ratio")] == [0, 3, 1]
    assert [found["copursuit_tone_hertz", place] for place in "012"] == [50, 120, 335]
    tracks = {hz: key[1] for key, hz in found.items() if key[0] == "copursuit_track_hertz"}
    assert sorted(tracks) == [50, 120, 335]
    assert found["copursuit_track_amplitude", "south-2", tracks[120]] == pytest.approx(1200, rel=0.01)
    assert found["copursuit_track_local", tracks[120]] == 0


@pytest.mark.parametrize("command", ["status", "serve", "report"])
def test_what_is_no_log_is_refused(cli, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes.db").write_text("Not a database, but long enough to be taken for one. " * 9)

    assert "no network.toml" in cli(command).error()
    assert "no log at absent.db" in cli(command, "absent.db").error()
    assert "is no log" in cli(command, "notes.db").error()
