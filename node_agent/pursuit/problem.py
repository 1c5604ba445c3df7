"""One node's share of one frame, and the linear algebra that every algorithm does on it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from node_agent.arrays import Array, Atoms, Reals
from node_agent.pursuit.dictionary import Dictionary
from node_agent.pursuit.tuning import Tuning
from node_agent.pursuit.waves import Waves

# Keeps a fit solvable when its columns are dependent, and is too small to bias one that is not.
MIN_RIDGE = 1e-10
# Measurements that vary by less than this share of their size are a constant plus rounding.
_FLAT = 1e-12


class Tone(NamedTuple):
    hz: float
    hz_error: float
    """A standard error."""
    amplitude: float
    """In sensor units."""


class Fit(NamedTuple):
    """Least squares on some atoms: one coefficient a column, the residual, and its norm."""

    atoms: Atoms
    coefficients: Array
    residual: Array
    error: float
    tones: tuple[Tone, ...] = ()
    """From an algorithm that is `off_grid`: the tone that each atom stands for."""
    usual: float = 0.0
    """At a silent node, the running mean of the squared error."""

    def beats(self, other: "Fit") -> bool:
        """Whether it leaves less, by more than rounding."""
        return self.error < other.error - 1e-13


class Problem:
    """y = A x + noise at one node, where x has K active atoms.

    `y` is free of the offset and has unit norm, so that a loud sensor weighs no more than a quiet one and
    an error of 1 means that nothing is explained. `scale` leads back to the sensor's units, and is 0 when
    there is no signal. `previous` is the support to start from: empty unless the run tracks.
    """

    def __init__(
        self,
        dictionary: Dictionary,
        measurements: Array,
        tuning: Tuning,
        last: Atoms = (),
        *,
        waves: Waves | None = None,
        last_fit: Fit | None = None,
        doubted: Sequence[str] = (),
        wary: bool = False,
    ) -> None:
        self.doubted = doubted
        """The neighbors that are not to be counted."""
        self.wary = wary
        """Some other neighbor has of late said what does not fit here."""
        self.waves = waves
        """Over the Fourier basis: the dictionary for any frequency, at the samples' true times."""
        self.previous_fit = last_fit if tuning.track else None
        self.dictionary = dictionary
        self.tuning = tuning
        self.k = tuning.k
        self.previous = last if tuning.track else ()

        peak = float(np.abs(measurements).max()) or 1.0
        y = measurements / np.float64(peak)
        if dictionary.offset is not None:
            y = y - dictionary.offset * np.vdot(dictionary.offset, y)
        size = norm(y)
        self.scale = peak * size if size > _FLAT else 0.0
        self.y: Array = y / size if self.scale else np.zeros_like(y)
        self.parts = 2 if y.dtype.kind == "c" or dictionary.is_complex else 1
        """The real numbers in a measurement."""

    def correlate(self, residual: Array) -> Reals:
        """|A^H r|, one number an atom. Atoms that this node cannot see get -1, so they rank last."""
        strengths = coarse(self.dictionary.magnitudes(self.dictionary.correlate(residual)))
        if len(self.dictionary.empty):
            strengths[self.dictionary.empty] = -1
        return strengths

    def fit(self, atoms: Sequence[int]) -> Fit:
        """The paper's ls and resid."""
        if not len(atoms):
            return Fit((), self.y[:0], self.y, norm(self.y))
        columns = self.dictionary.columns(atoms)
        coefficients = self._solve(columns, MIN_RIDGE)
        residual = self.y - coefficients.dot(columns)
        return Fit(tuple(atoms), coefficients, residual, norm(residual))

    def weigh(self, atoms: Sequence[int], ridge: float = 0.0) -> Reals:
        """|ls(y, A(atoms))|, one number an atom."""
        coefficients = self._solve(self.dictionary.columns(atoms), MIN_RIDGE + ridge)
        return coarse(self.dictionary.magnitudes(coefficients))

    def amplitudes(self, fit: Fit) -> Reals:
        """The size of each fitted atom, in the units of the user's measurements and dictionary."""
        if fit.tones:
            return np.array([tone.amplitude for tone in fit.tones])
        gains = self.dictionary.gains.take(fit.atoms, axis=0).ravel() if fit.atoms else np.empty(0)
        return self.dictionary.magnitudes(fit.coefficients * gains) * self.scale

    def _solve(self, columns: Array, ridge: float) -> Array:
        # The normal equations: several times faster than QR, and unit columns keep them well scaled.
        adjoint = columns.conj()
        gram = adjoint.dot(columns.T)
        gram.ravel()[:: len(gram) + 1] += ridge
        return np.linalg.solve(gram, adjoint.dot(self.y))


def coarse(strengths: Reals) -> Reals:
    """To seven digits, so that the last bit, in which CPUs differ, does not decide between equal atoms."""
    return strengths.astype(np.float32).astype(np.float64)


def norm(vector: Array) -> float:
    return math.sqrt(np.vdot(vector, vector).real)
