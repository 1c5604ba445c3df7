"""Corrects the dates that a stretch of the gateway's clock gave, wherever the log holds them.

A correction is first written down, and then carried out a few frames at a time. So it does not hold up
logging, and whoever writes the log next finishes one that was cut short.
"""

import sqlite3
import time
from itertools import groupby

from gateway.store.alarms import redate_alarms
from gateway.store.reader import Run
from gateway.store.stretches import DOUBTED, add_stretch, read_stretches
from gateway.store.track_rows import is_summed, sum_again
from gateway.store.writer import LogWriter
from node_agent.errors import InputError

_RESULTS_AT_ONCE = 2000
_DATES = (
    ("clocks", "utc", "stretch"),
    ("events", "utc", "stretch"),
    ("captures", "utc", "stretch"),
    ("runs", "started_utc", "started_stretch"),
    ("runs", "ended_utc", "ended_stretch"),
)
"""Those that are few enough to move at once."""
_LAST_DATE = 2**35


def correct(db: sqlite3.Connection, stretch: int, error: float, heir: int) -> None:
    """With `error` added, that stretch's dates count as the `heir`'s."""
    db.execute("UPDATE stretches SET heir = ?, error = ? WHERE id = ?", (heir, error, stretch))
    for table, utc, tag in _DATES:
        db.execute(f"UPDATE {table} SET {utc} = {utc} + ?, {tag} = ? WHERE {tag} = ?", (error, heir, stretch))


def correct_frames(db: sqlite3.Connection, run: Run, first: int, last: int, error: float) -> tuple[int, int]:
    """On the operator's word: these frames, and what the same clock dated meanwhile. Returns their ends."""
    chosen = f"run = {run.id} AND frame BETWEEN {first} AND {last}"
    query = f"SELECT min(frame), max(frame), min(utc), max(utc) FROM frames WHERE {chosen}"
    first, last, since, until = db.execute(query).fetchone()
    if since is None:
        raise InputError(f"Run {run.id} has no such frames: `copursuit runs` shows what it has.")
    if not 0 <= since + error <= until + error < _LAST_DATE:
        raise InputError("That would date frames before 1970 or after 3058: correct --by.")
    query = "SELECT coalesce(max(frame < ?2), 0), coalesce(max(frame > ?3), 0) FROM frames WHERE run = ?1"
    earlier, later = db.execute(query, (run.id, first, last)).fetchone()
    clocks = ", ".join(str(n) for (n,) in db.execute(f"SELECT DISTINCT stretch FROM results WHERE {chosen}"))
    stretch, until = add_stretch(db, chain=-1), until + 2 * run.spec.period
    if not earlier:
        since = min(since, run.started_utc)
        db.execute("UPDATE runs SET started_stretch = ? WHERE id = ?", (stretch, run.id))
    if not later:
        until = max(until, run.ended_utc or until)
        db.execute("UPDATE runs SET ended_stretch = ? WHERE id = ?", (stretch, run.id))
    meanwhile = f"stretch IN ({clocks}) AND utc BETWEEN {since} AND {until}"
    for table, where in (
        ("results", chosen),
        ("captures", chosen),
        ("events", f"run = {run.id} AND frame IS NULL AND {meanwhile}"),
        ("clocks", meanwhile),
    ):
        db.execute(f"UPDATE {table} SET stretch = ? WHERE {where}", (stretch,))
    correct(db, stretch, error, 0)
    return first, last


def still_doubted(db: sqlite3.Connection) -> list[tuple[int, int, int]]:
    """The run, the first and the last frame of each stretch that is in doubt."""
    where = f"stretch IN {DOUBTED} AND stretch > 0"
    query = f"SELECT run, min(frame), max(frame) FROM results WHERE {where} GROUP BY stretch, run"
    return db.execute(query).fetchall()


def finish_redating(log: LogWriter) -> int:
    """In transactions of its own. Returns how many frames it has dated again."""
    total = 0
    while True:
        began = time.monotonic()
        with log.transaction():
            count = redate_some(log)
        if count is None:
            return total
        total += count
        time.sleep(time.monotonic() - began)  # SQLite's lock is not fair, and a gateway needs its turn.


def redate_some(log: LogWriter) -> int | None:
    """Returns how many frames it has dated again, or None if no correction is under way."""
    db = log.db
    if not (pending := read_stretches(db, "heir NOT NULL")):
        return None
    stretch = pending[0]  # An heir is younger, so its own correction comes after this one.
    query = "SELECT run, frame FROM results WHERE stretch = ? AND stretch > 0 ORDER BY run, frame LIMIT ?"
    frames = list(dict.fromkeys(db.execute(query, (stretch.id, _RESULTS_AT_ONCE))))
    if not frames:
        db.execute("DELETE FROM stretches WHERE id = ?", (stretch.id,))
    db.executemany(
        "UPDATE results SET utc = utc + ?, stretch = ? WHERE +stretch = ? AND run = ? AND frame = ?",
        [(stretch.error, stretch.heir, stretch.id, *key) for key in frames],
    )
    for number, keys in groupby(frames, lambda key: key[0]):
        _redate_frames(log, log.run(number), [frame for _, frame in keys])
    return len(frames)


def _redate_frames(log: LogWriter, run: Run, frames: list[int]) -> None:
    db, dates = log.db, {}
    touched: list[float] = []
    where = "WHERE run = ? AND frame = ?"
    for frame in frames:
        key = run.id, frame
        if old := db.execute(f"SELECT utc FROM frames {where}", key).fetchone():
            utc, estimated = log.utc_of(run, frame)
            db.execute(f"UPDATE frames SET utc = ?, utc_estimated = ? {where}", (utc, estimated, *key))
            db.execute(f"UPDATE events SET utc = ? {where}", (utc, *key))
            dates[frame] = utc
            if utc != old[0] and is_summed(db, run, old[0]):
                touched += old[0], utc
    redate_alarms(db, run, dates)
    sum_again(db, run, touched)
