"""`gridless` against its targets. Each run draws a new seed, unless COPURSUIT_SEED gives one."""

import os
import secrets
from collections.abc import Iterator
from itertools import cycle
from pathlib import Path
from statistics import fmean

import numpy as np
from astropy.timeseries import LombScargle

from benchmarks import central
from benchmarks.figures import Figure, fastest
from gateway.lab.memory import places_of, run_frame
from gateway.lab.planted_tones import plant_tones
from gateway.network.topology import ring
from node_agent.pursuit.machine import Pursuit
from node_agent.pursuit.registry import algorithm_named
from node_agent.pursuit.tuning import Tuning
from node_agent.running.problems import Problems
from node_agent.sensors.base import reading_of
from tests.support import tone_scenes
from tests.support.tone_scenes import ToneScene, hz_of, left_over, windows_of

SEED = int(os.environ.get("COPURSUIT_SEED") or secrets.randbelow(10**6))
_TRIALS = 200
_GRIDLESS = algorithm_named("gridless")


def tones() -> Iterator[Figure]:
    for m, least in ((16, 0.85), (18, 0.95), (20, 0.95), (28, 0.98), (64, 0.98)):
        found = tone_scenes.cold(m, _TRIALS, SEED)
        detail = (
            f"seed {SEED}; {found.rounds:.1f} rounds; error {found.error:.4f}, bound {found.bound:.4f} bin"
        )
        yield Figure(f"Five tones right, M={m}", detail, 100 * found.right, "%", at_least=100 * least)
        if m >= 28:
            yield Figure("  Error of frequency", "", found.error / found.bound, "x the bound", at_most=1.6)
            yield Figure("  Error of amplitude, median", "", 100 * found.amplitude, "%", at_most=3)
        bounds = (90, 99) if m >= 28 else ()
        yield Figure("  Truth within two hz_error", "", 100 * found.covered, "%", *bounds)


