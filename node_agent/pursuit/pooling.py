"""The exchanges in which nodes add up numbers, which GDCSP, SSP, SOMP and DCOMP share.

Each is a piece of an algorithm, to be run with `yield from`. These algorithms send another kind of message
each round, so the last words of a node that has stopped must not stand in for it: only fresh messages count.
"""

from collections.abc import Generator
from typing import TypeVar

import numpy as np

from node_agent.arrays import Atoms, Reals
from node_agent.pursuit.problem import Fit, Problem
from node_agent.pursuit.ranking import top
from node_agent.pursuit.steps import Exchange, Heard, Message, Scope, pack_floats
from node_agent.pursuit.subspace import weigh, widen

_Learned = TypeVar("_Learned")
Piece = Generator[Exchange, Heard, _Learned]


def pool_correlations(problem: Problem, fit: Fit, scope: Scope) -> Piece[Reals]:
    """The sum of |A^H r| over the scope."""
    # An atom that this node cannot see counts for nothing, rather than against what the others see.
    own = np.maximum(problem.correlate(fit.residual), 0)

    def accepts(message: Message) -> bool:
        return _has_shape(message, 0, len(own)) and bool(message.values.min() >= 0)

    heard = yield Exchange(Message(floats=pack_floats(own)), fit, scope, accepts)
    total: Reals = _values(heard).reshape(-1, len(own)).sum(axis=0)
    total[problem.dictionary.barred] = -1
    return total


def pool_proposal(problem: Problem, fit: Fit, scope: Scope) -> Piece[Atoms]:
    """One subspace pursuit step on summed correlations and summed coefficients: K atoms, strongest first."""
    candidates = widen(fit, (yield from pool_correlations(problem, fit, scope)), problem.k)

    def accepts(message: Message) -> bool:
        count = len(candidates)
        return _has_shape(message, count, count) and bool(message.values.min() >= 0)

    # Each node has candidates of its own, so the coefficients travel with their indices.
    own = Message(candidates, pack_floats(weigh(problem, candidates, fit)))
    heard = yield Exchange(own, fit, scope, accepts)
    atoms = np.array([message.indices for message in heard.everyone]).ravel()
    named, places = np.unique(atoms, return_inverse=True)
    totals = np.bincount(places, _values(heard)).astype(np.float64, copy=False)
    return tuple(named.take(top(totals, problem.k)).tolist())


def poll(vote: Atoms, fit: Fit) -> Piece[list[Atoms]]:
    """Every node's vote, each as long as this node's."""
    heard = yield Exchange(Message(vote), fit, Scope.ALL, lambda message: _has_shape(message, len(vote), 0))
    return heard.votes


def improves(fit: Fit, trial: Fit) -> Piece[bool]:
    """Whether moving from `fit` to `trial` lowers the sum of all nodes' residual norms.

    A node sends the change in its norm, not the norm. Both sums are then over the same nodes, so one that
    drops out does not look like progress, nor one that returns like a setback.
    """

    def accepts(message: Message) -> bool:
        # Residual norms are relative, from 0 to 1.
        return _has_shape(message, 0, 1) and bool(abs(message.values[0]) <= 1)

    own = Message(floats=pack_floats(np.array([trial.error - fit.error])))
    heard = yield Exchange(own, fit, Scope.ALL, accepts)
    return bool(_values(heard).sum() < 0)


def _values(heard: Heard) -> Reals:
    """Everyone's numbers end to end, widened so that no sum of them overflows."""
    joined = Message(floats=b"".join([message.floats for message in heard.everyone]))
    return joined.values.astype(np.float64)


def _has_shape(message: Message, indices: int, values: int) -> bool:
    return (
        message.settled is None
        and len(message.indices) == indices
        and len(message.floats) == 4 * values
        and not message.levels
    )
