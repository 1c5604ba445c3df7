"""What nodes have told each other about every atom, K atoms and K bytes at a time.

A listener keeps the last level that each neighbor gave each atom. So a message need not repeat the best
atoms: it names the K on which the listeners are most out of date, and a few rounds convey all that matters.
Levels are absolute, so a repeated message changes nothing and a lost one leaves only its own atoms stale.
"""

from collections.abc import Sequence

import numpy as np

from node_agent.arrays import Reals
from node_agent.pursuit.problem import Fit, Problem
from node_agent.pursuit.ranking import top
from node_agent.pursuit.steps import Heard, Message

# A byte spans log odds from -8 to 24. The step is a power of two, so sums of levels are exact on any CPU.
_STEP = 0.125
_ZERO = 64
_REPEAT = 0.25
"""What an unchanged level counts for, so that spare places make up for lost messages."""
_VOUCHED = 6.0
"""The level of each atom in the bare vote of a tracking neighbor that has ended the frame."""
_UNSECONDED = 4.0
"""By how much a level may exceed those of most neighbors."""


class Testimony:
    def __init__(self, atoms: int, k: int) -> None:
        self._k = k
        self._told = np.zeros(atoms)
        self._heard: dict[str, Reals] = {}

    @property
    def witnesses(self) -> int:
        return len(self._heard)

    def accepts(self, message: Message) -> bool:
        count = len(message.indices)
        return count <= self._k and len(message.levels) in (0, count) and not message.floats

    def tell(self, levels: Reals, odds: Reals, *, settled: bool) -> Message:
        """The most urgent corrections. By the node's `odds`, an atom far below the best K hardly matters."""
        codes = np.clip(np.rint(levels / _STEP) + _ZERO, 0, 255)
        levels = (codes - _ZERO) * _STEP
        change = levels - self._told
        cut = np.partition(odds, -self._k)[-self._k]
        # An atom that was overrated stands that much higher with the listeners.
        below = np.clip(odds - np.minimum(change, 0) - cut, -50, 0)
        news = list(top((np.abs(change) + _REPEAT) * np.exp(below) * (odds > -np.inf), self._k))
        self._told[news] = levels[news]
        return Message(tuple(news), levels=codes[news].astype(np.uint8).tobytes(), settled=settled)

    def hear(self, heard: Heard, *, wary: bool = False) -> Reals:
        """The sum of the neighbors' levels for each atom. If `wary`, no minority of them says much alone."""
        for sender, message in zip(heard.senders, heard.others, strict=True):
            if message.levels or message.settled:
                codes = np.frombuffer(message.levels, np.uint8).astype(np.float64)
                levels = self._heard.setdefault(sender, np.zeros_like(self._told))
                levels[list(message.indices)] = (codes - _ZERO) * _STEP if message.levels else _VOUCHED
        if wary and (minority := self.witnesses // 2):
            table = np.array(list(self._heard.values()))
            most = np.sort(table, axis=0)[-minority - 1].clip(0) + _UNSECONDED
            total: Reals = np.minimum(table, most).sum(axis=0)
            return total
        return sum(self._heard.values(), np.zeros_like(self._told))


def claim(problem: Problem, fit: Fit, messages: Sequence[Message]) -> tuple[float, ...]:
    """The atoms whose last levels were highest. Messages are corrections, so silence on one is consent."""
    codes = dict.fromkeys(fit.atoms, _ZERO + _VOUCHED / _STEP)
    for message in messages:
        codes.update(zip(message.indices, message.levels or [255] * len(message.indices), strict=True))
    for atom in fit.atoms:  # An early, low level may just have been left to stand.
        codes[atom] = max(codes[atom], _ZERO + _VOUCHED / _STEP)
    return tuple(sorted(sorted(codes, key=lambda atom: (-codes[atom], atom))[: len(fit.atoms)]))
