"""A node's dictionary without a grid: what it would measure of a tone at any frequency.

Frequencies are in bins, that is in cycles a nominal window. A tone is Re(c w) in a real signal and c w in
a complex one, with w = exp(2 pi j f t). Either way it is two real columns, those of w and of j w, so
complex measurements are handled as twice as many real ones.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from node_agent.arrays import Array, Reals

SCAN = 4
"""Points to a bin at which `Waves.scan` looks."""
_LOWEST = 0.55
"""Nearer to 0 Hz a real tone cannot be told from an offset and a slope."""
_LONGEST_FFT = 1 << 23


class Grid(NamedTuple):
    """The atoms of a Fourier basis. For complex signals the upper half of them lies below 0 Hz."""

    window: int
    oversample: int = 1
    is_complex: bool = False

    def nearest_atoms(self, bins: Iterable[float], taken: Iterable[int] = ()) -> list[int]:
        """An atom for each tone. Where the nearest is `taken`, or an earlier tone's, the next nearest."""
        steps, used, atoms = self.window * self.oversample, set(taken), []
        count = steps if self.is_complex else steps // 2 + 1
        for place in (each * self.oversample for each in bins):
            atom = round(place) if self.is_complex else min(max(round(place), 0), count - 1)
            step = 1 if place >= atom else -1
            while (atom % steps in used and len(used) < count) or not (self.is_complex or 0 <= atom < count):
                atom, step = atom + step, -step - (1 if step > 0 else -1)
            used.add(atom % steps)
            atoms.append(atom % steps)
        return atoms

    def bins_of(self, atoms: Sequence[int]) -> Reals:
        steps, places = self.window * self.oversample, np.array(atoms, np.float64)
        return (places - steps * (2 * places >= steps) if self.is_complex else places) / self.oversample


@dataclass(frozen=True, eq=False)
class Waves:
    grid: Grid
    times: Reals
    """Of each sample that is measured, in nominal sample periods. NaN where a `projection` lacks one."""
    bin_hz: float = 1.0
    remove_offset: bool = True
    projection: Array | None = None
    band: tuple[float, float] = (-math.inf, math.inf)
    gain: float = 1.0
    """The size of the projection, by which it is divided here so that no square overflows."""
    pace: float = 1.0
    """Nominal periods from one sample of the window to the next. Slower samples alias sooner."""
    pace_error: float = 0.0
    """Its standard error, as a share of it and so of every frequency."""

    @cached_property
    def limits(self) -> tuple[float, float]:
        half = self.grid.window / 2 / max(self.pace, 1.0)
        high = min(self.band[1], half)
        return min(
            max(self.band[0], -half if self.grid.is_complex else _LOWEST * self.remove_offset), high
        ), high

    @cached_property
    def parts(self) -> int:
        """The real numbers in a measurement."""
        return (
            2
            if self.grid.is_complex or (self.projection is not None and self.projection.dtype.kind == "c")
            else 1
        )

    def flat(self, measurements: Array) -> Reals:
        if self.parts == 1:
            return np.asarray(measurements.real, np.float64)
        return np.ascontiguousarray(measurements, np.complex128).view(np.float64)

    def columns(self, bins: Reals) -> Reals:
        """Of tones of height 1 / `gain`, free of the offset: shape (tones, 2, real measurements)."""
        return self._measured(self._sampled(bins))

    def columns_and_slopes(self, bins: Reals) -> tuple[Reals, Reals]:
        """The `columns`, and their derivatives by the frequency."""
        pairs = self._sampled(bins)
        slopes = pairs[:, ::-1] * (np.array([[2 * np.pi], [-2 * np.pi]]) * self._turns)
        return self._measured(pairs), self._measured(slopes)

    def scan(self, residual: Reals) -> tuple[Reals, Reals]:
        """A grid over the `limits`, and roughly how well each of its tones matches. One FFT."""
        values: Array = residual if self.parts == 1 else residual.view(np.complex128)
        if self.projection is not None:
            values = (values.conj() @ self.projection).conj() * (self._present / self.gain)
        slots, cycle, points = self._spreading
        spread: Array = np.bincount(slots, values.real, cycle)
        if self.grid.is_complex:
            spectrum = np.fft.fft(spread + 1j * np.bincount(slots, values.imag, cycle))[points]
        else:
            spectrum = np.fft.rfft(spread)[points]
        return points / SCAN, spectrum.real**2 + spectrum.imag**2

    @cached_property
    def _present(self) -> Array:
        return np.isfinite(self.times)

    @cached_property
    def _turns(self) -> Reals:
        """From the middle of the samples, where a tone's frequency hardly moves its phase."""
        known = self.times[self._present]
        turns: Reals = np.nan_to_num((self.times - (known.min() + known.max()) / 2) / self.grid.window)
        return turns

    @cached_property
    def _spreading(self) -> tuple[Array, int, Array]:
        """Uneven times go to the nearest quarter of a period, which costs a tone at most 5% of its power."""
        times, cycle = np.nan_to_num(self.times), SCAN * self.grid.window
        finer = 1 if (times == np.rint(times)).all() else max(1, min(4, _LONGEST_FFT // cycle))
        low, high = self.limits
        points = np.arange(math.floor(low * SCAN), math.ceil(high * SCAN) + 1)
        return (np.rint(times * finer) % (cycle * finer)).astype(np.intp), cycle * finer, points

    @cached_property
    def _offset(self) -> Array | None:
        """What a constant gives, at unit norm."""
        offset = (
            np.ones(len(self.times)) if self.projection is None else self.projection.sum(axis=1) / self.gain
        )
        return offset / np.linalg.norm(offset) if self.remove_offset and offset.any() else None

    def _sampled(self, bins: Reals) -> Array:
        turns = bins[:, None] * self._turns
        # Once whole turns are off, single precision is ample, and its sines are many times faster.
        angles = ((turns - np.rint(turns)) * (2 * np.pi)).astype(np.float32)
        pairs = np.empty((len(bins), 2, len(self.times)))
        pairs[:, 0], pairs[:, 1] = np.cos(angles), -np.sin(angles)
        return pairs + 1j * pairs[:, ::-1] * np.array([[-1], [1]]) if self.grid.is_complex else pairs

    def _measured(self, pairs: Array) -> Reals:
        rows = pairs.reshape(-1, len(self.times))
        if self.projection is not None:
            if not self._present.all():  # As the measurements were made: see `reading_of`.
                rows = np.where(self._present, rows, rows[:, self._present].mean(axis=1, keepdims=True))
            rows = rows @ self.projection.T / self.gain
        if self._offset is not None:
            rows = rows - rows.dot(self._offset.conj())[:, None] * self._offset
        flat = self.flat(rows)
        return flat.reshape(len(pairs), 2, flat.shape[1])
