"""Tracks, and the events that follow them."""

from dataclasses import replace

import numpy as np
import pytest
from pydantic import TypeAdapter
from pydantic_core import to_json

import copursuit
from gateway.findings.frame import frame_json, watched
from gateway.findings.sightings import Lead, Sighting
from gateway.findings.sums import Sums, totals
from gateway.findings.tones import with_tones
from gateway.findings.tracker import MAX_ENDED, Memory, Tracker
from gateway.findings.tracks import tracks_in, tracks_of
from gateway.findings.verdict import judge
from gateway.findings.watch import Event, Recollection, Watch
from tests.support.machines import observe, steady
from tests.support.rig import Rig

either = pytest.mark.parametrize("algorithm", ["gridless", "dcsp"])
COMMON = [steady(40.3), steady(70.6, 0.8)]


def changes(frames):
    return [event for frame in frames for event in frame.events if event.track]


def shown(watch, setting, frames):
    """Each is a frame's number and its results."""
    return [watched(watch, number, judge(results, setting), results) for number, results in frames]


@either
@pytest.mark.parametrize(("speed", "k"), [(0.15, 2), (0.3, 5), (1.5, 4)])
def test_a_drifting_tone_is_one_track_whatever_it_spills(algorithm, speed, k):
    frames, spec = observe([steady(30.2, speed=speed), steady(110.5, 0.5)], 20, algorithm, k=k, noise=0.01)
    assert [event.kind for event in changes(frames)] == ["appeared"] * 2
    moving, still = tracks_in(frames, spec)
    assert ("rising" in moving.trend, moving.hz_change) == (True, pytest.approx(19 * speed, rel=0.15))
    assert still.hz == pytest.approx(110.5, abs=0.5)


@either
def test_tones_that_cross_keep_their_tracks(algorithm):
    frames, spec = observe([steady(40.2, speed=0.4), steady(52.3, 0.9, speed=-0.4)], 30, algorithm, k=2)
    assert len(changes(frames)) == 2
    assert sorted(track.hz_change for track in tracks_in(frames, spec)) == pytest.approx([-11.6, 11.6], abs=1)


def test_a_tone_that_is_hidden_for_long_while_it_passes_another_does_not_vanish():
    frames, spec = observe([steady(44.2, speed=0.12), steady(48.3, 0.8)], 70, "dcsp")
    assert len(changes(frames)) == 2
    assert sorted(track.hz_change for track in tracks_in(frames, spec)) == pytest.approx([0, 8.3], abs=0.6)


@either
def test_a_short_gap_is_no_event_and_a_tone_that_comes_back_has_its_id(algorithm):
    blinking = steady(70.3, 0.8, on=lambda frame: frame not in (5, 6) and not 10 <= frame < 16)
    frames, spec = observe([steady(40.1), blinking], 20, algorithm)
    events = [event for event in changes(frames) if event.hz > 60]
    expected = [(2, "appeared", 70), (12, "vanished", 70), (18, "appeared", 70)]
    assert [event[:3] for event in events] == expected
    assert [track.presence for track in tracks_in(frames, spec)] == [1, 0.6]
    (track,) = {event.track for event in events}
    assert track in [tone["track"] for tone in frame_json(frames[-1], spec)["tones"]]


@either
@pytest.mark.parametrize(("k", "nodes"), [(2, 4), (4, 4), (3, 10)])
def test_a_tone_at_one_node_is_an_event_that_names_it(algorithm, k, nodes):
    bearing = steady(101.3, at=2, on=lambda frame: frame >= 3)
    frames, spec = observe([*COMMON, bearing], 13, algorithm, k=k, nodes=nodes)
    assert [(event.kind, event.atom, event.node) for event in changes(frames)[2:]] == [
        ("appeared", 101, "n2")
    ]
    *common, own = tracks_in(frames, spec)
    assert [track.node for track in common] == [None, None]
    assert (own.node, own.loudest, own.amplitude) == ("n2", "n2", pytest.approx(1, abs=0.25))


