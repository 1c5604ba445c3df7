"""The stretches of the gateway's clock. Each date in the log names the one that gave it."""

import sqlite3
from typing import Any, NamedTuple

PRESENT = "(SELECT coalesce(max(id), 0) FROM stretches WHERE boot NOT NULL)"
DOUBTED = "(SELECT id FROM stretches WHERE doubt NOT NULL)"


class Stretch(NamedTuple):
    """The schema explains the fields."""

    id: int
    boot: str | None
    origin: float
    lead: float
    chain: int
    ahead: float
    since: float
    until: float | None
    sure: str | None
    doubt: str | None
    heir: int | None
    error: float


def read_stretches(db: sqlite3.Connection, where: str, *values: object) -> list[Stretch]:
    """Oldest first."""
    query = f"SELECT {', '.join(Stretch._fields)} FROM stretches WHERE {where} ORDER BY id"
    return [Stretch._make(row) for row in db.execute(query, values)]


def present_stretch(db: sqlite3.Connection) -> Stretch | None:
    return next(iter(read_stretches(db, f"id = {PRESENT} AND boot NOT NULL")), None)


def add_stretch(db: sqlite3.Connection, **columns: Any) -> int:
    query = f"INSERT INTO stretches ({', '.join(columns)}) VALUES ({', '.join('?' * len(columns))})"
    return db.execute(query, tuple(columns.values())).lastrowid or 0


def copy_readings(source: sqlite3.Connection, db: sqlite3.Connection) -> None:
    """Another log's readings of the nodes' clocks. Its stretches mean nothing here, but its doubt does."""
    rows = source.execute(f"SELECT node, boot, monotonic, utc, stretch IN {DOUBTED} FROM clocks").fetchall()
    doubted = add_stretch(db, chain=-1, doubt="was in doubt in another log") if any(r[4] for r in rows) else 0
    db.executemany(f"INSERT OR IGNORE INTO clocks VALUES (?, ?, ?, ?, ? * {doubted})", rows)


def clock_problems(db: sqlite3.Connection) -> list[str]:
    stretch = present_stretch(db)
    if stretch is None or stretch.doubt is None:
        return []
    return [
        f"The gateway's clock {stretch.doubt}, so frames are marked utc_estimated and none is deleted: "
        "give it NTP, or make sure that its date is right and run `copursuit log redate`."
    ]
