"""A failed sensor, a machine that is off, and honest nodes that look like either."""

import json
import time
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

from gateway.findings.verdict import judge
from gateway.lab.simulation import Simulation
from gateway.network.config import Network
from gateway.network.run import describe_run
from gateway.service.collector import Collector
from gateway.service.committer import Committer
from gateway.service.roster import Roster
from gateway.store.dating import Dating
from gateway.store.selection import Detail, read_frame
from gateway.store.writer import LogWriter
from gateway.views.health import read_health
from gateway.views.page.metrics import metrics_text
from node_agent.protocol.control import Status
from node_agent.protocol.features import SPOKEN
from node_agent.sensors.base import Reading

NAMES, WINDOW = "abcd", 1024
HZ, SIZES = (50, 120.3, 237, 411), (1.0, 0.6, 0.8, 0.5)
PURSUITS = {
    "tracking": {"algorithm": "gridless", "k": 4, "track": True},
    "room": {"algorithm": "gridless", "k": 7},
    "dcsp": {"algorithm": "dcsp", "k": 4},
}
every_pursuit = pytest.mark.parametrize("plant", PURSUITS, indirect=True)


def sound(hz=HZ, sizes=SIZES, noise=0.1, scale=1.0):
    def window(rng):
        turns = np.outer(np.arange(WINDOW) / WINDOW, hz) + rng.random(len(hz))
        return scale * (np.cos(2 * np.pi * turns) @ np.array(sizes) + noise * rng.standard_normal(WINDOW))

    return window


def hum(mains, **how):
    return sound([0.9995 * mains * order for order in (1, 2, 3, 5)], (1, 0.3, 0.5, 0.2), **how)


MACHINE, NOISE = sound(), sound((), (), noise=1.0)


class Plant:
    """Four nodes on a machine, with a gateway that is started anew for each `play`."""

    def __init__(self, log, pursuit):
        table = {
            "name": "plant",
            "pursuit": pursuit,
            "signal": {"rate": WINDOW, "window": WINDOW},
            "dictionary": {"kind": "instants", "basis": "fourier", "m": 64},
            "sensor": {"kind": "tones", "hz": []},
            "nodes": {name: {} for name in NAMES},
        }
        network = Network(table, Path("network.toml"))
        self._sensings, spec = {name: network.sensing(name) for name in NAMES}, describe_run(network)
        self.log, self.simulation, self._rng = log, Simulation(spec, self._sensings), np.random.default_rng(1)
        self.run = log.begin_run(spec, lambda name: self._sensings[name].to_bytes())
        self._count = 0

    def play(self, frames, usual=MACHINE, edit=lambda result: result, **others):
        """Returns the last frame, as logged."""
        collector = Collector(self.log, Dating(self.log.db), Counter())
        for number in range(self._count, self._count + frames):
            readings = {
                name: Reading(sensing.compress(others.get(name, usual)(self._rng)))
                for name, sensing in self._sensings.items()
            }
            for name, result in self.simulation.frame(number, readings).results.items():
                self.log.add_result(self.run, name, edit(result), 1e9 + number)
            collector.settle(0.0, everything=True)
        self._count += frames
        return read_frame(self.log, self.run, self._count - 1, Detail(tuple(NAMES))).frame

    def health(self):
        roster = Roster(list(NAMES), time.monotonic())
        committer = Committer(self.log, self.run, roster, None)
        for name, node in self.run.spec.nodes.items():
            status = Status(
                "running", "1", "1.2.3", run=self.run.token, dictionary=node.dictionary, speaks=SPOKEN
            )
            roster.update(name, status, time.monotonic())
            committer.touch(name, 0.0, urgent=False)
        committer.commit(time.monotonic(), (), None)
        return read_health(self.log)

    def failed(self):
        return "".join(node.name for node in self.health().nodes if node.sensor_failed)


@pytest.fixture
def plant(tmp_path, request):
    with LogWriter(tmp_path / "plant.db") as log:
        yield Plant(log, PURSUITS[getattr(request, "param", "tracking")])


@every_pursuit
@pytest.mark.parametrize(
    ("names", "fault", "after"),
    [
        ("ab", NOISE, 0),
        ("b", hum(50, noise=0.02, scale=9), 3),
        ("cd", hum(60, noise=0.02), 0),
        ("ad", hum(50, noise=1.0, scale=0.01), 3),
    ],
    ids=["two give noise", "loud hum", "two hum", "faint hum"],
)
def test_a_failed_sensor_is_named_and_left_out_until_it_mends(plant, names, fault, after):
    if after:
        plant.play(after)
    frame = plant.play(8, **dict.fromkeys(names, fault))
    assert f"disagrees: {', '.join(names)}" in frame.verdict.warnings
    assert (plant.failed(), plant.health().ok) == (names, False)
    honest = [result for name, result in frame.results.items() if name not in names]
    assert max(frame.verdict.amplitudes) <= max(max(result.amplitudes) for result in honest)

    plant.play(4)
    assert not plant.failed()
    plant.play(6)  # Its neighbors' trust takes a little longer.
    assert plant.health().ok


