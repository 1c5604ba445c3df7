"""Where a tone has lately been, and so where to look for it next."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

_LEAST_SCATTER = 0.01


class Point(NamedTuple):
    frame: int
    place: float
    """In bins."""
    amplitude: float


class Course(NamedTuple):
    """A line through the points, in bins and frames."""

    frame: int
    place: float
    speed: float
    scatter: float

    def at(self, frame: int) -> float:
        return self.place + self.speed * (frame - self.frame)


def course_of(points: Sequence[Point]) -> Course:
    """The slope counts as far as it stands out from the scatter, so that a steady tone stays put."""
    count, last = len(points), points[-1]
    if count < 3:
        return Course(last.frame, last.place, 0.0, abs(last.place - points[0].place) / 2)
    t = x = tt = tx = xx = 0.0
    for frame, place, _ in points:
        dt, dx = frame - last.frame, place - last.place
        t, x, tt, tx, xx = t + dt, x + dx, tt + dt * dt, tx + dt * dx, xx + dx * dx
    tt, tx, xx = tt - t * t / count, tx - t * x / count, xx - x * x / count
    slope = tx / tt
    variance = max((xx - slope * tx) / (count - 2), _LEAST_SCATTER**2)
    speed = slope * max(0.0, 1 - 6 * variance / (slope * tx)) if slope * tx > 0 else 0.0
    # A tone that wanders is best sought where it last was, and one that jitters on its line.
    steps = sum((b.place - a.place - speed * (b.frame - a.frame)) ** 2 for a, b in pairwise(points))
    if (wander := steps / (count - 1)) < variance:
        return Course(last.frame, last.place, speed, math.sqrt(wander))
    return Course(last.frame, last.place + (x - speed * t) / count, speed, math.sqrt(variance))


def unrest_of(points: Sequence[Point]) -> float:
    """How much it changes within a frame: in bins, plus the share of its amplitude."""
    changes = [
        (abs(b.place - a.place) + abs(b.amplitude - a.amplitude) / (max(a.amplitude, b.amplitude) or 1.0))
        / (b.frame - a.frame)
        for a, b in pairwise(points)
    ]
    return sum(changes) / len(changes) if changes else 0.0
