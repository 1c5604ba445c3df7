"""Alarms: their keys, their judge, and their state in the log."""

import json
import time
from dataclasses import replace

import numpy as np
import pytest
import tomlkit

from copursuit import open_log
from gateway.findings.gauge import Gauge
from gateway.network.run import describe_run
from gateway.store.alarms import present_alarms, set_alarms
from gateway.store.retention import prune
from gateway.store.writer import LogWriter
from node_agent.errors import InputError
from tests.support.logged import START, store
from tests.support.pump import PUMP, close_alarms, judged, pump, solved

_HZ, _LEVELS = PUMP["sensor"]["hz"], PUMP["sensor"]["levels_db"]
GROWS = {"name": "grows", "band": [110, 130], "amplitude_factor": 2, "learn_s": 15, "hold_s": 5}


def spell(hz=_HZ, levels=_LEVELS):
    """The pump is different from frame 30 to 49."""
    changes = [{"frame": 30, "hz": hz, "levels_db": levels}, {"frame": 50, "hz": _HZ, "levels_db": _LEVELS}]
    return {"changes": changes}


@pytest.fixture(scope="module")
def steady():
    return solved(pump(), 70)


@pytest.fixture(scope="module")
def louder():
    return solved(pump(sensor=spell(levels=[0, 9, -8])), 70)


def timeline(events):
    return [(event.alarm, event.kind, event.frame) for event in events]


def test_a_steady_pump_raises_nothing(steady):
    assert judged(pump(*close_alarms(steady)), steady) == []


def test_a_tone_that_grows_raises_the_upper_limits_once_and_clears_them_once(steady, louder):
    events = judged(pump(*close_alarms(steady)), louder)
    names = ["amplitude_above", "amplitude_factor", "rms_above", "rms_factor"]
    assert timeline(events) == [(n, *when) for when in (("raised", 39), ("cleared", 59)) for n in names]
    assert events[0].hz == pytest.approx(120.4, abs=0.1)
    assert events[0].value == pytest.approx(
        max(t.amplitude for r in louder[39].results.values() for t in r.tones)
    )


@pytest.mark.parametrize(
    ("change", "names"),
    [
        (spell(levels=[-9, -12, -17]), {"amplitude_below", "rms_below"}),
        (spell(hz=[49.7, 120.9, 201.5]), {"hz_outside"}),
        (spell([*_HZ, 163.3], [*_LEVELS, -8]), {"new_tone"}),
    ],
)
def test_each_change_raises_its_own_alarms(steady, change, names):
    events = judged(pump(*close_alarms(steady)), solved(pump(sensor=change), 70))
    assert sorted((e.alarm, e.kind) for e in events) == [
        (n, k) for n in sorted(names) for k in ("cleared", "raised")
    ]
    assert all(39 <= event.frame - 20 * (event.kind == "cleared") <= 42 for event in events)


def test_a_tone_at_one_node_raises_only_alarms_on_that_node_also_in_a_band_that_was_empty():
    frames = solved(pump(nodes={"c": {"sensor": spell([*_HZ, 163.3], [*_LEVELS, 0])}}), 50)
    alarms = [
        {"name": "here", "new_tone": True, "nodes": ["c"]},
        {"name": "there", "new_tone": True, "nodes": ["a", "b"]},
        {**GROWS, "band": [150, 170], "hold_s": 12},
    ]
    assert [(e.alarm, e.node) for e in judged(pump(*alarms), frames)] == [("here", "c"), ("grows", "c")]


def test_a_known_tone_that_drifts_is_not_new():
    assert (
        judged(pump({"name": "new", "new_tone": True}), solved(pump(sensor={"drift": [0, 0.3, 0]}), 50)) == []
    )


def test_a_spell_shorter_than_the_hold_raises_nothing(louder):
    assert judged(pump({**GROWS, "hold_s": 21}), louder) == []
    assert timeline(judged(pump({**GROWS, "hold_s": 20}), louder))[0] == ("grows", "raised", 49)


def _without_data(frame):
    return replace(frame, results={**frame.results, "a": frame.results["a"]._replace(stop="no-data")})


@pytest.mark.parametrize("spoil", [lambda frame: replace(frame, conclusive=False), _without_data])
def test_frames_that_are_no_evidence_neither_raise_nor_clear(louder, spoil):
    network = pump({**GROWS, "nodes": ["a"]})
    assert judged(network, [spoil(f) if 30 <= f.number < 50 else f for f in louder]) == []
    events = judged(network, [spoil(f) if f.number >= 40 else f for f in louder])
    assert timeline(events) == [("grows", "raised", 34)]


def test_a_sensor_that_goes_flat_does_not_clear(louder):
    def flat(frame):
        return replace(frame, results={**frame.results, "a": frame.results["a"]._replace(stop="no-signal")})

    events = judged(pump({**GROWS, "nodes": ["a"]}), [flat(f) if f.number >= 50 else f for f in louder])
    assert [event.kind for event in events] == ["raised"]


@pytest.mark.parametrize("noise", [0.01, 0.05, 0.15])
@pytest.mark.parametrize("hold", [0, 10])
def test_noise_at_the_limit_does_not_flap(noise, hold):
    gauge, states = Gauge(), [False]
    for excess in np.random.default_rng(1).normal(0, noise, 20_000):
        gauge.show(excess, hold)
        states.append(gauge.tripped)
    assert np.count_nonzero(np.diff(states)) == 1


