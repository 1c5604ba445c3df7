"""What was found in a recording, beside the spectrum of all its samples."""

import base64
from collections.abc import Iterable, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from gateway.findings.frame import Frame
from gateway.lab.overlap import Match, compare
from gateway.network.run import RunSpec
from gateway.recordings import Recording
from gateway.recordings.sharpness import evened
from gateway.store.timeline import step_for
from gateway.views.page.documents import Document
from node_agent.arrays import Reals

_MAX_ROWS = 2049
_DEPTH_DB = 60


class Truth:
    """Is shown frames 0 to `count` - 1. The basis must have frequencies."""

    def __init__(self, recording: Recording, spec: RunSpec, count: int) -> None:
        self._recording, self._spec = recording, spec
        window = spec.basis.window
        self._hz = (np.fft.fftfreq if recording.is_complex else np.fft.rfftfreq)(window, 1 / spec.rate)
        bins = replace(spec.basis, name="fourier", oversample=1)
        self._outside = bins.outside(spec.band_bins) if spec.band_bins else None
        self._pool = -(-len(self._hz) // _MAX_ROWS)
        self._step = step_for(0, count - 1)
        self._columns: dict[int, Reals] = {}
        self._scores: list[tuple[float, float]] = []

    def add(self, frame: Frame) -> None:
        comparison = self._compare(frame.number, (result.support for result in frame.results.values()))
        column = frame.number // self._step
        self._columns[column] = self._columns.get(column, 0.0) + self._rows(comparison.spectrum)
        if comparison.reference:
            self._scores.append((comparison.overlap, comparison.energy))

    def document(self) -> Document:
        overlap, energy = map(fmean, zip(*self._scores, strict=True)) if self._scores else (None, None)
        spacing = self._spec.rate / self._spec.basis.window
        return {
            "overlap": overlap,
            "energy": energy,
            "windows": len(self._scores),
            "lowest_hz": float(self._hz.min()) + (self._pool - 1) * spacing / 2,
            "hz_per_row": self._pool * spacing,
            "depth_db": _DEPTH_DB,
            "columns": [_levels(rows) for rows in self._columns.values()],
        }

    def frame_document(self, frame: Document) -> Document:
        comparison = self._compare(frame["frame"], (node["support"] for node in frame["nodes"].values()))
        return {
            "overlap": comparison.overlap,
            "reference_hz": self._hz[list(comparison.reference)].tolist(),
            "levels": _levels(self._rows(comparison.spectrum)),
        }

    def _compare(self, number: int, supports: Iterable[Sequence[int]]) -> Match:
        window = self._spec.basis.window
        samples = self._recording.read(number * window, window)
        if (times := self._recording.times(number * window, window)) is not None:
            samples = evened(samples, times)
        # A missing sample becomes its channel's mean, which adds to no line.
        known = np.isfinite(samples)
        means = (np.where(known, samples, 0) / np.maximum(1, known.sum(axis=0))).sum(axis=0)
        k, held = self._spec.tuning.k, [*map(self._bins, supports)]
        match = compare(
            np.where(known, samples, means),
            k,
            held,
            remove_offset=self._spec.remove_offset,
            outside=self._outside,
        )
        if self._spec.setting.off_grid and match.reference:
            sought = match.spectrum if self._outside is None else match.spectrum * ~self._outside
            peaks = _by_peaks(sought, k, held or [[]], wraps=self._spec.basis.is_complex)
            return peaks._replace(spectrum=match.spectrum)
        return match

    def _bins(self, support: Sequence[int]) -> list[int]:
        """A cosine basis, or an oversampled one, has atoms between the bins: each counts as the nearest."""
        spec = self._spec
        nearest = (round((spec.hz(atom) or 0) * spec.basis.window / spec.rate) for atom in support)
        bins = len(self._hz)
        return sorted({place % bins if spec.basis.is_complex else min(place, bins - 1) for place in nearest})

    def _rows(self, spectrum: Reals) -> Reals:
        """By rising frequency. A row of several bins shows the highest, so that no line is lost."""
        rising = spectrum[np.argsort(self._hz)]
        rows: Reals = np.maximum.reduceat(rising, np.arange(0, len(rising), self._pool))
        return rows


def _by_peaks(spectrum: Reals, k: int, held: list[list[int]], *, wraps: bool) -> Match:
    """The strongest bins are often one tone's leakage, which a search off the grid rightly passes over."""
    padded = np.pad(spectrum, 1, "wrap") if wraps else np.pad(spectrum, 1)
    peaks = np.flatnonzero((spectrum >= padded[:-2]) & (spectrum >= padded[2:]) & (spectrum > 0))
    peaks = np.sort(peaks[np.argsort(-spectrum[peaks], kind="stable")[:k]])
    near = [np.add.outer(bins, [-1, 0, 1]) for bins in held]
    found = [np.isin(peaks, bins % len(spectrum) if wraps else bins) for bins in near]
    energy = np.mean(np.dot(found, spectrum[peaks])) / spectrum[peaks].sum()
    return Match(tuple(peaks.tolist()), spectrum, float(np.mean(found)), float(energy))


def _levels(energies: Reals) -> str:
    """A byte for each, in Base64: 255 for the highest, and 0 for `_DEPTH_DB` below it or less."""
    ratios = np.maximum(energies / (energies.max() or 1), 10 ** (-_DEPTH_DB / 10))
    levels = np.rint(255 * (1 + 10 * np.log10(ratios) / _DEPTH_DB))
    return base64.b64encode(levels.astype(np.uint8).tobytes()).decode()
