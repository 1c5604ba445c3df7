"""DCSP with the local step of CoSaMP (Needell and Tropp), as the paper's conclusion proposes.

The step tries 2K new atoms where subspace pursuit tries K. CoSaMP would keep the pruned coefficients, but
the vote brings in atoms that the node has not fitted, so the fused support is fitted afresh, as in DCSP.
"""

from node_agent.arrays import Atoms
from node_agent.pursuit.problem import Fit, Problem
from node_agent.pursuit.ranking import majority, strongest, top
from node_agent.pursuit.steps import HOLD, Algorithm, Exchange, Message, Steps, last_vote
from node_agent.pursuit.subspace import weigh, widen


def dc_cosamp(problem: Problem) -> Steps:
    heard = yield Exchange(Message(top(problem.correlate(problem.y), problem.k)), None)
    fit = problem.fit(sorted(majority(heard.votes, problem.k)))
    message = Message(_propose(problem, fit))
    while not (heard := (yield Exchange(message, fit))).settled:
        fused = problem.fit(sorted(majority(heard.votes, problem.k)))
        if fused.error < fit.error:
            fit, message = fused, Message(_propose(problem, fused), settled=False)
        else:
            message = HOLD
    return fit


def _propose(problem: Problem, fit: Fit) -> Atoms:
    k, dictionary = problem.k, problem.dictionary
    # A fit on more columns than measurements says little, so below M = 3K the step shrinks towards DCSP's.
    room = dictionary.freedom // dictionary.width - k
    candidates = widen(fit, problem.correlate(fit.residual), min(max(room, k), 2 * k))
    return strongest(candidates, weigh(problem, candidates, fit), k)


ALGORITHM = Algorithm(dc_cosamp, max_rounds=lambda k: 40, claim=last_vote)
