"""What one node's statuses and results can do to the gateway. A frame is due each second."""

from pathlib import Path

import pytest

from gateway.network.config import Network
from gateway.network.run import describe_run
from gateway.service.committer import Committer
from gateway.service.provisioner import Provisioner
from gateway.service.roster import AHEAD, REMARK_S, Roster
from gateway.store.writer import LogWriter
from hil_tests.networks import EASY
from node_agent.protocol.control import Batch, Config, Status, decode
from node_agent.protocol.features import SPOKEN
from node_agent.protocol.results import Result, encode_result


class Office:
    """A gateway without a broker, whose run began at time 0."""

    def __init__(self, log):
        table = {**EASY, "timing": {"period": 1.0}, "nodes": {name: {} for name in "abc"}}
        network = Network(table, Path("network.toml"))
        self.log, self.told = log, {}
        self.run = log.begin_run(describe_run(network), lambda name: network.sensing(name).to_bytes())
        self.restart(0.0)
        self.hear("abc", 0.0, "ready")

    def restart(self, now):
        self.roster = Roster("abc", now)
        self.committer = Committer(self.log, self.run, self.roster, None)
        self.provisioner = Provisioner(self.run, self.log, self.roster, self._send, start_wait=30, stop=False)

    def hear(self, names, now, state="running", **fields):
        for name in names:
            status = Status(state, "1", run=self.run.token, speaks=SPOKEN, **fields)
            self.roster.update(name, status, now)
            self.provisioner.answer(name, status, now, new=False)
        self.provisioner.step(now)

    def result(self, frame):
        return Result(self.run.token, frame, (1, 2, 3), (1.0, 2.0, 0.1), 0.9, "converged", (), 1, 40)

    def deliver(self, now, **frames):
        """Returns the new frames."""
        self.provisioner.step(now)
        for name, frame in frames.items():
            self.committer.add(name, Batch("", now, (encode_result(self.result(frame)),)), now)
        return [frame.number for _, frame in self.committer.commit(now, (), None)[1]]

    def _send(self, channel, name, payload):
        self.told[name] = decode(Config, payload).position


@pytest.fixture
def office(tmp_path):
    with LogWriter(tmp_path / "log.db") as log:
        yield Office(log)


@pytest.mark.parametrize("restart", [False, True])
def test_a_false_position_is_not_passed_on_and_its_node_is_named(office, restart):
    if restart:
        office.restart(5.0)
    for now in (5.0, 10.0, 15.0, 20.0):
        office.hear("c", now, position=1e9 + now)
        office.hear("ab", now, position=now)
    office.provisioner.greet(20.0)
    assert office.told == dict.fromkeys("abc", 20.0)
    assert [office.roster.live(name).problems for name in "abc"] == [(), (), (AHEAD,)]


def test_a_false_result_makes_no_frame(office):
    assert office.deliver(1.0, c=1_000_000) == []
    assert office.deliver(20.0) == []
    assert office.deliver(21.0, a=20, b=20, c=20) == [20]


def test_a_log_that_holds_a_false_frame_recovers(office):
    log, run = office.log, office.run
    office.deliver(1.0, a=0, b=0, c=0)
    log.add_result(run, "c", office.result(1_000_000), None)
    log.db.execute("DELETE FROM unsettled")
    log.db.execute("UPDATE frames SET frame = 1000000, nodes = 1")
    office.restart(2.0)
    assert office.deliver(2.0, a=1, b=1, c=1) == [1]
    office.hear("ab", 3.0, position=3.0)
    assert office.deliver(3.0, a=2, b=2, c=2) == [2]
    assert log.last_frame(run) == 2


def test_a_node_that_keeps_delivering_one_frame_holds_up_no_others(office):
    new = [office.deliver(frame + 1.0, a=frame, b=frame, c=0) for frame in range(10)]
    assert new[-1] == [9]


def test_one_node_cannot_end_the_run(office):
    office.hear("c", 20.0, "finished")
    office.roster.review(20.0)
    assert not office.provisioner.is_done(20.0)


def test_skipped_frames_are_a_problem_for_a_while(office):
    for now, problems in ((5.0, 1), (10.0, 1), (5 + REMARK_S, 0)):
        office.hear("a", now, counters={"frames-skipped": 3})
        assert len(office.roster.live("a").problems) == problems


def test_one_node_cannot_fill_the_log_with_events(office):
    for number in range(500):
        office.hear("c", 1.0, problems=(str(number),))
    assert sum(node == "c" for _, _, node, _ in office.roster.events) == 100
