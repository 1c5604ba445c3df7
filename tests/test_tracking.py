"""Frames that start from the last frame's support."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.lab.memory import places_of, run_frame
from gateway.network.topology import ring
from node_agent.pursuit.dictionary import DenseDictionary
from node_agent.pursuit.machine import Drop, Pursuit
from node_agent.pursuit.problem import Problem
from node_agent.pursuit.registry import algorithm_named
from node_agent.pursuit.steps import Message
from node_agent.pursuit.tuning import Tuning
from tests.support.faults import run_in_any_order
from tests.support.scenes import ALGORITHMS, Scene, is_exact, is_right, problem, solve

either = pytest.mark.parametrize("algorithm", ALGORITHMS)
TONES = {"basis": "fourier", "window": 128, "nodes": 5}


@either
@pytest.mark.parametrize(
    ("atoms", "k", "setting"),
    [(10, 10, {}), (3, 3, TONES), (2, 4, TONES), (5, 12, {"find_k": True})],
    ids=["paper", "tones", "spare atoms", "unknown K"],
)
def test_a_steady_signal_costs_under_half_the_bytes(algorithm, atoms, k, setting):
    tracked, cold = (Scene(algorithm, 40, k, track=track, **setting) for track in (True, False))
    support = tracked.atoms(atoms)
    tracked.show(tracked.signal(support))
    windows = [tracked.signal(support) for _ in range(2)]
    frames = [tracked.show(samples) for samples in windows]
    assert all(set(support) <= set(result.support) for frame in frames for result in frame.results.values())
    spent = sum(frame.verdict.bytes_sent for frame in frames)
    assert spent <= sum(cold.show(samples).verdict.bytes_sent for samples in windows) / 2


@pytest.mark.parametrize(("algorithm", "m"), [("dcsp", 28), ("dcsp", 60), ("evidence", 16)])
def test_the_network_is_right_within_two_frames_of_a_change(algorithm, m):
    scene = Scene(algorithm, m, 10, track=True)
    support, unused = list(range(10)), iter(range(100, 200))
    scene.show(scene.signal(support))
    for moved in (1, 3, 10):
        support = support[moved:] + [next(unused) for _ in range(moved)]
        scene.show(scene.signal(support))
        assert is_right(scene.show(scene.signal(support)), support)


@either
def test_it_follows_a_support_that_grows_and_shrinks(algorithm):
    scene = Scene(algorithm, 40, 12, track=True, find_k=True)
    for size in (2, 9, 10, 3):
        support = list(range(size))
        scene.show(scene.signal(support))
        assert is_right(scene.show(scene.signal(support)), support)


@either
def test_nodes_that_were_wrong_or_have_restarted_learn_from_steady_neighbors(algorithm):
    planted = problem(1, 16)
    previous = [planted.support] * 10
    previous[2], previous[7] = [], [atom for atom in range(200) if atom not in planted.support][:10]
    assert is_exact(solve(algorithm, planted, previous=previous), planted)


def test_a_final_vote_that_comes_late_still_ends_the_wait():
    planted = problem(0, 30, nodes=2)
    own = Problem(DenseDictionary(planted.dictionaries[0]), planted.measurements[0], Tuning(10, track=True))
    node = Pursuit(algorithm_named("dcsp"), own, places_of("ab", ring(2, 2))[0])
    node.close_round()
    assert node.waiting_for == {"b"}
    assert node.accept("b", 0, Message(tuple(planted.support), settled=True)) is Drop.STALE
    assert not node.waiting_for


@settings(max_examples=30)
@given(seed=st.integers(0, 2**32), algorithm=st.sampled_from(ALGORITHMS), find_k=st.booleans())
def test_every_node_ends_alike_in_any_order_of_arrival(seed, algorithm, find_k):
    rng, planted = np.random.default_rng(seed), problem(seed, 14, n=30, k=3, nodes=4)
    starts = [tuple(planted.support), tuple(planted.support), (0, 1, 2), ()]
    problems = [
        Problem(DenseDictionary(a), y, Tuning(3 + find_k, find_k, track=True), starts[rng.integers(4)])
        for a, y in zip(planted.dictionaries, planted.measurements, strict=True)
    ]
    places = places_of("abcd", [np.flatnonzero(rng.random(4) < 0.6).tolist() for _ in range(4)])
    nodes = run_in_any_order(algorithm_named(algorithm), problems, places, rng)
    in_step = run_frame(algorithm_named(algorithm), problems, places)
    assert [(node.outcome, node.rounds) for node in nodes] == [(t.outcome, t.rounds) for t in in_step]
