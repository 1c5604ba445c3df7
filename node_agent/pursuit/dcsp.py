"""Decentralized and collaborative subspace pursuit: Algorithm 1 of Li, Wimalajeewa and Varshney.

Each round a node takes one subspace pursuit step on its own measurements, votes for the K atoms that the
step chose, and adopts the K atoms that its neighborhood named most often, if they lower its residual. It
stops when no node of its neighborhood has lowered its residual.

The flag of step 7 rides on the next round's message instead of taking a round of its own. A node whose
flag is set would repeat its vote, so it sends the flag alone.

Two options go beyond the paper. Tracking replaces steps 1 to 3, and finding K changes a settled node's vote.
"""

from collections import Counter

from node_agent.arrays import Atoms
from node_agent.pursuit.problem import Fit, Problem
from node_agent.pursuit.pruning import prune, quorum
from node_agent.pursuit.ranking import majority, top
from node_agent.pursuit.steps import HOLD, Algorithm, Exchange, Heard, Message, Steps, last_vote
from node_agent.pursuit.subspace import propose
from node_agent.pursuit.tracking import resume


def dcsp(problem: Problem) -> Steps:
    k = problem.k

    # Steps 1 to 3: vote by correlation, fuse, fit.
    if problem.previous:
        fit, heard, done = yield from resume(problem)
        if done:
            return fit
    else:
        heard = yield Exchange(Message(top(problem.correlate(problem.y), k)), None)
    fit = problem.fit(sorted(majority(heard.votes, k)))

    return (yield from (_iterate_up_to_k if problem.tuning.find_k else _iterate)(problem, fit))


def _iterate(problem: Problem, fit: Fit) -> Steps:
    settled = None
    while True:
        # Step 4, and the end of the last iteration's step 7.
        heard = yield Exchange(HOLD if settled else Message(propose(problem, fit), settled=settled), fit)
        if heard.settled:
            return fit
        fit, settled = _fuse(problem, fit, heard)


def _fuse(problem: Problem, fit: Fit, heard: Heard) -> tuple[Fit, bool]:
    """Steps 5 to 7: fuse, fit, and keep the new support only if it is better. Also returns the flag."""
    support = tuple(sorted(majority(heard.votes, problem.k)))
    fused = fit if support == fit.atoms else problem.fit(support)
    return (fused, False) if fused.beats(fit) else (fit, True)


def _iterate_up_to_k(problem: Problem, fit: Fit) -> Steps:
    """The same search, but a settled node votes only for the atoms that it cannot do without.

    When all have settled all votes are of that kind, and the support is the atoms with a quorum.
    """
    settled = False
    said: Atoms | None = None
    while True:
        proposal = propose(problem, fit)
        trial = problem.fit(proposal)
        needed = prune(problem, trial if trial.beats(fit) else fit, problem.k)
        vote = needed.atoms if settled else proposal
        # The flag with no atoms means "as before", so an empty vote must go out once without it.
        news = Message(vote, settled=settled and bool(vote))
        heard = yield Exchange(HOLD if settled and vote == said else news, needed)
        if heard.settled:
            counts = Counter(atom for vote in heard.votes for atom in vote)
            named = majority(heard.votes, problem.k)
            return problem.fit([atom for atom in named if counts[atom] >= quorum(len(heard.votes))])
        said = vote
        fit, settled = _fuse(problem, fit, heard)


ALGORITHM = Algorithm(dcsp, max_rounds=lambda k: 40, adaptive=True, claim=last_vote)
