"""Thrifty runs, on simulated time."""

import math
from statistics import fmean

import pytest

from gateway.findings.verdict import judge
from gateway.network.config import Network
from hil_tests.fleet import merged
from node_agent.errors import InputError
from node_agent.protocol.features import SPOKEN, too_old
from tests.support.rig import Rig

BASE = {
    "name": "test",
    "signal": {"rate": 512, "window": 512, "complex": False},
    "dictionary": {"m": 64},
    "pursuit": {"algorithm": "gridless", "k": 3},
    "timing": {"period": 1.0, "deadline": 0.5},
    "radio": {"thrifty": True},
    "sensor": {"kind": "tones", "hz": [50.3, 120.6, 237.2]},
}


def verdicts(rig, frames):
    results = {node.name: {result.frame: result for result in node.results} for node in rig}
    return [judge({name: results[name][frame] for name in results}, rig.spec.setting)[0] for frame in frames]


def spoken(node):
    return sorted({sent.envelope.frame for sent in node.sent})


def hz_of(verdict):
    return [tone.hz for tone in verdict.tones]


@pytest.mark.parametrize("algorithm", ["gridless", "dcsp", "evidence"])
def test_steady_nodes_are_silent_and_every_frame_is_whole(tmp_path, algorithm):
    sensor = {} if algorithm == "gridless" else {"hz": [50, 120, 237]}
    rig = Rig(tmp_path, 3, BASE, pursuit={"algorithm": algorithm}, sensor=sensor).start().run_until(60.9)

    for node in rig:
        assert node.frames == list(range(60))
        assert len(spoken(node)) <= 8
        assert len(set(node.ended.values())) <= 10, "results leave in batches"
    for verdict in verdicts(rig, range(2, 60)):
        assert (verdict.agreement, verdict.warnings) == (1, ())
        assert hz_of(verdict) == pytest.approx(sensor.get("hz", BASE["sensor"]["hz"]), abs=0.1)


@pytest.mark.parametrize("delay", [0.001, 0.3], ids=["answered in that frame", "in the next"])
def test_a_new_tone_is_agreed_within_three_frames_and_reported_at_once(tmp_path, delay):
    new = [50.3, 120.6, 181.7]
    rig = Rig(tmp_path, 5, BASE, topology={"size": 3}, sensor={"changes": [{"frame": 12, "hz": new}]})
    rig.start().run_until(10)
    for sender in rig.nodes:
        for receiver in rig.nodes:
            rig.wires[sender, receiver].delay = delay
    rig.run_until(30.9)

    agreed = next(
        frame
        for frame, verdict in enumerate(verdicts(rig, range(12, 15)), 12)
        if verdict.agreement == 1 and hz_of(verdict) == pytest.approx(new, abs=0.1)
    )
    assert all(node.ended[agreed] < agreed + 4 for node in rig)
    assert not set(spoken(rig["n0"])) >= set(range(20, 25)), "silence returns"


def test_one_node_with_news_wakes_those_that_do_not_hear_it_too(tmp_path):
    rig = Rig(tmp_path, 5, BASE, topology={"size": 2}).start().run_until(10.9)
    rig["n2"].restart(rig.now)  # It has forgotten its tones.
    rig.run_until(14)

    assert all(10 in spoken(node) for node in rig)
    assert not any(node.missing for node in rig)


def test_a_neighbor_that_stays_silent_is_missing_only_in_a_roll_call(tmp_path):
    rig = Rig(tmp_path, 3, BASE, timing={"period": 20.0}).start().run_until(90)
    rig["n2"].kill()
    rig["n1"].restart(rig.now)
    rig.run_until(245)

    assert 4 in spoken(rig["n0"])
    assert rig["n0"].missing == {10: ("n2",)}


def test_a_node_that_was_cut_off_waits_for_its_silent_neighbors_again(tmp_path):
    rig = Rig(tmp_path, 3, BASE, sensor={"changes": [{"frame": 10, "hz": [50.3, 120.6, 181.7]}]})
    rig.start().run_until(5)["n0"].online = False
    rig.run_until(8)["n0"].online = True
    rig.run_until(9.9)

    assert not rig["n0"].runner.peers.absent


def test_drifting_tones_are_followed_within_a_factor_of_two_and_their_errors_are_honest(tmp_path):
    drift, errors = [0.05, -0.11, 0.02], {}
    for thrifty in (False, True):
        sections = {"radio": {"thrifty": thrifty}, "pursuit": {"track": True}, "sensor": {"drift": drift}}
        rig = Rig(tmp_path / str(thrifty), 5, BASE, **sections).start().run_until(60.9)
        misses = [
            (tone.hz - hz - frame * step, tone.hz_error)
            for frame, verdict in enumerate(verdicts(rig, range(60)))
            for tone, hz, step in zip(verdict.tones, BASE["sensor"]["hz"], drift, strict=True)
        ]
        errors[thrifty] = math.sqrt(fmean(miss**2 for miss, _ in misses))

    assert len(spoken(rig["n0"])) < 15
    assert errors[True] < 2 * errors[False]
    assert 0.65 < math.sqrt(fmean((miss / error) ** 2 for miss, error in misses)) < 1.5


def test_gathered_results_leave_when_the_run_ends_or_is_stopped(tmp_path):
    ended = Rig(tmp_path / "ended", 2, BASE, timing={"frames": 8}).start().run_until(9)
    stopped = Rig(tmp_path / "stopped", 2, BASE).start().run_until(8.9)["n0"]
    assert len(stopped.frames) < 8
    stopped.assign(stopped.assignment.config._replace(stop=True), 8.9)

    assert ended["n0"].frames == stopped.frames == list(range(8))


def test_only_a_thrifty_run_leaves_out_an_agent_that_lacks_it(tmp_path):
    older = set(SPOKEN) - {"thrifty"}
    rig = Rig(tmp_path, 1, BASE)
    assert "too old for thrifty" in too_old(rig.spec.needs, older)
    assert not too_old(rig.new_run(radio={"thrifty": False}).spec.needs, older)


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"pursuit": {"algorithm": "gdcsp"}}, "which gdcsp lacks"),
        ({"pursuit": {"track": False}}, "remove pursuit.track"),
        ({"timing": {"period": 0}}, "remove timing.period"),
        ({"log": {"measurements": True}}, "log.measurements"),
    ],
)
def test_what_cannot_be_thrifty_is_refused(tmp_path, sections, words):
    with pytest.raises(InputError, match=words):
        Network(merged(BASE, {"nodes": {"a": {}}, **sections}), tmp_path / "network.toml")
