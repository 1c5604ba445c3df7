"""Monte Carlo estimates with their 95% confidence intervals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from gateway.lab.trials import Score

_TAIL = 0.975


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def rate(successes: float, trials: int) -> Estimate:
    """Wilson's interval, which stays honest at rates of 0 and 1.

    For trials that succeed in part it is too wide rather than too narrow, since those vary less.
    """
    z = float(ndtri(_TAIL))
    center = (successes + z * z / 2) / (trials + z * z)
    half = z * math.sqrt(successes * (trials - successes) / trials + z * z / 4) / (trials + z * z)
    low = center - half if successes else 0.0
    return Estimate(successes / trials, low, center + half if successes < trials else 1.0)


def mean(values: Sequence[float]) -> Estimate:
    """Student's interval, for two or more values that cannot be negative."""
    count, center = len(values), float(np.mean(values))
    half = float(stdtrit(count - 1, _TAIL) * np.std(values, ddof=1)) / math.sqrt(count)
    return Estimate(center, max(0.0, center - half), center + half)


def summarize(scores: Sequence[Score]) -> dict[str, Estimate]:
    """An estimate for each field of `Score`."""
    columns = dict(zip(Score._fields, zip(*scores, strict=True), strict=True))
    successes = sum(columns.pop("success"))
    return {
        "success": rate(successes, len(scores)),
        **{name: mean(values) for name, values in columns.items()},
    }
