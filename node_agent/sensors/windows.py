"""Cuts windows from a stream whose clock is not the network's.

A window is the newest values, so it slides: that of a slow sensor overlaps the one before by a little, and
a fast sensor's surplus is passed over. Only a stream that comes in bursts longer than a frame is read from
further back, by as many windows as it takes to last until the next burst.
"""

import itertools
from collections import deque
from typing import NamedTuple

import numpy as np

from node_agent.arrays import Array, Reals

MAX_RESERVE = 4
"""Windows."""
_MEMORY = 200
"""Frames for which a burst is remembered."""


class Window(NamedTuple):
    values: Array
    """NaN where one is missing."""
    passed: int
    """Whole windows that were passed over before it."""
    steps: Reals | None
    """Nominal periods from the value before, if the stream tells its times."""


class Windows:
    """Positions count values since the start. Ready measurements work too, if added `size` at a time."""

    def __init__(self, size: int, is_complex: bool) -> None:
        self.size = size
        self._ring = np.empty((MAX_RESERVE + 1) * size, np.complex128 if is_complex else np.float64)
        self._head = 0
        self._steps: Reals | None = None
        self._unbroken_from = 0
        self._cuts: deque[int] = deque(maxlen=64)
        self._taken_to = 0
        self._passed = 0
        self._head_at_last_take = 0
        self._dry = 0  # Frames in a row for which too little came.
        self._dry_spells = deque([0], _MEMORY)

    @property
    def head(self) -> int:
        return self._head

    def add(self, values: Array, steps: Reals | None = None) -> None:
        self._head += len(values)
        self._store(self._ring, values)
        if steps is not None and self._steps is None:
            self._steps = np.ones(len(self._ring))
        if self._steps is not None:
            self._store(self._steps, np.ones(len(values)) if steps is None else steps)

    def cut(self, at: int | None = None) -> None:
        """An unknown number of values is missing, by default at the head. No window joins both sides."""
        at = self._head if at is None else at
        if at not in self._cuts:
            if len(self._cuts) == self._cuts.maxlen:
                self._unbroken_from = max(self._unbroken_from, self._cuts[0])
            self._cuts.append(at)
        self._dry = MAX_RESERVE + 1  # An outage is no burst.

    def discard(self) -> None:
        """Nothing that has come so far may be used."""
        self._unbroken_from = self._taken_to = self._head
        self._dry = MAX_RESERVE + 1

    def take(self, partial: bool = False) -> Window | None:
        """A window that is at least half new.

        If `partial`, one that spans a cut gives way to its longest unbroken part, which may be older.
        """
        size, held_back = self.size, self._reserve() * self.size
        end = min(self._head, max(self._head - held_back, self._taken_to + size))
        if end - size < self._unbroken_from or 2 * (end - self._taken_to) < size:
            return None
        floor = max(self._unbroken_from, self._head - len(self._ring))
        edges = [floor, *sorted(cut for cut in self._cuts if floor < cut < end), end]
        parts = [
            (min(size, last - first), last)
            for first, last in itertools.pairwise(edges)
            if 4 * (last - max(self._taken_to, end - size)) >= size
        ]
        length, last = max(parts, default=(0, end))
        if (2 * length if partial else length) < size:
            return None
        passed, self._passed = divmod(max(0, self._passed + end - size - self._taken_to), size)
        self._taken_to = last
        places = np.arange(last - size, last) % len(self._ring)
        values, steps = self._ring[places], None if self._steps is None else self._steps[places]
        values[: size - length] = np.nan
        if steps is not None:
            steps[: size - length + 1] = np.median(steps)
        return Window(values, passed, steps)

    def _store(self, ring: Array, values: Array) -> None:
        kept = values[-len(ring) :]
        start = (self._head - len(kept)) % len(ring)
        fits = min(len(kept), len(ring) - start)
        ring[start : start + fits] = kept[:fits]
        ring[: len(kept) - fits] = kept[fits:]

    def _reserve(self) -> int:
        """The longest dry spell of late, in frames."""
        arrived, self._head_at_last_take = self._head - self._head_at_last_take, self._head
        if 2 * arrived < self.size:
            self._dry += 1
        else:
            was_burst = self._dry <= MAX_RESERVE and self._taken_to > self._unbroken_from
            self._dry_spells.append(self._dry if was_burst else 0)
            self._dry = 0
        return max(self._dry_spells)
