"""Batches and chunks over a simulated link: a queue with a rate and a delay."""

import math
from collections import Counter

import pytest

from gateway.service.provisioner import Provisioner
from gateway.service.roster import Roster
from gateway.store.writer import LogWriter
from node_agent.protocol.control import Batch, Chunk, Status, decode, digest_of
from node_agent.running.courier import Courier
from node_agent.storage.spool import Spool
from tests.support.logged import log_run


class Line:
    """A courier, and a gateway that acknowledges what reaches it while it is `up`."""

    def __init__(self, folder, rate, delay, *, buffered=True):
        self.rate, self.delay, self.up = rate, delay, True
        self.now = self.free_at = self.longest = 0.0
        self.arrived, self._acks, self._sent, self._made = [], [], 0, 0
        self._buffered = buffered
        self.spool = Spool(folder, 2**30, 5.0, Counter())
        self.courier = Courier(self.spool, "boot", self._publish, self._carried)

    def _carried(self):
        return self._sent - (0 if self._buffered else max(0, self.free_at - self.now) * self.rate)

    def _publish(self, payload):
        self._sent += len(payload) + 50
        self.free_at = max(self.free_at, self.now) + (len(payload) + 50) / self.rate
        self.longest = max(self.longest, self.free_at - self.now)
        if self.up:
            records = decode(Batch, payload).records
            self.arrived += records
            self._acks.append((self.free_at + self.delay, digest_of(records)))
        return True

    def add(self, size):
        records = [number.to_bytes(300) for number in range(self._made, self._made + size // 300)]
        self._made += len(records)
        for record in records:
            self.spool.add(record, self.now)
        return records

    def run(self, seconds=1000):
        """Until the spool is empty. Returns how long that took."""
        began = self.now
        while self.spool.size and self.now < began + seconds:
            wake_at = self.courier.step(self.now, online=True)
            self.now = max(self.now, min(wake_at, self._acks[0][0] if self._acks else math.inf))
            if self._acks and self._acks[0][0] <= self.now:
                self.courier.acknowledged(self._acks.pop(0)[1], self.now)
        return self.now - began


@pytest.mark.parametrize("rate", [2_000, 12_000, 50_000])
@pytest.mark.parametrize("delay", [0.03, 0.2])
def test_a_backlog_arrives_once_in_little_more_than_the_link_needs(tmp_path, rate, delay):
    line = Line(tmp_path, rate, delay)
    records = line.add(400_000)  # They move to the card while a batch is under way.
    assert line.run() < 1.5 * 400_000 / rate
    assert line.arrived == records
    assert line.longest < max(0.25, 5 * (delay + 400 / rate)), "votes wait that long"


def test_a_fast_link_soon_gets_whole_segments(tmp_path):
    line = Line(tmp_path, 1e7, 0.02)
    line.add(2_000_000)
    line.spool.flush(0.0)
    assert line.run() < 1


def test_a_batch_that_is_still_leaving_is_not_sent_again(tmp_path):
    line = Line(tmp_path, 1e6, 0.02, buffered=False)
    records = line.add(100_000)
    line.run()
    line.rate = 2_000
    records += line.add(100_000)
    line.run()
    assert line.arrived == records


def test_a_way_that_has_got_longer_is_not_taken_for_a_thin_one(tmp_path):
    line = Line(tmp_path, 1e6, 0.01)
    line.add(3000)
    line.run()
    line.delay = 0.8
    line.add(400_000)
    assert line.run() < 30


def test_the_gateways_word_repeats_a_lost_batch_but_not_one_on_its_way(tmp_path):
    line = Line(tmp_path, 2_000, 0.1)
    line.up = False
    records = line.add(9000)
    line.run(200)
    line.up = True
    line.courier.hurry()
    line.run(3)
    assert line.arrived
    line.courier.step(line.now, online=True)
    line.courier.hurry()
    assert line.run() < 10
    assert line.arrived == records


def test_a_status_that_crosses_a_chunk_gets_no_second_but_a_later_one_does(tmp_path):
    log_run(tmp_path / "test.db")
    with LogWriter(tmp_path / "test.db") as log:
        run, sent = log.run(), []
        roster = Roster(run.spec.nodes, 0.0)
        provisioner = Provisioner(
            run, log, roster, lambda *each: sent.append(decode(Chunk, each[2])), start_wait=30, stop=False
        )
        for now in (0.0, 0.5, 5.5):
            provisioner.answer("east", Status("fetching", "1", run=run.token), now, new=False)
    assert [chunk.offset for chunk in sent] == [0, 0]
