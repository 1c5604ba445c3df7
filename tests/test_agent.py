"""Which messages the agent's loop acts on, over a link that plays a script."""

import hashlib
from types import SimpleNamespace

import msgpack
import numpy as np
import pytest

from fuzz.samples import CONFIG
from node_agent import agent
from node_agent.mqtt.broker import Broker
from node_agent.mqtt.link import Delivery
from node_agent.protocol.control import Ack, Batch, Chunk, Status, decode, digest_of, encode
from node_agent.protocol.votes import Envelope, VoteCodec
from node_agent.pursuit.steps import STOP
from node_agent.sensing import Basis, Sensing
from node_agent.settings import Settings, SpoolSettings

DICTIONARY = Sensing(Basis("fourier", 32), instants=np.arange(20)).to_bytes()
CHUNK = Chunk(hashlib.sha256(DICTIONARY).hexdigest(), 0, DICTIONARY)
ALONE = CONFIG._replace(
    neighborhood=("a",), dictionary=CHUNK.dictionary, dictionary_bytes=len(DICTIONARY), frames=1
)
NEWER = msgpack.packb({"v": 99})


class ScriptedLink:
    """Each turn of the loop takes a second, and delivers the script's next entry."""

    connected = ready = True
    detour = None
    bytes_sent = bytes_received = 0
    connections, problem, broker = 1, None, Broker("127.0.0.1")

    def __init__(self, script):
        self.now, self.sent, self.stop = 0.0, {}, None
        self._script = list(script)

    def wait(self, seconds, descriptor):
        self.now += 1
        entry = self._script.pop(0)
        if not self._script:
            self.stop()
        return [entry(self.sent) if callable(entry) else entry] if entry else [], False

    def publish(self, topic, payload, retain=False):
        self.sent.setdefault(topic.split("/")[2], []).append(payload)
        return True

    def keep_alive(self, seconds):
        pass

    def listen(self, topics, optional): ...
    def wake(self): ...
    def close(self): ...


def on(channel, message, node="a", retained=False):
    payload = message if isinstance(message, bytes) else encode(message)
    return Delivery(f"cp/test/{channel}/{node}", payload, retained)


@pytest.fixture
def play(tmp_path, monkeypatch):
    """Runs an agent through a script, and returns its last status."""

    def call(*script):
        link = ScriptedLink(script)
        monkeypatch.setattr(agent, "Link", lambda *_: link)
        monkeypatch.setattr(agent, "time", SimpleNamespace(monotonic=lambda: link.now))
        sensor = {"kind": "tones", "hz": [5.0]}
        node = agent.Agent(Settings("a", "test", link.broker, tmp_path, SpoolSettings(), sensor, tmp_path))
        link.stop = node.stop
        node.run()
        return decode(Status, link.sent["status"][-1])

    return call


def test_a_retained_configuration_is_not_obeyed(play):
    assert play(on("config", CONFIG, retained=True)).run == ""


@pytest.mark.parametrize("channel", ["config", "chunk", "ack", "status"])
@pytest.mark.parametrize(("payload", "counter"), [(b"\xc1", "malformed"), (NEWER, "other-version")])
def test_a_message_that_cannot_be_read_is_counted_and_changes_nothing(play, channel, payload, counter):
    status = play(on("config", CONFIG), on(channel, payload))
    assert (status.run, status.have, status.counters) == (CONFIG.run, 0, {counter: 1})
    assert bool(status.problems) == (payload == NEWER)


def test_another_version_in_a_retained_status_is_no_problem(play):
    assert not play(on("status", NEWER, retained=True)).problems


def test_another_version_stops_being_a_problem_once_the_gateway_is_understood(play):
    assert not play(on("config", NEWER), on("config", CONFIG)).problems


def test_chunks_and_votes_that_come_too_early_are_dropped(play):
    vote = on("hood", VoteCodec(4, 1).encode(Envelope(CONFIG.tag, 0, 0, STOP)), "b")
    status = play(on("chunk", CHUNK), vote, on("config", ALONE), vote)
    assert (status.run, status.have, status.counters) == (CONFIG.run, 0, {})


def test_a_run_begins_anew_only_for_another_id(play):
    again, other = ALONE._replace(position=0.0), ALONE._replace(run="f" * 16)
    script = [on("config", ALONE), on("chunk", CHUNK), on("config", again), None, None]
    status = play(*script, on("config", again), None, None, on("config", other), None, None)
    assert (status.run, status.counters) == (other.run, {"frames": 2})


@pytest.mark.parametrize(("retained", "right"), [(False, True), (True, True), (False, False)])
def test_a_result_leaves_only_for_a_fresh_acknowledgement_of_its_own(play, retained, right):
    def acknowledge(sent):
        records = decode(Batch, sent["result"][-1]).records
        return on("ack", Ack(digest_of(records if right else [b"other"])), retained=retained)

    status = play(on("config", ALONE), on("chunk", CHUNK), on("config", ALONE), None, None, acknowledge)
    assert bool(status.spool_bytes) == (retained or not right)
