"""Which of a file's arrays are the recording, and which way round they are stored."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from gateway.recordings.clock import is_clock_name
from gateway.recordings.containers import NUMERIC_KINDS, Stored, no_numbers
from gateway.recordings.options import ReadOptions, option
from gateway.recordings.selection import listing
from gateway.recordings.source import Source
from gateway.recordings.table import Column, Grid, Table, check_width, side_by_side, transposed_note

_RATE_NAME = re.compile(
    r"(.*\.)?(fs|sr|sfreq|srate|(data_?)?rate|samp(le|ling)?[_ ]?(rate|freq(uency)?))([_ ]?\(?hz\)?)?", re.I
)
_STEP_NAME = re.compile(r"(.*\.)?(dt|delta_?t|t_?interval|xspacing|sampl(e|ing)[_ ]?(interval|period))", re.I)
_READABLE_KINDS = NUMERIC_KINDS + "Mm"


def table_of(arrays: Sequence[Stored], reading: ReadOptions, source: Source) -> Table:
    usable = [array for array in arrays if array.dtype.kind in _READABLE_KINDS or _fields(array)]
    if not usable:
        raise no_numbers(source)
    notes: list[str] = []
    if reading.variable and len(usable) > 1:
        chosen = _named(usable, reading.variable, source)
    else:
        chosen = _likeliest(usable, source)
        if others := [
            array.name
            for array in usable
            if array.size > 1 and array not in chosen and not _is_time_vector(array)
        ]:
            notes.append(
                f"read {listing([array.name for array in chosen])} and passed over {listing(others)}; "
                f"{option('variable')} chooses otherwise"
            )
    parts = [part for array in chosen for part in _parts(array, reading, notes, is_alone=len(chosen) == 1)]
    check_width(sum(grid.columns for grid, _ in parts), source)
    parts += _time_vector(usable, chosen, parts[0][0].rows)
    columns = [
        Column(header if grid.columns == 1 or not header else f"{header}-{index}", is_timestamp=grid.is_time)
        for grid, header in parts
        for index in range(grid.columns)
    ]
    return Table(
        side_by_side([grid for grid, _ in parts]),
        columns,
        _rate(usable, chosen, reading, source),
        notes,
    )


def is_rate_name(name: str) -> bool:
    """Whether a scalar of this name gives the sample rate, or its inverse."""
    return bool(_RATE_NAME.fullmatch(name) or _STEP_NAME.fullmatch(name))


def _fields(array: Stored) -> list[str]:
    names = () if array.dtype.hasobject else array.dtype.names or ()
    return [name for name in names if array.dtype[name].kind in _READABLE_KINDS]


def _length(array: Stored) -> int:
    return max(array.shape, default=1)


def _is_time_vector(array: Stored) -> bool:
    return array.size == _length(array) and (array.dtype.kind in "Mm" or is_clock_name(Column(array.name)))


def _named(arrays: Sequence[Stored], text: str, source: Source) -> list[Stored]:
    by_name = {array.name: array for array in arrays}
    names = [text] if text in by_name else [name.strip() for name in text.split(",")]
    for name in names:
        if name not in by_name:
            raise source.error(
                f"no array is called {name!r}; choose {option('variable')} from {listing([*by_name])}"
            )
    return [by_name[name] for name in names]


def _likeliest(arrays: Sequence[Stored], source: Source) -> list[Stored]:
    """The one long matrix, or else the long vectors, one a channel."""
    longest = max(map(_length, arrays))
    long = [array for array in arrays if _length(array) * 2 > longest]
    matrices = [array for array in long if array.size > _length(array) or array.dtype.names]
    if len(matrices) > 1:
        shapes = [f"{array.name} {array.shape}" for array in matrices]
        raise source.error(
            f"{listing(shapes)} could each be the recording; name one with {option('variable')}"
        )
    return matrices or long


def _parts(
    array: Stored, reading: ReadOptions, notes: list[str], *, is_alone: bool
) -> list[tuple[Grid, str]]:
    """An array as grids with a row a sample, and what to call each."""
    source, offset = array.locate()
    shape = [extent for extent in array.shape if extent != 1]
    if len(shape) > (1 if array.dtype.names else 2):
        raise source.error(f"{array.name} has the shape {array.shape}; save it as samples by channels")
    if not array.size:
        raise source.error(f"{array.name} holds no samples; check that the recording was saved")
    rows, columns = [*shape, 1, 1][:2]
    grid = Grid(source, offset, array.dtype, rows, columns, array.column_major)
    if columns > 1 and (reading.channels_in == "rows" or (reading.channels_in is None and columns > rows)):
        grid = grid.transposed()
        if reading.channels_in is None:
            notes.append(transposed_note(grid))
    present = (source.size - offset) // (grid.columns * array.dtype.itemsize)
    if present < grid.rows:
        if grid.column_major and grid.columns > 1:
            raise source.error("it is cut off, and its last channels are lost; copy or save it again")
        notes.append(f"it is cut off; {present} of its {grid.rows} samples are left, and are read")
        grid = replace(grid, rows=present)
    if array.dtype.names:
        return [(replace(grid, field=name), name) for name in _fields(array)]
    return [(grid, "" if is_alone else array.name)]


def _time_vector(arrays: Sequence[Stored], chosen: Sequence[Stored], rows: int) -> list[tuple[Grid, str]]:
    """The times that go with the chosen arrays. They come last, so that no channel's position moves."""
    for array in arrays:
        if _is_time_vector(array) and array.size == rows and array not in chosen:
            return _parts(array, ReadOptions(), [], is_alone=False)
    return []


def _rate(
    arrays: Sequence[Stored], chosen: Sequence[Stored], reading: ReadOptions, source: Source
) -> float | None:
    """The rate on which the file's scalars agree. Those of an array that is not read have no say."""
    passed_over = {array.name for array in arrays} - {array.name for array in chosen}
    rates: dict[str, float] = {}
    for pattern, power in ((_RATE_NAME, 1), (_STEP_NAME, -1)):
        for array in arrays:
            if array.size == 1 and array.dtype.kind in "iuf" and pattern.fullmatch(array.name):
                value = float(array.load().item())
                if 1e-300 < value < math.inf and array.name.rpartition(".")[0] not in passed_over:
                    rates[array.name] = float(f"{value**power:.12g}")
    if rates and not math.isclose(min(rates.values()), max(rates.values()), rel_tol=1e-3):
        if reading.rate:
            return None
        stated = listing([f"{name} ({rate:g} Hz)" for name, rate in rates.items()])
        raise source.error(f"{stated} could each give the sample rate; state it with {option('rate')}")
    return next(iter(rates.values()), None)
