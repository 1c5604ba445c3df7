"""Which lines below the heading are rows of samples."""

import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

from gateway.recordings.options import option
from gateway.recordings.source import Source
from gateway.recordings.table import MAX_GAPS
from gateway.recordings.text.cells import Content, content_of
from gateway.recordings.text.heading import Heading
from gateway.recordings.text.layout import TextLayout
from gateway.recordings.text.lines import HOLE, MAX_LINE, Line, cells_of, comment_in

_TAIL_LINES = 40
_SUMMARY = re.compile(
    r"\W*(grand )?(totals?|sum|summe|gesamt|mean|average|avg|min|max|std\w*|count)\W*", re.I
)
_OVERFULL = "rows with more cells than the table has columns are marked as missing"
_SPACED = "rows with too few cells to tell their columns are marked as missing"
_HOLED = "NUL bytes stand for lines that were lost, and one sample is marked as missing there"
_REMARK = "passed over text among the samples"


class Rows:
    """Yields each row's line number and `width` cells, and keeps account of the lines that are no rows."""

    def __init__(self, source: Source, layout: TextLayout, heading: Heading) -> None:
        self._source = source
        self._layout = layout
        self._heading = heading
        self._padding = f' \t"{layout.delimiter}'
        self._counts: Counter[str] = Counter()
        self._first_lines: dict[str, int] = {}
        self._tail_notes: list[str] = []
        self.width = max(layout.width, len(heading.names))
        self.count = 0
        self.blanks: dict[int, int] = {}
        """For a row, how many rows before it had only empty cells. They may be samples or padding."""

    def read(self, lines: Iterable[Line]) -> Iterator[tuple[int, list[str]]]:
        delimiter, width, blank = self._layout.delimiter, self.width, 0
        is_spaced_out = self._is_spaced_out()
        for number, text, is_ended in self._without_tail(lines):
            if not is_ended and len(text) >= MAX_LINE:
                raise self._source.error(f"line {number} is far longer than the others; mend or remove it")
            if not text.strip(self._padding):
                # A line of no cells at all can only be a sample where a row has one cell.
                blank += bool(text.strip(" ") and delimiter != " ") or (width == 1 and not text)
                continue
            cells: list[str] | None = cells_of(text, delimiter)
            if (
                len(cells or ()) != width
                or HOLE in text
                or not text[0].isdigit()
                or text in self._heading.texts
            ):
                cells = self._irregular(number, text, cells or [])
            if cells is None:
                continue
            if blank > is_spaced_out:
                self._add_blank((blank - is_spaced_out) // (1 + is_spaced_out))
            blank = 0
            self.count += 1
            yield number, cells
        if self._counts[_OVERFULL] > max(2, self.count / 20):
            raise self._source.error(
                f"line {self._first_lines[_OVERFULL]} and {self._counts[_OVERFULL] - 1} others have over "
                f"{width} cells; quote the cells that hold the delimiter, or set {option('delimiter')}"
            )

    def notes(self) -> list[str]:
        return [
            f"{what} (line {self._first_lines[what]}{f' and {count - 1} more' if count > 1 else ''})"
            for what, count in self._counts.items()
        ] + self._tail_notes

    def _is_spaced_out(self) -> bool:
        """Whether a blank line follows every row, as when a program ends lines with CR CR LF."""
        numbers = [line.number for line in self._layout.head if line.number >= self._heading.first_line]
        return self.width == 1 and len(numbers) > 2 and all(b - a > 1 for a, b in pairwise(numbers))

    def _add_blank(self, rows: int) -> None:
        if rows:
            self.blanks[self.count] = rows
        if len(self.blanks) > MAX_GAPS:
            raise self._source.error(f"it has empty rows in over {MAX_GAPS} places; remove or fill them")

    def _irregular(self, number: int, text: str, cells: list[str]) -> list[str] | None:
        """The cells of a line that needs a second look, or None if it is no row."""
        fault = None
        if HOLE in text:
            fault = _HOLED
        elif text in self._heading.texts or comment_in(text) is not None:
            fault = _REMARK
        elif len(cells) == self.width:
            return cells
        elif self._is_prose(cells):
            fault = _REMARK
        elif any(cell.strip() for cell in cells[self.width :]):
            fault = _OVERFULL
        elif self._layout.delimiter == " ":
            fault = _SPACED
        if fault:
            self._counts[fault] += 1
            self._first_lines.setdefault(fault, number)
            cells = []
        return None if fault == _REMARK else (cells + [""] * self.width)[: self.width]

    def _is_prose(self, cells: Sequence[str]) -> bool:
        contents = {content_of(cell) for cell in cells}
        return Content.WORD in contents and contents <= {Content.WORD, Content.EMPTY}

    def _without_tail(self, lines: Iterable[Line]) -> Iterator[Line]:
        """The lines from the first row to the last whole one."""
        tail: deque[Line] = deque()
        for line in lines:
            if line.number >= self._heading.first_line:
                tail.append(line)
                if len(tail) > _TAIL_LINES:
                    yield tail.popleft()
        filled = [line for line in tail if line.text.strip(self._padding + HOLE)]
        footer = None
        while len(filled) > 1 and self._is_footer(filled[-1], filled[0]):
            footer = filled.pop()
        if len(filled) > 1 and self._is_cut_off(filled[-1], filled[:-1]) and not (footer and footer.is_ended):
            self._tail_notes.append(f"line {(footer := filled.pop()).number} is cut off, and is left out")
        elif footer:
            self._tail_notes.append(f"passed over what follows the samples, from line {footer.number}")
        yield from (line for line in tail if filled and line.number <= filled[-1].number)

    def _is_footer(self, line: Line, row: Line) -> bool:
        cells, usual = (cells_of(each.text, self._layout.delimiter) for each in (line, row))
        if any(map(_SUMMARY.fullmatch, cells)) and not any(map(_SUMMARY.fullmatch, usual)):
            return True
        is_labelled = content_of(cells[0]) is Content.WORD and self._layout.contents[0] is not Content.WORD
        return (
            self._is_prose(cells)
            or comment_in(line.text) is not None
            or (is_labelled and len(cells) < len(usual))
        )

    def _is_cut_off(self, line: Line, earlier: Sequence[Line]) -> bool:
        *rows, cells = (cells_of(each.text, self._layout.delimiter) for each in (*earlier, line))
        if len(cells) < len(rows[-1]) and (not line.is_ended or len(cells) < min(map(len, rows))):
            return True
        usual = [row[-1] for row in rows if len(row) == len(cells)]
        if line.is_ended or not usual or any(content_of(cell) is not Content.NUMBER for cell in usual):
            return False
        if content_of(cells[-1]) is not Content.NUMBER:
            return True
        # Cut within its last number, the line shows it only by having fewer decimals than all before it.
        lengths = {_decimals(cell) for cell in usual}
        return len(usual) >= 5 and _decimals(cells[-1]) < min(lengths) - 3 * (len(lengths) > 1)


def _decimals(cell: str) -> int:
    """The characters from the decimal mark on."""
    match = re.search(r"[.,][^.,]*$", cell.strip())
    return len(match[0]) if match else 0
