"""Holds a user's own algorithm to the rules, so that a slip is named where it is made."""

from collections.abc import Generator, Iterable, Sequence
from dataclasses import replace
from numbers import Integral

import numpy as np

from node_agent.arrays import Atoms, Reals
from node_agent.errors import InputError
from node_agent.pursuit.problem import Fit, Problem
from node_agent.pursuit.steps import Algorithm, Exchange, Message, Scope, Steps
from node_agent.pursuit.tuning import MAX_ROUNDS


def guarded(algorithm: object, k: int) -> Algorithm:
    if not isinstance(algorithm, Algorithm) or not (
        callable(algorithm.steps) and callable(algorithm.max_rounds)
    ):
        raise InputError(
            f"algorithm is {algorithm!r}: give a name, or Algorithm(steps, max_rounds=lambda k: 10)."
        )
    if not isinstance(cap := algorithm.max_rounds(k), Integral) or not 1 <= int(cap) <= MAX_ROUNDS:
        raise InputError(f"The algorithm's max_rounds({k}) is {cap!r}: return 1 to {MAX_ROUNDS}.")

    def steps(problem: Problem) -> Steps:
        own = algorithm.steps(_GuardedProblem(problem))
        if not isinstance(own, Generator):
            raise InputError("The algorithm's steps are no generator: yield an Exchange, or `yield from ()`.")
        heard = None
        while True:
            try:
                exchange = next(own) if heard is None else own.send(heard)
            except StopIteration as end:
                return _fit(end.value, problem, "returned")
            heard = yield _exchange(exchange, problem, algorithm.reach)

    return replace(algorithm, steps=steps)


class _GuardedProblem(Problem):
    def __init__(self, problem: Problem) -> None:
        vars(self).update(vars(problem))

    def fit(self, atoms: Sequence[int]) -> Fit:
        return super().fit(_atoms(atoms, self, "fitted"))

    def weigh(self, atoms: Sequence[int], ridge: float = 0.0) -> Reals:
        return super().weigh(_atoms(atoms, self, "weighed"), ridge)


def _atoms(atoms: object, problem: Problem, did: str) -> Atoms:
    """As a tuple of Python's own integers, whatever NumPy made of them."""
    if not isinstance(atoms, Iterable):
        raise InputError(f"The algorithm {did} {atoms!r}: give a list of atoms.")
    listed, count = list(atoms), problem.dictionary.atoms
    for atom in listed:
        if not isinstance(atom, Integral) or not 0 <= int(atom) < count:
            raise InputError(f"The algorithm {did} atom {atom}: use whole numbers from 0 to {count - 1}.")
    return tuple(map(int, listed))


def _fit(fit: object, problem: Problem, did: str) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(f"The algorithm {did} {fit!r} in place of a Fit: give problem.fit(atoms).")
    atoms = _atoms(fit.atoms, problem, did)
    if len(set(atoms)) < len(atoms) or len(atoms) > problem.k:
        raise InputError(f"The algorithm {did} the atoms {atoms}: give at most K={problem.k}, each once.")
    if np.shape(fit.coefficients) != (len(atoms) * problem.dictionary.width,):
        raise InputError(
            f"The algorithm {did} a Fit without one coefficient a column: give problem.fit(atoms)."
        )
    return fit._replace(atoms=atoms)


def _exchange(exchange: object, problem: Problem, reach: Scope | None) -> Exchange:
    if not isinstance(exchange, Exchange) or not isinstance(message := exchange.message, Message):
        raise InputError(f"The algorithm yielded {exchange!r}: yield Exchange(Message(atoms), estimate).")
    scope = Scope.ALL if exchange.scope == Scope.ALL else Scope.HOOD
    if reach not in (scope, Scope.ALL) or exchange.scope != scope:
        raise InputError(
            f"The algorithm sent to '{exchange.scope}', beyond its reach: give it reach=Scope.ALL."
        )
    if not (isinstance(message.floats, bytes) and isinstance(message.levels, bytes)):
        raise InputError("The algorithm sent floats or levels that are not bytes: use pack_floats or bytes.")
    message = message._replace(indices=_atoms(message.indices, problem, "sent"))
    if len(set(message.indices)) < len(message.indices):
        raise InputError(f"The algorithm sent the atoms {message.indices}: name each once.")
    if exchange.accepts is None and (len(message.indices) > problem.k or message.floats or message.levels):
        raise InputError(
            f"The algorithm sent more than a vote of K={problem.k} atoms, which its neighbors would drop: "
            "give the Exchange an `accepts`."
        )
    estimate = exchange.estimate
    return exchange._replace(
        message=message,
        scope=scope,
        estimate=None if estimate is None else _fit(estimate, problem, "estimated"),
    )