def test_a_noisy_value_that_is_back_near_its_limit_is_cleared():
    gauge = Gauge(tripped=True)
    for excess in np.random.default_rng(1).normal(-0.2, 0.1, 100):
        gauge.show(excess, 10)
    assert not gauge.tripped


def logged(path, network, frames, utc=START):
    """As a gateway that starts, logs these frames and stops. Returns what starting cleared."""
    with LogWriter(path) as log, log.transaction():
        run = log.last_run()
        if run is None or run.spec != describe_run(network):
            run = log.begin_run(describe_run(network), lambda name: network.sensing(name).to_bytes())
        cleared = set_alarms(log.db, run, network.alarms, utc)
        for frame in frames:
            store(log, run, frame.results, utc + frame.number)
    return [change["text"] for change in cleared]


def alarm_events(path):
    return [event for event in open_log(path).events("all") if event.alarm]


def states(path):
    with LogWriter(path) as log:
        return [alarm.state for alarm in present_alarms(log.db)]


def test_restarts_and_a_backlog_change_nothing(tmp_path, steady, louder):
    network = pump(*close_alarms(steady))
    for start in range(0, 70, 7):
        logged(tmp_path / "restarted.db", network, louder[start : start + 7])
    logged(tmp_path / "backlog.db", network, [])
    with LogWriter(tmp_path / "backlog.db") as log, log.transaction():
        for frame in louder:
            for name, result in frame.results.items():
                log.add_result(log.run(), name, result, START + frame.number)
        store(log, log.run(), {}, 0)
    events = alarm_events(tmp_path / "restarted.db")
    assert timeline(events) == timeline(judged(network, louder)) != []
    assert events == alarm_events(tmp_path / "backlog.db")


def test_a_baseline_and_a_raised_alarm_outlast_retention_and_a_new_run(tmp_path, louder):
    path = tmp_path / "pump.db"
    logged(path, pump(GROWS), louder[:40])
    for day in (1, 2):
        logged(path, pump(GROWS), [louder[40 + day]], START + day * 86400)
    with LogWriter(path) as log:
        while prune(log.db, 1, time.time()):
            pass
        assert log.db.execute("SELECT count(*) FROM frames").fetchone() == (1,)
    logged(path, pump(GROWS, label="again"), louder[30:50])
    assert states(path) == ["raised"]
    logged(path, pump(GROWS, label="again"), louder[50:])
    assert [event.kind for event in alarm_events(path)] == ["raised", "cleared"]


@pytest.mark.parametrize(
    ("alarms", "said", "after"),
    [
        ([{**GROWS, "hold_s": 7, "amplitude_factor": 2.5}], [], ["raised"]),
        ([{**GROWS, "band": [40, 60]}], ["alarm grows was changed"], ["learning"]),
        ([], ["alarm grows was removed"], []),
    ],
)
def test_editing_a_raised_alarm_begins_no_run(tmp_path, louder, alarms, said, after):
    path = tmp_path / "pump.db"
    logged(path, pump(GROWS), louder[:40])
    assert logged(path, pump(*alarms), louder[40:45]) == said
    assert states(path) == after
    assert [(event.run, event.text) for event in alarm_events(path)[1:]] == [(1, text) for text in said]


def test_alarms_are_tried_on_a_past_log_which_stays_as_it_is(tmp_path, cli, louder):
    path, file = tmp_path / "pump.db", tmp_path / "tried.toml"
    logged(path, pump(), louder)
    before = path.read_bytes()
    file.write_text(
        tomlkit.dumps({**PUMP, "alarms": [GROWS, {"name": "slow", "rms_factor": 2, "learn_s": 99}]})
    )
    (document,) = cli("tones", "--alarms", file, "--json").lines
    assert [(e["kind"], e["frame"]) for e in document["events"]] == [("raised", 34), ("cleared", 59)]
    assert cli("tones", path, "--alarms", file).out.endswith(
        "grows would have been raised 1 time in 70 frames.\nslow was still learning at the end.\n"
    )
    assert path.read_bytes() == before
    assert "Alarm grows: amplitude above 2 times its baseline between 110 and 130" in cli("check", file).out


def test_an_export_holds_the_events(tmp_path, cli, louder):
    logged(tmp_path / "pump.db", pump(GROWS), louder[:36])
    assert '"alarm": "grows"' in json.dumps(
        cli("export", tmp_path / "pump.db", "--format", "jsonl").lines[34]
    )


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({}, "has no condition"),
        ({"rms_above": 1, "new_tone": True}, "has rms_above and new_tone"),
        ({"amplitude_abve": 1}, "did you mean amplitude_above"),
        ({"rms_factor": 0.5}, "should be greater than 1"),
        ({"rms_above": 1, "band": [1, 2]}, "remove its band"),
        ({"rms_above": 1, "learn_s": 5}, "remove its learn_s"),
        ({"rms_above": 1, "nodes": ["e"]}, "names e, which is no node"),
        ({"new_tone": True, "band": [20, 10]}, "lower limit first"),
        ({"new_tone": True, "band": [300, 320]}, "beyond the 0 to 256 Hz"),
        ({"hz_outside": [40, 60], "band": [45, 55]}, "never raised"),
        ({"name": "grows", "new_tone": True}, "Two alarms are named grows"),
    ],
)
def test_a_wrong_alarm_is_refused(keys, said):
    with pytest.raises(InputError, match=said):
        pump(GROWS, {"name": "x", **keys})
