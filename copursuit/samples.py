"""`read`, and the way from whatever a user holds to an open recording."""

import io
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from copursuit.keywords import names_of, reading_of, refuse_unknown
from gateway.recordings import ReadOptions, Recording, open_recording
from gateway.recordings.channels import Channels
from gateway.recordings.containers import MAX_LOADED_NUMBERS, NUMERIC_KINDS
from gateway.recordings.selection import select
from gateway.recordings.source import Source
from gateway.recordings.table import Grid, check_width, transposed_note
from node_agent.errors import InputError

Paths = str | PathLike[str] | Sequence[str | PathLike[str]]

_FOR_ARRAYS = ("columns", "rate", "channels_in", "iq")


@dataclass(frozen=True, eq=False)
class Samples:
    """A recording in memory. NumPy takes it for its `data`."""

    data: NDArray[Any] = field(repr=False)
    """Samples by channels, real or complex. A missing sample is NaN."""
    rate: float | None
    """In Hz, if the file or the caller stated it."""
    names: list[str]
    notes: list[str] = field(default_factory=list)
    """What was assumed or passed over in reading."""
    times: NDArray[np.float64] | None = field(default=None, repr=False)
    """When each sample of `data` was taken, if they are uneven: in seconds, or in samples without a rate."""
    units: list[str] = field(default_factory=list)
    """Of each channel, or "" where none is known."""
    centre: float | None = None
    """The frequency in Hz to which a radio was tuned. Frequencies in results are relative to it."""

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.array(self.data, dtype) if copy else np.asarray(self.data, dtype)


def read(path: Paths, **options: Any) -> Samples:
    """Read one file with many channels, or one file a channel: CSV, WAV, NPY, MAT, HDF5 and others.

    Args:
        options: The reading flags of `copursuit analyze`, such as `columns`, `rate` and `variable`.

    Raises:
        InputError: A `ValueError` that says what is wrong with the file or an option.
    """
    refuse_unknown("read", options, names_of(ReadOptions))
    if (paths := paths_of(path)) is None:
        raise InputError(f"read was given a {type(path).__name__}: give a path, or a list of paths.")
    with open_recording(paths, reading_of(options)) as recording:
        if recording.length * len(recording.names) > MAX_LOADED_NUMBERS:
            raise InputError(
                f"{paths[0]} holds over {MAX_LOADED_NUMBERS:,} numbers: choose fewer columns, "
                "or give the path to analyze, which reads a window at a time."
            )
        data, periods = recording.read(0, recording.length), recording.times(0, recording.length)
        times = None if periods is None else periods / (recording.rate or 1)
        return Samples(
            data, recording.rate, recording.names, recording.notes, times, recording.units, recording.centre
        )


def paths_of(source: object) -> list[Path] | None:
    """None if it is something other than a path or several."""
    items = source if isinstance(source, list | tuple) else [source]
    paths = [Path(item) for item in items if isinstance(item, str | PathLike)]
    return paths if len(paths) == len(items) else None


@dataclass(frozen=True)
class _HeldGrid(Grid):
    """Its numbers are an array, which is neither copied whole nor changed."""

    array: Any = None

    def read(self, start: int, count: int) -> NDArray[Any]:
        block: NDArray[Any] = self.array[start : start + count]
        return block.astype(complex if self.kind == "c" else float)


def recording_of(held: Samples | ArrayLike, reading: ReadOptions) -> Recording:
    """Unlike in a file, every column is a channel: none is taken for a clock, or left out for being flat."""
    source = Source(Path("The array"), io.BytesIO(), ExitStack())
    for name in names_of(ReadOptions):
        if name not in _FOR_ARRAYS and getattr(reading, name) != getattr(ReadOptions, name):
            raise InputError(f"{name} is an option for files, and this is an array: leave it out.")
    if reading.channels_in == "wrapped":
        raise InputError("Only a text file can be wrapped, and this is an array: pass its ravel().")
    known = held if isinstance(held, Samples) else None
    array = _matrix(held, source)
    guessed = reading.channels_in is None and known is None and array.shape[1] > len(array)
    array = array.T if guessed or reading.channels_in == "rows" else array
    length, width = array.shape
    check_width(width, source)
    grid = _HeldGrid(source, 0, array.dtype, length, width, array=array)

    names = known.names if known else [f"ch{position}" for position in range(width)]
    if len(names) != width:
        raise source.error(f"it has {width} channels and {len(names)} names; give one name a channel")
    positions = list(range(width)) if reading.columns is None else select(reading.columns, names, source)
    chosen = [names[position] for position in positions]
    if reading.iq and grid.kind != "c":
        if len(chosen) % 2:
            raise source.error(f"{len(chosen)} channels cannot be paired as I and Q; list pairs in columns")
        chosen = [f"{real}+{imaginary}" for real, imaginary in zip(chosen[::2], chosen[1::2], strict=True)]
    rate, times = reading_of({"rate": known.rate}).rate if known else None, None
    if known and known.times is not None:
        if np.shape(known.times) != array.shape:
            raise source.error(f"its times have the shape {np.shape(known.times)}; give one for each sample")
        periods = np.asarray(known.times, float)[:, positions[:: len(positions) // len(chosen)]] * (rate or 1)
        times = _HeldGrid(source, 0, periods.dtype, length, len(chosen), array=periods)
    channels = Channels(
        path=source.path,
        names=chosen,
        length=length,
        is_complex=reading.iq or grid.kind == "c",
        rate=rate,
        start_time=None,
        notes=[transposed_note(grid)] if guessed else [],
        # In what `read` gave, NaN already means a missing sample.
        first_nonfinite=None if known else _first_nonfinite(grid, positions),
        grid=grid,
        positions=positions,
        stretches=np.array([[0], [length], [0]]),
        times=times,
    )
    return Recording([channels], reading.rate, source.cleanup)


def _matrix(held: Samples | ArrayLike, source: Source) -> NDArray[Any]:
    try:
        array = np.where(held.mask, np.nan, held.data) if np.ma.isMaskedArray(held) else np.asarray(held)
    except (TypeError, ValueError):
        raise source.error("its rows differ in length; give samples by channels") from None
    if array.dtype.kind not in NUMERIC_KINDS:
        raise InputError(
            f"This {type(held).__name__} holds other things than numbers: give a path or an array."
        )
    if array.ndim not in (1, 2) or not array.size:
        raise source.error(f"it has the shape {array.shape}; give samples by channels")
    return array.reshape(len(array), -1)


def _first_nonfinite(grid: Grid, positions: list[int]) -> str | None:
    for start, block in grid.blocks():
        for row, column in np.argwhere(~np.isfinite(block[:, positions])):
            return f"sample {start + row} of channel {positions[column]} of the array"
    return None
