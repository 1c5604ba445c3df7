"""Reads a log, also while a gateway writes it."""

import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pydantic_core import from_json

from gateway.findings.fields import RESULT
from gateway.findings.tones import with_tones
from gateway.findings.watch import Event
from gateway.network.run import RunSpec
from gateway.store.database import explain, open_database
from node_agent.errors import InputError
from node_agent.protocol.results import Result, RoundLog

EVENT_COLUMNS = ", ".join(Event._fields)


@dataclass(frozen=True)
class Run:
    id: int
    token: str
    spec: RunSpec
    version: str
    started_utc: float
    ended_utc: float | None


class LogReader:
    """As a context manager it also turns SQLite's errors into sentences."""

    def __init__(self, path: Path, connection: sqlite3.Connection | None = None) -> None:
        self.path = path
        self.db = connection or open_database(path, write=False)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, trace: object) -> None:
        self.close()
        if isinstance(error, sqlite3.Error) and not isinstance(error, sqlite3.ProgrammingError):
            raise explain(error, self.path) from None

    def close(self) -> None:
        self.db.close()

    def runs(self) -> list[Run]:
        return self._runs("ORDER BY id")

    def last_run(self) -> Run | None:
        return next(iter(self._runs("ORDER BY id DESC LIMIT 1")), None)

    def run(self, number: int | None = None) -> Run:
        """The run with this number, or else the last."""
        if number is None:
            run = self.last_run()
        else:
            run = next(iter(self._runs("WHERE id = ?", min(abs(number), 2**62) * (number > 0))), None)
        if run is None:
            which = "" if number is None else f" {number}"
            raise InputError(f"{self.path} holds no run{which}: `copursuit runs` lists what it has.")
        return run

    def run_with_token(self, token: str) -> Run | None:
        return next(iter(self._runs("WHERE token = ?", token)), None)

    def results(self, run: Run, frame: int, *, details: bool = False) -> dict[str, Result]:
        """By node, in the network's order. `details` adds the rounds and the measurements."""
        query = f"SELECT node, {result_columns(details, details)} FROM results WHERE run = ? AND frame = ?"
        found = {row[0]: result_from(run, frame, row[1:]) for row in self.db.execute(query, (run.id, frame))}
        return {name: found[name] for name in run.spec.nodes if name in found}

    def signal_events(self, run: Run) -> tuple[Event, ...]:
        query = f"SELECT {EVENT_COLUMNS} FROM events WHERE run = ? AND frame NOT NULL ORDER BY id"
        return tuple(Event(*row) for row in self.db.execute(query, (run.id,)))

    def dictionary(self, digest: str, offset: int = 0, size: int = -1) -> bytes:
        """A dictionary file, or a piece of it."""
        (row,) = self.db.execute("SELECT id FROM dictionaries WHERE sha256 = ?", (digest,)).fetchone()
        with self.db.blobopen("dictionaries", "data", row, readonly=True) as blob:
            blob.seek(min(offset, len(blob)))
            return blob.read(size)

    def _runs(self, clause: str, *values: object) -> list[Run]:
        query = f"SELECT id, token, spec, version, started_utc, ended_utc FROM runs {clause}"
        rows = self.db.execute(query, values)
        return [Run(number, token, RunSpec.from_json(spec), *rest) for number, token, spec, *rest in rows]


def result_columns(rounds: bool, measurements: bool) -> str:
    """What `result_from` takes."""
    recorded = "measurements, times" if measurements else "NULL, NULL"
    return f"{'log' if rounds else 'NULL'}, {recorded}, {RESULT.columns}"


def result_from(run: Run, frame: int, row: Sequence[Any]) -> Result:
    fields = RESULT.from_row(row[3:])
    if row[0]:
        fields["log"] = tuple(
            RoundLog(tuple(vote), tuple(estimate), residual, tuple(absent), *rest)
            for vote, estimate, residual, absent, *rest in from_json(row[0])
        )
    result = Result(run.token, frame, measurements=row[1] or b"", times=row[2] or b"", **fields)
    return with_tones(result, run.spec.setting)  # The first release stored none.
