"""Takes a node through a run in which the gateway and the neighbors say the most extreme things they can."""

import hashlib
import math
from collections import Counter
from contextlib import suppress

import numpy as np

from fuzz import samples
from fuzz.choices import Choices
from node_agent.errors import MalformedError
from node_agent.protocol.control import Chunk, Config, decode, encode
from node_agent.protocol.results import decode_result, encode_result
from node_agent.protocol.votes import MAX_FRAME, Envelope, VoteCodec
from node_agent.pursuit.registry import NAMES
from node_agent.pursuit.steps import Message, pack_floats
from node_agent.running.assignment import Assignment
from node_agent.running.runner import Outlets, Runner
from node_agent.sensing import BASES, Basis, Sensing
from node_agent.sensors import open_sensor

_SCALES = (1.0, 1.0, 1.0, 1.0, 0.0, 1e-99, 1e149, 1e307)
_VALUES = (0.0, 1.0, -1.0, 1e-45, 3e38, -3e38)
_PAUSES = (0.0, 0.0, 0.0, 0.0, 0.01, 0.6, 1.0, 1e5)


def node(data, folder):
    """It never raises, and whatever it sends, its peers and the gateway accept. Returns its counters."""
    choose, counters, sent = Choices(data), Counter(), []
    sensing = _sensing(choose)
    file = sensing.to_bytes()
    plain = samples.CONFIG._replace(
        algorithm=choose.pick(NAMES),
        period=choose.pick((1.0, 0.0)),
        tuning=samples.CONFIG.tuning._replace(track=choose.rarely(), find_k=choose.rarely()),
        dictionary=hashlib.sha256(file).hexdigest(),
        dictionary_bytes=len(file),
    )
    config, now = _as_received(choose.stretched(plain)) or plain, 100.0
    codec = VoteCodec(sensing.basis.atoms, config.tuning.k)
    sensor = open_sensor({"kind": "tones", "hz": choose.pick(([3.0, 9.0], []))}, "a", folder)
    outlets = Outlets(
        lambda _, payload: sent.append(codec.decode(payload)) or True,
        lambda result: decode_result(encode_result(result)),
        counters,
    )
    assignment = Assignment(
        config, folder, "boot", lambda *made: Runner("a", "boot", *made, sensor, outlets), None, now
    )
    assignment.add(Chunk(config.dictionary, 0, file), now)
    assignment.update(config, now)
    now += config.period
    while choose and (runner := assignment.runner):
        assert not math.isnan(assignment.step(now, online=not choose.rarely()))
        for sender in samples.NAMES[1:] if sent else ():
            runner.receive(sender, codec.encode(_answer(choose, sent[-1], sensing.basis.atoms)), now)
        if choose.rarely() and (again := _as_received(choose.stretched(config))) and again.run == config.run:
            assignment.update(again, now)
        now += choose.pick(_PAUSES)
        assert 0 <= (runner.clock.position(now) or 0) <= MAX_FRAME
    return counters


def _as_received(config):
    with suppress(MalformedError):
        return decode(Config, encode(config))
    return None


def _sensing(choose):
    """Any arrays over any basis, and not only the kinds that a gateway makes."""
    basis = Basis(choose.pick(BASES), 32, choose.pick((1, 1, 2)), choose.rarely())
    rng, rows = np.random.default_rng(choose.byte()), choose.pick((16, 16, 16, 32, 6, 1))

    def numbers(*shape):
        drawn = rng.standard_normal(shape) * choose.pick(_SCALES)
        drawn = drawn * 1j if choose.rarely() else drawn
        return np.broadcast_to(drawn[:, :1], shape) if choose.rarely() else drawn

    arrays = {
        "instants": np.sort(rng.choice(32, rows, replace=False)),
        "projection": numbers(rows, 32),
        "matrix": numbers(rows, basis.atoms, *choose.pick(((), (2,)))),
    }
    kept = choose.pick(
        ("instants", "instants", "projection", "projection matrix", "instants projection matrix")
    )
    return Sensing(basis, choose.rarely(), **{name: arrays[name] for name in kept.split()})


def _answer(choose, own, atoms):
    """Shaped like the node's own last message, so that it is used, unless it is chosen to differ."""
    tag, frame, round_, message = own
    if choose.rarely():
        frame = choose.pick((0, frame + 1, frame + 2, 2**31, MAX_FRAME - 3, MAX_FRAME))
    if choose.rarely():
        round_ = choose.pick((0, round_ + 1, 255, 2**16 - 1))
    counts = [len(message.indices), len(message.values), len(message.levels)]
    if choose.rarely():
        counts[choose.byte() % 3] = choose.pick((0, 1, 3, 6, atoms))
    first, value, level = choose.byte(), choose.pick(_VALUES), choose.pick((b"\x00", b"\x40", b"\xff"))
    settled = choose.pick((None, False, True)) if choose.rarely() else message.settled
    indices = tuple((first + step) % atoms for step in range(counts[0]))
    said = Message(indices, pack_floats([value] * counts[1]), level * counts[2], settled)
    return Envelope(tag, frame, round_, choose.pick(samples.WORDLESS) if choose.rarely() else said)
