"""What every format is brought to: numbers in a binary file, read a block at a time."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gateway.recordings.options import option
from gateway.recordings.source import Source
from node_agent.arrays import Array
from node_agent.errors import CopursuitError

MAX_COLUMNS = 4096
MAX_GAPS = 100_000
INT24 = np.dtype("V3")

_BLOCK_CELLS = 1 << 17
_MIN_BLOCK_ROWS = 256


@dataclass(frozen=True)
class Grid:
    """Rows and columns of numbers in a file. It is not mapped, since mapped pages stay resident."""

    source: Source
    offset: int
    dtype: np.dtype[Any]
    rows: int
    columns: int
    column_major: bool = False
    full_scale: bool = False
    """Whether integers stand for -1 to 1, as in audio and radio."""
    interleaved: bool = False
    """Whether each cell is two numbers, I then Q."""
    field: str | None = None
    """The field that is read, where the cells are records."""

    @property
    def kind(self) -> str:
        return "c" if self.interleaved else (self.dtype[self.field] if self.field else self.dtype).kind

    @property
    def is_time(self) -> bool:
        return self.kind in "Mm"

    def transposed(self) -> "Grid":
        return replace(self, rows=self.columns, columns=self.rows, column_major=not self.column_major)

    def read(self, start: int, count: int) -> Array:
        """Up to `count` rows, as float64 or complex128."""
        count = max(0, min(count, self.rows - start))
        if self.column_major:
            starts = range(start, start + self.rows * self.columns, self.rows)
            return np.stack([self._numbers(first, count) for first in starts], axis=1)
        return self._numbers(start * self.columns, count * self.columns).reshape(count, self.columns)

    def blocks(self) -> Iterator[tuple[int, Array]]:
        for start, count in spans(self.rows, self.columns):
            yield start, self.read(start, count)

    def _numbers(self, first: int, count: int) -> Array:
        size = self.dtype.itemsize * (1 + self.interleaved)
        data = self.source.peek(self.offset + first * size, count * size)
        if len(data) < count * size:
            raise CopursuitError(f"{self.source.path} shrank while it was being read; work on a copy.")
        stored: Array = np.frombuffer(data, self.dtype)
        if self.field:
            stored = stored[self.field]
        elif self.dtype == INT24:
            stored = np.pad(stored.view("u1").reshape(-1, 3), ((0, 0), (1, 0))).view("<i4").ravel()
        if self.is_time:
            stored = (stored - np.zeros((), stored.dtype)).astype("m8[ns]") / np.timedelta64(1, "s")
        with np.errstate(invalid="ignore", over="ignore"):
            numbers: Array = stored.astype(complex if stored.dtype.kind == "c" else float)
        if self.full_scale and stored.dtype.kind in "iu":
            half = 2.0 ** (8 * stored.dtype.itemsize - 1)
            # A radio's zero lies between two counts. Half a count off would be a carrier at 0 Hz.
            zero = half - 0.5 * self.interleaved if stored.dtype.kind == "u" else 0.0
            numbers = (numbers - zero) / half
        return numbers.view(complex) if self.interleaved else numbers


@dataclass
class Column:
    """What a file says of a column, beside its numbers."""

    header: str = ""
    unit: str = ""
    is_timestamp: bool = False
    """Its cells were dates or times of day, and are now seconds."""
    words: int = 0
    """How many cells held something that is no number."""
    first_word: str = ""
    """The first of those, and where it stands."""
    first_nonfinite: tuple[int, str] | None = None
    """The row of the first NaN or infinity that was written as such, and that place in the user's terms."""


@dataclass
class Table:
    grid: Grid
    columns: list[Column]
    rate: float | None = None
    notes: list[str] = field(default_factory=list)
    nan_is_empty: bool = False
    """Whether the reader marks empty cells with NaN, and so has itself recorded `first_nonfinite`."""
    blanks: dict[int, int] = field(default_factory=dict)
    """For a row, how many empty rows were left out before it. Only a clock tells if they were samples."""


def check_width(columns: int, source: Source) -> None:
    if columns > MAX_COLUMNS:
        raise source.error(f"it has over {MAX_COLUMNS} channels; split it, or check {option('channels_in')}")


def transposed_note(grid: Grid) -> str:
    return (
        f"it is wider than long, so each row is read as a channel of {grid.rows} samples; "
        f"{option('channels_in')} says otherwise"
    )


def spans(rows: int, columns: int) -> Iterator[tuple[int, int]]:
    """The start and length of blocks of bounded size."""
    step = max(_MIN_BLOCK_ROWS, _BLOCK_CELLS // columns)
    return ((start, min(step, rows - start)) for start in range(0, rows, step))


def spill(source: Source, blocks: Iterable[Array], columns: int, *, is_complex: bool) -> Grid:
    """Write blocks of rows to a scratch file."""
    scratch, dtype, rows = source.scratch(), np.dtype(complex if is_complex else float), 0
    for block in blocks:
        scratch.file.write(block.astype(dtype, copy=False).tobytes())
        rows += len(block)
    scratch.file.flush()
    return Grid(scratch, 0, dtype, rows, columns)


def side_by_side(grids: Sequence[Grid]) -> Grid:
    """One grid of the columns of all. The shorter ones end in NaN."""
    if len(grids) == 1:
        return grids[0]

    def padded(grid: Grid, start: int, count: int) -> Array:
        block = grid.read(start, count)
        return np.pad(block, ((0, count - len(block)), (0, 0)), constant_values=np.nan)

    rows, columns = max(grid.rows for grid in grids), sum(grid.columns for grid in grids)
    blocks = (np.hstack([padded(grid, *span) for grid in grids]) for span in spans(rows, columns))
    return spill(grids[0].source, blocks, columns, is_complex=any(grid.kind == "c" for grid in grids))
