"""UTC for results, from the nodes' monotonic clocks. A node's wall clock is never asked."""

import sqlite3
from typing import NamedTuple

from gateway.store.stretches import DOUBTED, PRESENT

_KEEP_EVERY_S = 600.0
_MAX_DRIFT = 5e-4
"""No crystal is further off than this. A larger difference is a step in the gateway's own clock."""


class Reading(NamedTuple):
    boot: str
    theirs: float
    ours: float
    """The gateway's monotonic clock at that moment."""


class Converter(NamedTuple):
    """From one boot's monotonic clock to UTC."""

    theirs: float = 0.0
    utc: float | None = None
    slope: float = 1.0
    stretch: int | None = None
    """Of the gateway's clock, when it took the reading that this rests on."""

    def __call__(self, monotonic: float) -> float | None:
        utc = -1 if self.utc is None else self.utc + (monotonic - self.theirs) * self.slope
        return utc if 0 <= utc < 2**35 else None


class Dating:
    """Reads each node's clock against the gateway's whenever the node sends it.

    Readings are stored now and then. A result that was spooled between two of them is dated by interpolation,
    since a crystal gains or loses a minute or two in three weeks.
    """

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db
        self.latest: dict[str, Reading] = {}

    def read(self, node: str, boot: str, theirs: float, ours: float) -> None:
        if (last := self.latest.get(node)) and last[0] == boot and theirs >= last[1]:
            # Delay on the way only ever makes `ours` late, so believe the earliest that drift allows.
            ours = min(ours, last[2] + (theirs - last[1]) * (1 + _MAX_DRIFT))
        self.latest[node] = Reading(boot, theirs, ours)

    def save(self, to_utc: float) -> None:
        """`to_utc` is the gateway's UTC less its monotonic clock."""
        self._db.executemany(
            f"INSERT OR IGNORE INTO clocks SELECT ?1, ?2, ?3, ?4, {PRESENT} WHERE NOT EXISTS"
            " (SELECT 1 FROM clocks WHERE node = ?1 AND boot = ?2 AND monotonic > ?3 - ?5)",
            [
                (node, boot, theirs, ours + to_utc, _KEEP_EVERY_S)
                for node, (boot, theirs, ours) in self.latest.items()
            ],
        )

    def converter(self, node: str, boot: str, around: float, to_utc: float) -> Converter:
        """For times near `around`."""
        select = (
            f"SELECT monotonic, utc, stretch, stretch IN {DOUBTED} FROM clocks"
            " WHERE node = ? AND boot = ? AND monotonic"
        )
        key = node, boot, around
        before = self._db.execute(f"{select} <= ? ORDER BY monotonic DESC LIMIT 1", key).fetchone()
        after = self._db.execute(f"{select} > ? ORDER BY monotonic LIMIT 1", key).fetchone()
        if after is None and (latest := self.latest.get(node)) and latest.boot == boot:
            present = self._db.execute(f"SELECT {PRESENT}, {PRESENT} IN {DOUBTED}").fetchone()
            after = latest.theirs, latest.ours + to_utc, *present
        if not (before or after):
            return Converter()
        (theirs, utc, stretch, _), slope = after or before, 1.0
        # A doubted clock's error is to be taken out whole, so none of it may pass for drift.
        if before and after and after[0] > before[0] and (before[2] == after[2] or not before[3] + after[3]):
            measured = (after[1] - before[1]) / (after[0] - before[0])
            slope = measured if abs(measured - 1) < _MAX_DRIFT else 1.0
        return Converter(theirs, utc, slope, stretch)
