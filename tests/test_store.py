"""The log: what is stored once, how it is dated, and what retention deletes."""

import sqlite3
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from gateway.lab.simulation import Simulation
from gateway.network.config import Network
from gateway.network.run import describe_run
from gateway.service.collector import Collector
from gateway.service.committer import Committer
from gateway.service.roster import Roster
from gateway.store.dating import Dating
from gateway.store.machine_clock import MachineClock
from gateway.store.reader import LogReader
from gateway.store.retention import prune
from gateway.store.writer import LogWriter
from hil_tests.networks import EASY
from node_agent.errors import CopursuitError, InputError
from node_agent.protocol.control import Batch
from node_agent.protocol.results import GUESSED, Result, RoundLog, encode_result, pack_measurements
from node_agent.sensors.base import Reading
from tests.support.logged import store

DAY = 86400
NOON = 20_000 * DAY + DAY // 2


class Desk:
    """The gateway's side of a run of nodes a and b. Its monotonic clock read 0 at `NOON`."""

    def __init__(self, log, **sections):
        network = Network({**EASY, "nodes": {"a": {}, "b": {}}, **sections}, Path("network.toml"))
        self.log, self.counters, self.dating = log, Counter(), Dating(log.db)
        with log.transaction():
            self.run = log.begin_run(describe_run(network), lambda name: network.sensing(name).to_bytes())
        self.collector = Collector(log, self.dating, self.counters)

    def result(self, frame, **fields):
        plain = Result(
            self.run.token, frame, (1, 2, 3), (1.0, 2.0, 0.1), 0.9, "converged", (), 1, 40, boot="one"
        )
        return plain._replace(**fields)

    def deliver(self, node, *results, now=0.0, theirs=0.0, boot="one"):
        """Returns the numbers of the frames that this settles."""
        records = tuple(each if isinstance(each, bytes) else encode_result(each) for each in results)
        with self.log.transaction():
            self.dating.read(node, boot, theirs, now)
            self.dating.save(NOON)
            self.collector.store(node, Batch(boot, theirs, records), now, NOON)
            return [frame.number for _, frame in self.collector.settle(now)]

    def column(self, query):
        return [value for (value,) in self.log.db.execute(query)]


@pytest.fixture
def desk(tmp_path):
    with LogWriter(tmp_path / "a #1?.db") as log:
        yield Desk(log)


def test_a_result_comes_back_as_it_was_sent_and_is_stored_once(desk):
    rounds = (RoundLog((3, 1, 2), (1, 2, 3), 0.25, ("b",), 20, 40, 900),)
    sent = desk.result(0, log=rounds, flags=("clipped",), measurements=pack_measurements([0.1] * 48))
    desk.deliver("a", sent)
    desk.deliver("a", sent)
    with LogReader(desk.log.path) as reader:
        (stored,) = reader.results(reader.run(), 0, details=True).values()
    assert stored._replace(tones=()) == sent._replace(boot="")
    assert [tone.hz for tone in stored.tones] == pytest.approx([(5 + 2 * 10) / 3])
    assert desk.counters == {"results": 1, "repeated": 1}
    assert desk.log.db.execute("SELECT * FROM rounds").fetchall() == [
        (1, 0, "a", 0, "[3,1,2]", "[1,2,3]", 0.25, '["b"]', 20, 40, 900)
    ]


def test_a_frame_waits_for_every_node_but_not_for_ever_and_takes_in_a_late_result(desk):
    assert desk.deliver("a", desk.result(0), desk.result(1)) == []
    assert desk.deliver("b", desk.result(0)) == [0]
    assert desk.deliver("a", desk.result(2), now=1000.0) == [1, 2]
    assert desk.column("SELECT missing FROM frames") == ["[]", '["b"]', '["b"]']
    assert desk.deliver("b", desk.result(1), now=1001.0) == []
    assert desk.column("SELECT missing FROM frames") == ["[]", "[]", '["b"]']


def test_a_thrifty_frame_waits_for_the_results_that_a_node_still_gathers(tmp_path):
    with LogWriter(tmp_path / "log.db") as log:
        desk = Desk(log, radio={"thrifty": True}, timing={"period": 1.0, "deadline": 0.5})
        desk.deliver("a", desk.result(0))
        desk.deliver("b", desk.result(0))
        assert desk.deliver("a", *map(desk.result, range(1, 20)), now=19.0) == []
        assert desk.deliver("b", *map(desk.result, range(1, 30)), now=29.0) == list(range(1, 20))