def test_hum_is_known_by_its_third_harmonic_if_that_is_the_loudest(plant):
    plant.play(6, a=sound((50, 100, 150), (0.5, 0.6, 1)))
    assert plant.failed() == "a"


def test_two_failed_sensors_do_not_halve_the_amplitudes(plant, cli):
    frame = plant.play(5, a=sound((), ()), b=sound((50,), (0.2,), noise=0.01))
    assert [tone.amplitude for tone in frame.verdict.tones] == pytest.approx(SIZES, rel=0.1)
    plant.health()
    ran = cli("status", plant.log.path)
    assert ran.code == 1
    assert "a: Its sensor gives only noise" in ran.out
    assert "b: Its sensor gives only mains hum" in ran.out
    assert b'copursuit_node_sensor_failed{node="b"} 1.0' in metrics_text(plant.log)


@every_pursuit
@pytest.mark.parametrize(
    "off", [NOISE, hum(50, noise=3, scale=0.03), hum(50, scale=0.05)], ids=["noise", "both", "hum"]
)
def test_a_machine_that_is_off_is_quiet_and_no_fault(plant, cli, off):
    plant.play(3)
    frame = plant.play(6, off, d=sound((), ()))
    assert frame.verdict.warnings[-1].startswith("quiet: ")
    plant.health()
    ran = cli("status", plant.log.path)
    assert (ran.code, "The machine is quiet" in ran.out) == (0, True)
    assert json.loads(cli("status", plant.log.path, "--json").out)["quiet"] is True

    plant.play(3)
    assert plant.health().quiet is False
    assert [event.kind for event in plant.log.signal_events(plant.run) if not event.track] == [
        "quiet",
        "active",
    ]


def test_a_machine_that_is_off_from_the_start_is_quiet_too(plant):
    plant.play(4, NOISE)
    assert (plant.health().ok, plant.health().quiet) == (True, True)


def test_quiet_neither_clears_a_failed_sensor_nor_accuses_one_that_had_a_loud_tone(plant):
    plant.play(5, a=hum(60, scale=5), b=sound((*HZ, 311), (*SIZES, 30)))
    assert plant.failed() == "a"
    plant.play(8, sound((), ()), a=hum(60, scale=5))
    assert (plant.failed(), plant.health().quiet) == ("a", True)


@pytest.mark.parametrize("loud", [sound((50, 150), (1, 0.2)), sound((), (), noise=9)], ids=["50 Hz", "roar"])
def test_a_machine_at_the_mains_frequency_or_in_a_roar_is_not_quiet(plant, loud):
    plant.play(3)
    plant.play(5, loud)
    assert (plant.health().quiet, plant.failed()) == (False, "")


@every_pursuit
def test_honest_nodes_that_differ_are_not_accused(plant):
    odd = {
        "a": sound(sizes=(1, 0.6, 0, 0.02)),
        "b": sound(scale=1 / 300),
        "c": sound((*HZ, 311), (*SIZES, 1)),
    }
    assert [plant.play(1, **odd).verdict.warnings for _ in range(5)] == [()] * 5
    assert plant.health().ok


def test_a_node_that_the_machines_only_other_tone_does_not_reach_is_not_taken_to_hum(plant):
    assert not plant.play(5, sound((50, 237), (1, 1)), a=sound((50,), (1,))).verdict.warnings


@pytest.mark.parametrize("usual", [MACHINE, NOISE], ids=["one finds nothing", "none finds anything"])
def test_nodes_that_solved_alone_prove_nothing(plant, usual):
    frame = plant.play(5, usual, lambda result: result._replace(missing=tuple("bcd"), doubted=()), a=NOISE)
    assert not {"disagrees", "quiet"} & {warning.partition(":")[0] for warning in frame.verdict.warnings}
    assert (plant.health().ok, plant.health().quiet) == (True, False)


def test_a_code_that_is_both_a_flag_and_a_stop_names_its_node_once(plant):
    results = dict(plant.play(1).results)
    results["a"] = results["a"]._replace(stop="no-data", flags=("no-data",))
    assert judge(results, plant.simulation.setting)[0].warnings == ("no-data: a",)
