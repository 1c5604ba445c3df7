"""A run's tracks: what they come to in a period, and each one's course through it."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import NamedTuple

from gateway.findings.frame import iso_utc
from gateway.findings.sums import ALL_FRAMES, Sums, totals
from gateway.findings.tracks import Track, presence_of, tracks_of
from gateway.findings.watch import has_tracks
from gateway.store.reader import LogReader, Run
from gateway.store.selection import Period, select
from gateway.store.track_rows import HOUR, MINUTE, SIGHTING_COLUMNS, SUMS_COLUMNS, sighting_from, sums_from
from gateway.store.untracked import untracked_sums
from node_agent.errors import InputError

_ALWAYS = Period()
_MOST_FRAMES = 5000
"""That are read one by one for a series."""
_UNPACED_S = 0.001
"""The least time that a frame takes in a run without a period."""
_Rows = Iterator[tuple[int, Sums]]


class Moment(NamedTuple):
    """A track in one step of a series. Its figures are means over the frames that show it."""

    utc: float
    hz: float
    low_hz: float
    high_hz: float
    presence: float
    amplitude: float
    amplitudes: dict[str, float]


class Series(NamedTuple):
    step: float
    """Seconds. A track has no moment for a step in which it was not seen."""
    tracks: dict[int, list[Moment]]


class TrackReader:
    """A period is widened to whole minutes, and to whole hours where retention has left only those."""

    def __init__(self, log: LogReader, run: Run) -> None:
        self._log, self._db, self.run = log, log.db, run
        self._frame_s = run.spec.period or _UNPACED_S
        query = "SELECT {} FROM track_summaries WHERE run = ? AND span = 3600 AND track = 0 ORDER BY start {}"
        self._summed = self._ends(query.format("first_utc", "ASC"), query.format("last_utc", "DESC"))
        query = "SELECT utc FROM frames WHERE run = ? ORDER BY frame {}"
        logged = self._ends(query.format("ASC"), query.format("DESC"))
        self._untracked = None
        """The time in which the first release wrote the log."""
        if logged and has_tracks(run.spec.setting):
            until = self._summed.since - self._frame_s / 2 if self._summed else logged.until
            self._untracked = Period(logged.since, until) if logged.since < until else None

    def span(self) -> Period | None:
        """From the first frame to the end of the last, also beyond `keep_days`."""
        parts = [part for part in (self._untracked, self._summed) if part]
        return Period(parts[0].since, parts[-1].until) if parts else None

    def title(self, period: Period) -> str:
        within = _overlap(period, self.span())
        assert within is not None
        return f"Run {self.run.id}, from {iso_utc(within.since)[:19]}Z to {iso_utc(within.until)[:19]}Z."

    def tracks(self, period: Period = _ALWAYS) -> list[Track]:
        """By frequency."""
        return tracks_of(totals([*self._older(period), *self._summaries(period, HOUR)]), self.run.spec)

    def series(
        self, period: Period = _ALWAYS, points: int = 400, tracks: Collection[int] | None = None
    ) -> Series:
        """Of those tracks or else all, each in at most `points` + 1 steps: of frames, minutes or hours."""
        frame_s = self._frame_s
        if not (within := _overlap(period, self.span())):
            return Series(frame_s, {})
        length, older = within.until - within.since, self._older(period)
        step, origin = length / max(points, 1), 0.0
        if step < MINUTE and self._has_frames(within) and (rows := [*older, *self._frames(within)]):
            step, origin = frame_s * math.ceil(step / frame_s - 1e-6), rows[0][1].utc - frame_s / 2
        else:
            # Steps of many minutes would read a row for every minute.
            span = HOUR if step > 5 * MINUTE else MINUTE
            step, rows = span * math.ceil(step / span), [*older, *self._summaries(within, span)]
        found: dict[int, list[Moment]] = {}
        wanted = [row for row in rows if tracks is None or row[0] in tracks or row[0] == ALL_FRAMES]
        for track, moment in _moments(wanted, step, origin):
            found.setdefault(track, []).append(moment)
        return Series(step, dict(sorted(found.items())))

    def moments(self, period: Period, span: int) -> Iterator[tuple[int, Moment]]:
        """Every minute or hour of every track in order of time, or with a `span` of 0 every frame."""
        yield from _moments(self._older(period), span)
        if within := _overlap(period, self._summed):
            for hour in self._hours(within):
                part = Period(max(hour, within.since), min(hour + HOUR, within.until))
                yield from _moments(self._summaries(part, span) if span else self._frames(part), span)

    def _hours(self, period: Period) -> list[int]:
        query = (
            "SELECT start FROM track_summaries WHERE run = ? AND span = 3600 AND track = 0"
            " AND start > ? - 3600 AND start < ? ORDER BY start"
        )
        return [start for (start,) in self._db.execute(query, (self.run.id, *period))]

    def _ends(self, *queries: str) -> Period | None:
        first, last = (self._db.execute(f"{query} LIMIT 1", (self.run.id,)).fetchone() for query in queries)
        return Period(first[0], last[0] + self._frame_s) if first and last else None

    def _older(self, period: Period) -> list[tuple[int, Sums]]:
        if not (within := _overlap(period, self._untracked)):
            return []
        later = totals(self._summaries(Period(until=self._summed.since + HOUR), HOUR)) if self._summed else {}
        return untracked_sums(self._log, self.run, within, tracks_of(later, self.run.spec))

    def _has_frames(self, period: Period) -> bool:
        """From its start on, and few enough to read."""
        query = (
            "SELECT count(*), (SELECT utc FROM frames WHERE run = ?1 ORDER BY frame LIMIT 1)"
            " FROM (SELECT 1 FROM frames WHERE +run = ?1 AND utc >= ?2 AND utc < ?3 LIMIT ?4)"
        )
        count, first = self._db.execute(query, (self.run.id, *period, _MOST_FRAMES)).fetchone()
        return bool(0 < count < _MOST_FRAMES and first < period.since + MINUTE)

    def _summaries(self, asked: Period, span: int) -> _Rows:
        """Rows of that span, with minutes at the ends of the period and hours where no minutes are left."""
        if not (period := _overlap(asked, self._summed)):
            return
        query = "SELECT min(start) FROM track_summaries WHERE run = ? AND span = ?"
        (oldest,) = self._db.execute(query, (self.run.id, MINUTE)).fetchone()
        pruned = _up(period.until, HOUR) if oldest is None else oldest - oldest % HOUR
        since = _down(period.since, HOUR if period.since < pruned else MINUTE)
        until = _up(period.until, HOUR if period.until < pruned else MINUTE)
        first = min(_up(since, HOUR), until) if span == HOUR else since
        last = max(_down(until, HOUR) if span == HOUR else min(pruned, until), first)
        query = (
            f"SELECT track, {SUMS_COLUMNS} FROM track_summaries"
            " WHERE run = ? AND span = ? AND start >= ? AND start < ?"
        )
        for part in ((MINUTE, since, first), (HOUR, first, last), (MINUTE, last, until)):
            for row in self._db.execute(query, (self.run.id, *part)).fetchall():
                yield row[0], sums_from(row[1:])

    def _frames(self, asked: Period) -> _Rows:
        if not (period := _overlap(asked, Period(self._untracked.until) if self._untracked else _ALWAYS)):
            return
        query = "SELECT frame, utc FROM frames WHERE +run = ? AND utc >= ? AND utc < ? ORDER BY utc"
        if not (times := dict(self._db.execute(query, (self.run.id, *period)).fetchall())):
            return
        for utc in times.values():
            yield ALL_FRAMES, Sums(1, utc=utc)
        query = f"SELECT {SIGHTING_COLUMNS} FROM sightings WHERE run = ? AND frame BETWEEN ? AND ?"
        for row in self._db.execute(query, (self.run.id, min(times), max(times))).fetchall():
            if (seen := sighting_from(row)).frame in times:
                yield seen.track, Sums.of(seen, times[seen.frame])


def tracked_runs(log: LogReader, runs: Sequence[Run], period: Period) -> list[TrackReader]:
    """Those of the runs that looked for tones in the period: at least one."""
    readers = [TrackReader(log, run) for run in runs]
    if found := [reader for reader in readers if _overlap(period, reader.span())]:
        return found
    if spans := [span for reader in readers if (span := reader.span())]:
        first, last = iso_utc(min(spans).since), iso_utc(max(span.until for span in spans))
        raise InputError(f"No frame of {log.path} is from that time: choose from {first} to {last}.")
    select(log, runs, _ALWAYS)  # Which says so if there are no frames.
    raise InputError(f"The atoms in {log.path} are no frequencies, so there are no tones: export the frames.")


def _moments(
    rows: Iterable[tuple[int, Sums]], step: float, origin: float = 0.0
) -> Iterator[tuple[int, Moment]]:
    """In order of time. A `step` of 0 leaves each frame by itself."""
    steps = totals((((sums.utc - origin) // step if step else sums.utc, track), sums) for track, sums in rows)
    for (at, track), sums in sorted(steps.items()):
        if track != ALL_FRAMES:
            share = presence_of(sums, steps.get((at, ALL_FRAMES)))
            figures = sums.hz, sums.low_hz, sums.high_hz, share, sums.amplitude, sums.amplitudes
            yield track, Moment(sums.utc, *figures)


def _overlap(period: Period, other: Period | None) -> Period | None:
    within = other and Period(max(period.since, other.since), min(period.until, other.until))
    return within if within and within.since < within.until else None


def _down(seconds: float, span: int) -> int:
    return math.floor(seconds / span) * span


def _up(seconds: float, span: int) -> int:
    return math.ceil(seconds / span) * span
