"""`copursuit.recover`, also known as `gateway.recover`: the library's front door."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gateway.findings.verdict import judge
from gateway.lab.memory import Trace, places_of, run_frame
from gateway.network.run import Setting, norms_of
from node_agent.arrays import Array, Atoms
from node_agent.errors import InputError
from node_agent.protocol.results import result_of
from node_agent.pursuit.dictionary import DenseDictionary
from node_agent.pursuit.limits import MAX_NODES, check_search
from node_agent.pursuit.problem import Problem
from node_agent.pursuit.registry import algorithm_named
from node_agent.pursuit.steps import Algorithm
from node_agent.pursuit.tuning import tuning_of, whole


@dataclass(frozen=True)
class Recovery:
    """What a network found. The lists have one entry a node, except for the last two."""

    supports: list[list[int]]
    """Sorted atom indices; empty for a node whose measurements are all zero."""
    rounds: int
    """Exchanges made, by the node that made most."""
    bytes_sent: int
    """Payload bytes published by all nodes."""
    amplitudes: list[list[float]] = field(repr=False)
    """The size of each atom of the support, in the units of the input."""
    explained: list[float] = field(repr=False)
    traces: list[Trace] = field(repr=False)
    """Every round and message."""
    coefficients: list[list[Any]] = field(default_factory=list, repr=False)
    """x_q on the node's support, signed or complex, in the units of the input. d numbers for d columns."""
    support: list[int] = field(default_factory=list)
    """The network's one support: the atoms that most nodes hold."""
    warnings: list[str] = field(default_factory=list)


def recover(
    dictionaries: Iterable[ArrayLike],
    measurements: Iterable[ArrayLike],
    k: int,
    algorithm: str | Algorithm = "dcsp",
    neighborhoods: Iterable[Iterable[int]] | None = None,
    *,
    previous: Iterable[Iterable[int]] | None = None,
    **options: Any,
) -> Recovery:
    """Find the K atoms that are active at every node, where node q measured y_q = A_q x_q + noise.

    Args:
        dictionaries: Q arrays (M, N), or (M, N, d) for atoms of d columns. Real or complex. M may differ.
        measurements: Q vectors, each as long as its dictionary has rows.
        k: The size of the support or, with `find_k`, an upper bound on it.
        algorithm: One of `copursuit.NAMES`, or an `Algorithm` of your own.
        neighborhoods: For each node, the nodes that it listens to besides itself. None is all.
        previous: The `supports` of the frame before, to track from.
        options: Other keys of `[pursuit]`: `find_k`, and `max_rounds` in place of the algorithm's own cap.

    Raises:
        InputError: A `ValueError` that says what is wrong, at which node.
    """
    matrices = [
        _numbers(a, f"dictionaries[{q}]") for q, a in enumerate(_listed(dictionaries, "dictionaries"))
    ]
    vectors = [_numbers(y, f"measurements[{q}]") for q, y in enumerate(_listed(measurements, "measurements"))]
    _check_shapes(matrices, vectors)
    count, atoms = len(matrices), matrices[0].shape[1]
    tuning = tuning_of({"k": k, "track": previous is not None, **options})
    hoods = (
        [range(count)] * count
        if neighborhoods is None
        else _indices(neighborhoods, "neighborhoods", count, count)
    )
    starts = [()] * count if previous is None else _indices(previous, "previous", count, atoms)
    if not isinstance(algorithm, str):
        from copursuit.guard import guarded

        algorithm = guarded(algorithm, tuning.k)

    problems = []
    for q, (matrix, y, start) in enumerate(zip(matrices, vectors, starts, strict=True)):
        dictionary = DenseDictionary(matrix)
        check_search(
            algorithm, tuning, freedom=len(y), atoms=atoms, width=dictionary.width, where=f"node {q}"
        )
        if len(start) > tuning.k:
            raise InputError(f"previous[{q}] has {len(start)} atoms: give at most K={k}.")
        problems.append(Problem(dictionary, y, tuning, start))

    places = places_of([str(q) for q in range(count)], hoods)
    traces = run_frame(
        algorithm_named(algorithm) if isinstance(algorithm, str) else algorithm, problems, places
    )
    results = {str(q): result_of("", 0, trace.outcome, (), ()) for q, trace in enumerate(traces)}
    rows = {str(q): len(y) for q, y in enumerate(vectors)}
    width = max(problem.dictionary.width for problem in problems)
    heard = {place.name: place.neighborhood for place in places}
    norms = {str(q): norms_of(problem.dictionary) for q, problem in enumerate(problems)}
    verdict, _ = judge(results, Setting(tuning, atoms, width, rows, heard, norms))
    return Recovery(
        supports=[list(trace.outcome.support) for trace in traces],
        rounds=max(len(trace.rounds) for trace in traces),
        bytes_sent=sum(sum(trace.sizes) for trace in traces),
        amplitudes=[list(trace.outcome.amplitudes) for trace in traces],
        explained=[trace.outcome.explained for trace in traces],
        traces=traces,
        coefficients=list(map(_coefficients, traces, problems, matrices)),
        support=list(verdict.support),
        warnings=list(verdict.warnings),
    )