def test_a_result_that_fits_no_run_is_kept_aside(desk):
    desk.deliver("a", desk.result(0, run="f" * 16), b"\x00damaged", desk.result(1, support=(1, 2, 999)))
    assert (desk.column("SELECT count(*) FROM strays"), desk.column("SELECT frame FROM results")) == ([3], [])


def test_a_result_spooled_for_three_weeks_on_a_fast_crystal_is_dated_truly(desk):
    def theirs(seconds):
        return 5000 + seconds * (1 + 80e-6)

    desk.deliver("a", theirs=theirs(0))
    desk.deliver("a", desk.result(0, began=theirs(10 * DAY)), now=21 * DAY, theirs=theirs(21 * DAY))
    assert desk.column("SELECT utc FROM results") == [pytest.approx(NOON + 10 * DAY, abs=0.001, rel=0)]


def test_a_boot_that_the_gateway_never_met_is_dated_by_the_other_nodes_or_by_counting(desk):
    desk.deliver("a", *(desk.result(frame, boot="unseen") for frame in (0, 10)), boot="later")
    desk.deliver("b", desk.result(0, began=40.0), theirs=100.0)
    desk.deliver("b", now=1000.0, theirs=1100.0)
    assert desk.log.db.execute("SELECT utc, utc_estimated FROM frames").fetchall() == [
        (NOON - 60, 0),
        (NOON - 60 + 10 * 0.2, 1),
    ]


@pytest.mark.parametrize(
    ("today", "kept"),
    [(5, [3, 4, 5]), (400, [4, 5]), (-400, [0, 1, 2, 3, 4, 5])],
    ids=["steady", "clock a year ahead", "clock a year back"],
)
def test_retention_keeps_whole_days_that_have_data(desk, today, kept):
    for day in range(6):
        for node in "ab":
            desk.deliver(node, desk.result(day, began=day * DAY), now=day * DAY, theirs=day * DAY)
    while prune(desk.log.db, 2, NOON + today * DAY):
        pass
    assert (
        desk.column("SELECT frame FROM frames") == desk.column("SELECT DISTINCT frame FROM results") == kept
    )


def log_days(desk, days):
    """A frame on each of these days."""
    for frame, day in enumerate(days, desk.log.last_frame(desk.run) + 1):
        store(desk.log, desk.run, dict.fromkeys("ab", desk.result(frame)), NOON + day * DAY)


def days_left(desk):
    return desk.column(f"SELECT round((utc - {NOON}) / {DAY}) FROM frames ORDER BY frame")


@pytest.mark.parametrize(
    ("days", "kept"),
    [
        ([0, 1, 900, 2, 3, 4, 5], [900, 3, 4, 5]),
        ([0, 1, 2, 3, 4, 900, 5], [3, 4, 900, 5]),
        ([*range(100, 106), *range(6)], [*range(100, 106), *range(6)]),
        ([100, 101, 102, *range(6)], [100, 101, 102, 2, 3, 4, 5]),
    ],
    ids=["one wrong date", "one wrong date, just now", "the clock went back", "and stayed there"],
)
def test_retention_goes_on_beside_dates_in_the_future(desk, days, kept):
    log_days(desk, days)
    prune(desk.log.db, 2, NOON + 5 * DAY)
    assert days_left(desk) == kept


def test_retention_keeps_the_latest_event_of_each_atom_and_node_in_each_run(desk):
    log_days(desk, range(6))
    desk.log.db.execute("DELETE FROM events")
    stale = [(1, 0, "appeared", 7, None), (1, 0, "disagrees", None, "a"), (1, 0, "appeared", 9, None)]
    latest = [(1, 1, "vanished", 7, None), (1, 1, "appeared", 8, None), (2, 1, "appeared", 7, None)]
    latest += [(1, 1, "agrees", None, "a"), (1, 1, "disagrees", None, "b")]
    recent = [(1, 4, "vanished", 9, None), (1, 5, "appeared", 9, None)]
    query = (
        f"INSERT INTO events (run, frame, kind, atom, node, utc) VALUES (?, ?, ?, ?, ?, {NOON} + ?2 * {DAY})"
    )
    desk.log.db.executemany(query, stale + latest + recent)
    desk.log.add_network_events(desk.run, [(NOON, "online", "a", "a is online.")])
    prune(desk.log.db, 2, NOON + 5 * DAY)
    assert (
        desk.log.db.execute("SELECT run, frame, kind, atom, node FROM events").fetchall() == latest + recent
    )


