"""Which times fit a signal. A clock alone cannot tell late samples from late stamps, and the signal can."""

import numpy as np

from node_agent.arrays import Array, Reals
from node_agent.sensors.replay import window_times

_TONES, _POINTS_A_BIN, _FINER = 4, 4, 8
_LEAST_SAMPLES = 64
_FLOOR = 1e-3
"""About what the fit itself leaves of clean tones, so that no verdict rests on less."""


def unexplained(samples: Array, times: Reals) -> list[float]:
    """The share of each channel that a few tones leave at these times, which are in periods."""
    shares = []
    for channel in samples.T:
        known = np.isfinite(channel) & np.isfinite(times)
        if known.sum() >= _LEAST_SAMPLES and (channel[known] != channel[known][0]).any():
            shares.append(_FLOOR + _left(channel[known] / abs(channel[known]).max(), times[known]))
    return shares


def is_sharper(left: float, other: float) -> bool:
    """Whether one mean of `unexplained` is below another by more than chance, in clean or noisy signals."""
    return left < 0.85 * other or left < other - 0.04


def evened(samples: Array, times: Reals) -> Array:
    """A window of samples by channels as even sampling would have given it, for a spectrum."""
    channels = zip(samples.T, times.T, strict=True)
    return np.column_stack([_evened(channel, *window_times(own)) for channel, own in channels])


def _evened(samples: Array, times: Reals | None, pace: float) -> Array:
    if times is None and pace == 1:
        return samples
    count = len(samples)
    taken: Reals = np.arange(count, dtype=np.float64) * pace if times is None else times
    known = np.isfinite(samples) & (taken < count)
    if not known.any():
        return np.zeros_like(samples)
    bins = np.rint(np.fft.fftfreq(count) * count).astype(int)
    spectrum = _spectrum(samples[known] - samples[known].mean(), taken[known], count)[bins]
    even = np.fft.ifft(spectrum * (abs(bins) * pace <= count / 2))
    return even if np.iscomplexobj(samples) else even.real


def _left(values: Array, times: Reals) -> float:
    times = times - times.min()
    cycle = _POINTS_A_BIN * int(min(max(times.max(), len(times)), 4 * len(times)))
    half = int(cycle / 2 / np.clip(np.median(np.diff(times)), 0.5, 1))  # Closer samples reach higher.
    bins = np.arange(-half if np.iscomplexobj(values) else 0, half)
    ramp = times / (times.max() or 1) - 0.5
    columns, residual = [np.ones(len(times)), ramp], values - values.mean()
    for _ in range(_TONES):
        angles = 2 * np.pi * times * bins[abs(_spectrum(residual, times, cycle)[bins]).argmax()] / cycle
        # The ramps take up the tone's distance from the grid.
        columns += [wave * shape for wave in (np.cos(angles), np.sin(angles)) for shape in (1, ramp)]
        basis = np.array(columns)
        residual = values - np.linalg.lstsq(basis @ basis.T, basis @ values, rcond=None)[0] @ basis
    return float(residual.var() / values.var())


def _spectrum(values: Array, times: Reals, cycle: int) -> Array:
    """Entry k is at k turns in `cycle` periods."""
    spread = np.zeros(cycle * _FINER, complex)
    np.add.at(spread, (np.rint(times * _FINER) % len(spread)).astype(int), values)
    return np.fft.fft(spread)
