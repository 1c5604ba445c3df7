"""A gateway whose clock is wrong: what is marked, what is said, and what is corrected."""

import sqlite3
import subprocess
import time
from types import SimpleNamespace

import pytest

from gateway.network.run import describe_run
from gateway.service.committer import Committer
from gateway.service.roster import Reach, Roster
from gateway.store import machine_clock, redating, timekeeper
from gateway.store.alarms import read_alarms, set_alarms
from gateway.store.captures import Taken, store_window
from gateway.store.machine_clock import MachineClock
from gateway.store.stretches import copy_readings
from gateway.store.timekeeper import Timekeeper
from gateway.store.writer import LogWriter
from gateway.views.health import read_health
from node_agent.protocol.capture import Window
from node_agent.protocol.control import Batch
from node_agent.protocol.results import encode_result
from tests.support.logged import START, log_run
from tests.support.pump import pump, solved

HOUR, DAY = 3600, 86400
NETWORK = pump({"name": "loud", "band": [110, 130], "amplitude_above": 1e-6, "hold_s": 2})
RESULTS = solved(NETWORK, 1)[0].results


class Machine:
    """`true` is the seconds since `START`, and the clock is `off` from that."""

    knows_boot, forgets = True, False

    def __init__(self):
        self.true, self.off, self.booted, self.slept, self.synced = 0.0, 0.0, -100.0, 0.0, False

    @property
    def boot(self):
        return str(self.booted)

    def utc(self):
        return START + self.true + self.off

    def uptime(self):
        return self.true - self.booted

    def monotonic(self):
        return self.uptime() - self.slept

    def synchronized(self):
        return self.synced


class Site:
    """A gateway without a broker. Frame f truly begins f seconds after `START`."""

    def __init__(self, log, machine):
        self.log, self.machine, self.keep_days = log, machine, None
        self.boots, self.skews = dict.fromkeys(RESULTS, "first"), dict.fromkeys(RESULTS, 0.0)

    def start(self, **clock):
        vars(self.machine).update(clock)
        keeper, log = Timekeeper(self.log, self.machine), self.log
        keeper.start()
        if log.last_run() is None:
            log.begin_run(describe_run(NETWORK), lambda name: NETWORK.sensing(name).to_bytes())
            set_alarms(log.db, log.run(), NETWORK.alarms, log.now())
        self.roster = Roster(RESULTS, self.machine.monotonic())
        self.roster.reach = Reach(1, 10**7, firm=False)
        while log.news:
            kind, text = log.news.pop(0)
            self.roster.note(kind, None, text)
        self.committer = Committer(log, log.run(), self.roster, self.keep_days, keeper)
        return self

    def reboot(self, after, *, nodes_too=False, **clock):
        self.machine.true += after
        if nodes_too:
            self.boots = dict.fromkeys(RESULTS, str(self.machine.true))
        return self.start(booted=self.machine.true - 30, **clock)

    def work(self, seconds, backlog=(), **clock):
        vars(self.machine).update(clock)
        machine, token = self.machine, self.log.run().token
        for _ in range(seconds):
            frames, backlog = [*backlog, int(machine.true)], ()
            machine.true += 1
            for name, boot in self.boots.items():
                skew, result = self.skews[name], RESULTS[name]._replace(run=token, boot=boot)
                records = tuple(encode_result(result._replace(frame=f, began=f + skew)) for f in frames)
                self.committer.add(name, Batch(boot, machine.true + skew, records), machine.monotonic())
            self.committer.commit(machine.monotonic(), (), None)
        return self

    def column(self, query):
        return [value for (value,) in self.log.db.execute(query)]

    def errors(self, where="1"):
        return set(self.column(f"SELECT round(utc - frame - {START}) FROM frames WHERE {where}"))

    @property
    def marked(self):
        return self.column("SELECT frame FROM frames WHERE utc_estimated")

    @property
    def said(self):
        return " ".join(self.column("SELECT text FROM events WHERE kind = 'clock'"))

    @property
    def problem(self):
        return " ".join(text for text in read_health(self.log).problems if "clock" in text)

    def assert_true(self):
        assert (self.errors(), self.marked, self.problem) == ({0}, [], "")
        assert set(self.column(f"SELECT round(utc - frame - {START}) FROM results")) == {0}


@pytest.fixture
def site(tmp_path, monkeypatch):
    machine = Machine()
    monkeypatch.setattr(time, "monotonic", machine.monotonic)
    monkeypatch.setattr(time, "time", machine.utc)
    monkeypatch.setattr(timekeeper, "MachineClock", lambda: machine)
    with LogWriter(tmp_path / "log.db") as log:
        log.db.execute("PRAGMA synchronous = OFF")
        yield Site(log, machine)


@pytest.mark.parametrize("synced", [False, None])
def test_a_right_clock_that_nobody_vouches_for_is_trusted(site, synced):
    site.start(synced=synced).work(3).start().work(3).reboot(HOUR).work(20, backlog=[10, 11])
    site.reboot(DAY, nodes_too=True).work(20).work(3, off=0.3)
    site.assert_true()
    assert site.said == ""