def tone_peers() -> Iterator[Figure]:
    """On the first fifth of the same problems."""
    for m in (16, 18, 20, 28, 64):
        found: dict[str, list[float]] = {}
        for scene, planted, samples in tone_scenes.problems(
            m, _TRIALS // 5, SEED, pursuit={"algorithm": "dcsp"}
        ):
            instants = np.array([sensing.instants for sensing in scene.sensings.values()])
            given = instants / 512 - 0.5, np.take_along_axis(samples.T, instants, axis=1), 5, 512
            for name, bins, within in (
                ("Central Newtonized OMP", central.newtonized(*given), 0.25),
                ("LombScargleMultiband", central.periodogram(*given), 0.25),
                ("dcsp, within 0.6 bin", np.array(scene.show(samples).verdict.support), 0.6),
            ):
                squares = found.setdefault(name, [])
                squares += [np.mean((bins - planted.bins) ** 2)] if planted.are_found(bins, within) else []
        for name, squares in found.items():
            detail = f"error {fmean(squares) ** 0.5:.4f} bin" if squares else ""
            yield Figure(f"{name}, M={m}", detail, 100 * len(squares) / (_TRIALS // 5), "% right")


def tone_tracking() -> Iterator[Figure]:
    for m, alone in ((16, False), (28, False), (40, True)):
        found = tone_scenes.tracked(m, runs=30, frames=15, seed=SEED, alone=alone)
        what = f"Wandering tones right, M={m}" + ", a node alone" * alone
        yield Figure(what, f"seed {SEED}", 100 * found.right, "%", at_least=97)
        yield Figure("  Rounds a frame", "", found.rounds, "", at_most=1.05 if m == 28 else np.inf)
        yield Figure("  New tone found in 2 frames", "", 100 * found.renewed, "%", 95 if m == 28 else -np.inf)


def tone_recordings() -> Iterator[Figure]:
    folder = Path(os.environ.get("COPURSUIT_RECORDINGS", "/nonexistent"))
    if not folder.is_dir():
        print("Skipped the public recordings: set COPURSUIT_RECORDINGS to their folder.")
        return
    phases = [*range(18, 24), 44, 47, 50]
    generator = np.loadtxt(folder / "generator/generator.csv", delimiter=",", skiprows=1, usecols=phases)
    for name, windows, k, most, least in (
        ("Steel frame", windows_of(np.load(folder / "frame/measurement_1.npy")[:, :5], 1024, 12), 8, 7, 90),
        ("Drone", windows_of(np.load(folder / "drone/m1.npy")[8192:], 1024, 12), 4, np.inf, 79),
        ("Generator", windows_of(generator, 350, 6), 3, np.inf, 67),
    ):
        best = [_from_every_sample(samples, k) for samples in windows]
        left, lines = _against(best, windows, k, "gridless")
        on_grid = _against(best, windows, k, "dcsp")
        detail = f"dcsp {on_grid[0]:.2f}%; every sample "
        detail += f"{100 * fmean(map(left_over, windows, best)):.2f}%"
        yield Figure(f"{name}: left unexplained", detail, left, "%", at_most=most)
        detail = f"dcsp {on_grid[1]:.0f}%"
        yield Figure("  Lines of the fit on every sample", detail, lines, "%", at_least=least)

    mains = windows_of(np.load(folder / "mains/drift.npy").reshape(-1, 1), 400, 40)
    true = np.array([_from_every_sample(samples, 2) for samples in mains])[:, :1]
    errors = [
        1000
        * fmean(
            np.abs(hz - at).min() ** 2
            for hz, at in _found([w.repeat(5, 1) for w in mains], true, 2, 16, each)
        )
        ** 0.5
        for each in ("gridless", "dcsp")
    ]
    yield Figure("Mains: error", f"dcsp {errors[1]:.1f} mHz", errors[0], "mHz", at_most=1.8)

    gyro, speeds = (
        windows_of(np.load(folder / f"quad/{name}.npy")[2048:], 256, 140) for name in ("gyro", "rotor_hz")
    )
    rotors = [rows.mean(axis=0) * 256 / 997.07 for rows in speeds]
    shares = [_share(_found(gyro, rotors, 8, 64, each, seeds=1), 1) for each in ("gridless", "dcsp")]
    yield Figure("Quadcopter: rotors within a bin", f"dcsp {shares[1]:.0f}%", shares[0], "%", at_least=88)


def _from_every_sample(samples, k):
    window = len(samples)
    turns = np.tile(np.arange(window) / window - 0.5, (samples.shape[1], 1))
    return central.newtonized(turns, samples.T, k, window)


def _found(windows, truths, k, m, algorithm, seeds=8):
    """In bins, beside each window's truth."""
    window, nodes = windows[0].shape
    pursuit = {"algorithm": algorithm, "distrust": False}  # As `analyze` has it.
    for seed in range(SEED, SEED + seeds):
        scene = ToneScene(m, k, nodes=nodes, window=window, seed=seed, pursuit=pursuit)
        for samples, truth in zip(windows, truths, strict=True):
            verdict = scene.show(samples).verdict
            yield (hz_of(verdict) if algorithm == "gridless" else np.array(verdict.support)), truth


def _share(pairs, within):
    return 100 * fmean((np.abs(found[:, None] - truth).min(axis=0) < within).mean() for found, truth in pairs)


def _against(best, windows, k, algorithm):
    pairs = list(_found(windows, best, k, 64, algorithm))
    left = fmean(left_over(samples, found) for samples, (found, _) in zip(cycle(windows), pairs))
    return 100 * left, _share(pairs, 0.6)


def _rehearsal(window=1024, m=64, k=5):
    """One node's whole frame, with what its four neighbors said in it; its rounds; and its reading."""
    rng = np.random.default_rng(SEED)
    sensings = list(ToneScene(m, k, nodes=5, window=window).sensings.values())
    samples = plant_tones(rng, window=window, k=k, nodes=5).samples(rng)
    readings = [reading_of(channel, sensing) for channel, sensing in zip(samples.T, sensings, strict=True)]
    posers = [Problems(sensing, float(window), Tuning(k)) for sensing in sensings]
    places = places_of("01234", ring(5, 5))
    traces = run_frame(_GRIDLESS, list(map(Problems.pose, posers, readings)), places)

    def frame():
        pursuit = Pursuit(_GRIDLESS, posers[0].pose(readings[0]), places[0])
        while pursuit.outcome is None:
            for name, trace in zip("1234", traces[1:], strict=True):
                for _, round_, message in trace.sent[pursuit.round : pursuit.round + 1]:
                    pursuit.accept(name, round_, message)
            pursuit.close_round()
        assert pursuit.outcome == traces[0].outcome

    return frame, traces[0], sensings[0], readings[0]


def tone_round() -> Iterator[Figure]:
    frame, trace, sensing, reading = _rehearsal()
    grid, rounds = np.arange(1, 2048) / 4, len(trace.rounds)
    ours, theirs = fastest(
        frame, lambda: LombScargle(sensing.instants / 1024, reading.measurements).power(grid), repeats=30
    )
    detail = f"{1000 * ours / rounds:.2f} ms; astropy {1000 * theirs:.2f} ms"
    yield Figure("A round of gridless", detail, ours / rounds / theirs, "x LombScargle", at_most=1)
    yield Figure("  Its longest message, K=5", "", max(trace.sizes), "bytes", at_most=5 * 7 + 16)
