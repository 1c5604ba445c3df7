"""Text as sketches print it: `512`, `0.1,0.2,0.3`, `x:0.1 y:0.2`, `Level = 3.3 V`.

A line is its numbers and its shape, which is the text around them. A sketch prints every sample in the same
shape. So a line in any other (a banner, half a line, one with a stray byte) is never read, and marks a gap.
A counter or a time column says how long that gap is.
"""

import math
import re
from collections import Counter, deque
from collections.abc import Iterator

import numpy as np

from node_agent.sensors.decoder import MAX_LOSS, Decoder, Piece, Timed
from node_agent.sensors.stamps import SECONDS, Column, TimeUnit, recognise, step_between, unit_of
from node_agent.sensors.text import Line, LineSplitter, Shape, is_readable, labels_of

_STRAY = re.compile(rb"[^\t -~]")
_STUDY = 64
"""Lines from which a counter or a time column is recognised."""
_MAX_FIELDS = 32
_MAX_SHAPES = 64


def _number(text: bytes) -> float:
    return math.nan if text.lower().endswith(b"ovf") else float(text)


class LineDecoder(Decoder):
    """Takes `width` numbers from each line, beginning at `field` or `label`. A width of None is all."""

    def __init__(
        self,
        counts: Counter[str],
        width: int | None = 1,
        field: int | None = None,
        label: str | None = None,
        counter: int | None = None,
        time: int | None = None,
        unit: TimeUnit | None = None,
    ) -> None:
        super().__init__(counts)
        self._width, self._field, self._label = width, field, label
        self._named = time if counter is None else counter
        self._column = (
            None if self._named is None or (counter is None and not unit) else Column(self._named, unit)
        )
        self._studied: list[list[float]] = []
        self._lengths: deque[int] = deque(maxlen=_STUDY)
        self._bad: list[Line] = []  # The first few lines of no use since the last good one.
        self.numbered = self._named is not None
        self._splitter = LineSplitter()
        self._by_plotter_label = False  # It may hold a number, and so differ between lines of one shape.
        self._shape: Shape | None = None
        self._wanted = slice(0)
        self._candidate: Shape | None = None
        self._others: set[int] = set()  # Hashes of the shapes since the last line with our label.
        self._others_before: set[int] = set()
        self._stamp = math.nan

    def resume(self) -> None:
        self._splitter.resume()

    def feed(self, data: bytes) -> Iterator[Piece]:
        run: list[float] = []
        steps: list[float] = []
        for line in self._splitter.feed(data):
            if (taken := self._take(line)) is None:
                continue
            values, lost, step = taken
            if run and (lost is None or self._width is None):
                yield self._piece(run, steps)
                run, steps = [], []
            if lost is None:
                yield None
            if values:
                run += [math.nan] * (len(values) * (lost or 0)) + values
                steps += [step] * (1 + (lost or 0))
        if run:
            yield self._piece(run, steps)

    def _piece(self, run: list[float], steps: list[float]) -> Piece:
        return Timed(np.array(run), np.array(steps)) if self._column and self._column.unit else np.array(run)

    def _take(self, line: Line) -> tuple[list[float], int | None, float] | None:
        """A line's values, the samples missing before it if that is known, and the periods that each took."""
        shape, numbers = line.shape, line.numbers
        follows = shape == self._shape and (not self._by_plotter_label or self._locate(line) == self._wanted)
        if not follows:
            if self._is_other_quantity(line):
                return None
            if not self._adopt(line):
                self._bad = [*self._bad[:8], Line(line.text[:256], (), [], line.failed)]
                may_count = self.rate and (self._column or self._is_one_garbled(self._bad))
                return None if may_count else ([], None, 1.0)
            self._studied, self._stamp = [], math.nan
            self._column = None if self._named is None else self._column
        self._candidate = self.complaint = None
        self._others_before, self._others = self._others, set()
        self._lengths.append(len(line.text))
        values = list(map(_number, numbers[self._wanted]))
        if b"ovf" in line.text.lower() and any(map(math.isnan, values)):
            self.counts["bad-lines"] += 1
        bad, self._bad = self._bad, []
        lost: int | None
        if self._column is not None:
            lost, step = self._follow(self._column, numbers[self._column.field], len(bad))
        else:
            lost, step = len(bad) if not bad or self._is_one_garbled(bad) else None, 1.0
            if self.rate and len(self._studied) < _STUDY and not self._study(shape, numbers):
                lost = None
        return values, lost if follows and (self.rate or not lost) else None, step

    def _is_one_garbled(self, bad: list[Line]) -> bool:
        """Whether they are one line with a stray byte or a wrong checksum. Two run together are longer."""
        if len(bad) != 1 or not self._lengths or self._shape is None:
            return False
        line, shortest = bad[0].text, min(self._lengths)
        strays = len(_STRAY.findall(line)) - len(_STRAY.findall(b"".join(self._shape)))
        fits = max(2, shortest) <= len(line) <= min(max(self._lengths) + 1, 2 * shortest)
        return fits and (strays == 1 or bad[0].failed)

    def _follow(self, column: Column, text: bytes, bad: int) -> tuple[int | None, float]:
        last, self._stamp = self._stamp, _number(text)
        step = step_between(last, self._stamp)
        if column.unit is None:
            self.settled, self.guesses = step == 1, self.guesses and abs(self._stamp) < 256
            return int(step) - 1 if step and step <= MAX_LOSS and step.is_integer() else None, 1.0
        periods = SECONDS[column.unit] * (self.rate or 0.0)
        tick = 10.0 ** -len(text.partition(b".")[2]) * periods
        self.tick, self.guesses = min(self.tick or tick, tick), False
        if step is None or (step := step * periods) > MAX_LOSS:
            return None, 1.0
        self.settled = step < 2 + self.tick
        lost = bad if round(step) == bad + 1 else 0  # Otherwise it is a stall, which the times show.
        return lost, step / (lost + 1)

    def _study(self, shape: Shape, numbers: list[bytes]) -> bool:
        """Look for a column to follow. Returns False if it shows that the lines so far were not even."""
        self._studied.append(list(map(_number, numbers[: max(_MAX_FIELDS, (self._named or 0) + 1)])))
        if len(self._studied) < _STUDY or self.rate is None:
            return True
        columns, labels = list(zip(*self._studied, strict=True)), labels_of(shape)
        if self._named is not None:
            unit = unit_of(columns[self._named], self.rate)
            self._column = unit and Column(self._named, unit)
        else:
            others = (at for at in range(len(columns)) if not self._wanted.start <= at < self._wanted.stop)
            found = filter(None, (recognise(at, columns[at], labels[at], self.rate) for at in others))
            self._column = min(found, key=lambda column: column.unit is None, default=None)
        if self._column is None:
            return True
        stamps = columns[self._column.field]
        self.numbered, self._stamp = True, stamps[-1]
        return bool(np.ptp(np.diff(stamps)) < 1e-9)

    def _is_other_quantity(self, line: Line) -> bool:
        """Some sketches give each label a line of its own. Those come every time, which damage does not."""
        if self._label is None or not is_readable(line.shape) or line.field_of(self._label) is not None:
            return False
        if len(self._others) < _MAX_SHAPES:
            self._others.add(hash(line.shape))
        return hash(line.shape) in self._others_before

    def _adopt(self, line: Line) -> bool:
        """A shape that holds what is wanted becomes the stream's when it comes a second time."""
        shape, wanted = line.shape, self._locate(line)
        if wanted is not None and shape == self._candidate:
            self._shape, self._wanted = shape, wanted
            self._by_plotter_label = self._label not in (None, *labels_of(shape))
            return True
        if wanted is None or self._shape is not None:
            self.counts["bad-lines"] += 1
        if wanted is not None:
            self._candidate = shape
        return False

    def _locate(self, line: Line) -> slice | None:
        if not is_readable(line.shape):
            return None
        count, start = len(line.numbers), self._field or 0
        if self._label is not None:
            if (labelled := line.field_of(self._label)) is None:
                self.complaint = f"no number is labelled {self._label!r}: correct sensor.label"
                return None
            start = labelled
        elif self._field is None and count > (self._width or count):
            self.complaint = f"its lines hold {count} numbers: choose with sensor.field or sensor.label"
            return None
        if max(start + (self._width or 1), (self._named or 0) + 1) > count:
            self.complaint = (
                f"its lines hold only {count} number{'s' * (count > 1)}: correct sensor.field, "
                "sensor.counter, sensor.time or sensor.iq (fields count from 0)"
            )
            return None
        return slice(start, start + (self._width or count))