@either
@pytest.mark.parametrize("seed", range(2))
def test_common_lines_that_k_has_no_room_for_appear_once_and_hide_no_loud_one_at_one_node(algorithm, seed):
    bearing = steady(55.1, 0.6, at=1, on=lambda frame: frame >= 20)
    frames, _ = observe(
        [*COMMON, steady(101.2, 0.2), steady(20.9, 0.19), bearing], 28, algorithm, k=2, seed=seed
    )
    events = sorted((event.atom, event.kind, event.node) for event in changes(frames))
    assert events == [(atom, "appeared", "n1" if atom == 55 else None) for atom in (21, 40, 55, 71, 101)]


@either
def test_spare_tones_make_no_tracks(algorithm):
    frames, spec = observe([steady(40.3)], 40, algorithm, k=5, noise=0.3, track=True)
    assert [track.atom for track in tracks_in(frames, spec)] == [40]


def test_a_weak_steady_tone_beside_a_strong_one_has_its_own_track():
    frames, spec = observe([steady(40.3), steady(42.4, 0.05)], 8, noise=0.005)
    assert [track.hz for track in tracks_in(frames, spec)] == pytest.approx([40.3, 42.4], abs=0.05)


def test_multiples_are_a_family_and_growth_is_a_trend():
    growing = steady(47.1, on=lambda frame: 0.3 + 0.05 * frame)
    frames, spec = observe([steady(23.2), growing, steady(69.6, 0.5), steady(116.0, 0.3)], 12, k=4)
    base, *others = tracks_in(frames, spec)
    assert [(track.family, track.harmonic, track.trend) for track in (base, *others)] == [
        (base.track, 1, "steady"),
        (None, None, "growing"),
        (base.track, 3, "steady"),
        (base.track, 5, "steady"),
    ]


def test_a_watch_that_is_taken_up_again_at_any_frame_goes_on_exactly():
    blinking = steady(70.3, 0.8, on=lambda frame: not 5 <= frame < 10)
    frames, spec = observe([steady(40.1, speed=0.3), blinking, steady(99.0, at=1)], 15, k=2)
    again, kept = [], to_json(Recollection())
    for frame in frames:
        history = tuple(event for each in again for event in each.events)
        watch = Watch(spec.setting, history, TypeAdapter(Recollection).validate_json(kept))
        again += shown(watch, spec.setting, [(frame.number, frame.results)])
        kept = to_json(watch.recollection)
    assert again == frames
    assert len(changes(frames)) >= 5


def test_atoms_that_the_first_release_announced_are_not_announced_again():
    frames, spec = observe(COMMON, 5, "dcsp", k=2)
    watch = Watch(spec.setting, (Event(2, "appeared", 40),))
    again = shown(watch, spec.setting, [(frame.number + 3, frame.results) for frame in frames])
    assert [(event.kind, event.atom) for event in changes(again)] == [("appeared", 71)]


