"""Nodes publish K atoms with one byte each that says how sure they are.

A majority vote throws away how sure a node is, and subspace pursuit ignores the neighbors until it has
chosen. Here each round a node

1. refines its `Belief` about every atom, with its neighbors' evidence as the prior;
2. adds to its own evidence a part of theirs, which so travels beyond one neighborhood;
3. publishes that sum for the K atoms on which its listeners most need correcting (`Testimony`);
4. takes the K atoms with the best odds, its own and its neighbors' together, for the support.

It stops when the support has stood for a round with a clear lead, or for a few in its whole neighborhood.
"""

import math

import numpy as np

from node_agent.arrays import Atoms, Reals
from node_agent.pursuit.belief import Belief
from node_agent.pursuit.problem import Fit, Problem
from node_agent.pursuit.ranking import top
from node_agent.pursuit.steps import Algorithm, Exchange, Steps
from node_agent.pursuit.testimony import Testimony, claim
from node_agent.pursuit.tracking import resume

_PASSES = 4
_RELAY = 0.6
"""The part of the neighbors' mean level that is passed on. Below 1, so that an echo dies away."""
_TRUST = 1.4
"""Neighbors partly repeat each other, so the sum over n of them counts _TRUST / sqrt(n) times."""
_KNEE = 2.0
_CEILING = 20.0
_PATIENCE = 3
_CLEAR_LEAD = 2.0
"""In log odds for each node of the neighborhood."""
_FOUND = 6.0
"""With K unknown: the odds that an atom needs at a node alone. However faint, it may reach them."""


def evidence(problem: Problem) -> Steps:
    dictionary = problem.dictionary
    testimony = Testimony(dictionary.atoms, problem.k)
    fit: Fit | None = None
    if problem.previous:
        fit, _, done = yield from resume(problem, testimony.accepts)
        if done:
            return fit

    belief = Belief(problem)
    relayed = np.zeros(dictionary.atoms)
    prior = beforehand = np.zeros(dictionary.atoms)
    beforehand[dictionary.barred] = -np.inf
    stood = 0
    while True:
        for _ in range(_PASSES):
            belief.refine(prior)
        own = _levels(problem, belief)
        message = testimony.tell(own + relayed, own + prior, settled=stood >= _PATIENCE)
        heard = yield Exchange(message, fit, accepts=testimony.accepts)

        theirs, count = testimony.hear(heard, wary=problem.wary), testimony.witnesses
        prior = beforehand + theirs * (_TRUST / math.sqrt(count or 1))
        relayed = theirs * (_RELAY / (count or 1))
        support, lead = _choose(problem, own + prior, count)
        if fit is None or support != fit.atoms:
            fit, stood = problem.fit(support), 0
        elif heard.settled or lead > _CLEAR_LEAD * (count + 1):
            return fit
        else:
            stood += 1
        belief.bound_noise(fit)


def _levels(problem: Problem, belief: Belief) -> Reals:
    """The node's own evidence for each atom, over that for an ordinary absent one."""
    # One node that is sure, and wrong, must not outweigh the rest.
    levels = _KNEE * np.arcsinh(belief.evidence / _KNEE)
    levels -= np.partition(np.delete(levels, problem.dictionary.barred), -problem.k)[: -problem.k].mean()
    # Where more than K atoms are certain, as in a real spectrum, the strongest are wanted.
    levels = np.minimum(levels, _CEILING * belief.shares**0.25 + _FOUND * problem.tuning.find_k)
    levels[problem.dictionary.empty] = 0
    # Rounded, so that a last bit, in which CPUs differ, breaks no tie.
    rounded: Reals = np.rint(levels * 256) / 256
    return rounded


def _choose(problem: Problem, odds: Reals, neighbors: int) -> tuple[Atoms, float]:
    """The support, and by how much its weakest atom leads the best of the rest."""
    best = top(odds, problem.k + 1)
    if not problem.tuning.find_k:
        return tuple(sorted(best[:-1])), float(odds[best[-2]] - odds[best[-1]])
    # An atom may yet come to light, so no lead ends this search early.
    bar = _FOUND + 2 * math.sqrt(neighbors)
    return tuple(sorted(atom for atom in best[:-1] if odds[atom] > bar)), 0.0


ALGORITHM = Algorithm(evidence, max_rounds=lambda k: 60, adaptive=True, max_entries=1 << 24, claim=claim)
