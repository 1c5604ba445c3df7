"""What a node says beside the network's tones: a tone of its own, and its window's level."""

from dataclasses import replace

import numpy as np
import pytest

from gateway.lab.planted_tones import plant_tones
from node_agent.sensors.base import Reading, reading_of
from tests.support.tone_scenes import ToneScene, hz_of

TURNS = np.arange(1024) / 1024


def scene_of(algorithm, **sections):
    return ToneScene(64, 4, nodes=4, window=1024, pursuit={"algorithm": algorithm}, **sections)


@pytest.mark.parametrize("algorithm", ["gridless", "dcsp", "evidence"])
def test_a_tone_at_one_node_is_reported_there_and_leakage_is_not(algorithm):
    rng, scene = np.random.default_rng(1), scene_of(algorithm)
    planted = replace(plant_tones(rng, window=1024, k=4, nodes=4), bins=np.array([50.3, 120.0, 237.2, 410.8]))
    planted = replace(planted, amplitudes=rng.uniform(0.7, 1, (4, 4)))
    elsewhere = 0
    for _ in range(8):
        samples = planted.samples(rng)
        samples[:, 2] += 0.6 * np.cos(2 * np.pi * (311.4 * TURNS + rng.random()))
        results = dict(scene.show(samples).results)
        hz, error, amplitude = results.pop("n2").local
        assert (hz, amplitude) == pytest.approx((311.4, 0.6), abs=0.05)
        assert abs(hz - 311.4) < 4 * error < 0.1
        elsewhere += sum(result.local is not None for result in results.values())
    assert elsewhere <= 1


def test_noise_is_seldom_taken_for_a_tone():
    rng, scene = np.random.default_rng(2), scene_of("dcsp")
    results = [r for _ in range(50) for r in scene.show(rng.standard_normal((1024, 4))).results.values()]
    assert sum(result.local is not None for result in results) <= 6


@pytest.mark.parametrize("kind", ["instants", "gaussian"])
def test_the_level_is_the_whole_windows_or_else_estimated_from_the_measurements(kind):
    scene = scene_of("dcsp", dictionary={"kind": kind})
    samples = 512 + 3 * np.cos(2 * np.pi * 50 * TURNS)
    samples[0] = 522  # A knock, which sampling instants are likely to miss.
    readings = {name: reading_of(samples, sensing) for name, sensing in scene.sensings.items()}
    results = scene.read(readings | {"n1": Reading(readings["n1"].measurements), "n2": Reading(None)}).results
    assert (results["n0"].rms, results["n0"].peak) == pytest.approx((samples.std(), 10), rel=0.002)
    assert (results["n1"].rms, results["n1"].peak) == (pytest.approx(samples.std(), rel=0.25), None)
    assert (results["n2"].rms, results["n2"].peak) == (None, None)


def test_a_node_that_doubts_its_clock_does_not_pull_the_others():
    rng, scene = np.random.default_rng(3), ToneScene(64, 1, nodes=3, window=1024)
    windows = np.cos(2 * np.pi * (np.outer([411.0, 411.0, 411.2], TURNS) + rng.random((3, 1))))
    pairs = zip(scene.sensings.items(), windows + rng.normal(0, 0.03, windows.shape), strict=True)
    readings = {name: reading_of(samples, sensing) for (name, sensing), samples in pairs}
    frame = scene.read(readings | {"n2": replace(readings["n2"], pace_error=5e-4)})
    assert hz_of(frame.verdict) == pytest.approx([411], abs=0.01)
    assert frame.results["n2"].tones[0].amplitude == pytest.approx(1, abs=0.02)
