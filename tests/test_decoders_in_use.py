"""Bad and extreme messages, followed past the decoders into a node's run and the gateway's log."""

import random
from collections import Counter

import numpy as np
import pytest

from fuzz import samples
from fuzz.gateway import gateway
from fuzz.node import node
from gateway.network.config import load_network
from gateway.network.run import describe_run
from gateway.service.collector import Collector
from gateway.store.dating import Dating
from gateway.store.writer import LogWriter
from hil_tests.networks import EASY, write_network
from node_agent.errors import InputError
from node_agent.protocol.packing import pack
from node_agent.protocol.results import encode_result
from node_agent.protocol.votes import MAX_FRAME, Envelope, VoteCodec
from node_agent.pursuit.steps import Message
from node_agent.pursuit.tuning import Tuning
from node_agent.running.runner import Outlets, Runner
from node_agent.sensing import Basis, Sensing
from node_agent.sensors import open_sensor

CODEC = VoteCodec(129, samples.K)


def vote(*indices, floats=b""):
    return CODEC.encode(Envelope(samples.CONFIG.tag, 0, 0, Message(indices, floats)))


def runner_of(config, sensing, folder, counters, results):
    sensor = open_sensor({"kind": "tones", "hz": [3.0, 9.0]}, "a", folder)
    return Runner("a", "boot", config, sensing, sensor, Outlets(lambda *_: True, results.append, counters))


@pytest.mark.parametrize(
    "payload",
    [vote(1, 2, floats=bytes(4 * 129)), bytes(1 << 20), vote(1, 2)[:-1], vote(1, 129), vote(5, 5), pack({})],
    ids=["a-number-an-atom", "oversized", "truncated", "out-of-range", "repeated-index", "no-vote"],
)
def test_a_bad_vote_is_dropped_and_counted_and_the_frame_goes_on(payload, tmp_path):
    counters, results = Counter(), []
    instants = np.sort(np.random.default_rng(0).choice(256, 48, replace=False))
    runner = runner_of(
        samples.CONFIG, Sensing(Basis("fourier", 256), instants=instants), tmp_path, counters, results
    )
    runner.clock.set(0, 0.0)
    runner.step(1.0, online=True)
    runner.receive("b", payload, 1.0)
    assert counters["malformed"] == 1
    runner.step(1.6, online=True)
    assert [(result.support, result.missing) for result in results] == [((24, 72), ("b",))]


def test_a_small_dictionary_cannot_ask_for_a_fit_of_gigabytes(tmp_path):
    sensing = Sensing(Basis("fourier", 2**14), instants=np.arange(2**14))
    with pytest.raises(InputError, match="lower K or M"):
        runner_of(samples.CONFIG._replace(tuning=Tuning(1024)), sensing, tmp_path, Counter(), [])


def test_a_result_that_cannot_be_of_its_run_is_counted_and_set_aside(tmp_path):
    network = load_network(write_network(tmp_path, {"a": {}, "b": {}}, EASY, timing={"period": 60}))
    counters = Counter()
    with LogWriter(network.log_path) as log, log.transaction():
        run = log.begin_run(describe_run(network), lambda name: b"")
        good = samples.RESULT._replace(run=run.token)
        bad = [{"support": (3, 129)}, {"missing": ("c",)}, {"frame": MAX_FRAME}, {"run": "0" * 16}]
        records = [encode_result(good._replace(**change)) for change in (*bad, {})]
        batch = samples.BATCH._replace(records=(records[-1][:-1], *records))
        Collector(log, Dating(log.db), counters).store("a", batch, 0.0, 0.0)
        assert counters == {"strays": 5, "results": 1}
        assert log.db.execute("SELECT count(*) FROM strays").fetchone() == (5,)


@pytest.mark.parametrize(
    ("target", "scripts", "reached"),
    [
        (node, 250, {"frames", "malformed", "stale", "overflow", "deadlines"}),
        (gateway, 60, {"results", "strays"}),
    ],
    ids=["node", "gateway"],
)
def test_no_extreme_message_ends(target, scripts, reached, tmp_path):
    counters = sum(
        (target(random.Random(seed).randbytes(400), tmp_path) for seed in range(scripts)), Counter()
    )
    assert reached <= counters.keys()
