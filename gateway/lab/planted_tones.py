"""Tones as they come, whose frequencies are known: anywhere between the bins, and of unequal strength."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gateway.lab.planted import normal
from node_agent.arrays import Array, Mask, Reals
from node_agent.errors import InputError
from node_agent.sensing import Band

TOLERANCE = 0.25
"""Bins: how near a tone has to be found."""
SPREAD_DB = 20.0
_MARGIN, _APART = 4, 3
"""Bins: from either end of the spectrum, and from tone to tone."""


@dataclass(frozen=True)
class PlantedTones:
    bins: Reals
    """Ascending. Those of a complex signal run from -window / 2 to window / 2."""
    amplitudes: Reals
    """A row for each node."""
    noise: Reals
    """Each node's variance."""
    window: int
    is_complex: bool = False

    def samples(self, rng: np.random.Generator) -> Array:
        """A window, with a column for each node. Phases and noise are new each time."""
        phasors = self.amplitudes * np.exp(2j * np.pi * rng.random(self.amplitudes.shape))
        clean = np.exp(2j * np.pi * np.outer(np.arange(self.window) / self.window, self.bins)) @ phasors.T
        noise = np.sqrt(self.noise) * normal(rng, self.is_complex, *clean.shape)
        return np.asarray((clean if self.is_complex else clean.real) + noise)

    def found(self, bins: Sequence[float] | Reals, within: float = TOLERANCE) -> Mask:
        """For each planted tone, whether one of `bins` is at it."""
        return np.asarray((np.abs(self.bins[:, None] - np.asarray(bins)) <= within).any(axis=1))

    def are_found(self, bins: Sequence[float] | Reals, within: float = TOLERANCE) -> bool:
        return bool(self.found(bins, within).all())


def plant_tones(
    rng: np.random.Generator,
    *,
    window: int = 512,
    k: int = 5,
    nodes: int = 10,
    snr_db: float = 30.0,
    spread_db: float = SPREAD_DB,
    is_complex: bool = False,
    band: Band | None = None,
) -> PlantedTones:
    """Levels are uniform over `spread_db`, and at each node a tone also has a factor from 0.3 to 1.

    White noise lies `snr_db` under each node's signal. The tones keep to `band`, which is in bins.
    """
    low, high = room_for(k, window, is_complex, band)
    # Uniform among the sets that keep their distance, without the retries that a crowded spectrum would take.
    bins = np.sort(rng.uniform(low, high - _APART * (k - 1), k)) + _APART * np.arange(k)
    amplitudes = 10 ** (-rng.uniform(0, spread_db, k) / 20) * rng.uniform(0.3, 1, (nodes, k))
    power = np.sum(amplitudes**2, axis=1) / (1 if is_complex else 2)
    return PlantedTones(bins, amplitudes, power * 10 ** (-snr_db / 10), window, is_complex)


def room_for(k: int, window: int, is_complex: bool, band: Band | None = None) -> Band:
    """The bins between which tones are planted. Refuses a span that is too narrow for K of them."""
    high = window / 2 - _MARGIN
    low = -high if is_complex else _MARGIN
    if band:
        low, high = max(low, band[0]), min(high, band[1])
    if high - low <= _APART * (k - 1):
        raise InputError(
            f"A window of {window} samples has no room for {k} tones that are {_APART} bins apart"
            f"{' within the band' if band else ''}: lengthen it, or lower K."
        )
    return low, high
