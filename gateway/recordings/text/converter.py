"""Turns the cells of a file's columns into numbers, a batch at a time."""

import cmath
import re
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from gateway.recordings.decoding import as_western
from gateway.recordings.options import DECIMAL_MARKS, ReadOptions, option
from gateway.recordings.source import Source
from gateway.recordings.table import Column
from gateway.recordings.text.cells import Content, content_of, is_absent, number_in, proven_mark
from gateway.recordings.text.layout import TextLayout
from gateway.recordings.text.timestamps import Timestamps
from node_agent.arrays import Array

Place = Callable[[int], str]
"""Where a batch's cell stands, in the user's terms."""

_MARKED = re.compile(r"^[^\w\n]*\d[\d ']*[.,][^\n]*|^[^\w\n]*[.,]\d[^\n]*", re.MULTILINE)
_CELLS_JUDGED = 200


class Converter:
    """Each column has its own decimal mark, settled by the first batch that shows one.

    A recording may open with thousands of plain zeros, and a logger may write its time with a point and
    its values with a comma.
    """

    def __init__(self, source: Source, layout: TextLayout, reading: ReadOptions) -> None:
        self._source = source
        self._layout = layout
        self._given_mark = DECIMAL_MARKS.get(reading.decimal or "")
        self._marks: dict[int, str] = {}
        self._timestamps: dict[int, Timestamps] = {}

    def convert(
        self, position: int, column: Column, cells: Sequence[str], first_row: int, place: Place
    ) -> Array:
        """NaN stands for whatever is no finite number. `column` hears of those that were not just empty."""
        mark = "." if column.is_timestamp else self._mark(position, cells, place)
        if not column.is_timestamp and (plain := _plain(cells, mark)) is not None:
            return plain
        values = np.full(len(cells), np.nan, complex if self._layout.is_complex else float)
        stamps = self._timestamps.setdefault(position, Timestamps())
        for index, cell in enumerate(cells):
            if is_absent(cell):
                continue
            value = stamps.seconds(cell.strip()) if column.is_timestamp else number_in(cell, mark)
            if value is None or (isinstance(value, complex) and not self._layout.is_complex):
                column.words += 1
                column.first_word = column.first_word or f"{_shown(cell)} on {place(index)}"
            elif cmath.isfinite(value):
                values[index] = value
            elif not column.first_nonfinite:
                column.first_nonfinite = first_row + index, place(index)
        return values

    def _mark(self, position: int, cells: Sequence[str], place: Place) -> str:
        if mark := self._given_mark or self._marks.get(position):
            return mark
        marked = _MARKED.findall("\n".join(cells))[:_CELLS_JUDGED]
        marked = [cell for cell in marked if content_of(cell) is Content.NUMBER]
        if not marked:
            return "."
        mark = proven_mark(marked) or self._layout.decimal_mark or self._customary(marked[0], cells, place)
        self._marks[position] = mark
        return mark

    def _customary(self, example: str, cells: Sequence[str], place: Place) -> str:
        """Every mark is followed by three digits, and so could part thousands."""
        has_semicolons = self._layout.delimiter == ";"
        has_hundreds = any(re.fullmatch(r"\s*-?[1-9]\d\d\s*", cell) for cell in cells)
        if "." in example and not (has_semicolons and has_hundreds):
            return "."
        if "," in example and has_semicolons and not has_hundreds:
            return ","
        index = next(index for index, cell in enumerate(cells) if example.strip() in cell)
        raise self._source.error(
            f"{_shown(example)} on {place(index)} may hold a decimal mark or a thousands mark; "
            f"set {option('decimal')} to point or comma"
        )


def _plain(cells: Sequence[str], mark: str) -> Array | None:
    """The usual batch, of nothing but finite numbers, read several times faster."""
    if mark == ",":
        text = "\n".join(cells)
        if "." in text:
            return None
        cells = text.replace(",", ".").split("\n")
    with suppress(ValueError):
        values = np.fromiter(map(float, cells), float, len(cells))
        if np.isfinite(values).all():
            return values
    return None


def _shown(cell: str) -> str:
    return repr(as_western(cell.strip())[:40])
