"""Ten nodes on the ring of five, of which the first few lie: runs for tests and benchmarks."""

from pathlib import Path

import numpy as np

from gateway.lab.liars import false_claim, liar
from gateway.lab.planted_tones import plant_tones
from gateway.lab.simulation import Simulation
from gateway.network.config import Network
from gateway.network.run import describe_run
from hil_tests.networks import PAPER, merged
from node_agent.sensors.base import Reading, reading_of

TONES = {"signal": {"rate": 512, "window": 512}, "dictionary": {"kind": "instants", "basis": "fourier"}}


class Lies:
    """The paper's setting with a new support in each frame or, under gridless, five steady tones."""

    def __init__(self, algorithm, m, seed=0, **pursuit):
        self.algorithm, self.rng, self._number = algorithm, np.random.default_rng([seed, m]), -1
        self._tones = plant_tones(self.rng) if algorithm == "gridless" else None
        pursuit = {"algorithm": algorithm, "k": 5 if self._tones else 10, **pursuit}
        table = merged(
            merged(PAPER, TONES if self._tones else {}),
            {"pursuit": pursuit, "dictionary": {"m": m, "seed": seed}},
        )
        network = Network(table | {"nodes": {f"n{node}": {} for node in range(10)}}, Path("lies"))
        self._sensings = {name: network.sensing(name) for name in network.names}
        self._simulation = Simulation(describe_run(network), self._sensings)
        self._seed = seed

    def frame(self, liars=0, false=0):
        """The next frame, and whether all honest nodes are exact in it. The liars collude."""
        self._number += 1
        rng, tones = self.rng, self._tones
        if tones:
            truth, pairs = tones.bins, zip(self._sensings.items(), tones.samples(rng).T, strict=True)
            readings = {name: reading_of(samples, sensing) for (name, sensing), samples in pairs}
            rng = np.random.default_rng(self._seed)  # The same lie in every frame.
        else:
            truth, readings = np.sort(rng.choice(200, 10, replace=False)), {}
            for name, sensing in self._sensings.items():
                noise = rng.normal(0, np.sqrt(10 / (200 * 10**1.8)), sensing.rows)
                readings[name] = Reading(sensing.projection[:, truth] @ rng.standard_normal(10) + noise)
        lie = liar(self.algorithm, false_claim(rng, truth, false, 256 if tones else 200))
        frame = self._simulation.frame(self._number, readings, dict.fromkeys(list(readings)[:liars], lie))
        honest = list(frame.results.values())[liars:]
        if tones:
            return frame, all(tones.are_found([tone.hz for tone in result.tones]) for result in honest)
        return frame, all(list(result.support) == list(truth) for result in honest)
