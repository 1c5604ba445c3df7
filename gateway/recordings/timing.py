"""The true time of each row, where a clock says that rows are not evenly spaced.

Gaps give each row a place among the samples. What the clock says beyond that is the row's lag, in periods.
"""

import math
from collections.abc import Iterator
from enum import Enum, auto
from statistics import fmean

import numpy as np

from gateway.recordings.clock import Clock
from gateway.recordings.sharpness import is_sharper, unexplained
from gateway.recordings.table import Grid, spill
from node_agent.arrays import Array, Reals
from node_agent.sensors.replay import ON_TIME

_JUDGED_ROWS, _JUDGED_CHANNELS = 1024, 4
_LEAST_PIECE = 8


class Trust(Enum):
    NONE = auto()
    """The rows are even."""
    TREND = auto()
    """The clock is right on the whole, but its single readings are rounded or late."""
    EACH = auto()


class Lags:
    def __init__(self, grid: Grid, clock: Clock, stretches: Array) -> None:
        self._grid, self._clock, self._stretches = grid, clock, stretches
        blur, self._worst, low, high = 0.0, 0, 0.0, 0.0
        for rows, lags in self._at_ticks():
            low, high = min(low, lags.min()), max(high, lags.max())
            moves = abs(np.diff(lags)) * ~self._after_gap(rows)
            if moves.max(initial=0) > blur:
                blur, self._worst = moves.max(), int(rows[moves.argmax()])
        self._blur = max(1.5 * blur, ON_TIME / 2)
        """What rounding or jitter can explain, going by how far the lag moves between two readings."""
        self._range = high - low

    def has_false_gaps(self, positions: list[int]) -> bool:
        """Whole milliseconds at 960 Hz look just like 1000 Hz with single rows lost."""
        gaps = self._clock.gaps
        if self._clock.counts or not gaps or any(missing > 1 for _, missing in gaps):
            return False
        start = max(0, gaps[len(gaps) // 2][0] - _JUDGED_ROWS // 2)
        samples = self._grid.read(start, _JUDGED_ROWS)[:, positions[:_JUDGED_CHANNELS]]
        rows: Array = start + np.arange(len(samples))
        return is_sharper(*(fmean(unexplained(samples, at) or [1]) for at in (rows, self._places(rows))))

    def trust(self, positions: list[int]) -> Trust:
        """Where the signal does not tell, a counter is believed, and a time column in its trend."""
        if self._range <= ON_TIME:
            return Trust.NONE
        last = max(0, self._grid.rows - _JUDGED_ROWS)
        left: tuple[list[float], ...] = [], [], []
        for start in {0, last // 2, min(max(0, self._worst - _JUDGED_ROWS // 2), last)}:
            samples = self._grid.read(start, _JUDGED_ROWS)[:, positions[:_JUDGED_CHANNELS]]
            rows: Array = start + np.arange(len(samples))
            lags, places = self._of(rows), self._places(rows)
            for shares, lag in zip(left, (0 * lags, self._trend(rows, lags), lags), strict=True):
                shares.extend(unexplained(samples, places + lag))
        even, trend, each = (fmean(shares or [1]) for shares in left)
        if self._clock.counts:
            return Trust.NONE if is_sharper(even, each) else Trust.EACH
        if is_sharper(each, min(even, trend)):
            return Trust.EACH
        is_straight = self._range <= 3 * self._blur and not is_sharper(trend, even)
        return Trust.NONE if is_straight or even < trend / 2 else Trust.TREND

    def times(self, trust: Trust, scale: float) -> Grid | None:
        """One column, in periods times `scale`. None if the rows' places say it all."""
        if trust is Trust.NONE or self._range <= ON_TIME:
            return None
        return spill(self._grid.source, (times * scale for times in self._times(trust)), 1, is_complex=False)

    def _times(self, trust: Trust) -> Iterator[Reals]:
        done, end = 0, None
        for ticks, lags in self._at_ticks():
            known = lags if trust is Trust.EACH else self._trend(ticks, lags)
            if end is not None and trust is Trust.TREND:  # Blocks meet without a step.
                known = known + np.linspace(end - known[0], 0, len(known))
            end = known[-1]
            yield from self._filled(done, ticks[-1], ticks, known)
            done = ticks[-1]
        yield from self._filled(done, self._grid.rows, np.zeros(1), np.array([end]))

    def _filled(self, start: int, end: int, ticks: Reals, lags: Reals) -> Iterator[Reals]:
        for first in range(start, end, 1 << 16):
            rows = np.arange(first, min(end, first + (1 << 16)))
            yield self._places(rows) + np.interp(rows, ticks, lags)

    def _of(self, rows: Array) -> Reals:
        found = np.zeros(len(rows))
        for ticks, lags in self._at_ticks():
            found = np.where(rows >= ticks[0], np.interp(rows, ticks, lags), found)
            if ticks[-1] >= rows[-1]:
                break
        return found

    def _at_ticks(self) -> Iterator[tuple[Array, Reals]]:
        """Each block repeats the last entry of the one before."""
        clock, lag = self._clock, 0.0
        for rows, readings in clock.ticks():
            steps = np.diff(readings)
            moves = steps / clock.step - np.diff(self._places(rows))
            # A clock that was set says nothing of the time that passed.
            moves[(steps < -clock.limit) | (self._after_gap(rows) & clock.is_cut)] = 0
            lags = lag + np.append(0, moves.cumsum())
            lag = lags[-1]
            yield rows, lags

    def _places(self, rows: Array) -> Array:
        firsts, _, places = self._stretches
        stretch = np.searchsorted(firsts, rows, side="right") - 1
        found: Array = rows - firsts[stretch] + places[stretch]
        return found

    def _after_gap(self, rows: Array) -> Array:
        return np.diff(self._places(rows)) > np.diff(rows)

    def _trend(self, rows: Array, lags: Reals) -> Reals:
        """Straight pieces that stay within the blur. They break at gaps, and where the rate changes."""
        places, gaps = self._places(rows), np.flatnonzero(self._after_gap(rows)) + 1
        trend, pieces = lags.copy(), [(0, len(rows))]
        while pieces:
            start, end = pieces.pop()
            x, y = places[start:end] - places[start:end].mean(), lags[start:end]
            trend[start:end] = y.mean() + x * (x @ y) / (x @ x or math.inf)
            if abs(y - trend[start:end]).max() <= self._blur:
                continue
            inner = gaps[np.searchsorted(gaps, start, side="right") : np.searchsorted(gaps, end)]
            if len(inner):
                cut = int(inner[len(inner) // 2])
            elif end - start > _LEAST_PIECE:
                bend = int(abs(y - np.linspace(y[0], y[-1], len(y))).argmax())
                cut = start + min(max(bend, _LEAST_PIECE // 2), len(y) - _LEAST_PIECE // 2)
            else:
                continue
            pieces += [(start, cut), (cut, end)]
        return trend