@pytest.mark.parametrize(("keep_days", "first", "later"), [(2, 3, 4), (None, 0, 0)])
def test_the_gateway_prunes_when_it_starts_and_as_it_goes_on(desk, monkeypatch, keep_days, first, later):
    committer = Committer(desk.log, desk.run, Roster("ab", 0.0), keep_days)
    for today, days, oldest in ((5, range(6), first), (6, [6], later)):
        log_days(desk, days)
        monkeypatch.setattr(time, "time", lambda today=today: NOON + today * DAY)
        monkeypatch.setattr(MachineClock, "uptime", lambda _, today=today: today * DAY)
        committer.commit(today * DAY, (), None)
        assert days_left(desk) == [*range(oldest, today + 1)]


def test_a_commit_is_synced_in_a_new_log_and_in_one_opened_again(tmp_path):
    for _ in range(2):
        with LogWriter(tmp_path / "log.db") as log:
            modes = log.db.execute("SELECT * FROM pragma_synchronous, pragma_journal_mode").fetchone()
        assert modes == (2, "wal")  # 2 is FULL.


def test_a_frame_is_dated_by_the_start_of_its_window_at_the_middle_node_that_is_sure(desk):
    desk.deliver("a", desk.result(0, began=40.0), desk.result(1, began=50.0), theirs=100.0)
    desk.deliver("b", desk.result(0, began=41.0), desk.result(1, began=9.0, flags=(GUESSED,)), theirs=100.0)
    assert desk.column(f"SELECT utc - {NOON} FROM results ORDER BY node, frame") == [-60, -50, -59, -91]
    assert desk.column(f"SELECT utc - {NOON} FROM frames") == [-59.5, -50]


def test_one_node_with_a_wrong_time_does_not_move_a_frame(desk):
    for node, utc in zip("abc", (NOON, NOON + 1, NOON + DAY), strict=True):
        desk.log.add_result(desk.run, node, desk.result(0), utc)
    desk.collector.settle(0.0, everything=True)
    assert desk.column("SELECT utc FROM frames") == [NOON + 1]


def test_events_take_the_norms_of_a_users_matrix_into_account_in_the_log_as_in_memory(tmp_path):
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((40, 100))
    matrix[:, 7] *= 1e4
    np.save(tmp_path / "a.npy", matrix)
    table = {**EASY, "signal": {"window": 100}, "pursuit": {"k": 2}, "sensor": {"kind": "planted"}}
    table |= {
        "dictionary": {"kind": "file", "file": "a.npy", "basis": "identity"},
        "nodes": {"a": {}, "b": {}},
    }
    network = Network(table, tmp_path / "network.toml")
    spec, sensings = describe_run(network), {name: network.sensing(name) for name in "ab"}
    simulation, signal = Simulation(spec, sensings), matrix[:, 7] * 1e-4 + matrix[:, 30]
    with LogWriter(tmp_path / "log.db") as log:
        run = log.begin_run(spec, lambda name: sensings[name].to_bytes())
        for number in range(3):
            readings = {name: Reading(signal + 0.1 * rng.standard_normal(40)) for name in "ab"}
            frame = simulation.frame(number, readings)
            for name, result in frame.results.items():
                log.add_result(run, name, result, NOON)
        Collector(log, Dating(log.db), Counter()).settle(0.0, everything=True)
        assert [event.atom for event in frame.events] == [7, 30]
        assert log.signal_events(run) == tuple(frame.events)


def test_a_damaged_dictionary_does_not_stop_the_logging(desk):
    desk.log.db.execute("UPDATE dictionaries SET data = x'00'")
    desk.deliver("a", desk.result(0))
    assert desk.deliver("b", desk.result(0)) == [0]


def test_a_log_has_one_writer(desk):
    with pytest.raises(CopursuitError, match="Another gateway is writing"):
        LogWriter(desk.log.path)


@pytest.mark.parametrize("opener", [LogReader, LogWriter])
def test_a_file_that_is_no_log_of_this_release_is_refused_and_left_alone(tmp_path, opener):
    text, foreign, newer = (tmp_path / name for name in ("notes.txt", "theirs.db", "newer.db"))
    text.write_text("Field notes. " * 20)
    LogWriter(newer).close()
    for path, statement in ((foreign, "CREATE TABLE mine (x)"), (newer, "PRAGMA user_version = 99")):
        with closing(sqlite3.connect(path, isolation_level=None)) as db:
            db.execute(statement)
    for path, words in ((text, "is no log"), (foreign, "not a copursuit log"), (newer, "format 99, newer")):
        before = path.read_bytes()
        with pytest.raises(InputError, match=words):
            opener(path)
        assert path.read_bytes() == before
