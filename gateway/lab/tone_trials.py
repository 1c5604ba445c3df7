"""One Monte Carlo trial on tones between the bins, which any algorithm can be put to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.lab.memory import Trace, places_of, run_frame
from gateway.lab.planted_tones import SPREAD_DB, TOLERANCE, PlantedTones, plant_tones, room_for
from gateway.lab.trials import Cell, Score, check_size, check_snr, tally
from gateway.network.dictionaries import draw
from gateway.network.topology import Topology, ring
from node_agent.arrays import Mask
from node_agent.errors import InputError
from node_agent.pursuit.limits import check_search
from node_agent.pursuit.registry import algorithm_named
from node_agent.pursuit.tuning import Tuning
from node_agent.running.problems import Problems
from node_agent.sensing import MAX_WINDOW, Basis, Sensing
from node_agent.sensors.base import Reading

TONES = "tones"
"""As a kind of signals. N is then the window, and the SNR is that of a sample."""
DEFAULTS = {"n": 512, "k": 5, "snr_db": 30}
GRID_TOLERANCE = 0.6
"""Bins. An atom can be half a bin from its tone, and for a tone near the middle either neighbor will do."""
PROBLEMS = f"tones anywhere between the bins, spread over {SPREAD_DB:g} dB"
RIGHT = (
    f"A tone is found if it is within {TOLERANCE:g} bin or, for an algorithm on the grid, {GRID_TOLERANCE:g}"
)
_MAX_SAMPLES = 1 << 24


def tolerance(algorithm: str) -> float:
    """In bins."""
    return TOLERANCE if algorithm_named(algorithm).off_grid else GRID_TOLERANCE


def tones_found(planted: PlantedTones, algorithm: str, basis: Basis, traces: Sequence[Trace]) -> Mask:
    """For each node and planted tone. The nodes' Hz must be bins."""
    held = [
        [tone.hz for tone in each.outcome.tones] or basis.grid.bins_of(each.outcome.support)
        for each in traces
    ]
    return np.array([planted.found(bins, tolerance(algorithm)) for bins in held])


def wants_tones(algorithms: Sequence[str], signals: Sequence[str]) -> bool:
    """`signals` are those that the user chose, if any."""
    off_grid = [name for name in algorithms if algorithm_named(name).off_grid]
    others = [kind for kind in signals if kind != TONES]
    if others and off_grid:
        raise InputError(
            f"{off_grid[0]} finds tones, and {others[0]} signals have none: use --signals tones."
        )
    if others and TONES in signals:
        raise InputError(
            f"N and the SNR mean other things for tones than for {others[0]} signals: run two studies."
        )
    return bool(off_grid) or TONES in signals


def check_tones(basis: Basis, k: int, nodes: int, m: int) -> None:
    if basis.name != "fourier":
        raise InputError(
            f"Tones need the fourier basis, not {basis.name}: change it, or choose other signals."
        )
    check_size(nodes, 0, 0)
    if basis.window > MAX_WINDOW or basis.window * max(nodes, k) > _MAX_SAMPLES:
        raise InputError(
            f"A simulation takes a window of up to {MAX_WINDOW} samples, and {_MAX_SAMPLES} over all nodes "
            "or all tones: use a shorter window, or fewer of those."
        )
    room_for(k, basis.window, basis.is_complex)
    if m > basis.window:
        raise InputError(f"M={m} is more than the {basis.window} samples of a window: lower it.")


@dataclass(frozen=True)
class ToneExperiment:
    """Whatever the algorithm, M, topology and SNR, a trial has the same tones."""

    algorithm: str
    tuning: Tuning
    basis: Basis
    topology: Topology
    snr_db: float
    sensings: Sequence[Sensing] | int
    """Each node's, or the M of sampling instants that each trial draws anew."""

    def run(self, seed: int, trial: int) -> Score:
        basis, nodes, sensings = self.basis, len(self.topology), self.sensings
        rng = np.random.default_rng([seed, trial])
        planted = plant_tones(
            rng,
            window=basis.window,
            k=self.tuning.k,
            nodes=nodes,
            snr_db=self.snr_db,
            is_complex=basis.is_complex,
            band=None if isinstance(sensings, int) else sensings[0].band,
        )
        samples = planted.samples(rng)
        if isinstance(sensings, int):
            sensings = [draw("instants", basis, sensings, rng, remove_offset=True) for _ in range(nodes)]
        # At a rate of one window a second, Hz are bins.
        problems = [
            Problems(sensing, basis.window, self.tuning).pose(Reading(sensing.compress(own)))
            for sensing, own in zip(sensings, samples.T, strict=True)
        ]
        places = places_of([str(node) for node in range(nodes)], self.topology)
        traces = run_frame(algorithm_named(self.algorithm), problems, places)
        return tally(self.algorithm, traces, places, tones_found(planted, self.algorithm, basis, traces))


@dataclass(frozen=True)
class ToneCell(Cell):
    """One algorithm in one setting of a study whose signals are `TONES`."""

    def check(self) -> None:
        basis, where = Basis("fourier", self.n), f"the setting M={self.m}, N={self.n}"
        check_tones(basis, self.k, self.nodes, self.m)
        check_snr(self.snr_db)
        check_search(
            self.algorithm,
            Tuning(self.k),
            freedom=self.m - 1,
            atoms=basis.atoms,
            width=basis.width,
            where=where,
            fourier=True,
        )

    def run(self, seed: int, trial: int) -> Score:
        basis, topology = Basis("fourier", self.n), ring(self.nodes, self.neighborhood)
        return ToneExperiment(self.algorithm, Tuning(self.k), basis, topology, self.snr_db, self.m).run(
            seed, trial
        )
