"""Columns that count a stream's lines or tell their time: finding one, following it, and undoing rounding."""

import itertools
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from node_agent.arrays import Reals

TimeUnit = Literal["s", "ms", "us"]
SECONDS: dict[TimeUnit, float] = {"s": 1.0, "ms": 1e-3, "us": 1e-6}
_WRAPS = (2**8, 2**16, 2**32)
_TIME_LABEL = re.compile(r"t|ts|ms|us|.*(time|milli|micro).*", re.IGNORECASE)


class Column(NamedTuple):
    field: int
    unit: TimeUnit | None = None
    """None for a counter."""


def step_between(last: float, value: float) -> float | None:
    """How far a column went on, through a wrap. None if it went back, as after a reset."""
    if value >= last:
        return value - last if np.isfinite(value - last) else None
    wrap = next((wrap for wrap in _WRAPS if last < wrap and last - value < wrap), 0)
    return value - last + wrap if 0 < value - last + wrap <= wrap / 4 else None


def recognise(field: int, values: Sequence[float], label: str, rate: float) -> Column | None:
    """A column that counts in ones, or that keeps time at about `rate` lines a second."""
    found = [step_between(last, value) for last, value in itertools.pairwise(values)]
    steps = np.array([step for step in found if step is not None])
    if len(steps) < max(2, len(found) - 1):
        return None
    usual, mean = float(np.median(steps)), float(steps.mean())
    counts = steps.min() == usual == 1 and not (steps % 1).any()
    regular = np.mean(np.abs(steps - usual) <= max(usual / 10, _tick(values))) >= 0.8
    if regular and not (counts and not _TIME_LABEL.fullmatch(label)):
        for unit, seconds in SECONDS.items():
            if any(0.7 < step * seconds * rate < 1.4 for step in (usual, mean)):
                return Column(field, unit)
    return Column(field) if counts else None


def unit_of(values: Sequence[float], rate: float) -> TimeUnit | None:
    """Of a column that is known to be the time: the one that comes nearest to the rate."""
    steps = [step_between(last, value) or 0.0 for last, value in itertools.pairwise(values)]
    if not (step := float(np.median(steps) or np.mean(steps))):
        return None
    return min(SECONDS, key=lambda unit: abs(np.log(step * SECONDS[unit] * rate)))


def _tick(values: Sequence[float]) -> float:
    """A little over the last digit that the values use."""
    rounded = (digits for digits in range(9) if all(round(value, digits) == value for value in values))
    return 1.01 * 10.0 ** -next(rounded, 9)


def unrounded(steps: Reals, tick: float) -> tuple[Reals | None, float]:
    """A window's times and pace, from each sample's step since the one before. Even times are None.

    Between stalls, times that lie within rounding of a line are put on it: `tick` is their resolution.
    """
    times, usual = steps.cumsum() - steps[0], float(np.median(steps))
    if not usual and steps.any():  # Several lines share a stamp.
        tick = max(tick, float(steps[steps > 0].min()))
    stalls = np.flatnonzero(steps[1:] > usual + 1.6 * tick + 1e-6) + 1
    longest, pace, is_even = 1, usual, False
    for part in np.split(times, stalls):
        if len(part) > 2:
            index = np.arange(len(part)) - (len(part) - 1) / 2
            slope = float(index @ part / (index @ index))
            line = part.mean() + slope * index
            if np.abs(part - line).max() <= 1.1 * tick + 1e-6:
                part[:] = line
                is_even = not len(stalls)
                if len(part) > longest:
                    longest, pace = len(part), slope
    return None if is_even else times - times[0], pace
