"""What one node's measurements say about each atom: expectation propagation with a spike-and-slab prior.

An atom is either absent (the spike) or has normal coefficients (a slab). Each column has a normal stand-in
for that prior, its site. A pass asks what the measurements say of a column when all the others follow their
sites, weighs spike against slab, and moves the site to match. Noise and slab weights are learned on the way.
"""

import math

import numpy as np

from node_agent.arrays import Array, Reals
from node_agent.pursuit.problem import Fit, Problem

# The measurements are scaled so that K equal atoms have coefficients of variance 1. The lines of a real
# spectrum span 50 dB and more, hence the narrow slabs. They start out unlikely because they also fit noise.
_SLABS = np.array([1.0, 0.05, 2e-3, 1e-4, 3e-6])[:, None]
_SLAB_WEIGHTS = np.array([0.93, 0.04, 0.015, 0.01, 0.005])
_WEIGHTS_WORTH = 5.0
"""The starting weights count for as much as this many atoms seen."""
_DAMPING = 0.6
_WIDEST_SITE = 5.0
"""In units of the coefficient's mean square. An undecided column would ask for an infinite variance."""
# As shares of the mean square of a measurement.
_FIRST_NOISE = 0.03
_HIGHEST_NOISE_FLOOR = 0.01
_LEAST_NOISE = 1e-9


class Belief:
    """`evidence` is each atom's log likelihood ratio, and `shares` its part of the energy if it is active."""

    def __init__(self, problem: Problem) -> None:
        dictionary = problem.dictionary
        self._problem = problem
        self._columns = dictionary.table
        self._energy = problem.k * dictionary.width
        self._y = problem.y * math.sqrt(self._energy)
        self._power = self._energy / dictionary.freedom

        density = problem.k / (dictionary.atoms - len(dictionary.barred))
        self._means: Array = np.zeros(len(self._columns), np.result_type(self._columns, self._y))
        self._variances = np.full(len(self._columns), density)
        self._noise = _FIRST_NOISE * self._power
        self._noise_floor = _LEAST_NOISE * self._power
        self._weights = _SLAB_WEIGHTS
        self._bias = math.log(density)
        self._highest_bias = self._bias if problem.tuning.find_k else math.inf
        self.evidence: Reals = np.zeros(dictionary.atoms)
        self.shares: Reals = np.zeros(dictionary.atoms)

    def bound_noise(self, fit: Fit) -> None:
        """Take what a fit leaves over for noise. Unchecked, N sites explain it away and invent atoms."""
        left = self._energy * fit.error**2 / (self._problem.dictionary.freedom - len(fit.coefficients))
        self._noise_floor = self._power * min(max(left / self._power, _LEAST_NOISE), _HIGHEST_NOISE_FLOOR)

    def refine(self, prior: Reals) -> None:
        """One pass. `prior` holds what others have to say for each atom, as log odds."""
        width = self._problem.dictionary.width
        guess, doubt = self._cavities()
        power = np.abs(guess) ** 2
        self.shares = _by_atom(power, width) / self._energy

        # Each slab against the spike.
        shrink = _SLABS / (_SLABS + doubt)
        logs = _by_atom(shrink * (power / doubt) - np.log1p(_SLABS / doubt), width) * (
            self._problem.parts / 2
        )
        peak = logs.max(axis=0)
        chances = np.exp(np.maximum(logs - peak, -50)) * self._weights[:, None]
        total = chances.sum(axis=0)
        self.evidence = peak + np.log(total)

        chances *= self._activity(self.evidence + prior) / total
        weights = chances.sum(axis=1) + _WEIGHTS_WORTH * _SLAB_WEIGHTS
        self._weights = weights / weights.sum()

        # The mean and variance of each coefficient, and the site that would give the same.
        weighted = chances.repeat(width, axis=1) * shrink
        first, second = weighted.sum(axis=0), (weighted * shrink).sum(axis=0)
        mean = first * guess
        variance = first * doubt + np.maximum(second - first**2, 0) * power
        site = variance / np.maximum(1 - variance / doubt, 1e-9)
        site = np.minimum(site, _WIDEST_SITE * (variance + first**2 * power))
        self._means += _DAMPING * (mean + site * (mean - guess) / doubt - self._means)
        self._variances += _DAMPING * (site - self._variances)

    def _cavities(self) -> tuple[Array, Reals]:
        """Each coefficient's estimate and variance without its own site. Also updates the noise."""
        columns, offset = self._columns, self._problem.dictionary.offset
        covariance = (columns.T * self._variances).dot(columns.conj())
        if offset is not None:
            # Nothing is left along the offset, which must not pass for an absence of noise.
            covariance += np.outer(offset * self._problem.k, offset.conj())
        # The second term outweighs rounding, so that the matrix stays positive definite.
        covariance.ravel()[:: len(covariance) + 1] += self._noise + 1e-13 * self._variances.sum()
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        white = columns.dot(whiten.T)
        adjoint = white.conj()
        error = whiten.dot(self._y - self._means.dot(columns))
        precision = np.maximum(np.einsum("ij,ij->i", white, adjoint).real, 1e-12)
        doubt = np.maximum(1 / precision - self._variances, self._noise)

        pull = error.conj().dot(whiten)
        noise = self._noise * np.vdot(pull, pull).real / np.vdot(whiten, whiten).real
        self._noise = min(max(noise, self._noise_floor), self._power)
        return self._means + adjoint.dot(error) / precision, doubt

    def _activity(self, odds: Reals) -> Reals:
        """Each atom's probability, with the odds shifted by Newton's method until K atoms are expected."""
        k, odds = self._problem.k, np.minimum(odds, 60)
        for _ in range(8):
            active: Reals = 0.5 + 0.5 * np.tanh((odds + self._bias) / 2)
            count = active.sum()
            if abs(count - k) < 0.05 or (count < k and self._bias == self._highest_bias):
                break
            step = (k - count) / (count - active.dot(active) + 1e-9)
            self._bias = min(self._bias + min(max(step, -2), 2), self._highest_bias)
        return active


def _by_atom(per_column: Reals, width: int) -> Reals:
    """Sums the last axis over each atom's columns."""
    return sum((per_column[..., column::width] for column in range(1, width)), per_column[..., ::width])
