"""Streams on poor clocks, with late delivery and losses, through gridless. The time is simulated."""

from pathlib import Path

import numpy as np
import pytest

from gateway.lab.simulation import Simulation
from gateway.network.config import Network
from gateway.network.run import describe_run
from node_agent.sensors.layout import StreamLayout
from node_agent.sensors.packets import Packet, encode_packet
from node_agent.sensors.sampler import plan_for
from node_agent.sensors.stream import StreamSensor

RATE, WINDOW, FRAMES = 1000.0, 1024, 8
HZ, AMPLITUDES = np.array([120.3, 411.0]), np.array([0.5, 1.0])
CLOCKS = {"a": 0.995, "b": 0.9983, "c": 1.0017, "d": 1.005}
START = 1e9
TICKS = np.arange(9500)


class Wire(StreamSensor):
    """Delivers records in bursts, mostly a little late and at times by a fifth of a second."""

    remedy = "mend the test"

    def __init__(self, keys, sent, records, rng):
        super().__init__("wire", StreamLayout(**{"format": "text", **keys}))
        self._sent, self._records, self._done = sent, records, 0
        polls = np.cumsum(rng.choice([0.016, 0.06, 0.2], 600, p=[0.85, 0.12, 0.03]) * rng.uniform(1, 2, 600))
        delays = rng.exponential(0.004, 600)
        if self.layout.is_ready:  # Each of its few packets wakes the agent.
            polls, delays = sent + 1e-6, rng.exponential(0.001, len(sent))
        self._arrivals = list(zip(polls, np.maximum.accumulate(polls + delays), strict=True))
        self._polled = 0.0

    def receive(self, now):
        first, self._done = self._done, np.searchsorted(self._sent, self._polled)
        return b"".join(self._records[first : self._done])

    def frame(self, number):
        due = (number + 1.1) * WINDOW / RATE
        while self._arrivals[0][1] < due:
            self._polled, arrived = self._arrivals.pop(0)
            self.pump(START + arrived)
        return self.read(number, START + due)


def text(template, ticks=TICKS, spoil=lambda n, line: line, **keys):
    """A sketch that samples at these ticks of its own clock."""

    def device(signal, sensing, rng):
        rows = zip(ticks, signal(ticks), strict=True)
        records = [spoil(n, template(tick, value).encode()) for n, (tick, value) in enumerate(rows)]
        return keys, ticks, records

    return device


def plain(tick, value):
    return f"{value + 5:.3f}\r\n"


def stamped(per_tick, first=0, wrap=2**32):
    return lambda tick, value: f"{int(first + tick * per_tick) % wrap},{value:.3f}\n"


def packets(lose=lambda n: False, ticks=TICKS):
    def device(signal, sensing, rng):
        blocks = enumerate(signal(ticks).reshape(-1, 20))
        records = [b"" if lose(n) else encode_packet(Packet(n - 99, block)) for n, block in blocks]
        return {"format": "binary"}, ticks[19::20], records

    return device


def run(device, seed=0, clocks=CLOCKS, algorithm="gridless", has_clock=True):
    """The last frame, and the sensors."""
    table = {
        "name": "wires",
        "signal": {"rate": RATE, "window": WINDOW},
        "dictionary": {"m": 48},
        "pursuit": {"algorithm": algorithm, "k": 2, "track": True},
        "sensor": {"kind": "tones", "hz": []},
        "nodes": {name: {} for name in clocks},
    }
    network, rng, wires = Network(table, Path("network.toml")), np.random.default_rng(seed), {}
    sensings = {name: network.sensing(name) for name in clocks}
    for name, pace in clocks.items():

        def signal(ticks, pace=pace):
            turns = np.outer(ticks * pace / RATE, HZ) + rng.random(2)
            return np.cos(2 * np.pi * turns) @ AMPLITUDES + rng.normal(0, 0.01, len(ticks))

        keys, ticks, records = device(signal, sensings[name], rng)
        wire = wires[name] = Wire(keys, ticks * pace / RATE, records, rng)
        wire.has_clock = has_clock
        wire.prepare(sensings[name], RATE)
        wire.samples_per_window = wire.samples_per_window or plan_for(sensings[name], RATE, 115200).stride
        wire.connected(START)
    simulation = Simulation(describe_run(network), sensings)
    for number in range(FRAMES):
        frame = simulation.frame(number, {name: wire.frame(number) for name, wire in wires.items()})
    return frame, wires


def every(count, replacement):
    return lambda n, line: replacement(line) if n % count == count - 1 else line


