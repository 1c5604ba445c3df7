"""Any stretch of a run, summed up into as many columns as a chart can show."""

import math
from typing import Any, NamedTuple

import numpy as np
from pydantic_core import from_json

from gateway.store.reader import LogReader, Run

MAX_COLUMNS = 400
_SPARE_ATOMS = 32
"""A column names K atoms and up to this many more: in noise, every atom turns up sooner or later."""

_FRAMES = "SELECT * FROM frames WHERE run = ? AND frame BETWEEN ? AND ? ORDER BY frame"
# SQLite joins a column's lists into one, which is parsed at once. Fetching row by row would crawl beside
# other threads, since each row gives up the interpreter's lock.
_COLUMN = f"""
    SELECT min(frame), utc, count(*), avg(agreement), avg(rounds), avg(bytes),
           group_concat(nullif(support, '[]')), group_concat(nullif(amplitudes, '[]')),
           group_concat('[' || frame || ',' || nullif(warnings, '[]') || ']')
    FROM ({_FRAMES} LIMIT ?)
"""


class ChartColumn(NamedTuple):
    frame: int
    """The first that it holds."""
    utc: float
    frames: int
    warned: int
    """How many of its frames have warnings."""
    agreement: float
    rounds: float
    bytes: float
    """Like the last two, the mean over its frames."""
    atoms: list[tuple[int, float, float]]
    """Each with the share of the frames that hold it, and its mean amplitude in those."""


class WarningCount(NamedTuple):
    """One code of warning."""

    code: str
    frames: int
    last_frame: int
    last_text: str


class Timeline(NamedTuple):
    step: int
    """Frames from one column to the next."""
    sampled: bool
    """Some column left frames unread."""
    columns: list[ChartColumn]
    warnings: list[WarningCount]


def frame_span(log: LogReader, run: Run) -> tuple[int, int] | None:
    """The first and the last frame that the log holds of a run."""
    ends = ", ".join(f"(SELECT {end}(frame) FROM frames WHERE run = :run)" for end in ("min", "max"))
    first, last = log.db.execute(f"SELECT {ends}", {"run": run.id}).fetchone()
    return None if first is None else (first, last)


def step_for(first: int, last: int) -> int:
    """Columns begin at multiples of it, so that they keep their content while a run grows."""
    step = max(1, math.ceil((last - first + 1) / MAX_COLUMNS))
    fits = last // step - first // step < MAX_COLUMNS
    return step if fits else math.ceil((last - first) / (MAX_COLUMNS - 1))


def read_timeline(log: LogReader, run: Run, first: int, last: int, budget: int | None = None) -> Timeline:
    """With a `budget` of atoms to read, each column reads only as many of its first frames as that allows.

    Each column is a query of its own, so that no long read keeps the gateway from folding its WAL.
    """
    step, k = step_for(first, last), run.spec.tuning.k
    most = step if budget is None else max(1, budget // (MAX_COLUMNS * max(k, 4)))
    columns, sampled = [], False
    counts: dict[str, WarningCount] = {}
    for start in range(first - first % step, last + 1, step):
        values = run.id, max(start, first), min(start + step - 1, last), most
        frame, utc, frames, *means, atoms, amplitudes, warnings = log.db.execute(_COLUMN, values).fetchone()
        if not frames:
            continue
        if most < step and not sampled:
            sampled = log.db.execute(f"{_FRAMES} LIMIT 1 OFFSET ?", values).fetchone() is not None
        warned = from_json(f"[{warnings or ''}]")
        _count_warnings(warned, counts)
        agreement, rounds, size = (round(mean, 4) for mean in means)
        held = _held(_flat(atoms), _flat(amplitudes), frames, k + _SPARE_ATOMS)
        columns.append(ChartColumn(frame, utc, frames, len(warned), agreement, rounds, size, held))
    return Timeline(step, sampled, columns, sorted(counts.values(), key=lambda each: -each.frames))


def _flat(lists: str | None) -> list[Any]:
    """From "[1,2],[3]" to [1, 2, 3]."""
    return from_json(lists.replace("],[", ",")) if lists else []


def _count_warnings(warned: list[tuple[int, list[str]]], counts: dict[str, WarningCount]) -> None:
    for frame, texts in warned:
        for code, text in {text.partition(":")[0]: text for text in texts}.items():
            counts[code] = WarningCount(code, counts[code].frames + 1 if code in counts else 1, frame, text)


def _held(
    found: list[int], amplitudes: list[float], frames: int, most: int
) -> list[tuple[int, float, float]]:
    """The `most` atoms that add up to the greatest amplitude."""
    every = np.fromiter(found, np.intp, len(found))
    atoms, held = np.unique(every, return_counts=True)
    places = np.searchsorted(atoms, every)
    means = np.bincount(places, np.fromiter(amplitudes, float, len(found)) / held[places])
    shares = held / frames
    kept = np.sort(np.argsort(-means * shares, kind="stable")[:most])
    return [(int(atoms[at]), _short(shares[at]), _short(means[at])) for at in kept]


def _short(value: float) -> float:
    return float(f"{value:.4g}")