def test_sleep_is_no_step_and_neither_is_a_restart_without_a_boot_id(site):
    site.start(knows_boot=False).work(3)
    site.boots = dict.fromkeys(RESULTS, "awake")
    site.work(3, true=HOUR, slept=HOUR).start().work(3).assert_true()
    assert site.column("SELECT count(*) FROM stretches WHERE boot NOT NULL") == [1]


@pytest.mark.parametrize("off", [-3 * DAY, -HOUR], ids=["behind the log", "fake-hwclock"])
def test_nodes_that_stayed_up_carry_the_time_across_a_reboot(site, off):
    site.start().work(5).reboot(HOUR, off=off).work(4, backlog=[5, 6])
    assert (site.errors(), site.marked) == ({0}, [5, 6, *range(HOUR + 5, HOUR + 9)])
    assert "behind" in site.said
    assert "behind the time that the log has kept" in site.problem
    site.work(4, off=0).assert_true()
    assert "agrees with the log again" in site.said


def test_when_all_lost_power_the_dates_stay_in_order_until_ntp_corrects_them(site):
    site.start().work(5).reboot(HOUR, nodes_too=True, off=-3 * DAY).work(4)
    assert "at least 3.0 days behind the log" in site.problem
    assert len(site.marked) == 4
    assert site.errors("utc_estimated") == {-HOUR - 1}
    site.work(4, off=0, synced=True).assert_true()


@pytest.mark.parametrize("why", ["no RTC", "it had NTP before"])
def test_an_unsynchronized_clock_is_doubted_where_it_has_no_reason_to_be_right(site, why):
    site.start(synced=why != "no RTC").work(3)
    site.reboot(HOUR, nodes_too=True, off=-HOUR, synced=False, forgets=why == "no RTC").work(3)
    assert "not been synchronized" in site.problem
    assert site.marked[-3:] == [HOUR + 3, HOUR + 4, HOUR + 5]
    site.reboot(60, off=-HOUR - 60).work(4).reboot(60, off=0, synced=True).work(12).assert_true()


@pytest.mark.parametrize("running", [True, False], ids=["while it runs", "between starts"])
@pytest.mark.parametrize("step", [365 * DAY, -40])
@pytest.mark.parametrize("synced", [True, False])
def test_a_step_is_marked_and_undone_when_the_clock_comes_back(site, step, running, synced):
    site.start(synced=synced).work(3)
    (site if running else site.start(off=step)).work(3, off=step)
    assert site.marked == [3, 4, 5]
    assert (site.errors("frame < 3"), site.errors("frame >= 3")) == ({0}, {max(step, 0)})
    assert f"{'forward' if step > 0 else 'back'}." in site.said
    assert site.problem
    site.work(4, off=0).assert_true()


def dates(site):
    db = site.log.db
    tables = "frames", "results", "captures", "clocks", "events WHERE kind != 'clock'"
    found = [utc for table in tables for utc in site.column(f"SELECT utc FROM {table}")]
    found += [*db.execute("SELECT started_utc, ended_utc FROM runs").fetchone()]
    found += [state.raised.utc for _, state in read_alarms(db)]
    columns = "span, start, track, frames, first_utc, last_utc, utc, tt, hz, amplitude"
    return found + [value for row in db.execute(f"SELECT {columns} FROM track_summaries") for value in row]


@pytest.mark.parametrize("off", [400 * DAY + 17, -50])
def test_a_corrected_log_is_the_one_that_a_right_clock_writes(site, tmp_path, monkeypatch, off):
    def live(site, off):
        site.start(true=0, off=off, synced=False).work(70)
        site.roster.note("problem", None, "Something happened.")
        window = Window(site.log.run().token, 70, 1.0, 1.0, (), False, b"")
        store_window(site.log.db, "request", "why", "a", Taken(window, site.log.now()))
        site.log.end_runs()
        site.work(1).work(3, off=0, synced=True).start().work(10)  # Stopped halfway through the correction.
        return dates(site)

    monkeypatch.setattr(redating, "_RESULTS_AT_ONCE", 45)
    with LogWriter(tmp_path / "right.db") as log:
        log.db.execute("PRAGMA synchronous = OFF")
        right = live(Site(log, site.machine), 0)
    assert live(site, off) == pytest.approx(right, abs=1e-3, rel=0)
    assert site.column("SELECT count(DISTINCT track) FROM track_summaries")[0] > 2
    assert "is synchronized. The dates that it got wrong move" in site.said


def test_the_drift_of_a_month_without_ntp_does_not_move_its_first_day(site):
    site.start().work(3).work(3, true=30 * DAY).work(4, off=60, synced=True)
    assert (site.errors("frame < 3"), site.marked, site.problem) == ({0}, [], "")


def test_one_node_with_a_false_clock_is_outvoted(site):
    site.start().work(3)
    site.skews[next(iter(RESULTS))] = 300 * DAY
    site.reboot(HOUR).work(20)
    assert (site.errors(), site.marked, site.said) == ({0}, [], "")


