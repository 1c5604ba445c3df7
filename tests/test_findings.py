"""Verdicts, warnings and events."""

from dataclasses import replace
from statistics import fmean

import numpy as np
import pytest

from gateway.findings.verdict import judge
from gateway.findings.watch import Event, Watch
from gateway.lab.overlap import compare
from gateway.network.run import Setting, norms_of
from node_agent.protocol.results import Result
from node_agent.pursuit.dictionary import DenseDictionary
from node_agent.pursuit.tuning import Tuning
from tests.support.scenes import ALGORITHMS, Scene, analyzed, codes, public_recording

either = pytest.mark.parametrize("algorithm", ALGORITHMS)
TONES = {"basis": "fourier", "window": 256, "nodes": 5}
NODES = tuple("abc")


def setting(**tuning):
    return Setting(Tuning(3, **tuning), 200, 1, dict.fromkeys(NODES, 40), dict.fromkeys(NODES, NODES))


def result(*support, explained=0.99, stop="converged"):
    return Result("", 0, support, (1.0,) * len(support), explained, stop, (), 1, 10)


def alike(*support, **fields):
    return dict.fromkeys(NODES, result(*support, **fields))


def watched(frames, history=()):
    watch = Watch(setting(), history)
    return [e for at, each in enumerate(frames) for e in watch.update(at, judge(each, setting())[1], each)]


def test_the_verdict_is_the_vote_whatever_the_order_of_the_results():
    results = {
        "a": result(1, 2, 3),
        "b": result(1, 2, 4, stop="round-cap"),
        "c": result(1, 2, 3, stop="round-cap"),
    }
    verdict, _ = judge(results, setting())
    assert (verdict.support, verdict.agreement, verdict.warnings) == ((1, 2, 3), 2 / 3, ("round-cap: b, c",))
    assert judge(dict(reversed(results.items())), setting())[0] == verdict


def test_with_k_unknown_one_nodes_extra_atom_stays_out():
    results = {"a": result(1, 2), "b": result(1, 2, 9), "c": result(1, 2)}
    assert judge(results, setting(find_k=True))[0].support == (1, 2)


def test_silence_and_absence_are_named_and_not_called_noise():
    verdict, _ = judge({"a": result(explained=0, stop="no-signal")}, setting())
    assert (verdict.support, verdict.warnings) == ((), ("missing: b, c", "no-signal: a"))


@pytest.mark.parametrize("stop", ["no-data", "no-signal"])
def test_nodes_with_nothing_to_say_do_not_agree_but_those_that_found_nothing_do(stop):
    silent, found = alike(explained=0, stop=stop), alike(explained=0)
    assert judge(silent, setting())[0].agreement == 0
    assert judge(found, setting(find_k=True))[0].agreement == 1
    assert judge(found | {"c": silent["c"]}, setting(find_k=True))[0].agreement == 2 / 3


def test_an_amplitude_is_the_median_over_the_nodes_that_hold_the_atom():
    sizes = {"a": (1.0, 5.0), "b": (2.0, 7.0), "c": (90.0,)}
    results = {name: result(*range(len(each)))._replace(amplitudes=each) for name, each in sizes.items()}
    assert judge(results, setting())[0].amplitudes == (2.0, 6.0)


def test_a_frame_takes_the_rounds_of_its_slowest_node_and_the_bytes_of_all():
    results = {name: result(1)._replace(rounds=count) for name, count in zip(NODES, (2, 7, 3), strict=True)}
    verdict, _ = judge(results, setting())
    assert (verdict.rounds, verdict.bytes_sent) == (7, 30)


def test_with_k_unknown_the_support_is_as_large_as_at_the_middle_node():
    results = {"a": result(1), "b": result(1, 2), "c": result(1, 2, 3)}
    assert judge(results, setting(find_k=True))[0].support == (1, 2)


@pytest.mark.parametrize(
    ("explained", "dissenters"),
    [((0.05, 0.3, 0.3, 0.99), []), ((0.05, 0.3, 0.99, 0.99), ["a"])],
    ids=["one loud neighbor", "one faint neighbor"],
)
def test_a_node_is_set_against_the_median_of_its_neighbors(explained, dissenters):
    names = tuple("abcd")
    wider = replace(setting(), m=dict.fromkeys(names, 40), neighborhoods=dict.fromkeys(names, names))
    results = {name: result(1, explained=share) for name, share in zip(names, explained, strict=True)}
    assert judge(results, wider)[1].dissenters == dissenters


def test_an_atom_stands_out_by_what_it_adds_to_the_measurements_and_not_by_its_amplitude():
    norms = np.ones(200)
    norms[[1, 2]] = 1e4, 1e-4
    results = dict.fromkeys(NODES, result(1, 2, 3)._replace(amplitudes=(1e-4, 1.0, 1.0)))
    assert judge(results, setting())[1].shared == {2, 3}
    assert judge(results, replace(setting(), norms=dict.fromkeys(NODES, norms)))[1].shared == {1, 3}


