"""Nodes in a run, on simulated time. Frame f is due at f + 1 seconds, and a deadline is 0.2 s."""

import msgpack
import pytest

from node_agent.protocol.results import GUESSED
from node_agent.pursuit.registry import NAMES
from node_agent.pursuit.steps import STOP, Message
from node_agent.storage.bookmark import load_bookmark
from tests.support.rig import Rig

SUPPORT, WINDOW_S = (10, 24, 67), 0.2
VOTE = Message((1, 2, 3))


@pytest.fixture
def make(tmp_path_factory):
    def call(nodes=3, timing=None, **sections):
        timing = {"period": 1.0, "deadline": 0.2, **(timing or {})}
        return Rig(tmp_path_factory.mktemp("rig"), nodes, timing=timing, **sections)

    return call


def about(seconds):
    """But for a few hops on the wires."""
    return pytest.approx(seconds, abs=0.02)


@pytest.mark.parametrize("period", [1.0, 0.0])
@pytest.mark.parametrize("algorithm", NAMES)
def test_a_run_without_faults_misses_and_drops_nothing(make, algorithm, period):
    rig = make(timing={"period": period, "frames": 3}, pursuit={"algorithm": algorithm}).start().run_until(9)
    for node in rig:
        assert [(result.frame, result.support) for result in node.results] == [(n, SUPPORT) for n in range(3)]
        assert (node.counters, node.assignment.state) == ({"frames": 3}, "finished")


def test_a_lossy_run_is_the_same_each_time(make):
    def results(seed):
        rig = make(seed=seed).start()
        rig.wires["n1", "n0"].loss = rig.wires["n0", "n2"].loss = 0.4
        return [node.results for node in rig.run_until(10.9)]

    assert results(1) == results(1) != results(2)
    assert {result.support for node in results(1) for result in node} == {SUPPORT}


def test_a_result_is_dated_by_its_windows_start_however_late_it_ends(make):
    rig = make().run_until(100).start("n0", "n1")
    rig["n0"].read_s = 0.1
    rig.run_until(103.9)
    assert [result.began for result in rig["n0"].results] == pytest.approx([100.8, 101.8, 102.8])


def test_an_unpaced_result_is_dated_a_window_before_it_was_read(make):
    rig = make(1, timing={"period": 0.0, "frames": 1}).run_until(100).start().run_until(101)
    assert rig["n0"].results[0].began == pytest.approx(100 - WINDOW_S)


def test_a_silent_neighbor_costs_one_deadline_and_is_awaited_again_once_it_is_back(make):
    rig = make().start().run_until(1.5)
    rig["n2"].kill()
    node = rig.run_until(3.5)["n0"]
    assert node.ended == {0: about(1), 1: about(2.2), 2: about(3)}
    assert (node.counters["deadlines"], node.runner.peers.absent) == (1, {"n2"})

    rig["n2"].restart(rig.now)
    rig.run_until(6.5)
    assert not node.runner.peers.absent
    assert {1, 2} <= node.missing.keys() <= {1, 2, 3}
    assert set(node.missing.values()) == {("n2",)}
    assert rig["n2"].frames == [0, 3, 4, 5]


@pytest.mark.parametrize(("late", "missing"), [(0.19, {}), (0.21, {0: ("n1",)})])
def test_a_neighbor_may_be_late_by_a_deadline(make, late, missing):
    rig = make(2).start()
    rig["n1"].read_s = late
    node = rig.run_until(1.9)["n0"]
    assert (node.frames, node.missing) == ([0], missing)
    assert bool(node.counters["stale"]) == bool(missing)


def test_a_slow_node_does_not_blame_its_neighbors_for_the_time_that_it_took(make):
    rig = make(2).start("n0")
    rig["n0"].read_s = 0.5
    assert rig.run_until(1.9)["n0"].ended == {0: about(1.7)}


def test_a_neighbor_that_is_only_held_up_is_not_blamed(make):
    rig = make(4, topology={"size": 2}).start("n0", "n1", "n2").run_until(1.9)
    assert [node.missing for node in rig] == [{}, {}, {0: ("n3",)}, {}]
    assert [sent.at for sent in rig["n2"].sent if sent.envelope.round == 0] == [about(1), about(1.1)]


def test_a_neighbor_that_stays_behind_gets_three_deadlines(make):
    rig = make(2).start("n0", position=5.0)
    for tenth in range(10, 20):
        rig.inject("n1", "n0", rig.vote(4, 1, VOTE), at=tenth / 10)
    assert rig.run_until(1.9)["n0"].ended == {5: about(1.6)}


