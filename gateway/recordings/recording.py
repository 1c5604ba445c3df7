"""The channels of one file or of several, on one time base."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from gateway.recordings.channels import RATE_TOLERANCE, Channels
from gateway.recordings.formats import read_channels
from gateway.recordings.options import ReadOptions, option
from gateway.recordings.table import spans
from node_agent.arrays import Array, Reals
from node_agent.errors import InputError
from node_agent.sensors.replay import times_file


class Recording:
    """Channels of equal length. A missing sample is NaN, so that no other sample moves."""

    def __init__(self, files: Sequence[Channels], rate: float | None, cleanup: ExitStack) -> None:
        self._files = files
        self._cleanup = cleanup
        self.names = _unique(_names(files))
        self.units = [unit for file in files for unit in file.units or [""] * len(file.names)]
        self.centre = files[0].centre if len({file.centre for file in files}) == 1 else None
        self.length = min(file.length for file in files)
        self.is_complex = any(file.is_complex for file in files)
        self.window = min((file.window for file in files if file.window), default=None)
        self.rate = rate or _common_rate(files)
        # Files whose own rates differ a little share the nominal one, and their times say the rest.
        self._paces = [
            self.rate / file.rate if self.rate and file.rate and not rate else 1.0 for file in files
        ]
        self.is_uneven = any(file.times for file in files) or set(self._paces) != {1.0}
        self.first_nonfinite = next((file.first_nonfinite for file in files if file.first_nonfinite), None)
        self.notes = [f"{file.path}: {note}." for file in files for note in file.notes]
        self.notes += _disagreements(files, self.rate)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._cleanup.close()

    def read(self, start: int, count: int) -> Array:
        """Samples by channels, `count` rows of them. What lies past the end is missing, like any other."""
        samples = np.hstack([file.read(start, count) for file in self._files])
        samples[max(0, self.length - start) :] = np.nan
        return samples

    def times(self, start: int, count: int) -> Reals | None:
        """When each sample of `read` was taken, in periods of `rate`. None if all are evenly spaced."""
        if not self.is_uneven:
            return None
        paced = zip(self._files, self._paces, strict=True)
        return np.hstack([file.read_times(start, count) * pace for file, pace in paced])

    def save_channel(self, index: int, path: Path) -> None:
        """Write one channel as a one-dimensional .npy, and beside it its times if they are uneven."""
        paced = zip(self._files, self._paces, strict=True)
        file, pace, place = [(file, pace, at) for file, pace in paced for at in range(len(file.names))][index]
        width, dtype = len(file.names), np.dtype(complex if self.is_complex else float)
        self._save(path, dtype, width, lambda *span: file.read(*span)[:, place])
        times_file(path).unlink(missing_ok=True)
        if self.is_uneven:
            self._save(
                times_file(path),
                np.dtype(float),
                width,
                lambda *span: file.read_times(*span)[:, place] * pace,
            )

    def _save(self, path: Path, dtype: np.dtype[Any], width: int, read: Callable[[int, int], Array]) -> None:
        with path.open("wb") as target:
            header = {"descr": dtype.str, "fortran_order": False, "shape": (self.length,)}
            np.lib.format.write_array_header_1_0(target, header)
            for start, count in spans(self.length, width):
                target.write(read(start, count).astype(dtype).tobytes())


def open_recording(
    paths: Sequence[Path],
    reading: ReadOptions | None = None,
    *,
    columns: str | None = None,
    rate: float | None = None,
) -> Recording:
    """Open one file with many channels, or one file a node. The keywords override `reading`."""
    reading = reading or ReadOptions()
    if columns is not None:
        reading = replace(reading, columns=columns)
    if rate is not None:
        reading = replace(reading, rate=rate)
    if not paths:
        raise InputError("No recording is named; give one file with many channels, or one file a node.")
    with ExitStack() as cleanup:
        files = [read_channels(Path(path), reading, cleanup) for path in paths]
        recording = Recording(files, reading.rate, owned := ExitStack())
        owned.push(cleanup.pop_all())
    return recording


def _names(files: Sequence[Channels]) -> list[str]:
    if len(files) == 1:
        return files[0].names
    stems = [file.path.stem for file in files]
    if len(set(stems)) < len(stems):  # As in north/log.csv and south/log.csv.
        stems = [f"{file.path.absolute().parent.name}-{file.path.stem}" for file in files]
    return [
        stem if len(file.names) == 1 else f"{stem}-{name}"
        for stem, file in zip(stems, files, strict=True)
        for name in file.names
    ]


def _unique(names: Sequence[str]) -> list[str]:
    taken, unique = set(names), dict[str, None]()
    for name in names:
        candidate, copy = name, 1
        while candidate in unique or (copy > 1 and candidate in taken):
            copy += 1
            candidate = f"{name}-{copy}"
        unique[candidate] = None
    return list(unique)


def _common_rate(files: Sequence[Channels]) -> float | None:
    rates = sorted((file.rate, file.path) for file in files if file.rate)
    if not rates:
        return None
    (low, slowest), (high, fastest) = rates[0], rates[-1]
    if high > low * (1 + RATE_TOLERANCE):
        raise InputError(
            f"{slowest} is sampled at {low:.7g} Hz but {fastest} at {high:.7g} Hz; "
            f"resample them to one rate, or overrule both with {option('rate')}."
        )
    return rates[len(rates) // 2][0]


def _disagreements(files: Sequence[Channels], rate: float | None) -> list[str]:
    notes = [
        f"{file.path}: the file says {file.rate:.7g} Hz, but the given rate of {rate:.7g} Hz is used."
        for file in files
        if rate and file.rate and abs(file.rate - rate) > rate * RATE_TOLERANCE
    ]
    shortest, longest = (pick(files, key=lambda file: file.length) for pick in (min, max))
    if shortest.length < longest.length:
        notes.append(
            f"{shortest.path} has {shortest.length} samples and {longest.path} has {longest.length}; "
            f"the first {shortest.length} of each file are used."
        )
    starts = sorted((file.start_time, file.path) for file in files if file.start_time is not None)
    if rate and starts and (lag := starts[-1][0] - starts[0][0]) * rate > 1:
        notes.append(
            f"{starts[-1][1]} starts {lag:.4g} s after {starts[0][1]}; each is read from its first sample."
        )
    return notes
