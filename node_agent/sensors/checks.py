"""Whether a stream is what it is said to be: the tolerance on its rate, and clipped or flat signals."""

import numpy as np

from node_agent.arrays import Array

RATE_TOLERANCE = 0.02
"""A ceramic resonator is within 0.5%. A sketch that is paced by `delay()` is usually further off."""


def is_flat(values: Array) -> bool:
    return len(values) > 1 and bool((values == values[0]).all())


def reaches(values: Array, limits: tuple[float, ...]) -> bool:
    parts = values.view(np.float64)  # I and Q clip separately.
    return bool(parts.min() <= limits[0] or parts.max() >= limits[1])


def piles_up(values: Array) -> bool:
    """Clipping at unknown limits: far more values at an extreme than at the level next to it.

    The crest of a slow, coarsely quantised sine piles up too, but less than threefold.
    """
    parts = values.view(np.float64)
    for extreme in (parts.min(), parts.max()):
        rest = parts[parts != extreme]
        pile = len(parts) - len(rest)
        if pile >= max(5, len(parts) / 20):
            levels, counts = np.unique(np.abs(rest - extreme), return_counts=True)
            if len(levels) >= 4 and pile >= 4 * counts[:3].max():
                return True
    return False
