"""One Monte Carlo trial: plant a problem, run a network on it in memory, and score the outcome."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from gateway.lab import cost
from gateway.lab.memory import Trace, places_of, run_frame
from gateway.lab.planted import Planted, plant
from gateway.network.topology import Topology, ring
from node_agent.arrays import Mask
from node_agent.errors import InputError
from node_agent.pursuit.dictionary import DenseDictionary
from node_agent.pursuit.limits import MAX_NODES, check_search
from node_agent.pursuit.machine import Place
from node_agent.pursuit.problem import Problem
from node_agent.pursuit.registry import algorithm_named
from node_agent.pursuit.tuning import Tuning

SIGNALS = ("independent", "identical")
MAX_ENTRIES = 1 << 26
"""Of all dictionaries of a trial together: with its working copy, 1 GB in each worker."""
MAX_SNR_DB = 300


class Score(NamedTuple):
    """What one trial came to. Costs are sums over the network."""

    success: float
    """Whether every node has exactly the planted support or, in a run, in what share of the frames."""
    overlap: float
    """The share of the planted atoms that a node found, as a mean over the nodes."""
    iterations: float
    """As a mean over the nodes."""
    rounds: float
    """At the node that made most."""
    scalars: float
    round_bytes: float
    result_bytes: float
    logged_result_bytes: float


def score(algorithm: str, problems: Sequence[Problem], topology: Topology, support: Sequence[int]) -> Score:
    places = places_of([str(node) for node in range(len(problems))], topology)
    traces = run_frame(algorithm_named(algorithm), problems, places)
    return tally(algorithm, traces, places, atoms_found(support, traces))


def atoms_found(support: Sequence[int], traces: Sequence[Trace]) -> Mask:
    """For each node and planted atom. No node names more than K, so one that has them all is exact."""
    return np.array([np.isin(support, trace.outcome.support) for trace in traces])


def tally(
    algorithm: str, traces: Sequence[Trace], places: Sequence[Place], found: Mask, liars: int = 0
) -> Score:
    """Of all nodes but the first `liars`, for which `found` has no rows."""
    honest = traces[liars:]
    return Score(
        success=bool(found.all()),
        overlap=float(found.mean()),
        iterations=sum(cost.iterations(algorithm, trace) for trace in honest) / len(honest),
        rounds=max(len(trace.rounds) for trace in honest),
        scalars=cost.scalars([replace(trace, sent=[]) for trace in traces[:liars]] + list(honest), places),
        round_bytes=sum(sum(trace.sizes) for trace in honest),
        result_bytes=sum(cost.result_bytes(trace, logged=False) for trace in honest),
        logged_result_bytes=sum(cost.result_bytes(trace, logged=True) for trace in honest),
    )


def score_planted(algorithm: str, tuning: Tuning, planted: Planted, topology: Topology) -> Score:
    problems = [
        Problem(DenseDictionary(matrix), y, tuning)
        for matrix, y in zip(planted.dictionaries, planted.measurements, strict=True)
    ]
    return score(algorithm, problems, topology, planted.support)


@dataclass(frozen=True)
class Cell:
    """One algorithm in one setting of the paper's experiment. The defaults are the paper's."""

    algorithm: str
    m: int
    n: int = 200
    k: int = 10
    nodes: int = 10
    neighborhood: int = 5
    snr_db: float = 18.0
    signals: str = "independent"

    frames: ClassVar[int] = 1
    """In a trial."""

    def check(self) -> None:
        check_size(self.nodes, self.m, self.n)
        check_snr(self.snr_db)
        where = f"the setting M={self.m}, N={self.n}"
        check_search(self.algorithm, Tuning(self.k), freedom=self.m, atoms=self.n, width=1, where=where)
        if self.signals not in SIGNALS:
            raise InputError(f"There are no {self.signals!r} signals: choose {' or '.join(SIGNALS)}.")

    def run(self, seed: int, trial: int) -> Score:
        """Algorithms, neighborhoods and SNRs meet the same problems, so that their differences are real."""
        rng = np.random.default_rng([seed, trial, self.m, self.n, self.k, self.nodes])
        identical = self.signals == "identical"
        planted = plant(
            rng, self.m, n=self.n, k=self.k, nodes=self.nodes, snr_db=self.snr_db, identical=identical
        )
        return score_planted(self.algorithm, Tuning(self.k), planted, ring(self.nodes, self.neighborhood))


def check_size(nodes: int, m: int, n: int) -> None:
    if not 1 <= nodes <= MAX_NODES:
        raise InputError(f"{nodes} nodes is out of range: choose 1 to {MAX_NODES}.")
    if nodes * m * n > MAX_ENTRIES:
        raise InputError(
            f"{nodes} dictionaries of {m} by {n} are over the limit of {MAX_ENTRIES} entries for a "
            "simulation: use fewer nodes, measurements or atoms."
        )


def check_snr(snr_db: float) -> None:
    if not (abs(snr_db) <= MAX_SNR_DB or snr_db == math.inf):
        raise InputError(
            f"An SNR of {snr_db} dB is out of range: choose -{MAX_SNR_DB} to {MAX_SNR_DB}, or inf."
        )
