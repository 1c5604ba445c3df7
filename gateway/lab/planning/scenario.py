"""What a plan takes as given, and its trials for any M and topology."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gateway.lab.planted import normal, plant
from gateway.lab.tone_trials import ToneExperiment, check_tones
from gateway.lab.trials import MAX_ENTRIES, Score, check_size, check_snr, score, score_planted
from gateway.lab.workers import Experiment
from gateway.network.config import Network
from gateway.network.dictionaries import draw, node_rng
from gateway.network.topology import Topology
from node_agent.pursuit.dictionary import Dictionary
from node_agent.pursuit.limits import check_search
from node_agent.pursuit.problem import Problem
from node_agent.pursuit.tuning import Tuning
from node_agent.sensing import Basis, Sensing

# A search for M gives up at this many measurements to a column of the support, or at `_LEAST_REACH`.
_REACH = 64
_LEAST_REACH = 512


@dataclass(frozen=True)
class Scenario:
    """With a `network` the dictionaries are its own. Without, each trial draws new ones."""

    algorithm: str
    tuning: Tuning
    atoms: int
    nodes: int
    snr_db: float
    """As the paper defines it or, for tones, that of a sample."""
    identical: bool = False
    network: Network | None = None
    tones: Basis | None = None
    """The basis between whose bins tones are planted, in place of the paper's sparse signals."""

    def check(self, m: int | None = None) -> None:
        """Refuse what cannot be simulated with this M or, by default, with any."""
        m = self.least_m if m is None else m
        where = f"the setting M={m}, N={self.tones.window if self.tones else self.atoms}"
        check_snr(self.snr_db)
        if self.tones:
            check_tones(self.tones, self.tuning.k, self.nodes, m)
        check_search(
            self.algorithm,
            self.tuning,
            freedom=m - self._offset,
            atoms=self.atoms,
            width=self.width,
            where=where,
            fourier=self.tones is not None,
        )
        if self._is_dense:
            check_size(self.nodes, m, self.atoms * self.width)

    @property
    def width(self) -> int:
        return self.network.width if self.network else self.tones.width if self.tones else 1

    @property
    def least_m(self) -> int:
        return self.tuning.k * self.width + self._offset + 1

    @property
    def most_m(self) -> int:
        """Where the search for M ends."""
        most = self.tones.window if self.tones else self.atoms
        if self.network:
            from_file = self.network.file.dictionary.kind == "file"
            most = min(self.network.m.values()) if from_file else self.network.basis.window
        if self._is_dense:
            most = min(most, MAX_ENTRIES // (self.nodes * self.atoms * self.width))
        return min(most, max(_LEAST_REACH, _REACH * self.tuning.k * self.width))

    @cached_property
    def is_complex(self) -> bool:
        if self.network is None:
            return False
        return self.network.sensing(self.network.names[0]).dictionary().is_complex

    def experiment(self, m: int | None, topology: Topology) -> Experiment:
        """An `m` of None is each node's own, from the network."""
        network = self.network
        sensings = [_sensing(network, name, m) for name in network.names] if network else []
        if self.tones:
            return ToneExperiment(
                self.algorithm, self.tuning, self.tones, topology, self.snr_db, sensings or m or 0
            )
        if network is None:
            assert m is not None
            return _Gaussian(self, m, topology)
        # Workers get the dictionaries, and have no use for the files behind the network.
        return _Provisioned(replace(self, network=None), sensings, topology)

    @property
    def _offset(self) -> int:
        return int(self.network.remove_offset if self.network else self.tones is not None)

    @property
    def _is_dense(self) -> bool:
        network = self.network
        if network is None:
            return self.tones is None
        return network.file.dictionary.kind != "instants" or network.basis.name == "identity"


def measurement_gain_db(atoms: int) -> float:
    """By how much the SNR of one measurement exceeds the paper's SNR, which spreads x over all N atoms."""
    return 10 * math.log10(atoms)


def _sensing(network: Network, name: str, m: int | None) -> Sensing:
    """What the node would get if network.toml said this M. Of the user's own matrix, the first M rows."""
    section = network.file.dictionary
    if m is not None and section.kind != "file":
        drawn = draw(section.kind, network.basis, m, node_rng(section.seed, name), network.remove_offset)
        return replace(drawn, band=network.band_bins)
    whole = network.sensing(name)
    projection, matrix = (None if rows is None else rows[:m] for rows in (whole.projection, whole.matrix))
    return replace(whole, projection=projection, matrix=matrix)


@dataclass(frozen=True)
class _Gaussian:
    scenario: Scenario
    m: int
    topology: Topology

    def run(self, seed: int, trial: int) -> Score:
        given = self.scenario
        planted = plant(
            np.random.default_rng([seed, trial, self.m]),
            self.m,
            n=given.atoms,
            k=given.tuning.k,
            nodes=given.nodes,
            snr_db=given.snr_db,
            identical=given.identical,
        )
        return score_planted(given.algorithm, given.tuning, planted, self.topology)


@dataclass(frozen=True)
class _Provisioned:
    scenario: Scenario
    sensings: Sequence[Sensing]
    topology: Topology

    @cached_property
    def _dictionaries(self) -> list[Dictionary]:
        return [sensing.dictionary() for sensing in self.sensings]

    def run(self, seed: int, trial: int) -> Score:
        """K atoms with standard normal weights on their unit columns, and white noise."""
        given, first = self.scenario, self.sensings[0]
        rng = np.random.default_rng([seed, trial])
        # 0 Hz is not planted where the nodes remove it on purpose.
        lowest = int(first.remove_offset and first.basis.name != "identity")
        atoms = np.arange(lowest, given.atoms)
        if first.band:
            atoms = atoms[~first.basis.outside(first.band)[lowest:]]
        support = sorted(rng.choice(atoms, given.tuning.k, replace=False).tolist())
        columns = [dictionary.columns(support) for dictionary in self._dictionaries]
        is_complex = np.iscomplexobj(columns[0])
        weights = normal(rng, is_complex, 1 if given.identical else given.nodes, len(columns[0]))
        # Times sqrt(M), so that a measurement is as strong at a node that takes more of them.
        clean = [weights[q % len(weights)] @ own * math.sqrt(own.shape[1]) for q, own in enumerate(columns)]
        power = np.mean(np.abs(np.concatenate(clean)) ** 2)
        deviation = math.sqrt(power / 10 ** ((given.snr_db + measurement_gain_db(given.atoms)) / 10))
        problems = [
            Problem(dictionary, y + deviation * normal(rng, is_complex, len(y)), given.tuning)
            for dictionary, y in zip(self._dictionaries, clean, strict=True)
        ]
        return score(given.algorithm, problems, self.topology, support)
