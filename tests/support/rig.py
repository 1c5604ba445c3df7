"""Real nodes joined by a fake link, on simulated time. The same calls always give the same results.

    rig = Rig(tmp_path, 3, timing={"period": 1.0, "deadline": 0.2}).start()
    rig.wires["n2", "n0"].delay = 0.3
    rig.run_until(5.5)
    rig["n0"].missing  # {0: ("n2",), ...}

Each node is an `Assignment` with its `Runner`, called as the agent's loop calls them: when a message arrives,
and at the time that it asked for. Computing takes no time.
"""

import hashlib
import heapq
import itertools
import math
import random
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple
from unittest import mock

from gateway.network.config import Network
from gateway.network.run import describe_run
from hil_tests.fleet import merged
from hil_tests.networks import EASY
from node_agent.protocol.control import Chunk, Config, decode, encode
from node_agent.protocol.votes import Envelope, VoteCodec
from node_agent.pursuit.steps import Scope
from node_agent.running import open_frame, runner
from node_agent.running.assignment import Assignment
from node_agent.sensors import open_sensor
from node_agent.sensors.base import Sensor
from node_agent.storage.bookmark import load_bookmark

_MAX_TURNS = 100_000
"""At one instant. More is a node that spins."""


@dataclass
class Wire:
    """From one node to another. A change applies to what is sent from then on."""

    delay: float = 0.001
    loss: float = 0.0
    edit: Callable[[Envelope], Envelope | None] | None = None
    """Returns what arrives in a message's place, or None to lose it."""


class Sent(NamedTuple):
    at: float
    scope: Scope
    envelope: Envelope


class _TimedSensor(Sensor):
    def __init__(self, sensor, node):
        super().__init__()
        self._sensor, self._node = sensor, node

    def prepare(self, sensing, rate):
        self._sensor.prepare(sensing, rate)

    def read(self, frame, now):
        self._node.busy_until += self._node.read_s
        return self._sensor.read(frame, now)


class Node:
    def __init__(self, name, folder, publish):
        folder.mkdir(parents=True)
        self.name, self.folder = name, folder
        self.online = True
        self.read_s = 0.0
        """How long the sensor takes to give a frame."""
        self.busy_until = 0.0
        """Until then the node does nothing, and its messages queue. Set it to stall the node."""
        self.assignment = self.sensor = None
        self.counters, self.results, self.sent = Counter(), [], []
        self.ended = {}
        """When each frame was reported."""
        self._publish, self._boot = publish, "boot"
        self._inbox, self._wake_at = [], math.inf

    @property
    def runner(self):
        return self.assignment and self.assignment.runner

    @property
    def frames(self):
        return [result.frame for result in self.results]

    @property
    def missing(self):
        """By frame, for the frames that missed anyone."""
        return {result.frame: result.missing for result in self.results if result.missing}

    @property
    def due_at(self):
        return max(self.busy_until, min(self._wake_at, self._inbox[0][0] if self._inbox else math.inf))

    def assign(self, config, now, bookmark=None):
        if self.assignment and self.assignment.config.run == config.run:
            self.assignment.update(config, now)
        else:
            self.assignment = Assignment(config, self.folder, self._boot, self._make_runner, bookmark, now)
        self._wake_at = now

    def kill(self):
        self.assignment = None

    def restart(self, now, *, reboot=False):
        """From its card alone."""
        self.kill()
        self._boot += "+" * reboot
        bookmark = load_bookmark(self.folder)
        self.assign(decode(Config, bookmark.config), now, bookmark)

    def post(self, at, order, scope, sender, payload):
        """With a `scope` of None it arrives whether or not the node listens to that sender."""
        heapq.heappush(self._inbox, (at, order, scope, sender, payload))

    def turn(self, now):
        self.busy_until = now
        if self.runner:
            self.runner.peers.unmute(now)
        while self._inbox and self._inbox[0][0] <= now:
            _, _, scope, sender, payload = heapq.heappop(self._inbox)
            if self.online and self.runner and (scope is None or (scope, sender) in self.runner.sources()):
                self.runner.receive(sender, payload, now)
        self._wake_at = self.assignment.step(now, self.online) if self.assignment else math.inf

    def _make_runner(self, config, sensing):
        outlets = runner.Outlets(lambda *message: self._publish(self, *message), self._report, self.counters)
        return runner.Runner(self.name, self._boot, config, sensing, self.sensor, outlets)

    def _report(self, result):
        self.results.append(result)
        self.ended[result.frame] = self.busy_until


