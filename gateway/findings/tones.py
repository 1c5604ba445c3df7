"""A frame's tones: those of nodes that know no grid, joined, or else adjacent atoms, merged."""

import math
from collections.abc import Mapping, Sequence
from statistics import fmean

import numpy as np

from gateway.network.run import Setting
from node_agent.arrays import Atoms
from node_agent.protocol.results import Result
from node_agent.pursuit.ballots import SAME, count
from node_agent.pursuit.problem import Tone
from node_agent.pursuit.tone_fit import Entries

_ONE_NODE = 10.0
"""The score of holding a tone. Its strength there adds at most 1, and so only breaks ties."""


def with_tones(result: Result, setting: Setting) -> Result:
    """A node that runs a grid algorithm sends none, since its atoms say it all."""
    if result.tones or not result.support:
        return result
    return result._replace(tones=merged(result.support, result.amplitudes, setting))


def merged(support: Sequence[int], amplitudes: Sequence[float], setting: Setting) -> tuple[Tone, ...]:
    """A tone between two bins lights up both, and is still one tone. Empty in a basis without frequencies."""
    basis, rate = setting.basis, setting.rate
    if basis is None or (step := basis.hz(1, rate)) is None:
        return ()
    sizes = dict(zip(support, amplitudes, strict=True))
    runs = [[(sizes[atom], hz) for hz, atom in run] for run in adjacent(support, setting)]
    error = abs(step) / math.sqrt(12)  # The tone may lie anywhere within a step of the grid.
    return tuple([Tone(_peak(run), error, math.hypot(*[size for size, _ in run])) for run in runs])


def adjacent(support: Sequence[int], setting: Setting) -> list[list[tuple[float, int]]]:
    """The atoms as (hz, atom) by frequency, in runs with no gap of more than a bin."""
    basis, rate = setting.basis, setting.rate
    assert basis is not None
    gap = (basis.oversample + 0.5) * abs(basis.hz(1, rate) or 0.0)
    runs: list[list[tuple[float, int]]] = []
    for hz, atom in sorted([(basis.hz(atom, rate) or 0.0, atom) for atom in support]):
        if not runs or hz - runs[-1][-1][0] > gap:
            runs.append([])
        runs[-1].append((hz, atom))
    return runs


def _peak(run: list[tuple[float, float]]) -> float:
    """Leakage falls off as 1/distance, so the two strongest bins, weighed by amplitude, point at the tone."""
    peak = sorted(run)[-2:]
    total = sum([size for size, _ in peak])
    return sum([hz * (size / total) for size, hz in peak]) if total else peak[0][1]


def joined(
    results: Mapping[str, Result], voters: Sequence[str], size: int, setting: Setting
) -> tuple[dict[int, tuple[float, float]], dict[str, Result]]:
    """The `size` tones that most voters hold, as (hz, hz_error) by nearest atom, and the results so named.

    A tone near a bin's edge has one nearest bin at this node and another at that, and they still agree. So in
    the results that come back, a tone of the network has the network's atom.
    """
    assert setting.basis is not None
    grid, bin_hz = setting.basis.grid, setting.rate / setting.basis.window
    rows = [
        (tone.hz / bin_hz, _ONE_NODE + tone.amplitude / loudest, (bin_hz / tone.hz_error) ** 2)
        for result in map(results.__getitem__, voters)
        for loudest in [max([tone.amplitude for tone in result.tones], default=0.0) or 1.0]
        for tone in result.tones
    ]
    tally = count(Entries(*np.array(rows).reshape(-1, 3).T), size)
    # Each node's estimate is its whole neighborhood's, so each measurement has been counted that many times.
    # A node that went through no round has heard nobody.
    heard = fmean(
        [
            len(setting.neighborhoods[name]) - len(results[name].missing + results[name].doubted)
            if results[name].rounds
            else 1
            for name in voters
        ]
    )
    errors = np.sqrt(tally.variances * np.clip(tally.scores / _ONE_NODE, 1, max(heard, 1)))
    places = tally.bins.tolist()
    atoms = grid.nearest_atoms(places)

    def renamed(result: Result) -> Result:
        own = [tone.hz / bin_hz for tone in result.tones]
        names = matches(own, places, atoms)
        rest = [at for at in range(len(own)) if at not in names]
        names |= zip(rest, grid.nearest_atoms([own[at] for at in rest], taken=atoms), strict=True)
        support: Atoms = tuple(sorted(names.values()))
        sizes = [result.tones[at].amplitude for at in sorted(names, key=names.__getitem__)]
        return result._replace(support=support, amplitudes=tuple(sizes))

    tones = zip((tally.bins * bin_hz).tolist(), (errors * bin_hz).tolist(), strict=True)
    return dict(zip(atoms, tones, strict=True)), {name: renamed(result) for name, result in results.items()}


def matches(own: list[float], places: list[float], atoms: list[int]) -> dict[int, int]:
    """For some positions in `own`, the atom of the network's tone there. Each takes the nearest left."""
    names: dict[int, int] = {}
    for place, atom in zip(places, atoms, strict=True):
        near = [(abs(each - place), at) for at, each in enumerate(own) if at not in names]
        if near and min(near)[0] < 2 * SAME:
            names[min(near)[1]] = atom
    return names