STALLS = TICKS + 5 * (TICKS // 16)
STREAMS = {
    "plain": text(plain),
    "nan": text(plain, spoil=every(23, lambda line: b"nan\r\n")),
    "stray bytes": text(plain, spoil=every(301, lambda line: line[:2] + b"\xfe" + line[3:])),
    "status lines": text(plain, spoil=every(3700, lambda line: line + b"battery ok\r\n")),
    "a silent loss": text(plain, TICKS + 300 * (TICKS > 4000)),
    "counter": text(stamped(1, wrap=256), TICKS + TICKS // 9, field=1, counter=0),
    "counter, no key": text(stamped(1, 60000, 2**16), TICKS + TICKS // 9, field=1),
    "counter, a loss of over a turn": text(stamped(1, wrap=256), TICKS + 270 * (TICKS > 7700), field=1),
    "micros that wrap, stalls": text(stamped(1000, 2**32 - 7_900_000), STALLS, field=1, time=0),
    "micros, no key": text(stamped(1000), STALLS, field=1),
    "micros, bad lines": text(stamped(1000), spoil=every(97, lambda line: b"?\n"), field=1),
    "seconds, a rate that changes": text(
        lambda tick, value: f"t={tick / RATE:.5f} x={value:.3f}\n",
        TICKS + 0.15 * np.maximum(TICKS - 7700, 0),
        label="x",
    ),
    "rounded millis": text(stamped(1), TICKS * 0.9, field=1, time=0, time_unit="ms"),
    "lost packets": packets(lambda n: n % 13 == 12),
    "a number skipped for a longer loss": packets(lambda n: n == 380, TICKS + 55 * (TICKS >= 7620)),
}


@pytest.mark.parametrize("name", STREAMS)
def test_every_node_has_the_tones_right_by_the_eighth_frame(name):
    frame, _ = run(STREAMS[name])
    for result in frame.results.values():
        hz, _, amplitudes = np.array(sorted(result.tones)).T
        assert hz == pytest.approx(HZ, abs=0.1)
        assert amplitudes == pytest.approx(AMPLITUDES, rel=0.03)


def test_an_occasional_loss_is_no_problem_and_the_rate_is_measured_through_it():
    _, wires = run(STREAMS["lost packets"])
    for name, wire in wires.items():
        assert wire.health.problem is None
        assert wire.health.rate == pytest.approx(RATE / CLOCKS[name], rel=5e-4)


def test_a_rate_that_is_well_off_is_reported_and_used():
    frame, wires = run(STREAMS["plain"], clocks=dict.fromkeys("ab", 1.12))
    assert [tone.hz for tone in frame.verdict.tones] == pytest.approx(HZ, abs=0.1)
    assert "about 893 samples a second" in wires["a"].health.problem


def test_a_program_that_sleeps_between_blocks_is_taken_at_its_nominal_rate():
    def device(signal, sensing, rng):
        blocks = signal(TICKS).reshape(-1, 500)
        return {"format": "float64"}, TICKS[499::500] * 1.01, [block.tobytes() for block in blocks]

    frame, _ = run(device, clocks=dict.fromkeys("ab", 1.0), has_clock=False)
    assert [tone.hz for tone in frame.verdict.tones] == pytest.approx(HZ, abs=0.02)


def test_a_sampler_is_timed_by_its_packets():
    def device(signal, sensing, rng):
        ticks = np.arange(12)[:, None] * plan_for(sensing, RATE, 115200).stride + sensing.instants
        rows = enumerate(signal(ticks.ravel()).reshape(ticks.shape))
        return (
            {"format": "binary", "carries": "measurements"},
            ticks[:, -1],
            [encode_packet(Packet(*row)) for row in rows],
        )

    frame, _ = run(device)
    assert [max(result.tones).hz for result in frame.results.values()] == pytest.approx([411] * 4, abs=0.15)


def test_the_error_of_a_tone_covers_the_doubt_about_the_clock():
    frames = [run(STREAMS["lost packets"], seed)[0] for seed in range(4)]
    tones = [max(result.tones) for frame in frames for result in frame.results.values()]
    assert 0.25 < np.sqrt(np.mean([((tone.hz - 411) / tone.hz_error) ** 2 for tone in tones])) < 1.5


@pytest.mark.parametrize(("name", "uneven"), [("plain", False), ("counter", False), ("micros, no key", True)])
def test_a_grid_algorithm_warns_of_stalls_but_not_of_an_honest_clock(name, uneven):
    frame, _ = run(STREAMS[name], algorithm="dcsp")
    assert ("uneven: a, b, c, d" in frame.verdict.warnings) == uneven
