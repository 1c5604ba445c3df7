"""A clock that is written in several columns, such as seconds and microseconds."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.recordings.clock import named_unit
from gateway.recordings.survey import Kind, Profile
from gateway.recordings.table import Column, Grid, Table, spill

_FRACTIONS = (1e3, 1e6, 1e9)


@dataclass(frozen=True)
class SplitClock:
    positions: list[int]
    """Of its parts, the finest first."""
    kind: Kind
    grid: Grid
    """The parts' sum, as one column."""
    column: Column


def find_split_clock(table: Table, profiles: Sequence[Profile]) -> SplitClock | None:
    """The parts stand side by side, and each starts again just when the next coarser one moves."""
    for finest in range(len(profiles)):
        for side in (-1, 1):
            parts = [finest]
            while 0 <= parts[-1] + side < len(profiles) and _carries(table.grid, profiles, parts[-1], side):
                parts.append(parts[-1] + side)
            finer = finest - side
            if len(parts) > 1 and not (
                0 <= finer < len(profiles) and _carries(table.grid, profiles, finer, side)
            ):
                return _joined(table, profiles, parts)
    return None


def _carries(grid: Grid, profiles: Sequence[Profile], position: int, side: int) -> bool:
    fine, coarse = profiles[position], profiles[position + side]
    moves = coarse.rises + coarse.falls
    if not (coarse.is_whole and fine.low >= 0 and 0 < fine.falls <= moves <= 1.2 * fine.falls + 2):
        return False
    if not (fine.high < 2**64 and (fine.is_whole or fine.high < 60)) or coarse.falls > coarse.rises / 4 + 1:
        return False
    step = (fine.high - fine.low) * (fine.falls + 1) / max(1, fine.rises)
    if _radix(fine) - fine.high > max(2 * step, fine.high / 50):
        return False  # It restarts with each run, wherever it stood.
    for _, block in grid.blocks():
        steps = np.diff(block[:, [position, position + side]].real, axis=0)
        if ((steps[:, 0] < 0) & (steps[:, 1] == 0)).any():
            return False
    return fine.rises >= 3 * fine.falls or fine.high in (23, 59)


def _radix(part: Profile) -> float:
    """How many of a part make one of the next."""
    if part.is_whole and part.unit_steps >= 0.9 * part.rises and part.high not in range(990, 1000):
        return part.high + 1 - (part.low == 1)
    powers = (float(base ** math.ceil(math.log(part.high + 0.5, base))) for base in (2, 10))
    return 60 if 32 <= part.high < 60 else min(powers)


def _joined(table: Table, profiles: Sequence[Profile], parts: list[int]) -> SplitClock:
    weights = np.cumprod([1.0, *(_radix(profiles[position]) for position in parts[:-1])])
    columns = [table.columns[position] for position in parts]
    named = (
        unit / weight for column, weight in zip(columns, weights, strict=True) if (unit := named_unit(column))
    )
    unit = next(named, None)
    seconds = unit or (1 / weights[1] if weights[1] in _FRACTIONS else 1.0 if weights[1] == 60 else None)
    sums = (block[:, parts].real @ (weights * (seconds or 1)) for _, block in table.grid.blocks())
    grid = spill(table.grid.source, sums, 1, is_complex=False)
    return SplitClock(parts, Kind.TIME if seconds else Kind.INDEX, grid, Column(unit="s" if unit else ""))
