"""Frame numbers that are false or guessed, on simulated time. A frame is due each second."""

import pytest

from node_agent.protocol.results import GUESSED
from node_agent.protocol.votes import MAX_FRAME
from node_agent.pursuit.steps import Message
from node_agent.running.clock import FrameClock
from tests.support.rig import Rig

VOTE = Message((1, 2, 3))
WEEK = 7 * 86400


@pytest.fixture
def make(tmp_path):
    return lambda nodes=4, **timing: Rig(tmp_path, nodes, timing={"period": 1.0, "deadline": 0.5, **timing})


def lie(rig, first, count, to=("n0", "n1", "n2")):
    for step in range(count):
        for name in to:
            rig.inject("n3", name, rig.vote(first + step, 0, VOTE), at=rig.now + 0.1 + step)


@pytest.mark.parametrize("first", [10, 1_000_000, MAX_FRAME - 20])
def test_one_neighbor_that_keeps_false_time_moves_no_clock(make, first):
    rig = make().start("n0", "n1", "n2").run_until(2.5)
    lie(rig, first, 20)
    rig.run_until(25.9)
    assert [rig[name].frames for name in ("n0", "n1", "n2")] == [list(range(25))] * 3


def test_a_neighbor_that_creeps_ahead_gains_no_more_than_a_crystal_could():
    clock = FrameClock(1.0, slack=0)
    clock.set(0, 0.0)
    for frame in range(1000):
        clock.observe("b", frame, clock.end_of(frame) - 0.2)
    assert 1000 < clock.position(1000.0) <= 1002


def test_a_neighbor_may_make_up_the_drift_of_weeks_apart_but_not_of_weeks_together():
    apart, together = FrameClock(1.0, slack=0), FrameClock(1.0, slack=0)
    for clock in (apart, together):
        clock.set(0, 0.0)
    together.hear("b", 0.0, WEEK - 5)
    for clock in (apart, together):
        for second in (WEEK, WEEK + 1):
            clock.observe("b", second + 59, second)
    assert (apart.position(WEEK), together.position(WEEK)) == (WEEK + 60, WEEK)


def test_a_node_that_was_told_a_stale_position_follows_two_neighbors(make):
    rig = make(3).start("n0", "n1", position=5000.0).start("n2", position=7.0).run_until(6.9)
    assert [(node.frames[-1], node.results[-1].missing) for node in rig] == [(5005, ())] * 3


@pytest.mark.parametrize("teller", ["gateway", "neighbors"])
def test_a_latecomer_that_heard_a_liar_first_is_put_right(make, teller):
    rig = make().start(*["n1", "n2"] * (teller == "neighbors") or ["n1"]).run_until(3.5)
    rig.start("n0", position=None)
    lie(rig, MAX_FRAME - 2, 2, to=["n0"])
    rig.run_until(5.5)
    if teller == "gateway":
        rig["n0"].assign(rig["n0"].assignment.config._replace(position=5.5), rig.now)
    assert rig.run_until(9.9)["n0"].frames[-3:] == [6, 7, 8]


@pytest.mark.parametrize("nodes", [2, 4])
def test_a_node_that_guessed_too_far_ahead_comes_back_and_moves_nobody(make, nodes):
    rig = make(nodes).start().run_until(5.5)
    node = rig["n0"]
    node.restart(rig.now, reboot=True)
    node.online = False
    rig.run_until(10.9)
    node.online = True
    rig.run_until(50.9)
    assert rig["n1"].frames == list(range(50))
    assert not any(17 <= frame < 50 for frame in rig["n1"].missing)
    assert len(set(node.frames)) == len(node.frames)
    for result in node.results:
        assert (GUESSED in result.flags) == (abs(node.ended[result.frame] - result.frame - 1) > 1)


def test_nodes_that_all_reboot_without_the_gateway_find_one_position(make):
    rig = make().start().run_until(5.5)
    for node, down_at in zip(rig, (6, 40, 70, 100), strict=True):
        rig.run_until(down_at)
        node.kill()
    for node in rig:
        node.restart(rig.run_until(rig.now + 0.3).now, reboot=True)
        node.online = False
    rig.run_until(110)
    for node in rig:
        node.online = True
    rig.run_until(120)
    assert len({(node.frames[-1], node.results[-1].missing, node.results[-1].flags) for node in rig}) == 1
    assert rig["n0"].frames[-1] > 100


def test_an_unpaced_node_that_was_offline_goes_on_where_the_gateway_says(make):
    rig = make(3, period=0.0, frames=50).start()
    node = rig["n0"]
    node.online = False
    rig.run_until(5)
    node.online = True
    node.assign(node.assignment.config._replace(position=48.0), rig.now)
    assert (rig.run_until(60)["n0"].frames, node.counters["frames-skipped"]) == ([48, 49], 48)


def test_an_unpaced_result_is_dated_by_its_reading_and_not_by_its_waiting(make):
    rig = make(2, period=0.0, frames=1).run_until(100).start("n0").run_until(200)
    assert rig["n0"].results[0].began == pytest.approx(99.8)
