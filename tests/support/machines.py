"""A machine whose tones move within a window as well as between windows. A bin is 1 Hz, a frame 1 s."""

import numpy as np

from tests.support.tone_scenes import ToneScene

WINDOW = 256


def steady(hz, amplitude=1.0, *, at=None, on=lambda frame: True, speed=0.0):
    """`speed` is in Hz a second, and `at` the only node that has it."""
    return lambda t: hz + speed * t, lambda frame: amplitude * on(frame), at


def observe(tones, frames, algorithm="gridless", *, k=3, m=48, nodes=4, noise=0.05, seed=0, **pursuit):
    """Each tone is (Hz by time, amplitude by frame, node or None). Returns the frames and their run."""
    rng = np.random.default_rng(seed)
    pursuit = {"k": k, "algorithm": algorithm, **pursuit}
    scene = ToneScene(m, nodes=nodes, window=WINDOW, seed=seed, pursuit=pursuit)
    gains, phases = rng.uniform(0.6, 1, (len(tones), nodes)), rng.random((len(tones), nodes))
    found = []
    for number in range(frames):
        samples = noise * rng.standard_normal((WINDOW, nodes))
        for (hz, amplitude, at), gain, phase in zip(tones, gains, phases, strict=True):
            turns = phase + np.cumsum(hz(number + np.arange(WINDOW) / WINDOW) / WINDOW)[:, None]
            phase[:] = turns[-1] % 1
            where = gain if at is None else np.arange(nodes) == at
            samples += amplitude(number) * where * np.cos(2 * np.pi * turns)
        found.append(scene.show(samples))
    return found, scene.spec
