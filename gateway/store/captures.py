"""Raw windows in the log. The oldest captures make room for the newest."""

import json
import sqlite3
from typing import NamedTuple

from gateway.store.reader import LogReader
from gateway.store.stretches import PRESENT
from node_agent.errors import InputError
from node_agent.protocol.capture import Window

MAX_CAPTURES = 200
MAX_BYTES = 256 << 20
_BYTES = "length(samples) + length(times)"


class Taken(NamedTuple):
    window: Window
    utc: float
    """When it began."""


class Listed(NamedTuple):
    number: int
    request: str
    utc: float
    reason: str
    run: int | None
    frame: int
    nodes: list[str]


def store_window(db: sqlite3.Connection, request: str, reason: str, node: str, taken: Taken) -> None:
    """Call it inside a transaction."""
    (number,) = db.execute(
        "SELECT coalesce((SELECT capture FROM captures WHERE request = ?), max(capture) + 1, 1)"
        " FROM captures",
        (request,),
    ).fetchone()
    window = taken.window._replace(flags=json.dumps(taken.window.flags))  # type: ignore[arg-type]
    db.execute(
        "INSERT OR IGNORE INTO captures VALUES"
        f" (?, ?, ?, ?, ?, (SELECT id FROM runs WHERE token = ?), ?, ?, ?, ?, ?, ?, ?, {PRESENT})",
        (number, node, request, reason, taken.utc, *window),
    )
    total = 0
    query = f"SELECT capture, sum({_BYTES}) FROM captures GROUP BY capture ORDER BY capture DESC"
    for count, (capture, size) in enumerate(db.execute(query).fetchall()):
        total += size
        if count >= MAX_CAPTURES or total > MAX_BYTES:
            db.execute("DELETE FROM captures WHERE capture <= ?", (capture,))
            break


def list_captures(log: LogReader) -> list[Listed]:
    """Oldest first. The time, the run and the frame are those of a capture's earliest window."""
    rows = log.db.execute(
        "SELECT capture, request, min(utc), reason, run, frame, json_group_array(node)"
        " FROM captures GROUP BY capture ORDER BY capture"
    )
    return [Listed._make((*row[:-1], sorted(json.loads(row[-1])))) for row in rows]


def read_capture(log: LogReader, number: int) -> dict[str, Taken]:
    """By node, in the network's order."""
    rows = log.db.execute(
        "SELECT node, utc, coalesce(token, ''), frame, rate, pace, flags, complex, samples, times"
        " FROM captures LEFT JOIN runs ON runs.id = run WHERE capture = ? ORDER BY node",
        (max(0, min(number, 2**62)),),
    )
    found = {
        node: Taken(Window(run, frame, rate, pace, tuple(json.loads(flags)), bool(is_complex), *data), utc)
        for node, utc, run, frame, rate, pace, flags, is_complex, *data in rows
    }
    if not found:
        raise InputError(
            f"{log.path} holds no capture {number}: `copursuit capture --list` shows what it has."
        )
    run = log.run_with_token(next(iter(found.values())).window.run)
    return {node: found[node] for node in (run.spec.nodes if run else ()) if node in found} | found
