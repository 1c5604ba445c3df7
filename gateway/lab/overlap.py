"""How close supports come to what the full spectrum of the same window shows."""

from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from node_agent.arrays import Array, Atoms, Mask, Reals
from node_agent.pursuit.ranking import top


class Match(NamedTuple):
    reference: Atoms
    """The K bins that hold most energy, ascending."""
    spectrum: Reals
    """The energy in each bin, summed over the channels, each scaled to unit energy."""
    overlap: float
    """The share of the reference bins that a support holds: the mean over the supports."""
    energy: float
    """The energy in a support's bins over that in the reference bins: the mean over the supports."""


def compare(
    samples: Array,
    k: int,
    supports: Iterable[Sequence[int]],
    *,
    remove_offset: bool | None = None,
    outside: Mask | None = None,
) -> Match:
    """Measure supports of DFT bins against a window of shape (W, channels), real or complex.

    As in a search, the offset goes by default unless the samples are I/Q, and bins `outside` a band are no
    reference. A window with nothing else in it scores 0.
    """
    spectrum = _spectrum(samples, not np.iscomplexobj(samples) if remove_offset is None else remove_offset)
    eligible = spectrum if outside is None else np.where(outside, -1.0, spectrum)
    if eligible.max() <= 0:
        return Match((), spectrum, 0.0, 0.0)
    reference = sorted(top(eligible, min(k, int((eligible >= 0).sum()))))
    held = [list(support) for support in supports] or [[]]
    return Match(
        tuple(reference),
        spectrum,
        overlap=fmean(len(set(reference).intersection(bins)) for bins in held) / len(reference),
        energy=fmean(spectrum[bins].sum() for bins in held) / float(spectrum[reference].sum()),
    )


def _spectrum(samples: Array, remove_offset: bool) -> Reals:
    channels = samples[:, (samples != (samples[0] if remove_offset else 0)).any(axis=0)].astype(
        np.result_type(samples, np.float64)
    )
    channels /= np.abs(channels).max(axis=0)  # Squares of extreme samples would leave the float range.
    if remove_offset:
        channels -= channels.mean(axis=0)
    if np.iscomplexobj(channels):
        power = np.abs(np.fft.fft(channels, axis=0)) ** 2
    else:
        power = np.abs(np.fft.rfft(channels, axis=0)) ** 2
        power[1 : (len(channels) + 1) // 2] *= 2  # Every bin but 0 Hz and half the rate has a mirror image.
    spectrum: Reals = (power / power.sum(axis=0)).sum(axis=1)
    return spectrum