def test_nobody_waits_for_a_neighbor_that_has_moved_on(make):
    rig = make(2).start("n0")
    rig.inject("n1", "n0", rig.vote(1, 0, VOTE), at=1.05)
    node = rig.run_until(1.9)["n0"]
    assert (node.ended, node.counters["deadlines"]) == ({0: about(1.05)}, 0)


def test_a_node_without_a_broker_solves_alone_at_once(make):
    rig = make().start()
    rig["n0"].online = False
    (result,) = rig.run_until(1.0)["n0"].results
    assert (result.support, result.missing, result.bytes_sent) == (SUPPORT, ("n1", "n2"), 0)


def test_an_unpaced_node_waits_for_the_broker(make):
    rig = make(timing={"period": 0.0, "frames": 2}).start()
    rig["n0"].online = False
    assert rig.run_until(60)["n0"].frames == []


@pytest.mark.parametrize(
    ("live", "stall", "frames"),
    [
        (True, 2.9, [0, 1, 2, 3, 4, 5]),
        (True, 4.5, [0, 3, 4, 5]),
        (False, 4.5, [0, 1, 2, 3, 4, 5]),
        (False, 6.5, [0, 5]),
    ],
)
def test_a_stalled_node_skips_the_frames_that_it_cannot_catch_up_and_counts_them(make, live, stall, frames):
    rig = make(1, timing={"deadline": 2.0}, live=live).start().run_until(1.5)
    rig["n0"].busy_until = stall
    node = rig.run_until(6.9)["n0"]
    assert (node.frames, node.counters["frames-skipped"]) == (frames, 6 - len(frames))


def test_skipping_does_not_pass_the_end_of_the_run(make):
    rig = make(1, timing={"frames": 3}).start().run_until(1.5)
    rig["n0"].busy_until = 10
    node = rig.run_until(20)["n0"]
    assert (node.frames, node.assignment.state, node.counters["frames-skipped"]) == ([0], "finished", 2)


def test_a_latecomer_learns_the_position_from_its_neighbors(make):
    rig = make().start("n0", "n1").run_until(3.5).start("n2", position=None).run_until(7.5)
    assert rig["n2"].frames == [4, 5, 6]
    assert [node.results[-1].missing for node in rig] == [(), (), ()]


def test_a_node_that_reboots_alone_repeats_no_frame_and_says_that_it_guessed(make):
    rig = make(1).start().run_until(70.5)
    node = rig["n0"]
    node.restart(rig.now, reboot=True)
    rig.run_until(75.9)
    assert node.frames == sorted(set(node.frames))
    assert [GUESSED in result.flags for result in node.results] == [False] * 70 + [True] * 3


def test_a_new_run_counts_from_nought_and_takes_no_vote_of_the_old(make):
    rig = make().start().run_until(2.5)
    old = rig.run
    rig.new_run(sensor={"hz": [100, 200, 300]}).start("n0", "n1").run_until(4.7)
    assert [(result.run, result.frame, result.support, result.missing) for result in rig["n0"].results] == [
        (old, 0, SUPPORT, ()),
        (old, 1, SUPPORT, ()),
        (rig.run, 0, (20, 40, 60), ("n2",)),
        (rig.run, 1, (20, 40, 60), ("n2",)),
    ]
    assert rig["n0"].counters["other-run"]
    assert {result.run for result in rig["n2"].results} == {old}

    rig.start("n2", position=2.2).run_until(7.9)
    assert {(node.results[-1].run, node.results[-1].missing) for node in rig} == {(rig.run, ())}


def test_a_stopped_run_stays_stopped_after_a_restart(make):
    rig = make(1).start().run_until(2.5)
    node = rig["n0"]
    node.assign(node.assignment.config._replace(stop=True), rig.now)
    rig.run_until(5)
    node.restart(rig.now)
    rig.run_until(9)
    assert (node.frames, node.assignment.state) == ([0, 1], "finished")


@pytest.mark.parametrize(
    ("sender", "payload", "counted"),
    [
        ("n1", lambda rig: rig.vote(5, 0, VOTE, tag=rig.tag ^ 1), {"other-run": 1}),
        ("n1", lambda rig: rig.vote(5, 0, VOTE)[:-1], {"malformed": 1}),
        ("n1", lambda rig: msgpack.packb([99, rig.tag, 5, 0, 0]), {"other-version": 1}),
        ("n1", lambda rig: rig.vote(2, 0, VOTE), {"stale": 1}),
        ("n1", lambda rig: rig.vote(4, 0, VOTE), {}),
        ("n1", lambda rig: rig.vote(5, 999, VOTE), {"overflow": 1}),
        ("n1", lambda rig: rig.vote(900, 0, VOTE), {}),
        ("n0", lambda rig: rig.vote(5, 0, VOTE), {}),
        ("stranger", lambda rig: rig.vote(5, 0, VOTE), {}),
    ],
    ids=["run", "cut", "version", "old", "just-ended", "past-cap", "far-ahead", "own", "stranger"],
)
def test_a_message_that_does_not_belong_changes_no_result(make, sender, payload, counted):
    clean, rig = (make().start(position=5.0) for _ in range(2))
    rig.inject(sender, "n0", payload(rig), at=0.99 if not counted else 1.0005)
    node = rig.run_until(2.9)["n0"]
    assert node.results == clean.run_until(2.9)["n0"].results
    assert node.counters == {"frames": 2, **counted}


