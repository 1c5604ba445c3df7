"""`open_log`: a gateway's log in the words of `copursuit runs` and `copursuit export`."""

import io
import json
import math
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import UTC, datetime
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Literal, Self, TypedDict, Unpack

import numpy as np

from copursuit.keywords import names_of, refuse_unknown
from copursuit.records import Record, record_from
from gateway.findings.frame import iso_utc
from gateway.store.database import explain
from gateway.store.export.arrays import Variables
from gateway.store.export.contents import Contents, chosen_nodes
from gateway.store.export.npz import write_npz
from gateway.store.export.text import write_jsonl
from gateway.store.provenance import provenance
from gateway.store.reader import LogReader, Run
from gateway.store.selection import (
    Detail,
    Logged,
    Period,
    period_of,
    read_frames,
    require_recorded,
    select,
    stretch_of,
)
from gateway.store.tracks import TrackReader
from gateway.views.tones import tones_json
from node_agent.errors import InputError
from node_agent.pursuit.tuning import whole

Runs = int | Record | Sequence[int] | Literal["all"] | None
Moment = datetime | str | float | None


class Part(TypedDict, total=False):
    """Which part of a run is wanted, and in what detail."""

    since: Moment
    until: Moment
    nodes: str | Sequence[str] | None
    rounds: bool
    measurements: bool


class Log:
    """`run` is a number, one of `runs()`, a list of numbers or "all". None is the last; with a time, all."""

    def __init__(self, reader: LogReader) -> None:
        self._reader = reader

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._reader.close()

    def runs(self) -> list[Record]:
        """The lines of `copursuit runs --json`."""
        with self._reading() as log:
            found = [provenance(log, run, stretch_of(log, run, Period())) for run in log.runs()]
        return [record_from(json.dumps(run)) for run in found]

    def frames(self, run: Runs = None, **part: Unpack[Part]) -> Iterator[Record]:
        """The lines of a JSON Lines export, each read when it is asked for."""
        return self._lines(self._contents(run, part))

    def results(self, run: Runs = None, **part: Unpack[Part]) -> Iterator[Record]:
        """The `nodes` of each frame one by one, with their `run`, `frame` and `node`."""
        return (
            Record(run=frame.run, frame=frame.frame, node=name, **result)
            for frame in self.frames(run, **part)
            for name, result in frame.nodes.items()
        )

    def arrays(self, run: Runs = None, **part: Unpack[Part]) -> Record:
        """The variables of an NPZ export, in memory."""
        contents = self._contents(run, part, may_be_empty=False)
        with self._reading():
            variables = Variables(contents, io.BytesIO)
            variables.fill(_logged(contents))
            write_npz(file := io.BytesIO(), variables)
        file.seek(0)
        with np.load(file) as arrays:
            return Record(arrays)

    def events(self, run: Runs = None, *, since: Moment = None, until: Moment = None) -> list[Record]:
        """What happened to the signal and to the nodes, in the order in which it was logged."""
        keys = ("run", "frame", "utc", "kind", "atom", "node", "text", "hz", "track", "alarm", "value")
        period = _period(since, until)
        query = f"SELECT {', '.join(keys)} FROM events WHERE run = ? AND utc >= ? AND utc < ? ORDER BY id"
        events = []
        with self._reading() as log:
            for each in self._runs(run, period):
                for row in log.db.execute(query, (each.id, *period)):
                    event = Record(zip(keys, row, strict=True))
                    event.utc = iso_utc(event.utc)
                    if event.hz is None and event.atom is not None:
                        event.hz = each.spec.hz(event.atom)
                    events.append(event)
        return events

    def tones(self, run: Runs = None, *, since: Moment = None, until: Moment = None) -> list[Record]:
        """The `tones` of `copursuit tones --json`."""
        period = _period(since, until)
        with self._reading() as log:
            found = [(TrackReader(log, each).tracks(period), each.id) for each in self._runs(run, period)]
        return [record_from(json.dumps(row)) for tracks in found for row in tones_json(*tracks)]

    @contextmanager
    def _reading(self) -> Iterator[LogReader]:
        try:
            yield self._reader
        except sqlite3.ProgrammingError as error:
            path = self._reader.path
            raise InputError(f"{path} is closed, or was opened in another thread: open it again.") from error
        except sqlite3.Error as error:
            raise explain(error, self._reader.path) from None

    def _runs(self, run: Runs, period: Period) -> list[Run]:
        if run is None:
            return self._reader.runs()[-1 if period == Period() else 0 :]
        if isinstance(run, str) and run == "all":
            return self._reader.runs()
        several = run if isinstance(run, Iterable) and not isinstance(run, Record | str) else [run]
        numbers = {whole(each.get("run") if isinstance(each, Record) else each, "run") for each in several}
        return [self._reader.run(number) for number in sorted(numbers)]

    def _contents(self, run: Runs, part: Part, *, may_be_empty: bool = True) -> Contents:
        refuse_unknown("A log", part, names_of(Part))
        period, nodes = _period(part.get("since"), part.get("until")), part.get("nodes")
        rounds, measurements = bool(part.get("rounds")), bool(part.get("measurements"))
        with self._reading() as log:
            runs = self._runs(run, period)
            stretches = [stretch for each in runs if (stretch := stretch_of(log, each, period))]
            if not stretches and may_be_empty:
                return Contents(log, [], Detail(()))
            stretches = stretches or select(log, runs, period)  # Which says why there are none.
        require_recorded([stretch.run for stretch in stretches], rounds=rounds, measurements=measurements)
        asked = (
            []
            if nodes is None
            else nodes
            if isinstance(nodes, Iterable) and not isinstance(nodes, str)
            else [nodes]
        )
        return Contents(
            log, stretches, Detail(chosen_nodes(stretches, list(map(str, asked))), rounds, measurements)
        )

    def _lines(self, contents: Contents) -> Iterator[Record]:
        with self._reading():
            for logged in _logged(contents):
                write_jsonl(line := io.BytesIO(), contents, [logged])
                yield record_from(line.getvalue())


def open_log(path: str | PathLike[str]) -> Log:
    """Open a log for reading, also while a gateway writes it. The log is not changed."""
    if not isinstance(path, str | PathLike):
        raise InputError(f"open_log was given {path!r}: give the path of a log.")
    return Log(LogReader(Path(path)))


def _logged(contents: Contents) -> Iterator[Logged]:
    for stretch in contents.stretches:
        yield from read_frames(contents.log, stretch, contents.detail)


def _period(since: Moment, until: Moment) -> Period:
    return period_of(_seconds(since, "since"), _seconds(until, "until"))


def _seconds(moment: Moment, name: str) -> float | None:
    if moment is None:
        return None
    if isinstance(moment, Real) and not math.isnan(moment):
        return float(moment)
    try:
        parsed = datetime.fromisoformat(str(moment))
    except ValueError:
        raise InputError(
            f"{name} is {moment!r}: give a datetime, a text such as 2026-03-04T10:30, or seconds since 1970."
        ) from None
    return (parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)).timestamp()
