"""A run, frame after frame, in memory: what the agents and the gateway do together, without the broker."""

from collections.abc import Mapping
from dataclasses import replace

from gateway.findings.frame import Frame
from gateway.findings.verdict import judge
from gateway.findings.watch import Watch
from gateway.lab.memory import run_frame
from gateway.network.run import RunSpec, norms_of
from node_agent.arrays import Atoms
from node_agent.protocol.results import result_of
from node_agent.pursuit.machine import Place
from node_agent.pursuit.problem import Problem
from node_agent.pursuit.registry import algorithm_named
from node_agent.sensing import Sensing
from node_agent.sensors.base import Reading


class Simulation:
    def __init__(self, spec: RunSpec, sensings: Mapping[str, Sensing]) -> None:
        self._spec = spec
        self._algorithm = algorithm_named(spec.algorithm)
        self._dictionaries = {name: sensings[name].dictionary() for name in spec.nodes}
        network = tuple(spec.nodes)
        self._places = [Place(name, tuple(node.neighborhood), network) for name, node in spec.nodes.items()]
        self._last: dict[str, Atoms] = dict.fromkeys(network, ())
        norms = {name: norms_of(dictionary) for name, dictionary in self._dictionaries.items()}
        self.setting = replace(spec.setting, norms=norms)
        self._watch = Watch(self.setting)

    def frame(self, number: int, readings: Mapping[str, Reading]) -> Frame:
        """`readings` has one entry for every node."""
        problems = [
            None
            if (measurements := readings[name].measurements) is None
            else Problem(dictionary, measurements, self._spec.tuning, self._last[name])
            for name, dictionary in self._dictionaries.items()
        ]
        traces = run_frame(self._algorithm, problems, self._places, number)
        results = {
            name: result_of("", number, trace.outcome, trace.rounds, trace.sizes)._replace(
                flags=readings[name].flags
            )
            for name, trace in zip(self._dictionaries, traces, strict=True)
        }
        self._last = {name: result.support for name, result in results.items()}
        verdict, standing = judge(results, self.setting)
        return Frame(number, verdict, results, self._watch.update(number, standing, results))