class Rig:
    """`nodes` is a count, for n0, n1 and so on, or the [nodes] table. `sections` amend the table `base`."""

    def __init__(self, folder, nodes, base=EASY, *, live=False, seed=0, **sections):
        if isinstance(nodes, int):
            nodes = {f"n{number}": {} for number in range(nodes)}
        self.now = 0.0
        self.nodes = {name: Node(name, folder / name, self._publish) for name in nodes}
        self.wires = defaultdict(Wire)
        """By sender and receiver."""
        self._folder, self._table, self._live = folder, {**base, "nodes": nodes}, live
        self._random, self._order, self._runs = random.Random(seed), itertools.count(), itertools.count()
        self._codecs = {}
        self.new_run(**sections)

    def __getitem__(self, name):
        return self.nodes[name]

    def __iter__(self):
        return iter(self.nodes.values())

    def new_run(self, **sections):
        """Amends the table. A node goes on with the run before until `start` tells it."""
        self._table = merged(self._table, sections)
        self._network = Network(self._table, self._folder / "network.toml")
        self.spec = describe_run(self._network)
        self.run = hashlib.sha256(bytes([next(self._runs)])).hexdigest()[:16]
        self.tag = self.spec.config(self.run, self._network.names[0]).tag
        self._codecs[self.run] = VoteCodec(self.spec.basis.atoms, self.spec.tuning.k)
        return self

    def start(self, *names, position=0.0):
        """Does the gateway's part for these nodes, or for all. Without a `position` they are left ready."""
        for name in names or self.nodes:
            node = self[name]
            node.sensor = _TimedSensor(open_sensor(self._network.sensors[name], name, self._folder), node)
            node.sensor.live = self._live
            config = decode(Config, encode(self.spec.config(self.run, name)))
            node.assign(config, self.now)
            node.assignment.add(Chunk(config.dictionary, 0, self._network.sensing(name).to_bytes()), self.now)
            assert node.runner, node.assignment.problem
            node.assign(config._replace(position=position), self.now)
        return self

    def vote(self, frame, round_, message, tag=None):
        """A payload to inject: by default, one of the latest run."""
        return self._codecs[self.run].encode(
            Envelope(self.tag if tag is None else tag, frame, round_, message)
        )

    def inject(self, sender, receiver, payload, at=None):
        """It passes no wire, and arrives at that time or now."""
        self[receiver].post(self.now if at is None else at, next(self._order), None, sender, payload)

    def run_until(self, end):
        turns, node = 0, None

        def clock():
            return node.busy_until

        with (
            mock.patch.object(runner, "perf_counter", clock),
            mock.patch.object(open_frame, "perf_counter", clock),
        ):
            while (node := min(self, key=lambda each: each.due_at)).due_at <= end:
                turns = 0 if node.due_at > self.now else turns + 1
                assert turns < _MAX_TURNS, f"{node.name} spins at {self.now} s"
                self.now = max(self.now, node.due_at)
                node.turn(self.now)
        self.now = end
        return self

    def _publish(self, node, scope, payload):
        if not node.online:
            return False
        codec = self._codecs[node.assignment.config.run]
        sent = Sent(node.busy_until, scope, codec.decode(payload))
        node.sent.append(sent)
        for other in self:
            wire = self.wires[node.name, other.name]
            if other is node or self._random.random() < wire.loss:
                continue
            if (envelope := wire.edit(sent.envelope) if wire.edit else sent.envelope) is not None:
                other.post(sent.at + wire.delay, next(self._order), scope, node.name, codec.encode(envelope))
        return True
