"""The rules of the rounds, whatever the algorithm."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.lab.memory import places_of, run_frame
from gateway.lab.planted import plant
from gateway.network.dictionaries import draw
from node_agent.pursuit.dictionary import DenseDictionary
from node_agent.pursuit.machine import Drop, Place, Pursuit, Stop
from node_agent.pursuit.problem import Problem
from node_agent.pursuit.ranking import majority, top
from node_agent.pursuit.registry import NAMES, algorithm_named
from node_agent.pursuit.steps import STOP, Message
from node_agent.pursuit.tuning import Tuning
from node_agent.running.problems import Problems
from node_agent.sensing import Basis
from node_agent.sensors.base import reading_of
from tests.support.faults import run_in_any_order

DCSP = algorithm_named("dcsp")


def problems_of(planted, **tuning):
    return [
        Problem(DenseDictionary(matrix), y, Tuning(len(planted.support), **tuning))
        for matrix, y in zip(planted.dictionaries, planted.measurements, strict=True)
    ]


def tone_problems(rng, m, nodes):
    turns = np.outer(rng.uniform(1, 31, 3), np.arange(64) / 64)
    windows = [np.cos(2 * np.pi * (turns + rng.random((3, 1)))).sum(axis=0) for _ in range(nodes)]
    sensings = [draw("instants", Basis("fourier", 64), m, rng, True) for _ in windows]
    return [
        Problems(sensing, 64.0, Tuning(3)).pose(reading_of(window + rng.normal(0, 0.3, 64), sensing))
        for sensing, window in zip(sensings, windows, strict=True)
    ]


topologies = st.integers(1, 7).flatmap(
    lambda count: st.lists(st.sets(st.integers(0, count - 1)), min_size=count, max_size=count)
)


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=30)
@given(topology=topologies, m=st.integers(9, 20), seed=st.integers(0, 2**32), data=st.data())
def test_every_node_ends_and_the_order_of_arrival_does_not_matter(name, topology, m, seed, data):
    rng, algorithm = np.random.default_rng(seed), algorithm_named(name)
    problems = problems_of(plant(rng, m, n=40, k=3, nodes=len(topology), snr_db=10))
    if algorithm.off_grid:
        problems = tone_problems(rng, m + 4, len(topology))
    for dataless in data.draw(st.sets(st.integers(0, len(topology) - 1), max_size=1)):
        problems[dataless] = None
    places = places_of([f"n{at}" for at in range(len(topology))], [sorted(heard) for heard in topology])

    in_step = run_frame(algorithm, problems, places)
    shuffled = run_in_any_order(algorithm, problems, places, rng)

    assert all(node.outcome is not None for node in shuffled)
    assert [(node.outcome, node.rounds) for node in shuffled] == [
        (each.outcome, each.rounds) for each in in_step
    ]
    assert not any(round_.missing for node in shuffled for round_ in node.rounds)


@pytest.fixture
def node():
    """Node a, which hears b and c."""
    (problem,) = problems_of(plant(np.random.default_rng(0), 12, n=40, k=3, nodes=1), max_rounds=4)
    return Pursuit(DCSP, problem, Place("a", ("a", "b", "c"), ("a", "b", "c")))


def test_a_round_that_is_closed_early_names_who_was_missing(node):
    node.accept("b", 0, Message((1, 2, 3)))
    assert node.waiting_for == {"c"}
    node.close_round()
    assert node.rounds[0].missing == ("c",)


def test_the_last_vote_of_a_node_that_has_stopped_stands(node):
    for name in "bc":
        node.accept(name, 1, STOP)
        node.accept(name, 0, Message((7, 8, 9)))
    while node.outcome is None:
        assert not node.waiting_for
        node.close_round()
    assert [(round_.support, round_.missing) for round_ in node.rounds] == [((7, 8, 9), ())] * len(
        node.rounds
    )


def test_stale_repeated_and_far_off_messages_are_dropped(node):
    vote = Message((1, 2, 3))
    assert node.accept("b", 0, vote) is None
    assert node.accept("b", 0, vote) is Drop.REPEATED
    assert node.accept("b", 5, vote) is Drop.OVERFLOW
    node.close_round()
    assert node.accept("c", 0, vote) is Drop.STALE


def test_a_vote_of_more_than_k_atoms_counts_as_missing(node):
    node.accept("b", 0, Message((1, 2, 3, 4)))
    node.accept("c", 0, Message((1, 2, 3)))
    node.close_round()
    assert (node.rounds[0].missing, node.misfits) == (("b",), 1)


def test_a_neighbor_that_never_settles_meets_the_cap(node):
    while node.outcome is None:
        node.accept("b", node.round, Message((1, 2, 3), settled=False))
        node.close_round()
    assert (node.outcome.stop, node.round, node.outgoing.message) == (Stop.ROUND_CAP, 4, STOP)


def test_a_tied_vote_goes_to_the_atom_named_earlier_and_then_to_the_lower():
    assert majority([(9, 4, 7), (7, 2, 5), (8, 3, 7)], 4) == (7, 8, 9, 2)


@pytest.mark.parametrize("count", [50, 5000])
def test_top_lists_the_largest_first(count):
    strengths = np.random.default_rng(count).random(count)
    assert top(strengths, 7) == tuple(np.argsort(-strengths)[:7])
