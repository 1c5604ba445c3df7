"""Votes on frequencies: how a node's entries travel, and how a neighborhood's are counted.

An entry is its nearest atom, which travels as any vote's index does, and three bytes: 11 bits for its
distance from that atom, 7 for its score and 6 for its weight. The last two are on log scales.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from node_agent.arrays import Array, Reals
from node_agent.pursuit.steps import Message
from node_agent.pursuit.tone_fit import APART, Entries
from node_agent.pursuit.waves import Grid

SAME = 0.45
"""Bins. Entries this near to one of them speak of one tone."""
_STEP = 1 / 1024
_SCORE_STEPS, _WEIGHT_STEPS = 12, 3.6
"""Codes to a factor of e."""
_CHANCE = 1.2
"""Taken off each score, since a node that names no score for a tone would have given it about this."""
_LUCK, _MOST_LUCK = 0.8, 25.0
"""The part of its highest score that a tone loses, since that node may have picked it for its own noise."""


class Tally(NamedTuple):
    """The tones that a neighborhood named, best first."""

    bins: Reals
    ranks: Reals
    scores: Reals
    """The plain sum, for a test against chance."""
    variances: Reals
    others: Reals
    """The weight that came from other nodes."""

    def take(self, which: Array) -> "Tally":
        return Tally(*(column[which] for column in self))


def write(entries: Entries, grid: Grid, *, settled: bool) -> Message:
    """An entry whose nearest atoms are all taken by earlier ones is left out."""
    atoms = np.array(grid.nearest_atoms(entries.bins.tolist()), np.int64)
    # Only at the top of a complex signal's range is the nearest atom a whole window away.
    offsets = np.rint((entries.bins - grid.bins_of(atoms.tolist()) + 1) % grid.window / _STEP)
    scores = np.rint(np.log1p(entries.scores) * _SCORE_STEPS).clip(0, 127)
    weights = np.rint(np.log(entries.weights) * _WEIGHT_STEPS).clip(0, 63)
    fits = offsets < 2048
    codes = (offsets * 8192 + scores * 64 + weights)[fits].astype("<u4")
    levels = codes.view(np.uint8).reshape(-1, 4)[:, :3].tobytes()
    return Message(tuple(atoms[fits].tolist()), levels=levels, settled=settled)


def is_ballot(message: Message, most: int) -> bool:
    count = len(message.indices)
    return count <= most and len(message.levels) == 3 * count and not message.floats


def read(messages: Sequence[Message], grid: Grid) -> Entries:
    """Their entries, end to end."""
    packed = np.frombuffer(b"".join([message.levels for message in messages]), np.uint8).reshape(-1, 3)
    codes = packed.dot(np.array([1, 1 << 8, 1 << 16]))
    bins = (
        grid.bins_of([atom for message in messages for atom in message.indices])
        + ((codes >> 13) - 1024) * _STEP
    )
    return Entries(
        np.where(bins < -grid.window / 2, bins + grid.window, bins),
        np.expm1((codes >> 6 & 127) / _SCORE_STEPS),
        np.exp((codes & 63) / _WEIGHT_STEPS),
    )


def count(
    entries: Entries, most: int, *, own: int = 0, favors: Reals | None = None, wary: bool = False
) -> Tally:
    """Up to `most` tones. The first `own` entries are this node's. `favors` multiply their ranks.

    The entries near one of them that rank highest together make a tone, at their weighted mean. All that are
    near that tone are struck out, and so on. A `wary` count lets no node weigh over twice the next.
    """
    order = entries.bins.argsort(kind="stable")
    bins, scores, weights = (column[order] for column in entries)
    worth = np.maximum(scores - _CHANCE, 0) + scores / 1000
    starts, ends = bins.searchsorted(bins - SAME), bins.searchsorted(bins + SAME)
    edges = np.column_stack([starts, ends]).ravel()
    sums, peaks = (join.reduceat(np.append(worth, 0), edges)[::2] for join in (np.add, np.maximum))
    ranks = sums - _LUCK * np.minimum(peaks, _MOST_LUCK)
    favored = ranks if favors is None else ranks * favors[order]

    places, struck = bins.tolist(), [False] * len(bins)
    tones: list[tuple[float, ...]] = []
    votes = list(zip(places, weights.tolist(), scores.tolist(), (order >= own).tolist(), strict=True))
    for best in (-favored).argsort(kind="stable").tolist():
        if len(tones) == most:
            break
        if struck[best]:
            continue
        members = [at for at in range(starts[best], ends[best]) if not struck[at]]
        mean, *rest = _merge([votes[at] for at in members], wary=wary)
        for at in (*members, *range(*bins.searchsorted([mean - APART, mean + APART]))):
            struck[at] = True
        tones.append((mean, ranks[best], *rest))
    return Tally(*np.array(tones).reshape(-1, len(Tally._fields)).T)


def _merge(votes: list[tuple[float, float, float, bool]], *, wary: bool) -> tuple[float, float, float, float]:
    """Their mean, summed score and variance, and the others' weight. Plain floats: there are few of them."""
    places, weights, scores, foreign = zip(*votes, strict=True)
    if wary:
        most = 2 * sorted(weights)[-2:][0]
        weights = tuple([min(weight, most) for weight in weights])
    total = sum(weights)
    mean = sum([weight * place for weight, place in zip(weights, places, strict=True)]) / total
    # Nodes that differ by far more than they claim to know, as they do on poor clocks, know that much less.
    scatter = sum([weight * (place - mean) ** 2 for weight, place in zip(weights, places, strict=True)])
    excess = max(1.0, scatter / (len(votes) + 3))
    others = sum([weight for weight, counts in zip(weights, foreign, strict=True) if counts])
    return mean, sum(scores), excess / total + _STEP**2 / 12, others / excess
