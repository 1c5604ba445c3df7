"""What one node's measurements say about some tones: where each lies, what it is worth, and what is missing.

Scores are those of `chance`: on noise, a tone's score follows the exponential law of mean 1.
"""

from typing import NamedTuple

import numpy as np

from node_agent.arrays import Reals
from node_agent.pursuit.chance import FALSE_ALARM
from node_agent.pursuit.waves import SCAN, Waves

APART = 0.7
"""Bins. Tones that are nearer than this are taken for one."""
REACH = 0.4
"""Bins. A straight line stands for a tone's columns no further than this."""
UNSURE = 0.3
"""Bins. The standard deviation of a frequency that is only known to be near."""
_QUIET = 1e-6
"""A share of the energy that is never explained, so that rounding passes for no tone."""
_NEAR_ENOUGH = 0.06
_SHORTLIST = 1400
"""Peaks times measurements that are scored exactly. With few measurements the scan ranks them badly."""
_BLOCK = 1 << 19


class Entries(NamedTuple):
    """Tones as one node sees them, or as it tells them."""

    bins: Reals
    scores: Reals
    weights: Reals
    """The inverse variance of each frequency."""


class ToneFit:
    """Least squares on the tones' columns and on their slopes by frequency, which is a Gauss-Newton step.

    `y` has unit norm and `freedom` real dimensions. `doubts` holds the variance of each frequency by what
    others know. It keeps a node with few measurements from bending the tones to its own noise.
    """

    def __init__(self, waves: Waves, y: Reals, freedom: int, bins: Reals, doubts: Reals) -> None:
        self._waves, self._y, self._given = waves, y, bins
        self._clock = (bins * waves.pace_error) ** 2
        """The variance by which this node's clock moves each frequency."""
        self._doubts = doubts + self._clock
        self._freedom = freedom - 2 * len(bins)
        self.bins = bins
        """Where the tones lie, by these measurements and the `doubts`."""
        self.unmoved = y
        """What the tones leave where they were given."""
        self._moves: Reals = np.zeros(len(bins))
        for attempt in range(3):
            before, self._moves = self._moves, np.clip(self._solve(first=not attempt), -REACH, REACH)
            self.bins = np.clip(bins + self._moves, *waves.limits)
            if np.abs(self._moves - before).max(initial=0) < _NEAR_ENOUGH:
                break

    @property
    def amplitudes(self) -> Reals:
        sizes: Reals = np.hypot(*self.coefficients.T) / self._waves.gain
        return sizes

    def held(self, rival: float = 0.0) -> Entries:
        """Each frequency is the node's own estimate: what the others knew of it is taken out again.

        `rival` is the score of a tone that is not held. That tone is then no noise to the held ones, just as
        they are none to it, or else the one that is left out would always seem the better.
        """
        count, inverse = len(self._given), self._inverse
        along, across = inverse.diagonal(), inverse.diagonal(1)[: 2 * count : 2]
        costs = _quadratic(along[: 2 * count : 2], across, along[1 : 2 * count : 2], self.coefficients)
        known = 1 / (along[2 * count :] * self._noise)
        weights = np.maximum(known - 1 / self._doubts, known / 1000)
        # It may lie past the limits: one end of a complex signal's range leads to the other.
        bins = self._given + np.clip(self._moves * known / weights, -REACH, REACH)
        # A noise level from few measurements is often too low.
        trust = (self._freedom / (self._freedom + 3)) ** 2
        left = self._left * np.exp(-2 * rival / max(self._freedom - 2, 1))
        scores = self._freedom / 2 * np.log1p(np.maximum(costs, 0) / left)
        return Entries(bins, scores, 1 / (1 / (weights * trust) + self._clock))

    def candidates(self, count: int, asked: Reals) -> Entries:
        """The peaks of the residual, at least twice `count` if there are so many, and the `asked` tones."""
        grid, power = self._waves.scan(self._residual)
        edged = np.concatenate([[-1], power, [-1]])
        (peaks,) = ((power > edged[:-2]) & (power >= edged[2:])).nonzero()
        most = max(2 * count + len(self._given), _SHORTLIST // len(self._y))
        centres = grid[peaks[(-power[peaks]).argsort(kind="stable")[:most]]]
        tried = np.concatenate([(centres[:, None] + np.array([-1, 0, 1]) / SCAN).ravel(), asked])
        block = max(1, _BLOCK // len(self._waves.times))
        scores = np.concatenate([self._score(tried[at : at + block]) for at in range(0, len(tried), block)])

        below, at, above = scores[: 3 * len(centres)].reshape(-1, 3).T
        shifts = np.clip((above - below) / np.maximum(2 * (2 * at - below - above), 1e-9), -1, 1)
        bins = np.clip(np.concatenate([centres + shifts / SCAN, asked]), *self._waves.limits)
        scores = np.concatenate([np.maximum(at, np.maximum(below, above)), scores[3 * len(centres) :]])
        free = distances(bins, self._given) >= APART
        # A peak is placed no better than the grid allows, however high it is.
        return Entries(bins[free], scores[free], np.minimum(1 + 2 * scores[free], 400))

    def _solve(self, *, first: bool) -> Reals:
        """Fit around the held frequencies. Returns how far each should lie from where it was given."""
        count, y = len(self.bins), self._y
        pairs, slopes = self._waves.columns_and_slopes(self.bins)
        columns = pairs.reshape(2 * count, len(y))
        gram = columns.dot(columns.T)
        self._power = float(gram.trace()) / (2 * count) if count else 0.0
        if first:
            gram.ravel()[:: len(gram) + 1] += _QUIET * self._power + 1e-300
            self.coefficients = np.linalg.solve(gram, columns.dot(y)).reshape(count, 2)
            self.unmoved = y - self.coefficients.ravel().dot(columns)
            self.noise = (float(self.unmoved.dot(self.unmoved)) + _QUIET) / self._freedom

        turned = np.einsum("tc,tcm->tm", self.coefficients, slopes)
        self._rows = rows = np.concatenate([columns, turned])
        target = y + (self.bins - self._given).dot(turned)
        gram, matches = rows.dot(rows.T), rows.dot(target)
        # No column is likely to hold more than all the energy, which bounds tones that nearly cancel.
        priors = np.concatenate([np.full(2 * count, 2 * self._power + 1e-300), 1 / self._doubts])
        for _ in range(2):  # The priors weigh by the noise, and the noise is what the fit leaves.
            self._noise = self.noise
            self._inverse = np.linalg.inv(gram + np.diag(self._noise * priors))
            solution = self._inverse.dot(matches)
            self._residual = target - solution.dot(rows)
            self._left = float(self._residual.dot(target)) + _QUIET
            shrunk = self._noise * priors[: 2 * count].dot(solution[: 2 * count] ** 2)
            self.noise = max(self._left - shrunk, _QUIET) / self._freedom
        self.coefficients = solution[: 2 * count].reshape(count, 2)
        moves: Reals = solution[2 * count :]
        return moves

    def _score(self, bins: Reals) -> Reals:
        """For adding each of these tones on its own."""
        pairs = self._waves.columns(bins)
        columns = pairs.reshape(-1, len(self._y))
        rest = (columns - columns.dot(self._rows.T).dot(self._inverse).dot(self._rows)).reshape(pairs.shape)
        gram = pairs @ rest.transpose(0, 2, 1)
        # A column that the fit nearly holds already would need a huge amplitude to explain anything.
        ridge = 0.2 * float(np.vdot(pairs, pairs)) / pairs.size + 1e-300
        matches = columns.dot(self._residual).reshape(-1, 2)
        gains = _quadratic(gram[:, 0, 0] + ridge, gram[:, 0, 1], gram[:, 1, 1] + ridge, matches)
        logs: Reals = -np.log1p(-np.clip(gains / self._left, 0, 1 - 1e-9))
        return logs * (max(self._freedom - 2, 1) / 2)


def odds_of(waves: Waves) -> float:
    """Against which noise may beat a bar anywhere. There are about two independent peaks to a bin."""
    low, high = waves.limits
    return 2 * (high - low + 1) / FALSE_ALARM


def offsets(bins: Reals, others: Reals) -> Reals:
    """Of each from the nearest of the others."""
    ordered = np.concatenate([[-np.inf], np.sort(others), [np.inf]])
    after = ordered.searchsorted(bins)
    above, below = bins - ordered[after - 1], ordered[after] - bins
    nearest: Reals = np.where(above < below, above, -below)
    return nearest


def distances(bins: Reals, others: Reals) -> Reals:
    sizes: Reals = np.abs(offsets(bins, others))
    return sizes


def _quadratic(first: Reals, across: Reals, second: Reals, vectors: Reals) -> Reals:
    """v' B^-1 v, for many symmetric blocks B of 2 by 2."""
    u, v = vectors.T
    values: Reals = (second * u * u - 2 * across * u * v + first * v * v) / np.maximum(
        first * second - across * across, 1e-300
    )
    return values
