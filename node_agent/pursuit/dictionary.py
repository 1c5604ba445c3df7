"""A node's dictionary A_q as the algorithms see it: columns of unit norm, grouped into atoms."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from node_agent.arrays import Array, Reals

# A column that loses all but this share of its norm with the offset is the offset: only rounding is left.
_VANISHED = 1e-6
_BLOCK = 256


class Dictionary(ABC):
    """M `rows`, N `atoms`, and `width` columns to an atom.

    `gains` (N, width) holds what each of the user's columns was multiplied by to reach unit norm, and 0
    for a column that is empty. `offset`, if any, is the unit vector that a constant signal gives: it is
    projected out of every column, and must be projected out of the measurements too.
    """

    def __init__(self, rows: int, gains: Reals, offset: Array | None) -> None:
        self.rows = rows
        self.atoms: int = gains.shape[0]
        self.width: int = gains.shape[1]
        self.gains = gains
        self.offset = offset
        self.barred: Array = np.empty(0, np.intp)
        """The atoms that no node may name. One that is only `empty` here may yet show at another node."""

    def bar(self, atoms: Array) -> None:
        """Empty these atoms, before the dictionary is first used."""
        self.barred = atoms
        self.gains[atoms] = 0

    @abstractmethod
    def correlate(self, residual: Array) -> Array:
        """A^H r, one entry a column, for an r that is free of the offset."""

    @abstractmethod
    def columns(self, atoms: Sequence[int]) -> Array:
        """The columns of these atoms, one to a row: shape (len(atoms) * width, M)."""

    @cached_property
    def table(self) -> Array:
        """Every column, one to a row. For a long window this is large: prefer `columns`."""
        return self.columns(range(self.atoms))

    @cached_property
    def empty(self) -> Array:
        """The atoms that this node cannot see, such as 0 Hz once the offset is gone."""
        return np.flatnonzero(~self.gains.any(axis=1))

    @cached_property
    def is_complex(self) -> bool:
        return bool(np.iscomplexobj(self.columns((0,))))

    @property
    def freedom(self) -> int:
        """The dimensions in which the measurements can vary."""
        return self.rows - (self.offset is not None)

    def magnitudes(self, per_column: Array) -> Reals:
        """One norm an atom, from one number a column."""
        sizes: Reals = np.abs(per_column)
        if self.width > 1:
            grouped = sizes.reshape(-1, self.width)
            sizes = np.sqrt(np.einsum("ij,ij->i", grouped, grouped))
        return sizes


class DenseDictionary(Dictionary):
    """Any matrix of shape (M, N), or (M, N, width)."""

    def __init__(self, matrix: Array, offset: Array | None = None) -> None:
        rows, atoms = matrix.shape[:2]
        dtype = np.complex128 if np.iscomplexobj(matrix) else np.float64
        # Atom-major, so that picking atoms copies whole rows.
        table = np.array(matrix.reshape(rows, -1).T, dtype=dtype, order="C")
        if offset is not None:
            offset = offset / np.linalg.norm(offset)
        # In blocks, so that a board never holds a third copy of a large dictionary.
        gains = [_normalize(table[at : at + _BLOCK], offset) for at in range(0, len(table), _BLOCK)]
        super().__init__(rows, np.concatenate(gains).reshape(atoms, -1), offset)
        self.table = table
        self._by_atom = table.reshape(atoms, -1, rows)

    def bar(self, atoms: Array) -> None:
        super().bar(atoms)
        self._by_atom[atoms] = 0

    def correlate(self, residual: Array) -> Array:
        product: Array = self.table.dot(residual.conj()).conj()
        return product

    def columns(self, atoms: Sequence[int]) -> Array:
        picked: Array = self._by_atom.take(atoms, axis=0)
        return picked.reshape(-1, self.rows)


def _normalize(columns: Array, offset: Array | None) -> Reals:
    """Free each row of the offset and scale it to unit norm, in place. Returns the factors."""
    peaks = np.abs(columns).max(axis=1)
    peaks[peaks == 0] = 1
    columns /= peaks[:, None]  # Squares of very large or very small entries would leave the float range.
    before = after = np.linalg.norm(columns, axis=1)
    if offset is not None:
        columns -= np.outer(columns @ offset.conj(), offset)
        after = np.linalg.norm(columns, axis=1)
    gains = _inverse(after, after > _VANISHED * before)
    columns *= gains[:, None]
    gains /= peaks
    return gains


def _inverse(norms: Reals, usable: Array) -> Reals:
    inverse: Reals = np.divide(1.0, norms, out=np.zeros_like(norms), where=usable)
    return inverse


class SampledDictionary(Dictionary):
    """Sinusoids read at M instants. It correlates by FFT and builds only the columns asked for.

    Atom i is exp(2 pi j i p / cycle) at the whole-numbered `positions` p. `parts` says what of it makes
    the columns: "exp" the one complex column, "cos" its real part, "cos+sin" its two parts.
    """

    def __init__(self, positions: Array, cycle: int, atoms: int, parts: str, remove_offset: bool) -> None:
        self._positions = positions.astype(np.int64)  # The default integer has 32 bits on armhf.
        self._cycle = cycle
        self._parts = parts
        self._circle = np.exp(2j * np.pi * np.arange(cycle) / cycle)
        self._count = atoms
        rows = len(positions)

        # Each column's energy and sum follow from the spectrum of the sampling pattern.
        pattern = np.fft.fft(np.bincount(positions.astype(np.intp), minlength=cycle))
        doubled = pattern[2 * np.arange(atoms) % cycle].real
        energy = {
            "exp": np.full((atoms, 1), float(rows)),
            "cos": (rows + doubled[:, None]) / 2,
            "cos+sin": np.stack([rows + doubled, rows - doubled], axis=1) / 2,
        }[parts]
        if remove_offset:
            energy = energy - np.abs(self._project(np.ones(rows)).reshape(atoms, -1)) ** 2 / rows
        gains = _inverse(np.sqrt(np.abs(energy)), energy > _VANISHED**2 * rows)
        super().__init__(rows, gains, np.full(rows, rows**-0.5) if remove_offset else None)

    def correlate(self, residual: Array) -> Array:
        product: Array = self._project(residual) * self.gains.ravel()
        return product

    def columns(self, atoms: Sequence[int]) -> Array:
        picked = np.asarray(atoms, dtype=np.int64)
        waves = self._circle[np.outer(picked, self._positions) % self._cycle]
        if self._parts == "cos":
            waves = waves.real
        elif self._parts == "cos+sin":
            waves = np.stack([waves.real, waves.imag], axis=1).reshape(-1, self.rows)
        if self.offset is not None:
            waves = waves - waves.mean(axis=1, keepdims=True)
        scaled: Array = waves * self.gains[picked].reshape(-1, 1)
        return scaled

    def _project(self, values: Array) -> Array:
        """The product with every unscaled column."""
        if self._parts != "exp" and np.iscomplexobj(values):
            return self._project(values.real) + 1j * self._project(values.imag)
        spread = np.zeros(self._cycle, dtype=values.dtype)
        spread[self._positions] = values
        if self._parts == "exp":
            return np.fft.fft(spread)[: self._count]
        spectrum = np.fft.rfft(spread)[: self._count]
        return spectrum.real if self._parts == "cos" else spectrum.conj().view(np.float64)
