"""Tracks over time, as CSV or JSON Lines: a row for each track in each frame, minute or hour."""

import codecs
import csv
import json
from collections.abc import Iterator, Sequence
from typing import IO, Any

from gateway.findings.frame import iso_utc
from gateway.store.export.text import inert
from gateway.store.selection import Period
from gateway.store.track_rows import HOUR, MINUTE
from gateway.store.tracks import Moment, TrackReader

_STEPS = {"frame": 0, "minute": MINUTE, "hour": HOUR}


def write_tracks(file: IO[bytes], form: str, readers: Sequence[TrackReader], period: Period, by: str) -> None:
    """In CSV each node's amplitude has a column."""
    rows = (row for reader in readers for row in _rows(reader, period, _STEPS[by]))
    if form == "jsonl":
        file.writelines(f"{json.dumps(row)}\n".encode() for row in rows)
        return
    nodes = dict.fromkeys(name for reader in readers for name in reader.run.spec.nodes)
    writer = csv.writer(codecs.getwriter("utf-8")(file), lineterminator="\n")
    writer.writerow(["run", "track", *Moment._fields[:-1], *(inert(f"amplitude_{name}") for name in nodes)])
    for row in rows:
        amplitudes = row.pop("amplitudes")
        writer.writerow([*row.values(), *map(amplitudes.get, nodes)])


def _rows(reader: TrackReader, period: Period, span: int) -> Iterator[dict[str, Any]]:
    for track, moment in reader.moments(period, span):
        yield {"run": reader.run.id, "track": track, **moment._asdict(), "utc": iso_utc(moment.utc)}
