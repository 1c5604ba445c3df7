"""The algorithms alone, with no broker."""

import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import pylops
from pylops.optimization.sparsity import omp
from sklearn.linear_model import orthogonal_mp

from benchmarks.figures import Figure, fastest
from gateway import recover
from gateway.lab.planted import Planted, plant
from gateway.network.topology import ring
from node_agent.pursuit.dictionary import DenseDictionary
from node_agent.pursuit.machine import Place, Pursuit
from node_agent.pursuit.problem import Problem
from node_agent.pursuit.registry import algorithm_named
from node_agent.pursuit.tuning import Tuning

LARGE = {"m": 256, "n": 4096, "k": 32}
_PLACE = Place("0", tuple("01234"), tuple("0123456789"))


class Rehearsal:
    """Node 0 of the paper's ring, with all that its four neighbors said in one frame."""

    def __init__(self, planted: Planted) -> None:
        self.k, self.y = len(planted.support), planted.measurements[0]
        self.dictionary = DenseDictionary(planted.dictionaries[0])
        self.matrix = self.dictionary.table.T  # Unit columns in Fortran order, as scikit-learn likes them.
        traces = recover(planted.dictionaries, planted.measurements, self.k, "dcsp", ring(10, 5)).traces
        self._outcome = traces[0].outcome
        self._heard = [
            [(name, at, sent[at].message) for name in "1234" if at < len(sent := traces[int(name)].sent)]
            for at in range(len(traces[0].rounds))
        ]
        self._algorithm = algorithm_named("dcsp")

    def begin(self) -> Pursuit:
        return Pursuit(self._algorithm, Problem(self.dictionary, self.y, Tuning(self.k)), _PLACE)

    def round(self, pursuit: Pursuit) -> None:
        for delivery in self._heard[pursuit.round]:
            pursuit.accept(*delivery)
        pursuit.close_round()

    def frame(self) -> None:
        """From the raw measurements to the support, its amplitudes and the share explained."""
        pursuit = self.begin()
        while pursuit.outcome is None:
            self.round(pursuit)
        assert pursuit.outcome.support == self._outcome.support


def frames() -> Iterator[Figure]:
    for size, trials, target in (({"m": 40, "n": 200, "k": 10}, 30, 2), (LARGE, 4, 6)):
        nodes = [Rehearsal(plant(np.random.default_rng(seed), **size)) for seed in range(trials)]
        times = [_against_omp(node) for node in nodes]
        ours, sklearn, lops = np.mean(times, axis=0) * 1e6
        yield Figure(
            "A node's DCSP frame, M={m} N={n} K={k}".format(**size),
            f"{ours:,.0f} us; orthogonal_mp {sklearn:,.0f} us; PyLops' OMP {lops:,.0f} us",
            sklearn / ours,
            "times faster",
            at_least=target,
        )


def step() -> Iterator[Figure]:
    """The first round, which is always a whole step: fuse, fit, correlate, and fit 2K atoms."""
    node, count = Rehearsal(plant(np.random.default_rng(0), **LARGE)), 10
    pursuits = [node.begin() for _ in range(100 * count)]
    adjoint = node.dictionary.table
    ours, product = fastest(
        _times(count, lambda: node.round(pursuits.pop())),
        _times(count, lambda: adjoint.dot(node.y)),
        repeats=50,
    )
    detail = f"{ours / count * 1e6:.0f} us; A^H r {product / count * 1e6:.0f} us"
    yield Figure("One DCSP step at that size", detail, ours / product, "times A^H r", at_most=3)


def many_nodes() -> Iterator[Figure]:
    jobs, peaks = [], []
    for nodes in (100, 1000):
        planted = plant(np.random.default_rng(0), 40, nodes=nodes)
        jobs.append(partial(recover, planted.dictionaries, planted.measurements, 10, "dcsp", ring(nodes, 5)))
        tracemalloc.start()
        jobs[-1]()
        peaks.append(tracemalloc.get_traced_memory()[1] / 2**20)
        tracemalloc.stop()
    few, many = fastest(*jobs, repeats=7)
    detail = f"{many * 1e3:.0f} ms; {few * 1e3:.0f} ms"
    yield Figure("1000 nodes in memory: time", detail, many / few, "times 100", at_most=12)
    detail = f"{peaks[1]:.0f} MB; {peaks[0]:.1f} MB"
    yield Figure("1000 nodes in memory: memory", detail, peaks[1] / peaks[0], "times 100", at_most=12)


def _against_omp(node: Rehearsal) -> list[float]:
    """Seconds for our frame, and for one solve by each library."""
    operator = pylops.MatrixMult(node.matrix)
    jobs = (
        node.frame,
        partial(orthogonal_mp, node.matrix, node.y, n_nonzero_coefs=node.k),
        partial(omp, operator, node.y, niter_outer=node.k, sigma=1e-12),
    )
    return fastest(*jobs[:2], repeats=20) + fastest(jobs[2], repeats=2)


def _times(count: int, job: Callable[[], object]) -> Callable[[], object]:
    return lambda: [job() for _ in range(count)]
