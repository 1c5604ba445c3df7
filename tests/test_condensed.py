"""Batches in their short form."""

import random
from contextlib import suppress

import pytest

from node_agent.errors import MalformedError
from node_agent.protocol.condensed import decode_batch, encode_batch
from node_agent.protocol.control import Batch, digest_of, encode
from node_agent.protocol.packing import pack, unpack
from node_agent.protocol.results import Result, decode_result, encode_result
from node_agent.pursuit.problem import Tone
from tests.support.rig import Rig

RUN = "0123456789abcdef"
PLAIN = Result(RUN, 7, (3,), (0.5,), 0.9, "converged", (), 1, 20, boot="boot", tones=(Tone(3.2, 0.01, 0.5),))


def batch_of(results):
    return Batch("boot", 99.0, tuple(map(encode_result, results)))


def carried(results, run=RUN, rate=1280):
    batch = batch_of(results)
    payload = encode_batch(batch, run, rate)
    arrived, digest = decode_batch(payload)
    assert (arrived.boot, arrived.now, digest) == ("boot", 99.0, digest_of(batch.records))
    return list(map(decode_result, arrived.records)), payload


def assert_close(got, sent):
    assert got.amplitudes == pytest.approx(sent.amplitudes, rel=7e-4, abs=0)
    for size, true in ((got.rms, sent.rms), (got.peak, sent.peak)):
        assert size == (true and pytest.approx(true, rel=7e-4, abs=0))
    assert 1 - got.explained == pytest.approx(1 - sent.explained, rel=1.4e-3)
    assert got.began == pytest.approx(sent.began, abs=5.1e-4)
    assert (got.compute_us, got.wait_us) == pytest.approx((sent.compute_us, sent.wait_us), rel=0.02)
    for tone, true in zip((*got.tones, got.local), (*sent.tones, sent.local), strict=True):
        assert bool(tone) == bool(true)
        if true:
            assert abs(tone.hz - true.hz) <= true.hz_error / 15.8
            assert tone.hz_error == pytest.approx(true.hz_error, rel=0.011)
            assert tone.amplitude == pytest.approx(true.amplitude, rel=7e-4, abs=0)
    for entry, true in zip(got.log, sent.log, strict=True):
        assert entry.residual == pytest.approx(true.residual, rel=1.4e-3)
        assert (entry[:2], entry[3:5]) == (true[:2], true[3:5])
    for name in ("run", "frame", "support", "stop", "missing", "rounds", "bytes_sent", "flags", "doubted"):
        assert getattr(got, name) == getattr(sent, name)


@pytest.mark.parametrize("algorithm", ["gridless", "dcsp"])
def test_a_run_arrives_within_the_stated_rounding_in_a_third_of_the_bytes(tmp_path, algorithm):
    sensor = {"hz": [51.7, 122.4, 333.3, 402.2], "changes": [{"frame": 9, "hz": [77.7, 122.4, 333.3]}]}
    timing = {"period": 1.0, "deadline": 0.2}
    rig = Rig(tmp_path, 4, pursuit={"algorithm": algorithm, "track": True}, sensor=sensor, timing=timing)
    rig.start().run_until(15)["n3"].kill()
    sent = rig.run_until(21)["n0"].results

    got, payload = carried(sent, rig.run)

    assert any(result.missing for result in sent)
    for pair in zip(got, sent, strict=True):
        assert_close(*pair)
    assert len(payload) < len(encode(batch_of(sent))) / 3


def test_odd_values_arrive_too():
    sent = [
        PLAIN._replace(frame=2**32 - 1, explained=1.0, rms=0.0, peak=1e-200, began=-3.0, wait_us=10**9),
        PLAIN._replace(frame=0, explained=0.0, local=Tone(-600.1, 1e-9, 1e200), doubted=("a",), rms=2.0),
        PLAIN._replace(support=(), amplitudes=(), tones=(), stop="no-data", flags=("clipped",), rounds=0),
        PLAIN._replace(amplitudes=(0.25,)),
    ]
    got, payload = carried(sent)
    assert type(unpack(payload, 1000)) is tuple
    for pair in zip(got, sent, strict=True):
        assert_close(*pair)


def test_a_tone_at_half_the_rate_is_not_rounded_past_it():
    (got,), _ = carried([PLAIN._replace(tones=(Tone(499.95, 5.0, 0.5),))], rate=999.9)
    assert 499 < got.tones[0].hz <= 499.95


@pytest.mark.parametrize("other", [{"run": "f" * 16}, {"boot": "before"}, {"measurements": b"r" + bytes(8)}])
def test_what_the_form_cannot_say_goes_whole(other):
    sent = [PLAIN, PLAIN._replace(**other)]
    assert carried(sent) == (sent, encode(batch_of(sent)))


def test_a_damaged_batch_is_refused_or_read_but_never_crashes():
    _, payload = carried([PLAIN, PLAIN._replace(frame=9, missing=("a",), local=Tone(5.0, 0.1, 1.0))])
    rng = random.Random(0)
    for length in range(len(payload)):
        with pytest.raises(MalformedError):
            decode_batch(payload[:length])
    for _ in range(5000):
        damaged = bytearray(payload)
        for _ in range(3):
            damaged[rng.randrange(30, len(payload))] = rng.randrange(256)
        with suppress(MalformedError):
            decode_batch(bytes(damaged))


def test_a_small_batch_cannot_unfold_to_a_huge_one():
    first = pack([5, ["x" * 1000] * 100])
    with pytest.raises(MalformedError, match="unfold"):
        decode_batch(pack([2, bytes(16), bytes(8), "boot", 0.0, [first, *[b""] * 999], bytes(10_000)]))
