"""A run's tracks as the page draws them. They come from the summaries, which outlive the frames."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from gateway.findings.frame import iso_utc
from gateway.store.reader import LogReader, Run
from gateway.store.selection import Period
from gateway.store.timeline import MAX_COLUMNS
from gateway.store.tracks import Moment, TrackReader
from gateway.views.page.documents import Document
from gateway.views.tones import tones_json

MAX_TRACKS = 100
_MAX_AMPLITUDES = 200_000
"""Of all tracks at all nodes. Beyond it the steps get longer."""
_FEWEST_STEPS = 24


class _Mark(NamedTuple):
    frame: int
    utc: float


def tracks_document(log: LogReader, run: Run, first: int, last: int) -> Document:
    reader = TrackReader(log, run)
    nothing = dict.fromkeys(("extent", "first", "last", "since", "until", "step")) | {"tracks": [], "more": 0}
    if (span := reader.span()) is None:
        return nothing
    extent = [mark.frame for mark in _ends(log, run, span)]
    first, last = max(first, extent[0]), min(last, extent[1])
    if first > last:
        return nothing | {"extent": extent}
    start, end = (_Mark(frame, _utc_of(log, run, span, frame)) for frame in (first, last))
    frame_s = (end.utc - start.utc) / (last - first) if end.utc > start.utc else _pace(run)
    period = Period(
        span.since if first == extent[0] else start.utc - frame_s / 2,
        span.until if last == extent[1] else end.utc + frame_s / 2,
    )
    found = reader.tracks(period)
    kept = {track.track for track in sorted(found, key=lambda track: -track.frames)[:MAX_TRACKS]}
    steps = _MAX_AMPLITUDES // max(1, len(kept) * len(run.spec.nodes))
    series = reader.series(period, max(_FEWEST_STEPS, min(MAX_COLUMNS, steps)), kept)
    return {
        "extent": extent,
        "first": first,
        "last": last,
        "since": iso_utc(start.utc),
        "until": iso_utc(end.utc),
        "step": max(1, round(series.step / frame_s)),
        "tracks": [
            row | {"course": _course(series.tracks[row["track"]], start, frame_s)}
            for row in tones_json(found, run.id)
            if row["track"] in series.tracks
        ],
        "more": len(found) - len(kept),
    }


def _pace(run: Run) -> float:
    return run.spec.period or run.spec.basis.window / run.spec.rate


def _ends(log: LogReader, run: Run, span: Period) -> tuple[_Mark, _Mark]:
    """The run's first and last frame. Those that were pruned are counted at the run's pace."""
    query = "SELECT frame, utc FROM frames WHERE run = ? ORDER BY frame {} LIMIT 1"
    oldest, newest = (log.db.execute(query.format(way), (run.id,)).fetchone() for way in ("ASC", "DESC"))
    period = _pace(run)
    if not (oldest and newest):
        frames = round((span.until - span.since) / period)
        return _Mark(0, span.since), _Mark(frames - 1, span.until - period)
    pruned = min(oldest[0], max(0, round((oldest[1] - span.since) / period)))
    return _Mark(oldest[0] - pruned, span.since if pruned else oldest[1]), _Mark(*newest)


def _utc_of(log: LogReader, run: Run, span: Period, frame: int) -> float:
    query = "SELECT frame, utc FROM frames WHERE run = ? AND frame <= ? ORDER BY frame DESC LIMIT 1"
    row = log.db.execute(query, (run.id, frame)).fetchone()
    known = _Mark(*row) if row else _ends(log, run, span)[0]
    return known.utc + (frame - known.frame) * _pace(run)


def _course(moments: Sequence[Moment], start: _Mark, frame_s: float) -> Document:
    """A list for each figure, with an entry for each step in which the track was seen."""
    nodes = sorted({name for moment in moments for name in moment.amplitudes})
    return {
        "frame": [round(start.frame + (moment.utc - start.utc) / frame_s, 1) for moment in moments],
        **{key: _short((getattr(m, key) for m in moments), 8) for key in ("hz", "low_hz", "high_hz")},
        **{key: _short((getattr(m, key) for m in moments), 4) for key in ("presence", "amplitude")},
        "amplitudes": {name: _short((m.amplitudes.get(name) for m in moments), 4) for name in nodes},
    }


def _short(values: Iterable[float | None], digits: int) -> list[float | None]:
    return [value and float(f"{value:.{digits}g}") for value in values]
