"""Logs of tones with known amplitudes: solved in memory, and stored as the gateway stores them."""

from collections import Counter
from pathlib import Path

import numpy as np

from gateway.lab.simulation import Simulation
from gateway.network.config import Network
from gateway.network.run import describe_run
from gateway.service.collector import Collector
from gateway.store.dating import Dating
from gateway.store.writer import LogWriter
from hil_tests.fleet import merged
from hil_tests.networks import EASY
from node_agent.protocol.results import pack_measurements
from node_agent.sensors.base import Reading

START = 1_772_618_400
"""2026-03-04T10:00:00Z. Frames follow a minute apart."""
HZ = [50, 120, 335]
AMPLITUDES = {"north": [2.0, 1.5, 1.0], "south-2": [900.0, 1200.0, 600.0], "east": [0.003, 0.002, 0.004]}


def log_run(path, frames=4, start=START, noise=0.0, edit=lambda number, results: results, **sections):
    """Adds a run, and returns each frame's measurements by node. `edit` may change a frame's results."""
    base = {**EASY, "log": {"measurements": True}, "nodes": {name: {} for name in AMPLITUDES}}
    network = Network(merged(base, sections), Path("network.toml"))
    spec, sensings = describe_run(network), {name: network.sensing(name) for name in network.names}
    simulation, rng, measured = Simulation(spec, sensings), np.random.default_rng(0), []
    with LogWriter(path) as log, log.transaction():
        run = log.begin_run(spec, lambda name: sensings[name].to_bytes())
        for number in range(frames):
            ys = {name: sensings[name].compress(_window(spec, name, noise, rng)) for name in sensings}
            frame = simulation.frame(number, {name: Reading(y) for name, y in ys.items()})
            recorded = {
                name: result._replace(measurements=pack_measurements(ys[name]) * spec.log_measurements)
                for name, result in frame.results.items()
            }
            store(log, run, edit(number, recorded), start + 60 * number)
            measured.append(ys)
    return measured


def store(log, run, results, utc):
    for name, result in results.items():
        log.add_result(run, name, result, utc)
    Collector(log, Dating(log.db), Counter()).settle(0.0, everything=True)


def _window(spec, name, noise, rng):
    """Real samples are on an offset, as a converter gives them. In complex ones it would be a tone."""
    basis, amplitudes = spec.basis, np.array(AMPLITUDES[name])
    if basis.name == "dct":
        turns = np.outer((np.arange(basis.window) + 0.5) / spec.rate, HZ)
    else:
        turns = np.outer(np.arange(basis.window) / spec.rate, HZ) + rng.random(len(HZ))
    samples = np.exp(2j * np.pi * turns) @ amplitudes
    samples += amplitudes[0] * (10 * (not basis.is_complex) + noise * rng.standard_normal(basis.window))
    return samples if basis.is_complex else samples.real
