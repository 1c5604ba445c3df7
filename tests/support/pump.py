"""A simulated pump under alarms, in frames that are really solved."""

from pathlib import Path

import numpy as np

from gateway.findings.alarms import AlarmState, Judge
from gateway.lab.simulation import Simulation
from gateway.network.config import Network
from gateway.network.run import describe_run
from hil_tests.networks import merged
from node_agent.sensors import open_sensor

PUMP = {
    "name": "pump",
    "signal": {"rate": 512, "window": 512},
    "dictionary": {"m": 48},
    "pursuit": {"algorithm": "gridless", "k": 4, "track": True},
    "sensor": {"kind": "tones", "hz": [49.7, 120.4, 201.5], "levels_db": [0, -3, -8], "snr_db": 15},
    "nodes": {name: {} for name in "abcd"},
}
"""A frame lasts a second, and K has room for one tone more."""


def pump(*alarms, **sections):
    return Network(merged(PUMP, {"alarms": list(alarms), **sections}), Path("network.toml"))


def solved(network, count):
    """The same network and the same sensors, with no broker."""
    sensings = {name: network.sensing(name) for name in network.names}
    sensors = {name: open_sensor(network.sensors[name], name, network.folder, "sensor") for name in sensings}
    for name, sensor in sensors.items():
        sensor.prepare(sensings[name], network.rate)
    simulation = Simulation(describe_run(network), sensings)
    return [
        simulation.frame(number, {name: sensor.read(number, 0.0) for name, sensor in sensors.items()})
        for number in range(count)
    ]


def judged(network, frames):
    """The events of the network's alarms."""
    spec = describe_run(network)
    judges = [Judge(alarm, AlarmState(), 1, spec) for alarm in network.alarms]
    return [event for frame in frames for judge in judges if (event := judge.update(frame))]


def close_alarms(frames):
    """One of each kind, with limits a quarter away from what these frames show."""
    seen = [each for frame in frames for each in frame.sightings if abs(each.hz - 120.4) < 1]
    sizes = [np.median([each.amplitudes.get(name, 0) for each in seen]) for name in "abcd"]
    levels = [np.median([frame.results[name].rms for frame in frames]) for name in "abcd"]
    band = {"band": [110, 130]}
    conditions = [
        {"amplitude_above": 1.25 * float(max(sizes)), **band},
        {"amplitude_below": 0.75 * float(np.median(sizes)), **band},
        {"amplitude_factor": 1.25, "learn_s": 20, **band},
        {"rms_above": 1.25 * float(max(levels))},
        {"rms_below": 0.75 * float(np.median(levels))},
        {"rms_factor": 1.25, "learn_s": 20},
        {"hz_outside": [120.3, 120.5], **band},
        {"new_tone": True},
    ]
    return [{"name": next(iter(each)), **each} for each in conditions]
