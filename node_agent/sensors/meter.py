"""How fast a stream's clock runs, by the node's own.

Delay only ever makes an arrival later. So the clock is the line that passes under all arrivals and as near
to them as it can (Moon, Skelly and Towsley, 1999), however late most of them are. A loss of unknown size
begins a new stretch, which has an offset of its own but the same slope.
"""

import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from node_agent.arrays import Reals
from node_agent.sensors.checks import RATE_TOLERANCE

_SHORTEST, _LONGEST, _STEP = 2.0, 60.0, 0.1  # Seconds.
_REFIT = 0.5
_CHUNK = 8
"""Marks, of which one is likely to have come on time."""
_SLACK = 0.002
"""Seconds by which the promptest deliveries differ. USB is polled every millisecond."""


class Mark(NamedTuple):
    stretch: int
    position: float
    """Nominal periods, by the stream's clock."""
    arrived: float


class Pace(NamedTuple):
    """True time over the stream's, and its standard error."""

    value: float = 1.0
    error: float = 0.0


class RateMeter:
    """It keeps the promptest arrival of every tenth of a second, for a minute."""

    def __init__(self, nominal: float) -> None:
        self.pace: Pace | None = None
        """As of the last `update`. None until two seconds have been seen."""
        self._nominal = nominal
        self._marks: deque[Mark] = deque()
        self._stretch, self._position = 0, 0.0
        self._marked_at = self._fitted_at = -math.inf

    @property
    def rate(self) -> float | None:
        return None if self.pace is None else self._nominal / self.pace.value

    @property
    def position(self) -> float:
        return self._position

    def advance(self, periods: float) -> None:
        self._position += periods

    def mark(self, now: float) -> None:
        """All up to the present position had arrived by `now`."""
        marks, mark = self._marks, Mark(self._stretch, self._position, now)
        if not marks or marks[-1].stretch != mark.stretch or now - self._marked_at >= _STEP:
            marks.append(mark)
            self._marked_at = now
            while len(marks) > 2 * _CHUNK and now - marks[0].arrived > _LONGEST:
                marks.popleft()
        elif (now - marks[-1].arrived) * (self.rate or self._nominal) <= mark.position - marks[-1].position:
            marks[-1] = mark

    def cut(self) -> None:
        """An unknown number of samples is missing here."""
        self._stretch += 1

    def update(self, now: float) -> None:
        if now - self._fitted_at >= _REFIT and len(self._marks) >= 3:
            self._fitted_at = now
            marks = np.array(self._marks) / (1, self._nominal, 1)
            self.pace = _estimate(_stretches(marks)) or self.pace

    def is_off(self, spacing: float = 1.0) -> bool:
        """Whether samples that are `spacing` periods apart miss the nominal rate, beyond all doubt."""
        if self.pace is None:
            return False
        return abs(math.log(self.pace.value * spacing)) > RATE_TOLERANCE + 3 * self.pace.error

    def slips(self, positions: list[float]) -> list[float]:
        """The positions after which arrivals are out of step: more was lost than is accounted for."""
        marks = [mark for mark in self._marks if mark.stretch == self._stretch]
        if not marks or not positions:
            return []
        _, at, arrived = np.array(marks).T
        late, found = arrived - at / (self.rate or self._nominal), []
        for position, split in zip(positions, np.searchsorted(at, positions, "right"), strict=True):
            before, after = late[max(0, split - 2 * _CHUNK) : split], late[split:]
            if len(before) and len(after):
                leeway = 2 * (np.median(before) - before.min()) + _SLACK + 2 / self._nominal
                if abs(after.min() - before.min()) > leeway:
                    found.append(position)
        return found


def _stretches(marks: Reals) -> list[Reals]:
    """Rows of (stream's seconds, arrival), split at the cuts, and at jumps that the stream did not own to."""
    parts = np.split(marks[:, 1:], np.flatnonzero(np.diff(marks[:, 0])) + 1)
    return [piece for part in parts for piece in np.split(part, _jumps(part)) if len(piece) > 1]


def _jumps(part: Reals) -> list[int]:
    if (chunks := len(part) // _CHUNK) < 4 or not (ran := part[_CHUNK:, 0] - part[:-_CHUNK, 0]).all():
        return []
    late = part[:, 1] - part[:, 0] * np.median((part[_CHUNK:, 1] - part[:-_CHUNK, 1]) / ran)
    promptest = late[: chunks * _CHUNK].reshape(chunks, _CHUNK).min(axis=1)
    least = 2 * _SLACK + 6 * np.median(np.abs(np.diff(promptest)))
    # A jump lasts, where a busy spell ends: nothing later is as prompt again. The last few cannot tell.
    floor = np.minimum.accumulate(late[::-1])[::-1]
    jumps: list[int] = (np.flatnonzero(np.diff(floor[: -_CHUNK // 2]) > least) + 1).tolist()
    return jumps


def _estimate(parts: list[Reals]) -> Pace | None:
    spans = np.array([part[-1] - part[0] for part in parts]).reshape(-1, 2)
    if spans[:, 1].sum() < _SHORTEST or not spans[:, 0].any() or (slope := _slope(parts)) <= 0:
        return None
    # The line rests on two marks of a stretch. Others could as well have been the promptest, by this much.
    late = [np.sort(part[:, 1] - slope * part[:, 0]) for part in parts]
    above = np.sort(np.concatenate([each[1:] - each[0] for each in late]))
    doubt = above[min(len(above) - 1, len(parts) + 2)] if len(above) > 1 else _STEP
    # A few marks may line up by luck, and the vote would then believe this clock alone.
    return Pace(slope, math.hypot(doubt, _SLACK / 2) / float(spans[:, 0].max()))


def _slope(parts: list[Reals]) -> float:
    """Of the lines under the parts that leave the least delay: a weighted quantile of their hulls' edges."""
    edges, balance = [], 0.0
    for part in parts:
        balance += float((part[:, 0] - part[0, 0]).sum())
        for (x0, y0), (x1, y1) in itertools.pairwise(_lower_hull(part.tolist())):
            edges.append(((y1 - y0) / (x1 - x0), len(part) * (x1 - x0)))
    slopes, weights = np.array(sorted(edges)).T
    return float(slopes[min(int(np.searchsorted(weights.cumsum(), balance)), len(slopes) - 1)])


def _lower_hull(points: list[list[float]]) -> list[list[float]]:
    hull = points[:1]
    for x, y in points:
        if x > hull[-1][0]:
            while len(hull) > 1:
                (x0, y0), (x1, y1) = hull[-2:]
                if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                    break
                hull.pop()
            hull.append([x, y])
    return hull