def _coefficients(trace: Trace, problem: Problem, matrix: Array) -> list[Any]:
    fit = trace.fit or problem.fit(())
    values = fit.coefficients * problem.dictionary.gains[list(fit.atoms)].ravel() * problem.scale
    return list(values.reshape(-1, *matrix.shape[2:])[np.argsort(fit.atoms)].tolist())


def _listed(items: Iterable[Any], name: str) -> list[Any]:
    try:
        return list(items)
    except TypeError:
        raise InputError(f"{name} is {items!r}: give a list.") from None


def _numbers(values: ArrayLike, name: str) -> Array:
    try:
        array = np.asarray(values)
        array = array.astype(np.complex128 if np.iscomplexobj(array) else np.float64, copy=False)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers: give one with rows of equal length.") from None
    if not np.isfinite(array).all():
        at = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(f"{name} holds NaN or infinity at {at}: remove that row from the node's data.")
    return array


def _check_shapes(matrices: Sequence[Array], vectors: Sequence[Array]) -> None:
    if len(matrices) != len(vectors) or not 1 <= len(matrices) <= MAX_NODES:
        raise InputError(
            f"There are {len(matrices)} dictionaries and {len(vectors)} measurement vectors: "
            f"give one of each for each of 1 to {MAX_NODES} nodes."
        )
    for q, (matrix, y) in enumerate(zip(matrices, vectors, strict=True)):
        if matrix.ndim not in (2, 3) or not matrix.size:
            raise InputError(f"dictionaries[{q}] has shape {matrix.shape}: give (M, N) or (M, N, d).")
        if matrix.shape[1] != matrices[0].shape[1]:
            raise InputError(
                f"dictionaries[{q}] has {matrix.shape[1]} atoms and dictionaries[0] has "
                f"{matrices[0].shape[1]}: give every node the same N."
            )
        if y.shape != matrix.shape[:1]:
            raise InputError(
                f"measurements[{q}] has shape {y.shape} but dictionaries[{q}] has {len(matrix)} rows: "
                "give a vector with one measurement a row."
            )


def _indices(lists: Iterable[Iterable[int]], name: str, count: int, bound: int) -> Sequence[Atoms]:
    """One sorted set of indices below `bound` for each of `count` nodes."""
    checked = []
    for q, items in enumerate(_listed(lists, name)):
        indices = sorted({whole(item, f"An entry of {name}[{q}]") for item in _listed(items, f"{name}[{q}]")})
        if indices and not 0 <= indices[0] <= indices[-1] < bound:
            raise InputError(f"{name}[{q}] is {indices}: use indices from 0 to {bound - 1}.")
        checked.append(tuple(indices))
    if len(checked) != count:
        raise InputError(f"{name} has {len(checked)} entries for {count} nodes: give one list a node.")
    return checked
