"""Files that `copursuit capture` wrote. A heading says what they hold, so nothing in them is guessed.

It is the first line of a CSV file, the comment of a WAV file, and the bytes of an array in NPZ and MAT.
"""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gateway.recordings.channels import Channels
from gateway.recordings.containers import Stored
from gateway.recordings.options import ReadOptions
from gateway.recordings.selection import select
from gateway.recordings.source import Format, Source
from gateway.recordings.table import Grid, spill
from gateway.recordings.wav import read_wav
from node_agent.arrays import Array
from node_agent.sensors.replay import ON_TIME

HEADING_ARRAY = "copursuit_capture"
_HEADING = re.compile(
    rb"copursuit capture of ([1-9]\d{0,6}) (real|complex) samples at (\d+(?:\.\d+)?(?:e[+-]\d\d)?) Hz "
    rb"from((?: [\w-]{1,32})+)"
)
_MAX_HEADING = 1 << 16
_MAX_BYTES = 512 << 20
"""It is read whole. A larger file is no longer one capture, and is read like any other."""


class Heading(NamedTuple):
    window: int
    is_complex: bool
    rate: float
    names: list[str]

    def __str__(self) -> str:
        kind, names = "complex" if self.is_complex else "real", " ".join(self.names)
        return f"copursuit capture of {self.window} {kind} samples at {self.rate!r} Hz from {names}"


def read_capture(source: Source, kind: Format, arrays: list[Stored], reading: ReadOptions) -> Channels | None:
    """None for any other file, for one that was reshaped, and if the options ask for another reading."""
    by_name = {array.name: array for array in arrays}
    if reading.variable or reading.iq or max([source.size, *(8 * each.size for each in arrays)]) > _MAX_BYTES:
        return None
    stored = by_name.get(HEADING_ARRAY)
    if (heading := _heading(stored.load().tobytes() if stored else source.peek(0, _MAX_HEADING))) is None:
        return None
    try:
        samples, seconds = _numbers(source, kind, by_name, heading)
    except (KeyError, ValueError, TypeError):
        return None
    length, width = samples.shape
    if not length or width != len(heading.names) or (seconds is not None and seconds.shape != samples.shape):
        return None
    columns = reading.columns
    positions = list(range(width)) if columns is None else select(columns, heading.names, source)
    times = None if seconds is None else _times(source, seconds[:, positions] * heading.rate)
    return Channels(
        path=source.path,
        names=[heading.names[position] for position in positions],
        length=length,
        is_complex=heading.is_complex,
        rate=heading.rate,
        start_time=None,
        notes=["the sampling is uneven; --algorithm gridless takes each sample at its time"] * bool(times),
        first_nonfinite=None,  # Here NaN is how a missing sample is written.
        grid=spill(source, [samples], width, is_complex=np.iscomplexobj(samples)),
        positions=positions,
        stretches=np.array([[0], [length], [0]]),
        times=times,
        window=heading.window,
    )


def _heading(start: bytes) -> Heading | None:
    found = _HEADING.search(start)
    if found is None or found.start() > 100 or int(found[1]) < 2 or not float(found[3]):
        return None
    return Heading(int(found[1]), found[2] == b"complex", float(found[3]), found[4].decode().split())


def _numbers(
    source: Source, kind: Format, arrays: dict[str, Stored], heading: Heading
) -> tuple[Array, Array | None]:
    """Samples by nodes, and the time of each in seconds."""
    width, dtype = len(heading.names), complex if heading.is_complex else float
    if kind is Format.WAV:
        grid = read_wav(source).grid
        if heading.is_complex:
            grid = replace(grid, columns=grid.columns // 2, interleaved=True)
        return grid.read(0, grid.rows), None
    if kind is Format.OTHER:
        _, header, *lines = source.peek(0, source.size).decode().splitlines()
        if not any(lines) or header.split(",")[-width:] != heading.names:
            raise ValueError(header)
        table = np.loadtxt(lines, dtype, delimiter=",", ndmin=2)
        return table[:, -width:], np.broadcast_to(table[:, :-width].real, (len(table), width))
    samples = arrays["samples"].load().astype(dtype, casting="same_kind")
    if samples.ndim != 2:
        raise ValueError(samples.shape)
    return samples, arrays["times"].load().astype(float, casting="same_kind") if "times" in arrays else None


def _times(source: Source, periods: Array) -> Grid | None:
    if (np.abs(periods - periods[0] - np.arange(len(periods))[:, None]) <= ON_TIME / 2).all():
        return None
    return spill(source, [periods], periods.shape[1], is_complex=False)
