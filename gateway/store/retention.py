"""Deletes what is older than `log.keep_days`.

Only days on which something was logged count. So a clock that jumps a year ahead, or a network that was off
for a month, costs one day of data and not all of it.
"""

import math
import sqlite3

_DAY_S = 86400
_FRAMES_AT_ONCE = 500


def prune(db: sqlite3.Connection, keep_days: int, now: float) -> bool:
    """Delete a little, so that logging is not held up. Returns whether there may be more."""
    cutoff = _cutoff(db, keep_days, now)
    if cutoff is None:
        return False
    old = db.execute(
        "SELECT run, frame FROM frames WHERE utc < ? LIMIT ?", (cutoff, _FRAMES_AT_ONCE)
    ).fetchall()
    for table in ("results", "frames", "unsettled"):
        db.executemany(f"DELETE FROM {table} WHERE run = ? AND frame = ?", old)
    if len(old) == _FRAMES_AT_ONCE:
        return True
    # The latest word on each atom and node stays: it says what the state is now.
    db.execute(
        "DELETE FROM events WHERE utc < ? AND id NOT IN"
        " (SELECT max(id) FROM events WHERE frame NOT NULL GROUP BY run, atom, node)",
        (cutoff,),
    )
    return False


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