@pytest.mark.parametrize(("second", "counted"), [(VOTE, {}), (Message((4, 5, 6)), {"repeated": 1})])
def test_a_second_vote_is_counted_unless_it_only_says_that_its_sender_is_held_up(make, second, counted):
    rig = make().start("n0")
    for message in (VOTE, second):
        rig.inject("n1", "n0", rig.vote(0, 0, message), at=1.05)
    assert rig.run_until(1.1)["n0"].counters == counted


def test_a_vote_that_does_not_fit_its_round_is_counted_and_its_sender_missed(make):
    rig = make(2).start()
    rig.wires["n1", "n0"].edit = lambda vote: vote._replace(message=Message(tuple(range(9))))
    node = rig.run_until(1.9)["n0"]
    assert (node.results[0].support, node.missing) == (SUPPORT, {0: ("n1",)})
    assert node.counters["malformed"]


def test_votes_for_later_frames_are_held_in_bounded_number(make):
    rig = make(2).start("n0")
    for frame in range(100, 100 + 2048 + 5):
        rig.inject("n1", "n0", rig.vote(frame, 1, VOTE))
    assert rig.run_until(0.5)["n0"].counters == {"overflow": 5}


@pytest.mark.parametrize(("count", "size"), [(1000, 1), (10, 100 << 10)])
def test_a_neighbor_that_floods_is_not_heard_for_a_while(make, count, size):
    rig = make().start()
    for _ in range(count + 50):
        rig.inject("n1", "n0", bytes(size), at=0.5)
    node = rig.run_until(5.5)["n0"]
    assert (node.counters["malformed"], node.counters["floods"]) == (count, 1)
    assert [name for _, name in node.runner.sources()] == ["n2"]
    assert node.missing == dict.fromkeys(range(5), ("n1",))
    assert not rig.run_until(13.5)["n0"].results[-1].missing


def test_large_votes_for_later_frames_are_held_in_bounded_bytes(make):
    rig = make(2, signal={"window": 4096}, pursuit={"algorithm": "somp"}).start("n0")
    payload = rig.vote(100, 1, Message(floats=bytes(8000)))
    for step in range((4 << 20) // len(payload) + 5):
        rig.inject("n1", "n0", rig.vote(100, 1 + step % 2, Message(floats=bytes(8000))))
    assert rig.run_until(0.5)["n0"].counters == {"overflow": 5}


def test_a_torrent_of_harmless_votes_is_a_flood_too(make):
    rig = make().start().run_until(1.5)
    for _ in range(1000):
        rig.inject("n1", "n0", rig.vote(0, 0, VOTE))
    assert rig.run_until(1.6)["n0"].counters == {"frames": 1, "floods": 1}


def test_an_absent_neighbor_that_is_still_behind_is_not_awaited(make):
    rig = make(2).start("n0", position=5.0)
    rig.inject("n1", "n0", rig.vote(2, 1, VOTE), at=1.5)
    assert rig.run_until(2.9)["n0"].ended == {5: about(1.2), 6: about(2)}


def test_a_node_that_guessed_its_frame_waits_for_nobody(make):
    rig = make(2).start().run_until(1.5)
    rig["n1"].kill()
    rig["n0"].restart(rig.now, reboot=True)
    node = rig.run_until(5.9)["n0"]
    assert (len(node.frames), node.counters["deadlines"]) == (3, 0)


@pytest.mark.parametrize(("message", "counted"), [(VOTE, "stale"), (STOP, "repeated")])
def test_a_vote_for_a_closed_round_or_a_second_stop_is_counted(make, message, counted):
    rig = make(2).start("n0")
    rig.inject("n1", "n0", rig.vote(0, 0, VOTE), at=1.01)
    for round_ in (2, 3) if message is STOP else (0,):
        rig.inject("n1", "n0", rig.vote(0, round_, message if round_ else Message((4, 5, 6))), at=1.02)
    assert rig.run_until(1.05)["n0"].counters.keys() == {counted}


def test_the_bookmark_stays_ahead_of_every_result(make):
    rig = make(1).start().run_until(30.5)
    for _ in range(3):
        rig.run_until(rig.now + 1)
        assert load_bookmark(rig["n0"].folder).frame > rig["n0"].frames[-1]
