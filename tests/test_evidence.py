"""The evidence algorithm. These samples are small: benchmarks/accuracy.py measures the rates."""

from statistics import fmean

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway import recover
from gateway.network.topology import ring
from node_agent.errors import InputError
from node_agent.protocol.votes import MAX_FRAME, MAX_TAG, Envelope, VoteCodec
from node_agent.pursuit.limits import check_search
from node_agent.pursuit.steps import pack_floats
from node_agent.pursuit.tuning import Tuning
from tests.support.faults import run_with_faults
from tests.support.scenes import analyzed, problem, public_recording, solve, success


@pytest.mark.parametrize(
    ("m", "trials", "least", "setting"),
    [
        (14, 15, 0.85, {}),
        (16, 10, 1, {}),
        (18, 6, 1, {"unit_columns": True}),
        (24, 8, 0.75, {"identical": True}),
    ],
)
def test_it_succeeds_with_few_measurements(m, trials, least, setting):
    assert success("evidence", m, trials, **setting) >= least


@pytest.mark.parametrize(
    "setting",
    [{"g": 2}, {"g": 3}, {"g": 10}, {"snr_db": 0}, {"snr_db": np.inf}, {"complex_": True}, {"gains": 1000}],
    ids=str,
)
def test_one_set_of_defaults_serves_other_settings(setting):
    assert success("evidence", 26, 3, **setting) == 1


@pytest.mark.parametrize(("n", "b"), [(200, 1), (300, 2)])
def test_a_message_takes_a_byte_more_an_atom_even_in_the_last_frame(n, b):
    codec = VoteCodec(n, 10)
    sent = [out for trace in solve("evidence", problem(0, 24, n=n)).traces for out in trace.sent]
    sizes = [len(codec.encode(Envelope(MAX_TAG, MAX_FRAME, out.round, out.message))) for out in sent]
    assert 10 * (b + 1) < max(sizes) <= 10 * (b + 1) + 20


def test_it_survives_the_loss_of_one_message_in_four():
    rng, planted = np.random.default_rng(0), problem(0, 18)

    def link(sender, listener, round_, message):
        return message if message.stopped or rng.random() > 0.25 else None

    nodes = run_with_faults("evidence", planted, ring(10, 5), link)
    assert all(list(node.outcome.support) == planted.support for node in nodes)


@pytest.mark.parametrize("damage", [{"levels": b"\xff"}, {"floats": pack_floats(np.ones(2))}], ids=str)
def test_a_message_of_the_wrong_shape_counts_as_missing(damage):
    planted = problem(0, 24)

    def link(sender, listener, round_, message):
        return message._replace(**damage) if sender == 1 and not message.stopped else message

    nodes = run_with_faults("evidence", planted, ring(10, 5), link)
    assert nodes[0].rounds[0].missing == ("1",)
    assert all(list(node.outcome.support) == planted.support for node in nodes)


@settings(max_examples=40)
@given(
    seed=st.integers(0, 2**32),
    algorithm=st.sampled_from(["dcsp", "evidence"]),
    k=st.integers(1, 4),
    spare=st.integers(1, 9),
    width=st.integers(1, 3),
    flaw=st.sampled_from(["rank one", "empty atoms", "signs", "huge", "complex"]),
    find_k=st.booleans(),
    track=st.booleans(),
)
def test_degenerate_problems_end_in_finite_results(seed, algorithm, k, spare, width, flaw, find_k, track):
    rng = np.random.default_rng(seed)
    a = rng.standard_normal((2, k * width + spare, k + spare, width))
    a = {
        "rank one": a[:, :, :1] * a[:, :1],
        "empty atoms": a * (np.arange(k + spare) % 3 == 0)[:, None],
        "signs": np.sign(a),
        "huge": a * 1e150,
        "complex": a * np.exp(1j * a[:, ::-1]),
    }[flaw]
    previous = [range(1, k + 1), []] if track else None
    with np.errstate(all="raise", under="ignore"):
        found = recover(a, a[:, :, 0, 0], k, algorithm, find_k=find_k, previous=previous, max_rounds=12)
    assert all(len(support) <= k and (find_k or len(support) == k) for support in found.supports)
    assert all(0 <= share <= 1 for share in found.explained)
    assert all(np.isfinite(sizes).all() for sizes in found.amplitudes)


def test_a_dictionary_too_large_to_hold_is_refused():
    size = {"freedom": 2048, "atoms": 8193, "width": 2, "where": "node 0"}
    check_search("dcsp", Tuning(8), **size)
    with pytest.raises(InputError, match=r"node 0 is larger.*use dcsp"):
        check_search("evidence", Tuning(8), **size)


@pytest.mark.parametrize(
    ("name", "m", "least"), [("frame", 64, 0.83), ("drone", 64, 0), ("generator", 50, 0)]
)
def test_it_is_no_worse_than_dcsp_on_recordings(recordings, name, m, least):
    windows, k = public_recording(recordings, name)
    ours, theirs = (
        fmean(match.overlap for _, match in analyzed(algorithm, windows, k, m))
        for algorithm in ("evidence", "dcsp")
    )
    assert ours >= max(theirs, least)
