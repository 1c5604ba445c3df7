"""The rows of `sightings` and `track_summaries`."""

import sqlite3
from collections.abc import Iterable, Sequence
from dataclasses import fields
from operator import attrgetter
from typing import Any

from pydantic_core import from_json, to_json

from gateway.findings.frame import Frame
from gateway.findings.sightings import Sighting
from gateway.findings.sums import ALL_FRAMES, Sums, sums_in, totals
from gateway.findings.watch import has_tracks
from gateway.store.reader import Run

MINUTE, HOUR = 60, 3600
_NAMES = [field.name for field in fields(Sums)]
SUMS_COLUMNS, SIGHTING_COLUMNS = ", ".join(_NAMES), ", ".join(Sighting._fields)
_numbers = attrgetter(*_NAMES[:-1])

_SIGHT = f"INSERT OR IGNORE INTO sightings (run, on_trial, {SIGHTING_COLUMNS}) VALUES (?{', ?' * 8})"
_FIND = f"SELECT {SUMS_COLUMNS} FROM track_summaries WHERE run = ? AND span = ? AND start = ? AND track = ?"
_KEEP = f"""
    INSERT OR REPLACE INTO track_summaries (run, span, start, track, {SUMS_COLUMNS})
    VALUES (?, ?, ?, ?{", ?" * len(_NAMES)})
"""


def add_tracks(db: sqlite3.Connection, run: Run, frames: Sequence[Frame]) -> None:
    if not has_tracks(run.spec.setting):
        return
    for frame in frames:
        rows = [
            (run.id, seen.frame < frame.number, *seen[:4], _by_node(seen), seen.node, seen.track)
            for seen in frame.sightings
        ]
        db.executemany(_SIGHT, rows)
    seen_in = [row for frame in frames for row in sums_in(frame, run.spec.period)]
    minutes = totals(((int(sums.utc // MINUTE) * MINUTE, track), sums) for track, sums in seen_in)
    hours = totals(((start - start % HOUR, track), sums) for (start, track), sums in minutes.items())
    for span, summaries in ((MINUTE, minutes), (HOUR, hours)):
        for (start, track), sums in summaries.items():
            add_summary(db, (run.id, span, start, track), sums)


def is_summed(db: sqlite3.Connection, run: Run, utc: float) -> bool:
    """The frames of the first release are not, nor those of a run without tracks."""
    return db.execute(_FIND, (run.id, MINUTE, utc // MINUTE * MINUTE, ALL_FRAMES)).fetchone() is not None


def sum_again(db: sqlite3.Connection, run: Run, dates: Iterable[float]) -> None:
    """The minutes and hours around these dates, since frames have come into them or left them."""
    minutes = {int(utc // MINUTE) * MINUTE for utc in dates}
    for span, starts, rows_in in (
        (MINUTE, minutes, _seen_in),
        (HOUR, {start - start % HOUR for start in minutes}, _minutes_in),
    ):
        for start in starts:
            key = run.id, span, start
            db.execute("DELETE FROM track_summaries WHERE run = ? AND span = ? AND start = ?", key)
            for track, sums in totals(rows_in(db, run, start)).items():
                add_summary(db, (*key, track), sums)


def _seen_in(db: sqlite3.Connection, run: Run, minute: int) -> Iterable[tuple[int, Sums]]:
    frames = "SELECT frame, utc FROM frames WHERE +run = ? AND utc >= ? AND utc < ?"
    sightings = f"SELECT {SIGHTING_COLUMNS} FROM sightings WHERE run = ? AND frame = ?"
    for frame, utc in db.execute(frames, (run.id, minute, minute + MINUTE)).fetchall():
        yield ALL_FRAMES, Sums.of(Sighting(frame, 0.0, 0.0, 0.0, {}), utc)
        for seen in map(sighting_from, db.execute(sightings, (run.id, frame))):
            yield seen.track, Sums.of(seen, utc)


def _minutes_in(db: sqlite3.Connection, run: Run, hour: int) -> Iterable[tuple[int, Sums]]:
    where = "run = ? AND span = ? AND start >= ? AND start < ?"
    query = f"SELECT track, {SUMS_COLUMNS} FROM track_summaries WHERE {where}"
    return [(row[0], sums_from(row[1:])) for row in db.execute(query, (run.id, MINUTE, hour, hour + HOUR))]


def add_summary(db: sqlite3.Connection, key: tuple[int, int, int, int], more: Sums) -> None:
    """`key` is the run, the span, its start and the track."""
    row = db.execute(_FIND, key).fetchone()
    sums = sums_from(row) if row else Sums()
    sums.add(more)
    db.execute(_KEEP, (*key, *_numbers(sums), to_json(sums.nodes).decode()))


def sums_from(row: Sequence[Any]) -> Sums:
    values: list[Any] = [*row[:-1], from_json(row[-1])]
    return Sums(*values)


def sighting_from(row: Sequence[Any]) -> Sighting:
    return Sighting._make([*row[:4], from_json(row[4]), *row[5:]])


def read_sightings(db: sqlite3.Connection, run: Run, frame: int) -> list[Sighting]:
    """Those that were known when the frame was published."""
    query = f"SELECT {SIGHTING_COLUMNS} FROM sightings WHERE run = ? AND frame = ? AND NOT on_trial"
    return sorted(map(sighting_from, db.execute(query, (run.id, frame))), key=attrgetter("hz"))


def _by_node(seen: Sighting) -> str:
    return to_json(seen.amplitudes).decode()