def test_an_atoms_norm_is_that_of_the_columns_that_it_has():
    matrix = np.array([[[3.0, 0.0], [1e140, 7e140], [0.0, 0.0]], [[4.0, 0.0], [0.0, 0.0], [0.0, 0.0]]])
    assert norms_of(DenseDictionary(matrix)) == pytest.approx([1e-140, 1, 0], abs=0, rel=1e-9)


@either
def test_noise_gets_a_warning_and_is_hardly_explained(algorithm):
    scene = Scene(algorithm, 32, 4, **TONES)
    frames = [scene.show(scene.noise()) for _ in range(5)]
    assert all("noise" in codes(frame) and not frame.events for frame in frames)
    assert fmean(each.explained for frame in frames for each in frame.results.values()) < 0.2


@either
def test_unrelated_channels_get_a_warning_even_if_the_support_fits_them_all(algorithm):
    scene = Scene(algorithm, 48, 5, **TONES)
    for _ in range(3):
        samples = np.column_stack([scene.signal([tone])[:, 0] for tone in (9, 25, 60, 77, 101)])
        assert "unshared" in codes(scene.show(samples))


@either
@pytest.mark.parametrize("rattle", [[], [33, 90]], ids=["noise", "tones of its own"])
def test_a_loose_sensor_is_named_until_it_is_mended(algorithm, rattle):
    scene, frames = Scene(algorithm, 40, 3, **TONES), []
    for number in range(7):
        samples = scene.signal([10, 50, 70])
        if number < 4:
            samples[:, 3] = (scene.signal(rattle) if rattle else scene.noise())[:, 3]
        frames.append(scene.show(samples))
    assert [frame.verdict.warnings for frame in frames] == [("disagrees: ch3",)] * 4 + [()] * 3
    named = [event for frame in frames for event in frame.events if event.node]
    assert named == [Event(2, "disagrees", node="ch3"), Event(6, "agrees", node="ch3")]


def test_a_change_is_an_event_once_it_has_held_for_three_frames():
    steady, other = alike(1, 2), alike(1, 5)
    frames = [steady] * 3 + [other, other, steady] * 2 + [other] * 4
    expected = [(2, "appeared", 1), (2, "appeared", 2), (11, "vanished", 2), (11, "appeared", 5)]
    assert watched(frames) == [Event(*each) for each in expected]


def test_an_atom_at_the_edge_of_detection_does_not_flicker():
    clear, faint = alike(1), alike(1, explained=0.15)
    assert watched([faint] * 4) == []
    assert watched(([clear] * 4 + [faint] * 4) * 2) == [Event(2, "appeared", 1)]


def test_silence_ends_an_atom_but_a_gap_in_the_data_does_not():
    heard = [alike(1)] * 3
    assert len(watched(heard + [alike(explained=0, stop="no-data")] * 4)) == 1
    assert watched(heard + [alike(explained=0, stop="no-signal")] * 4)[1:] == [Event(5, "vanished", 1)]


def test_a_run_taken_up_again_repeats_no_event():
    history = (Event(2, "appeared", 1), Event(2, "appeared", 2), Event(7, "vanished", 2))
    history += (Event(9, "disagrees", node="c"),)
    assert watched([alike(1) | {"c": result(1, explained=0)}] * 4, history) == []


def test_spare_atoms_that_tracking_holds_on_to_are_no_events():
    scene = Scene("dcsp", 64, 5, track=True, **TONES)
    frames = [scene.show(scene.signal([20, 50] if number < 5 else [20])) for number in range(10)]
    events = [(event.kind, event.atom) for frame in frames for event in frame.events]
    assert events == [("appeared", 20), ("appeared", 50), ("vanished", 50)]


@pytest.mark.parametrize(("name", "m"), [("frame", 128), ("generator", 50)])
def test_steady_recordings_pass_without_warnings(recordings, name, m):
    frames = analyzed("dcsp", *public_recording(recordings, name), m)
    assert fmean(bool(frame.verdict.warnings) for frame, _ in frames) <= 0.1


def test_overlap_weighs_loud_and_quiet_channels_alike():
    first, second, third = np.cos(2 * np.pi * np.outer([3, 7, 11], np.arange(64) / 64))
    match = compare(np.column_stack([5 + 1000 * (first + third / 2), second]), 2, [[3, 7], [3, 11]])
    assert (match.reference, match.overlap) == ((3, 7), 0.75)
    assert match.energy == pytest.approx((1 + 1 / 1.8) / 2)
