"""Deletes what is older than `log.keep_days`.

Only days on which something was logged count. So a clock that jumps a year ahead, or a network that was off
for a month, costs one day of data and not all of it. What a doubted clock has dated is never deleted.
"""

import math
import sqlite3

from gateway.store.stretches import DOUBTED

_DAY_S = 86400
_FRAMES_AT_ONCE = 500
_MINUTES_OUTLIVE_S = 31 * _DAY_S
"""How much longer than frames the tracks' summaries by minute stay. Those by hour are never deleted."""
_IN_DOUBT = f"EXISTS (SELECT 1 FROM results WHERE run = t.run AND frame = t.frame AND +stretch IN {DOUBTED})"
STANDING_EVENTS = (
    "SELECT max(id) FROM events WHERE frame NOT NULL"
    " GROUP BY run, alarm, track, iif(track, NULL, atom), iif(track, NULL, node)"
)
"""The latest word on each track, atom and node: it says what the state is now."""


def prune(db: sqlite3.Connection, keep_days: int, now: float) -> bool:
    """Delete a little, so that logging is not held up. Returns whether there may be more."""
    cutoff = _cutoff(db, keep_days, now)
    if cutoff is None:
        return False
    old = db.execute(
        f"SELECT run, frame FROM frames AS t WHERE utc < ? AND NOT (utc_estimated AND {_IN_DOUBT}) LIMIT ?",
        (cutoff, _FRAMES_AT_ONCE),
    ).fetchall()
    for table in ("results", "frames", "unsettled", "sightings"):
        db.executemany(f"DELETE FROM {table} WHERE run = ? AND frame = ?", old)
    db.execute(f"DELETE FROM captures WHERE utc < ? AND stretch NOT IN {DOUBTED}", (cutoff,))
    if len(old) == _FRAMES_AT_ONCE:
        return True
    if _prune_minutes(db, cutoff - _MINUTES_OUTLIVE_S):
        return True
    spared = f"id IN ({STANDING_EVENTS}) OR stretch IN {DOUBTED} OR {_IN_DOUBT}"
    db.execute(f"DELETE FROM events AS t WHERE utc < ? AND NOT ({spared})", (cutoff,))
    return False


def _prune_minutes(db: sqlite3.Connection, cutoff: float) -> bool:
    """The oldest hour of each run, whole, so that a reader finds all of an hour's minutes or none."""
    query = "SELECT id, (SELECT min(start) FROM track_summaries WHERE run = id AND span = 60) FROM runs"
    old = [(run, start) for run, start in db.execute(query) if start is not None and start < cutoff]
    query = "DELETE FROM track_summaries WHERE run = ? AND span = 60 AND start < ?"
    db.executemany(query, [(run, start - start % 3600 + 3600) for run, start in old])
    return bool(old)


def _cutoff(db: sqlite3.Connection, keep_days: int, now: float) -> float | None:
    """Keeps at least as many past days as lie ahead: under a clock that went back, the newest look oldest."""
    query = "SELECT max(utc) FROM frames WHERE utc < ?"
    day, ahead, kept = math.inf, 0, 0
    while (newest := db.execute(query, (day,)).fetchone()[0]) is not None:
        day = float(newest - newest % _DAY_S)
        ahead += day > now
        kept += day + _DAY_S <= now
        if kept >= max(keep_days, ahead):
            return day
    return None
