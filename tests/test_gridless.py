"""`gridless` on tones as they come: between the bins, unequal and drifting."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gateway.lab.planted_tones import plant_tones
from node_agent.protocol.results import decode_result, encode_result
from node_agent.protocol.votes import MAX_FRAME, MAX_TAG, Envelope, VoteCodec
from node_agent.pursuit import ballots
from node_agent.pursuit.machine import Place, Pursuit
from node_agent.pursuit.registry import algorithm_named
from node_agent.pursuit.steps import Message
from node_agent.pursuit.tone_fit import Entries
from node_agent.pursuit.tuning import Tuning
from node_agent.pursuit.waves import Grid
from node_agent.running.problems import Problems
from node_agent.sensors.base import reading_of
from tests.support.scenes import codes
from tests.support.tone_scenes import ToneScene, cold, hz_of, left_over, nearest, tracked, windows_of

GRIDLESS = algorithm_named("gridless")


@pytest.fixture
def rng():
    return np.random.default_rng(7)


def cosines(rng, hz, amplitudes, times, nodes=4, noise=0.01):
    """`times` are in seconds."""
    turns = np.outer(times, hz)[:, None] + rng.random((nodes, len(hz)))
    return np.cos(2 * np.pi * turns) @ amplitudes + rng.normal(0, noise, (len(times), nodes))


def test_five_unequal_tones_are_found_near_the_bound_and_with_honest_errors():
    found = cold(28, 30)
    assert found.right == 1
    assert found.error < 1.8 * found.bound
    assert 0.9 <= found.covered <= 0.99
    assert found.amplitude < 0.03
    assert cold(28, 10, pursuit={"algorithm": "dcsp"}).right < 0.3


def test_three_measurements_a_tone_mostly_do():
    assert cold(17, 15).right >= 0.8


def test_wandering_tones_are_followed_in_one_round_and_a_new_one_is_found():
    assert tracked(28, runs=4, frames=8) == (1, pytest.approx(1, abs=0.1), 1)


def test_a_node_that_has_lost_its_neighbors_keeps_track():
    assert tracked(40, runs=5, frames=10, alone=True).right >= 0.94


def test_a_steady_frame_costs_each_node_one_message(rng):
    planted, scene = plant_tones(rng), ToneScene(40, pursuit={"track": True})
    frames = [scene.show(planted.samples(rng)) for _ in range(5)]
    assert np.median([frame.verdict.bytes_sent for frame in frames[1:]]) <= 10 * (5 * 7 + 12)


def test_tracking_lets_go_of_tones_that_have_all_changed(rng):
    scene = ToneScene(28, pursuit={"track": True})
    for planted in (plant_tones(rng) for _ in range(4)):
        assert planted.are_found(hz_of(scene.show(planted.samples(rng)).verdict))


@pytest.mark.parametrize("is_complex", [False, True], ids=["real", "complex"])
@pytest.mark.parametrize(
    "dictionary", [{}, {"kind": "gaussian"}, {"kind": "bernoulli"}, {"oversample": 4}], ids=str
)
def test_every_kind_of_sensing(rng, dictionary, is_complex):
    planted = plant_tones(rng, window=128, k=3, nodes=4, is_complex=is_complex)
    scene = ToneScene(32, 3, nodes=4, window=128, dictionary=dictionary, signal={"complex": is_complex})
    frame = scene.show(planted.samples(rng))

    assert hz_of(frame.verdict) == pytest.approx(planted.bins, abs=0.05)
    assert nearest(frame.results["n2"], planted.bins)[:, 2] == pytest.approx(planted.amplitudes[2], abs=0.02)
    steps = dictionary.get("oversample", 1)
    assert frame.verdict.support == tuple(sorted(np.rint(hz_of(frame.verdict) * steps) % (128 * steps)))
    assert (frame.verdict.agreement, frame.verdict.warnings) == (1, ())


def test_a_users_complex_matrix_on_a_real_signal(rng, tmp_path):
    np.save(tmp_path / "a.npy", rng.standard_normal((4, 16, 128, 2)) @ [1, 1j])
    dictionary = {"kind": "file", "file": str(tmp_path / "a.npy"), "basis": "fourier"}
    planted = plant_tones(rng, window=128, k=3, nodes=4)
    frame = ToneScene(16, 3, nodes=4, window=128, dictionary=dictionary).show(planted.samples(rng))
    assert hz_of(frame.verdict) == pytest.approx(planted.bins, abs=0.05)


@pytest.mark.parametrize("track", [False, True], ids=["cold", "tracking"])
def test_k_is_found_and_noise_holds_no_tone(rng, track):
    scene = ToneScene(48, 8, pursuit={"find_k": True, "track": track})
    for count in (3, 0, 0, 0, 6, 1):
        planted = plant_tones(rng, k=count or 1)
        frame = scene.show(planted.samples(rng) if count else rng.standard_normal((512, 10)))
        assert hz_of(frame.verdict) == pytest.approx(planted.bins[:count], abs=0.1)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_spare_tones_are_faint_and_disturb_no_real_one(rng, noise):
    samples = cosines(rng, [50.5, 120.3], [1, 0.3], np.arange(512) / 512, noise=noise)
    tones = ToneScene(64, 5, nodes=4).show(samples).verdict.tones
    *spare, weak, strong = sorted(tones, key=lambda tone: tone.amplitude)
    assert (strong.hz, strong.amplitude, weak.hz, weak.amplitude) == pytest.approx(
        (50.5, 1, 120.3, 0.3), abs=0.01
    )
    assert [tone.amplitude < 0.01 for tone in spare] == [True] * 3
    assert len(ToneScene(64, 5, nodes=4, pursuit={"find_k": True}).show(samples).verdict.tones) == 2


@pytest.mark.parametrize("k", [1, 2, 3])
def test_of_more_tones_than_k_the_strongest_are_found(rng, k):
    hz = [20.3, 77.7, 130.1, 201.5][: k + 1]
    samples = cosines(rng, hz, [2, 1.5, 1, 0.7][: k + 1], np.arange(512) / 512, noise=0.001)
    for cap in ({}, {"max_rounds": k + 2}, {"max_rounds": k + 3}):
        verdict = ToneScene(112, k, nodes=4, pursuit=cap).show(samples).verdict
        assert hz_of(verdict) == pytest.approx(hz[:k], abs=0.1)


def test_noise_is_warned_of(rng):
    scene = ToneScene(64, nodes=5)
    assert sum("noise" in codes(scene.show(rng.standard_normal((512, 5)))) for _ in range(10)) >= 9


def test_nodes_agree_on_a_tone_at_a_bins_edge(rng):
    scene, split = ToneScene(28, 2, nodes=8, topology={"size": 3}), 0
    for _ in range(6):
        frame = scene.show(cosines(rng, [50.5, 120.3], [1, 0.3], np.arange(512) / 512, nodes=8, noise=0.05))
        split += len({result.support for result in frame.results.values()}) > 1
        assert (frame.verdict.agreement, frame.verdict.warnings) == (1, ())
    assert split


def test_two_tones_with_one_nearest_bin_get_an_atom_each(rng):
    frame = ToneScene(64, 2, nodes=4).show(cosines(rng, [59.57, 60.45], [1, 0.6], np.arange(512) / 512))
    assert hz_of(frame.verdict) == pytest.approx([59.57, 60.45], abs=0.05)
    assert frame.verdict.support == (60, 61)


@pytest.mark.parametrize("hz", [-63.9, -0.2, 0.0, 63.7])
def test_a_complex_tone_at_either_end_or_in_the_middle(rng, hz):
    turns = hz * np.arange(128)[:, None] / 128 + rng.random(3)
    samples = np.exp(2j * np.pi * turns) + rng.normal(0, 0.02, (128, 3))
    scene = ToneScene(
        16, 1, nodes=3, window=128, signal={"complex": True}, dictionary={"remove_offset": False}
    )
    verdict = scene.show(samples).verdict
    assert verdict.tones[0][::2] == pytest.approx((hz, 1), abs=0.02)
    assert verdict.support == (round(hz) % 128,)


@pytest.mark.parametrize("kind", ["instants", "gaussian"])
def test_each_node_measures_on_its_own_times_and_a_missing_sample_costs_only_itself(rng, kind):
    scene, readings = ToneScene(48, 2, nodes=4, dictionary={"kind": kind}), {}
    for pace, (name, sensing) in zip([0.995, 0.998, 1.002, 1.005], scene.sensings.items(), strict=True):
        times = np.arange(512) * pace + 37.4 * (np.arange(512) > 300)  # A stall.
        (samples,) = 5 + cosines(rng, [50.2, 211.3], [1, 0.3], times / 512, nodes=1).T
        samples[rng.random(512) < 0.1] = np.nan
        readings[name] = reading_of(samples, sensing, times=times, pace=pace)
    frame = scene.read(readings)
    for found in (frame.verdict, *frame.results.values()):
        assert np.array(found.tones)[:, ::2] == pytest.approx(np.array([[50.2, 1], [211.3, 0.3]]), abs=0.02)


def test_slow_samples_give_a_tone_and_not_its_alias(rng):
    scene = ToneScene(32, 1, nodes=4)
    for hz in (140.3, 150.7, 160.1, 165.2):  # Their mirror images about 171 Hz lie under 256 Hz too.
        frame = scene.show(cosines(rng, [hz], [1], np.arange(512) * 1.5 / 512), pace=1.5)
        assert hz_of(frame.verdict) == pytest.approx([hz], abs=0.02)


def test_a_window_with_too_few_samples_left_is_no_data(rng):
    scene = ToneScene(16, 5, nodes=2)
    samples = plant_tones(rng, nodes=2).samples(rng)
    samples[scene.sensings["n0"].instants[:6], 0] = np.nan
    result = scene.show(samples).results["n0"]
    assert (result.stop, result.flags[0]) == ("no-data", "gap")


@pytest.mark.parametrize(("k", "grid"), [(1, Grid(256)), (5, Grid(512)), (32, Grid(65536, 1, True))])
def test_a_ballot_is_small_and_keeps_what_it_says(rng, k, grid):
    bins = np.linspace(-100 if grid.is_complex else 2, 120, k + 2) + rng.random(k + 2)
    entries = Entries(bins, 10 ** rng.uniform(0, 4, k + 2), 10 ** rng.uniform(0, 7, k + 2))
    codec = VoteCodec(grid.window if grid.is_complex else grid.window // 2 + 1, k, dense=False)
    payload = codec.encode(Envelope(MAX_TAG, MAX_FRAME, 99, ballots.write(entries, grid, settled=False)))
    assert len(payload) <= 5 * (k + 2) + 16
    heard = ballots.read([codec.decode(payload).message], grid)
    assert heard.bins == pytest.approx(bins, abs=1 / 2048)
    assert heard.scores == pytest.approx(entries.scores, rel=0.1)
    assert heard.weights == pytest.approx(entries.weights, rel=0.15)


@settings(max_examples=60)
@given(data=st.data(), m=st.integers(8, 32), is_complex=st.booleans(), find_k=st.booleans())
def test_whatever_a_neighbor_says_the_frame_ends_with_a_sound_result(data, m, is_complex, find_k):
    rng = np.random.default_rng(m)
    sensing = ToneScene(m, 3, nodes=1, window=32, signal={"complex": is_complex}).sensings["n0"]
    samples = cosines(rng, [5.3], [1], np.arange(32) / 32, nodes=1, noise=data.draw(st.sampled_from([0, 1])))
    problem = Problems(sensing, 32.0, Tuning(3, find_k, max_rounds=6)).pose(
        reading_of(samples[:, 0], sensing)
    )
    node, atoms = Pursuit(GRIDLESS, problem, Place("a", ("a", "b"), ("a", "b"))), sensing.basis.atoms
    while node.outcome is None:
        named = data.draw(st.lists(st.integers(0, atoms - 1), max_size=5, unique=True))
        levels = data.draw(st.binary(min_size=3 * len(named), max_size=3 * len(named)))
        node.accept("b", node.round, Message(tuple(named), levels=levels, settled=False))
        node.close_round()
    outcome = node.outcome
    assert len(set(outcome.support)) == len(outcome.tones) <= 3
    assert all(0 <= atom < atoms for atom in outcome.support)
    assert np.isfinite(outcome.tones).all()


@settings(max_examples=60)
@given(
    window=st.integers(4, 24),
    data=st.data(),
    is_complex=st.booleans(),
    scale=st.sampled_from([1e-100, 1, 1e100]),
)
def test_the_smallest_problems_give_results_that_the_gateway_takes(window, data, is_complex, scale):
    m = data.draw(st.integers(4, window))
    k = data.draw(st.integers(1, m // 2 - 1))
    scene = ToneScene(m, k, nodes=2, window=window, signal={"complex": is_complex}, pursuit={"track": True})
    for _ in range(2):
        samples = data.draw(st.lists(st.integers(-2, 2), min_size=2 * window, max_size=2 * window))
        for result in scene.show(np.reshape(samples, (window, 2)) * scale).results.values():
            assert decode_result(encode_result(result)) == result


def test_a_message_of_another_algorithm_counts_as_missing(rng):
    scene = ToneScene(28, nodes=1)
    sensing, samples = scene.sensings["n0"], plant_tones(rng, nodes=1).samples(rng)
    problem = Problems(sensing, 512.0, Tuning(5)).pose(reading_of(samples[:, 0], sensing))
    node = Pursuit(GRIDLESS, problem, Place("a", ("a", "b"), ("a", "b")))
    node.accept("b", 0, Message((1, 2, 3)))
    node.close_round()
    assert (node.rounds[0].missing, node.misfits) == (("b",), 1)


def test_the_steel_frame_is_explained_far_better_than_by_bins(recordings):
    windows = windows_of(np.load(recordings / "frame/measurement_1.npy")[:, :5], 1024, 12)
    scene = ToneScene(64, 8, nodes=5, window=1024)
    frames = [scene.show(samples) for samples in windows]
    assert np.mean([left_over(w, hz_of(f.verdict)) for w, f in zip(windows, frames, strict=True)]) < 0.08
    assert not any("round-cap" in codes(frame) for frame in frames)
