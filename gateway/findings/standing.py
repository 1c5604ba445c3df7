"""Which atoms of a frame stand out from chance, and which nodes show them.

A node's amplitudes, each times the norm of its atom, divide what it explained among its atoms. That gives
each atom a score in the sense of `node_agent.pursuit.chance`.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from operator import mul
from statistics import median

from gateway.network.run import Setting
from node_agent.arrays import Atoms, Reals
from node_agent.protocol.results import Result
from node_agent.pursuit.chance import FALSE_ALARM, bar
from node_agent.pursuit.machine import Stop

_DISSENT = 0.1
"""A node dissents if what the others see explains less than this part of what it does at its neighbors."""
_LEAST_LEFT = 1e-12


def has_say(result: Result) -> bool:
    return result.stop not in (Stop.NO_DATA, Stop.NO_SIGNAL)


class Standing:
    def __init__(self, support: Atoms, results: Mapping[str, Result], setting: Setting) -> None:
        self._setting = setting
        # A tone off the grid is as long as any other, even where its nearest atom is empty.
        norms = {} if setting.off_grid else setting.norms
        self._shares = {
            name: _shares(results[name], norms.get(name))
            for name in setting.neighborhoods
            if name in results and has_say(results[name])
        }
        self._scores: dict[int, list[float]] = {atom: [] for atom in support}
        for name, shares in self._shares.items():
            freedom = max(1, setting.m[name] - len(shares) * setting.width)
            left = max(1 - results[name].explained, _LEAST_LEFT)
            for atom, scores in self._scores.items():
                scores.append(freedom / 2 * math.log1p(shares.get(atom, 0.0) / left))

    @property
    def nodes(self) -> list[str]:
        """Those with a say, in the network's order."""
        return list(self._shares)

    def distinct(self, among: int) -> set[int]:
        """The atoms that, at all nodes together, do better than the luckiest `among` so many would."""
        if not self._shares:
            return set()
        needed = bar(len(self._shares) * self._setting.width / 2, among / FALSE_ALARM)
        return {atom for atom, scores in self._scores.items() if sum(scores) > needed}

    @cached_property
    def shared(self) -> set[int]:
        """The atoms that beat chance at more than half of the nodes, each on its own."""
        count = len(self._shares)
        if not count:
            return set()
        most = count // 2 + 1
        # Any of the N atoms may be lucky, at any choice of that many nodes.
        choices = math.lgamma(count + 1) - math.lgamma(most + 1) - math.lgamma(count - most + 1)
        odds = math.exp((math.log(self._setting.atoms / FALSE_ALARM) + choices) / most)
        needed = bar(self._setting.width / 2, odds)
        return {atom for atom, scores in self._scores.items() if sorted(scores)[-most] > needed}

    @cached_property
    def dissenters(self) -> list[str]:
        """The nodes at which what the others see explains next to nothing, unlike at their neighbors."""
        if len(self._shares) < 2:
            return []
        needed = bar((len(self._shares) - 1) * self._setting.width / 2, 1 / FALSE_ALARM)
        totals = {atom: sum(scores) for atom, scores in self._scores.items()}
        parts = {
            name: sum(
                shares.get(atom, 0.0)
                for atom, scores in self._scores.items()
                if totals[atom] - scores[position] > needed
            )
            for position, (name, shares) in enumerate(self._shares.items())
        }
        dissenters = []
        for name, part in parts.items():
            hood = self._setting.neighborhoods[name]
            theirs = [parts[other] for other in hood if other != name and other in parts]
            if theirs and part < _DISSENT * median(theirs):
                dissenters.append(name)
        return dissenters


def _shares(result: Result, norms: Reals | None) -> dict[int, float]:
    """The share of the node's signal that each of its atoms explains."""
    sizes = result.amplitudes
    if norms is not None:
        sizes = tuple(map(mul, sizes, map(norms.item, result.support)))
    whole, explained = math.hypot(*sizes) or 1.0, max(result.explained, 0.0)
    return {atom: (size / whole) ** 2 * explained for atom, size in zip(result.support, sizes, strict=True)}
