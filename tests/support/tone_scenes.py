"""Networks in memory on tones that lie between the bins, and the measures that tests and benchmarks share."""

from dataclasses import replace
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np

from gateway.lab.planted_tones import plant_tones
from gateway.lab.simulation import Simulation
from gateway.network.config import Network
from gateway.network.run import describe_run
from hil_tests.networks import merged
from node_agent.sensors.base import reading_of


class ToneScene:
    """A bin is 1 Hz wide. `sections` amend the network's table."""

    def __init__(self, m, k=5, *, nodes=10, window=512, seed=0, **sections):
        table = {
            "name": "scene",
            "pursuit": {"k": k, "algorithm": "gridless"},
            "signal": {"rate": float(window), "window": window},
            "dictionary": {"m": m, "seed": seed},
            "sensor": {"kind": "tones", "hz": []},
            "nodes": {f"n{node}": {} for node in range(nodes)},
        }
        network = Network(merged(table, sections), Path("scene"))
        self.sensings = {name: network.sensing(name) for name in network.names}
        self.spec = describe_run(network)
        self._simulation = Simulation(self.spec, self.sensings)
        self.setting, self._number = self._simulation.setting, -1

    def show(self, samples, **timing):
        """The next frame, from a window with one column a node."""
        pairs = zip(self.sensings.items(), samples.T, strict=True)
        return self.read({name: reading_of(channel, sensing, **timing) for (name, sensing), channel in pairs})

    def read(self, readings):
        self._number += 1
        return self._simulation.frame(self._number, readings)


def hz_of(found):
    """Of a verdict or a result."""
    return np.array([tone.hz for tone in found.tones])


def nearest(found, bins):
    """Rows of (hz, hz_error, amplitude), one for each of these frequencies."""
    return np.array(found.tones)[np.abs(hz_of(found)[:, None] - bins).argmin(axis=0)]


def bound(planted, m):
    """The Cramer-Rao variance of each real tone's frequency, on its own and from all nodes, in bins."""
    return 6 / (np.pi**2 * m * (planted.amplitudes**2 / planted.noise[:, None]).sum(axis=0))


def problems(m, trials, seed, **sections):
    """Each a scene, its tones and their window. Algorithms meet the same ones."""
    for trial in range(trials):
        rng = np.random.default_rng([seed, trial, m])
        planted = plant_tones(rng)
        yield ToneScene(m, seed=int(rng.integers(2**32)), **sections), planted, planted.samples(rng)


class Accuracy(NamedTuple):
    right: float
    rounds: float
    error: float
    """In bins. This and the rest are over the frames that are right."""
    bound: float
    covered: float
    """The share of the tones that lie within two `hz_error` of the truth."""
    amplitude: float
    """The median relative error, at the nodes."""


def cold(m, trials, seed=0, **sections):
    rounds, errors, bounds, covered, amplitudes = [], [], [], [], []
    for scene, planted, samples in problems(m, trials, seed, **sections):
        frame = scene.show(samples)
        rounds.append(frame.verdict.rounds)
        if planted.are_found(hz_of(frame.verdict)):
            hz, error, _ = nearest(frame.verdict, planted.bins).T
            errors.append(hz - planted.bins)
            bounds.append(bound(planted, m))
            covered.append(np.abs(hz - planted.bins) < 2 * error)
            found = np.array([nearest(result, planted.bins)[:, 2] for result in frame.results.values()])
            amplitudes.append(np.abs(found / planted.amplitudes - 1))
    if not errors:
        return Accuracy(0.0, fmean(rounds), *[np.nan] * 4)
    rms, least = np.sqrt(np.mean(np.square(errors))), np.sqrt(np.mean(bounds))
    return Accuracy(len(errors) / trials, fmean(rounds), rms, least, np.mean(covered), np.median(amplitudes))


class Tracking(NamedTuple):
    right: float
    rounds: float
    """Both leave out the first frame, which is a cold start."""
    renewed: float
    """The share of the runs that are right in the second frame after one tone gave way to a new one."""


def tracked(m, runs, frames, seed=0, *, alone=False):
    """Each tone moves by a normal step of 0.1 bin a frame. A node that is `alone` lost the others' data."""
    right, rounds, renewed = [], [], []
    for run in range(runs):
        rng = np.random.default_rng([seed, run, m, 1])
        planted = plant_tones(rng)
        scene = ToneScene(m, seed=int(rng.integers(2**32)), pursuit={"track": True})
        for number in range(frames + 3):
            bins = planted.bins + rng.normal(0, 0.1, 5)
            if number == frames + 1:
                bins[rng.integers(5)] = next(
                    new for new in rng.uniform(4, 252, 100) if np.abs(bins - new).min() > 3
                )
            planted = replace(planted, bins=bins)
            samples = planted.samples(rng)
            if alone and number:
                samples[:, 1:] = np.nan
            frame = scene.show(samples)
            if 0 < number <= frames:
                right.append(planted.are_found(hz_of(frame.verdict)))
                rounds.append(frame.verdict.rounds)
        renewed.append(planted.are_found(hz_of(frame.verdict)))
    return Tracking(fmean(right), fmean(rounds), fmean(renewed))


def left_over(samples, bins):
    """The share of a full window that these tones leave: a mean over the channels."""
    angles = 2 * np.pi * np.outer(np.arange(len(samples)) / len(samples), bins)
    columns = np.column_stack([np.ones(len(samples)), np.cos(angles), np.sin(angles)])
    rest = samples - columns @ np.linalg.lstsq(columns, samples, rcond=None)[0]
    return float(np.mean(rest.var(axis=0) / samples.var(axis=0)))


def windows_of(samples, window, count):
    return np.split(samples[: window * count].astype(np.float64), count)
