"""The demo's machine, and what others make of the same measurements."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from gateway.findings.frame import Frame
from gateway.findings.verdict import Verdict
from gateway.lab.simulation import Simulation
from gateway.lab.tone_trials import tolerance
from gateway.network.config import Network
from gateway.network.run import RunSpec
from node_agent.protocol.results import Result
from node_agent.pursuit.registry import algorithm_named
from node_agent.sensors import sensor_settings
from node_agent.sensors.base import Reading
from node_agent.sensors.tones import Change, Tones

_DRIFT = [0, 0, 0, 0, 0.3]
HEALTHY: dict[str, list[float]] = {
    "hz": [49.7, 99.4, 149.1, 373.3, 617.9],
    "levels_db": [0, -7, -12, -16, -5],
    "drift": _DRIFT,
}
WORN: dict[str, list[float]] = {
    "hz": [49.7, 99.4, 237.3, 474.6, 617.9],
    "levels_db": [0, -7, -10, -16, -5],
    "drift": _DRIFT,
}
"""A bearing wears: its defect tone and the second harmonic take the place of two others."""
_RATE, _WINDOW = 2048, 512
_LONGEST_SPELL = 40


def demo_table(
    port: int, log: Path, algorithm: str, seed: int, frames: int, *, watched: bool
) -> dict[str, Any]:
    """The machine changes after half of `frames` or, in a long run, to and fro every ten seconds."""
    spell = min(-(-frames // 2), _LONGEST_SPELL)
    changes = [
        {"frame": frame, **(HEALTHY if turn % 2 else WORN)}
        for turn, frame in enumerate(range(spell, frames, spell))
    ]
    return {
        "name": "demo",
        "label": "Demo: a simulated machine whose bearing wears",
        "broker": {"port": port},
        "signal": {"rate": _RATE, "window": _WINDOW},
        "dictionary": {"m": 22, "seed": seed},
        "pursuit": {"k": len(HEALTHY["hz"]), "algorithm": algorithm, "track": _tracks(algorithm)},
        # Patient, so that a busy machine makes the demo slow and not wrong. But whoever
        # watches the page may kill an agent, and should not have to wait long.
        "timing": {"deadline": 2.0 if watched else 10.0, "start_wait": 120.0, "frames": frames},
        "log": {"path": str(log.resolve())},
        "sensor": {
            "kind": "tones",
            **HEALTHY,
            "changes": changes,
            "drift_frames": _LONGEST_SPELL,
            "snr_db": 30,
            "seed": seed,
        },
        "nodes": {f"node{number}": {} for number in range(10)},
    }


class Finding(NamedTuple):
    """What someone made of a frame."""

    hz: list[float]
    matches: list[float | None]
    """For each true tone, the one of `hz` that is at it."""

    @property
    def right(self) -> int:
        return sum(match is not None for match in self.matches)

    @property
    def is_right(self) -> bool:
        return None not in self.matches


class Comparison(NamedTuple):
    truth: tuple[float, ...]
    spell: Change
    """The true tones' levels and drift."""
    network: Finding
    rival: Finding
    alone: Finding
    nodes_right: int


class Witness:
    """Knows the true tones, and makes the nodes' measurements again to solve them in two other ways.

    The rival is the paper's DCSP or, if the network runs that, `gridless`. The lone node runs `gridless`.
    """

    def __init__(self, network: Network, spec: RunSpec) -> None:
        self.node = node = network.names[0]
        self.rival = "gridless" if spec.algorithm == "dcsp" else "dcsp"
        self._spec = spec
        self._settings = sensor_settings(network.sensors[node], "sensor")
        self._sensors = {name: Tones(self._settings, name) for name in network.names}
        sensings = {name: network.sensing(name) for name in network.names}
        for name, sensor in self._sensors.items():
            sensor.prepare(sensings[name], spec.rate)

        def running(algorithm: str) -> RunSpec:
            return replace(spec, algorithm=algorithm, tuning=spec.tuning._replace(track=_tracks(algorithm)))

        lone = {node: replace(spec.nodes[node], neighborhood=[node])}
        self._rival = Simulation(running(self.rival), sensings)
        self._alone = Simulation(replace(running("gridless"), nodes=lone), sensings)

    def readings(self, frame: int) -> dict[str, Reading]:
        return {name: sensor.read(frame, 0.0) for name, sensor in self._sensors.items()}

    def compare(self, frame: Frame) -> Comparison:
        """Frames must come in order, since those who track start from the last."""
        number, algorithm = frame.number, self._spec.algorithm
        truth, readings = self._settings.hz_at(number), self.readings(number)
        return Comparison(
            truth,
            self._settings.spell_at(number),
            network=self._finding(algorithm, frame.verdict, truth),
            rival=self._finding(self.rival, self._rival.frame(number, readings).verdict, truth),
            alone=self._finding("gridless", self._alone.frame(number, readings).verdict, truth),
            nodes_right=sum(
                self._finding(algorithm, each, truth).is_right for each in frame.results.values()
            ),
        )

    def _finding(self, algorithm: str, said: Verdict | Result, truth: Sequence[float]) -> Finding:
        bin_hz = self._spec.rate / self._spec.basis.window
        off_grid, reach = algorithm_named(algorithm).off_grid, tolerance(algorithm) * bin_hz
        found = [tone.hz for tone in said.tones] if off_grid else [atom * bin_hz for atom in said.support]
        near = [[(abs(hz - true), hz) for hz in found if abs(hz - true) <= reach] for true in truth]
        return Finding(found, [min(each)[1] if each else None for each in near])


def _tracks(algorithm: str) -> bool:
    """The algorithms on the grid run as they were published."""
    return algorithm_named(algorithm).off_grid
