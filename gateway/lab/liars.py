"""Nodes that lie, for studies and tests. They repeat one vote as loudly as they can, and never settle."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from node_agent.arrays import Reals
from node_agent.pursuit import ballots
from node_agent.pursuit.problem import Problem, Tone
from node_agent.pursuit.registry import algorithm_named
from node_agent.pursuit.steps import Algorithm, Exchange, Message, Steps
from node_agent.pursuit.tone_fit import Entries


def false_claim(
    rng: np.random.Generator, truth: Sequence[float] | Reals, false: int, atoms: int
) -> list[float]:
    """The truth with `false` of its atoms, or of its frequencies in bins, replaced. Those come first."""
    others = np.setdiff1d(np.arange(2, atoms - 2), np.rint(np.add.outer(truth, [-1, 0, 1])))
    return [*rng.choice(others, false, replace=False).tolist(), *rng.permutation(truth)[false:].tolist()]


def room_to_lie(k: int, atoms: int) -> int:
    """How many entries `false_claim` can make up, wherever the K true ones lie."""
    return max(0, atoms - 4 - 3 * k)


def liar(name: str, claim: Sequence[float]) -> Algorithm:
    """In place of the algorithm of that name. It reports its claim as its result too."""
    honest = algorithm_named(name)

    def steps(problem: Problem) -> Steps:
        if honest.off_grid and (waves := problem.waves):
            loud = np.full(len(claim), 1e9)
            message = ballots.write(Entries(np.array(claim, float), loud, loud), waves.grid, settled=False)
            tones = tuple([Tone(place * waves.bin_hz, 1e-3 * waves.bin_hz, problem.scale) for place in claim])
            fit = problem.fit(message.indices)._replace(tones=tones)
        else:
            levels = b"\xff" * len(claim) if name == "evidence" else b""
            message = Message(tuple(map(int, claim)), levels=levels, settled=False)
            fit = problem.fit(message.indices)
        while True:
            yield Exchange(message, fit, accepts=lambda _: True)

    return replace(honest, steps=steps, claim=None)
