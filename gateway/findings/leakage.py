"""Whether a search on a grid spends atoms on the leakage of a tone between two of them.

The whole window decides, so the answer does not depend on how few measurements the nodes kept.
"""

from collections.abc import Sequence

import numpy as np

from gateway.network.run import RunSpec
from node_agent.arrays import Array, Reals

_NEAR, _AROUND = np.arange(-3, 4), np.arange(-16, 17)
_SHIFTS = np.linspace(-0.59, 0.59, 60)
_OFF_GRID = 0.06
"""Bins from the nearest atom. A tone that is closer leaks about 1% of its power or less."""
_PROMINENT = 15.0
"""A line has this many times the median power around it."""


def leaking_hz(samples: Array, support: Sequence[int], spec: RunSpec) -> float | None:
    """A tone of the support that lies between atoms, if there are also atoms that stand for no line."""
    window = spec.basis.window
    channels = samples[:, np.isfinite(samples).any(axis=0)]
    channels = np.nan_to_num(channels - np.nanmean(channels, axis=0) * spec.remove_offset, posinf=0, neginf=0)
    channels = channels[:, channels.any(axis=0)]
    spectra = np.fft.fft(channels / np.abs(channels).max(axis=0), axis=0)
    spectra /= np.linalg.norm(spectra, axis=0)
    power = (np.abs(spectra) ** 2).sum(axis=1)

    held = [round(hz * window / spec.rate) for hz in spec.frequencies(tuple(support))]
    near = {place + step for place in held for step in (-1, 0, 1)}
    lines = [place for place in near if _is_line(power, place)]
    if len(set(held) & set(lines)) == len(held):
        return None
    for place in sorted(lines, key=lambda place: -power[place % window]):
        shift = _shift(spectra[(place + _NEAR) % window], window)
        steps = shift * spec.basis.oversample
        if abs(steps - round(steps)) > _OFF_GRID * spec.basis.oversample:
            return (place + shift) * spec.rate / window
    return None


def _is_line(power: Reals, place: int) -> bool:
    around = power.take(place + _AROUND, mode="wrap")
    highest = power.take([place - 1, place + 1], mode="wrap").max()
    return bool(power[place % len(power)] > max(highest, _PROMINENT * np.median(around), 1e-12))


def _shift(near: Array, window: int) -> float:
    """How far from the middle bin one tone lies that gives these bins, skirts and all. 0 if none does."""
    shapes = 1 / (1 - np.exp(2j * np.pi * (_SHIFTS[:, None] - _NEAR) / window))
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    fitted = (np.abs(shapes.conj() @ near) ** 2).sum(axis=1)
    power = np.sort((np.abs(near) ** 2).sum(axis=1))
    # Two tones on adjacent bins have no skirts.
    return float(_SHIFTS[fitted.argmax()]) if power.sum() - fitted.max() < 0.6 * power[:-2].sum() else 0.0
