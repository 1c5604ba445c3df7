"""A run, frame after frame, in memory: what the agents and the gateway do together, without the broker."""

from collections.abc import Mapping
from dataclasses import replace

from gateway.findings.frame import Frame, watched
from gateway.findings.past import Past
from gateway.findings.tones import with_tones
from gateway.findings.verdict import judge
from gateway.findings.watch import Watch
from gateway.lab.memory import run_frame
from gateway.network.run import RunSpec, norms_of
from node_agent.protocol.results import result_of
from node_agent.pursuit.machine import Place
from node_agent.pursuit.registry import algorithm_named
from node_agent.pursuit.steps import Algorithm
from node_agent.running.problems import Problems
from node_agent.sensing import Sensing
from node_agent.sensors.base import Reading


class Simulation:
    def __init__(self, spec: RunSpec, sensings: Mapping[str, Sensing]) -> None:
        self._spec = spec
        self._algorithm = algorithm_named(spec.algorithm)
        self._problems = {name: Problems(sensings[name], spec.rate, spec.tuning) for name in spec.nodes}
        network = tuple(spec.nodes)
        self._places = [Place(name, tuple(node.neighborhood), network) for name, node in spec.nodes.items()]
        norms = {name: norms_of(each.dictionary) for name, each in self._problems.items()}
        self.setting = replace(spec.setting, norms=norms)
        self._watch = Watch(self.setting)

    @property
    def past(self) -> Past:
        return self._watch.recollection.past

    def frame(
        self, number: int, readings: Mapping[str, Reading], liars: Mapping[str, Algorithm] | None = None
    ) -> Frame:
        """`readings` has one entry for every node."""
        off_grid = self._algorithm.off_grid
        readings = {name: each.flagged(readings[name], off_grid) for name, each in self._problems.items()}
        problems = [each.pose(readings[name]) for name, each in self._problems.items()]
        traces = run_frame(self._algorithm, problems, self._places, number, liars)
        results = {}
        for (name, each), trace in zip(self._problems.items(), traces, strict=True):
            result = result_of("", number, trace.outcome, trace.rounds, trace.sizes)
            results[name] = with_tones(each.finish(result, readings[name], trace.fit), self.setting)
            each.review(self._algorithm, trace.said, name)
        judged = judge(results, self.setting, self.past)
        return watched(self._watch, number, judged, results)