def test_a_log_from_before_the_stretches_is_a_witness_too(site):
    site.start().work(3)
    site.log.db.executescript(
        "DELETE FROM stretches; UPDATE clocks SET stretch = 0; UPDATE results SET stretch = 0"
    )
    site.reboot(HOUR, off=-3 * DAY).work(4)
    assert (site.errors(), len(site.marked)) == ({0}, 4)


def test_retention_deletes_nothing_by_a_doubted_clock_nor_what_that_dated(site):
    site.keep_days = 1
    site.start().work(1).work(1, true=DAY)
    for day in (2, 3, 4):
        site.work(1, true=day * DAY, off=9 * DAY)
    assert len(site.column("SELECT frame FROM frames")) == 5
    site.work(4, off=0)
    assert site.column(f"SELECT DISTINCT frame / {DAY} FROM frames") == [3, 4]

    site.reboot(HOUR, nodes_too=True, off=-DAY).work(2)
    site.reboot(DAY, nodes_too=True, off=0, synced=True).work(1).work(1, true=7 * DAY).work(1, true=8 * DAY)
    assert site.column(f"SELECT frame / {DAY} FROM frames") == [4, 4, 7, 8]
    assert len(site.marked) == 2


def test_a_commit_that_fails_loses_no_step(site, monkeypatch):
    def full(*_):
        raise sqlite3.OperationalError("database or disk is full")

    site.start().work(3)
    with monkeypatch.context() as patch:
        patch.setattr(site.log, "add_network_events", full)
        site.work(1, off=DAY)
    assert "stepped 24.0 hours forward" in site.work(2, backlog=[3]).said
    assert site.marked == [3, 4, 5]


def test_doubt_goes_with_the_readings_into_another_log(site, tmp_path):
    site.start(forgets=True).work(1)
    with LogWriter(tmp_path / "other.db") as other:
        copy_readings(site.log.db, other.db)
        query = "SELECT count(doubt) FROM clocks JOIN stretches ON id = stretch"
        assert other.db.execute(query).fetchone() == (len(RESULTS),)


def test_redate_takes_the_operators_word_beside_a_running_gateway(site, cli):
    site.start(off=-3 * DAY).work(3).work(3, off=0)
    assert site.marked == [3, 4, 5]
    assert "Dated 6 frames" in cli("log", "redate", site.log.path).err
    site.work(2).assert_true()
    assert "Dated 0 frames" in cli("log", "redate", site.log.path).err
    site.work(2).assert_true()


def test_redate_names_the_frames_that_it_cannot_reach_and_moves_them_as_told(site, cli):
    site.start(forgets=True, off=-HOUR - 30).work(3)
    site.machine.booted = 1.0
    assert "since this machine booted" in cli("log", "redate", site.log.path).err
    site.reboot(DAY, nodes_too=True, off=0).work(3)
    assert "--run 1 --first 0 --last 2 and --by" in cli("log", "redate", site.log.path).err
    assert cli("log", "redate", site.log.path, "--last", "2", "--by", "1h30s").code == 0
    site.assert_true()
    assert site.log.run().started_utc == START
    assert set(site.column(f"SELECT round(utc - monotonic - {START}) FROM clocks")) == {0}


@pytest.mark.parametrize(
    ("options", "text"),
    [
        ("--by soon", "no length of time"),
        ("--by -99999d", "before 1970"),
        ("--by 1d --first 9", "no such frames"),
        ("--by 1d --run 9", "9"),
        ("--first 1", "--by"),
    ],
)
def test_redate_refuses_nonsense_and_changes_nothing(site, cli, options, text):
    site.start().work(2)
    ran = cli("log", "redate", site.log.path, *options.split())
    assert (ran.code, text in ran.err, site.said) == (2, True, "")
    site.assert_true()


def test_redate_makes_no_summaries_for_frames_that_had_none(tmp_path, cli):
    log_run(tmp_path / "old.db", frames=2)
    with LogWriter(tmp_path / "old.db") as log:
        log.db.execute("DELETE FROM track_summaries")
        assert cli("log", "redate", log.path, "--by", "-2d").code == 0
        assert log.db.execute("SELECT min(utc) FROM frames").fetchone() == (START - 2 * DAY,)
        assert not log.db.execute("SELECT * FROM track_summaries").fetchall()


@pytest.mark.parametrize(
    ("state", "bound", "printed", "answer"),
    [(0, 500, "", True), (5, 16_000_000, "", False), (-1, 0, "yes\n", True), (-1, 0, "", None)],
)
def test_the_kernel_is_asked_and_systemd_where_that_is_forbidden(monkeypatch, state, bound, printed, answer):
    def adjtimex(timex):
        assert not any(timex)  # Anything else would set the clock.
        timex[3] = bound
        return state

    monkeypatch.setattr(machine_clock.sys, "platform", "linux")
    monkeypatch.setattr(machine_clock.ctypes, "CDLL", lambda _: SimpleNamespace(adjtimex=adjtimex))
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: SimpleNamespace(stdout=printed))
    assert MachineClock().synchronized() is answer