def test_a_tracker_stays_small_however_many_tones_come_and_go():
    memory, rng = Memory(), np.random.default_rng(0)
    tracker = Tracker(memory, 1.0, off_grid=True)
    for frame in range(3000):
        places = [10.0 * (frame // 5), *rng.uniform(-1e5, 0, 3)]
        leads = [Lead(Sighting(frame, hz, 0.1, 1.0, {"a": 1.0}), True, True, False) for hz in places]
        tracker.update(frame, leads, {"a": 0.1})
    assert (memory.last_id, len(memory.ended)) == (600, MAX_ENDED)
    assert len(memory.trails) < 20


def test_an_outage_of_20_s_at_m_24_gives_no_event(tmp_path):
    timing = {"period": 1.0, "deadline": 0.05, "frames": None}
    sensor = {"hz": [50, 120, 185, 260, 335]}
    rig = Rig(tmp_path, 5, pursuit={"k": 5}, dictionary={"m": 24}, timing=timing, sensor=sensor).start()
    for end, online in ((8.9, False), (28.9, True), (32.9, True)):
        rig.run_until(end)
        for node in rig:
            node.online = online
    setting = rig.spec.setting
    results = [{node.name: with_tones(node.results[at], setting) for node in rig} for at in range(32)]
    frames = shown(Watch(setting), setting, enumerate(results))
    assert sum(not frame.conclusive for frame in frames) >= 15
    assert [(event.frame, event.kind) for frame in frames for event in frame.events] == [(2, "appeared")] * 5
    assert sum(len(frame.sightings) for frame in frames[9:29]) > 50


@pytest.mark.parametrize(
    ("lost", "kinds"), [(1, {"appeared", "vanished", "disagrees"}), (2, set()), (3, set())]
)
def test_what_nodes_find_without_half_of_their_neighbors_is_no_evidence(lost, kinds):
    before, spec = observe(COMMON, 4, k=3)
    after, _ = observe([steady(hz, at=node) for hz in (40.3, 99.1) for node in (1, 2, 3)], 5, k=3)
    names = [*spec.nodes] * 2
    frames = [frame.results for frame in before] + [
        {
            name: frame.results[name]._replace(missing=tuple(names[at + 1 : at + 1 + lost]))
            for at, name in enumerate(spec.nodes)
        }
        for frame in after
    ]
    # With K unknown, even nodes that agree may all have stopped short.
    setting = replace(spec.setting, tuning=spec.tuning._replace(find_k=True))
    frames = shown(Watch(setting), setting, enumerate(frames))
    assert {event.kind for frame in frames[4:] for event in frame.events} == kinds


def test_a_node_that_is_meant_to_be_alone_has_events_and_so_has_the_last_one_left():
    frames, _ = observe(COMMON, 4, nodes=1, k=2)
    assert [(event.frame, event.node) for event in changes(frames)] == [(2, None)] * 2
    setting = observe(COMMON, 0, nodes=3, k=2)[1].setting
    left = {"n0": frames[0].results["n0"]._replace(missing=("n1", "n2"))}
    events = changes(shown(Watch(setting), setting, enumerate([left] * 40)))
    assert [event.frame for event in events] == [31, 31]


def summary(samples, **options):
    with copursuit.analyze(samples, algorithm="gridless", **options) as frames:
        return tracks_in(frames.found, frames.spec)


def test_the_steel_frames_modes(recordings):
    modes = [1.228, 1.436, 2.100, 4.018, 4.770, 6.682, 7.616, 9.665, 12.166, 12.598, 13.854]
    samples = np.load(recordings / "frame/measurement_1.npy")[:, :5]
    tracks = summary(samples, rate=256, window=2048, k=14, m=128)
    near = np.abs(np.array([[track.hz] for track in tracks]) / modes - 1) < 0.003
    assert near.any(axis=0).sum() >= 10
    assert (~near.any(axis=1)).sum() <= 2


def test_the_mains_wander_is_one_track(recordings):
    samples = np.load(recordings / "mains/drift.npy").reshape(-1, 1)[:, [0] * 4]
    mains, third = summary(samples, rate=400, window=400, k=2, m=16, frames=120)
    assert (mains.presence, third.family, third.harmonic) == (1, mains.track, 3)
    assert 49.96 < mains.low_hz < mains.high_hz - 0.01 < 50.04


def test_a_node_that_leaves_is_no_growth_and_a_swinging_tone_wanders():
    spec = observe(COMMON, 1, "gridless")[1]

    def trend(sighting):
        sums = totals((1, Sums.of(sighting(number), float(number))) for number in range(40))
        return tracks_of(sums, spec)[0].trend

    def seen(number, hz=40.0, **sizes):
        return Sighting(number, hz, 0.01, float(np.median([*sizes.values()])), sizes)

    assert trend(lambda n: seen(n, a=1.0, b=0.6, **{"c": 0.3} if n < 20 else {})) == "steady"
    assert trend(lambda n: seen(n, a=1 + n / 20, b=0.6 + n / 20, **{"c": 0.3} if n < 20 else {})) == "growing"
    assert trend(lambda n: seen(n, 40 + 3 * (-1) ** n * spec.hz(1), a=1.0)) == "wandering"
