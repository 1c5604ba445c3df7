"""From a path to its channels, whatever the format."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np

from gateway.recordings.arrays import table_of
from gateway.recordings.capture import read_capture
from gateway.recordings.channels import Channels, choose_channels
from gateway.recordings.containers import Stored, stored_arrays
from gateway.recordings.options import RAW_FORMATS, ReadOptions
from gateway.recordings.source import Format, Source, format_of, open_source
from gateway.recordings.table import Column, Grid, Table
from gateway.recordings.text.reader import read_delimited
from gateway.recordings.wav import read_wav

_RAW_SUFFIXES = {f".{name}": name for name in RAW_FORMATS} | {
    ".cfile": "cf32",
    ".fc32": "cf32",
    ".sc16": "cs16",
}


def read_channels(path: Path, reading: ReadOptions, cleanup: ExitStack) -> Channels:
    source = open_source(path, cleanup)
    if reading.raw:
        return choose_channels(_read_raw(source, reading.raw), reading)
    kind = format_of(source)
    arrays = [] if kind in (Format.WAV, Format.OTHER) else stored_arrays(source, kind)
    captured = read_capture(source, kind, arrays, reading)
    return captured or choose_channels(_read_table(source, kind, arrays, reading), reading)


def _read_table(source: Source, kind: Format, arrays: list[Stored], reading: ReadOptions) -> Table:
    match kind:
        case Format.WAV:
            return read_wav(source)
        case Format.OTHER if raw := _RAW_SUFFIXES.get(source.path.suffix.lower()):
            return _read_raw(source, raw)
        case Format.OTHER:
            return read_delimited(source, reading)
        case _:
            return table_of(arrays, reading, source)


def _read_raw(source: Source, raw: str) -> Table:
    half = np.dtype(RAW_FORMATS[raw])
    rows, rest = divmod(source.size, 2 * half.itemsize)
    grid = Grid(source, 0, half, rows, 1, full_scale=True, interleaved=True)
    return Table(grid, [Column()], notes=["the last sample is cut off, and is left out"] if rest else [])
