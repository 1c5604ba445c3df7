"""A run's tracks: what they come to in a period, and each one's course through it."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

from gateway.findings.sums import ALL_FRAMES, Sums
from gateway.findings.tracks import Track, presence_of, tracks_of
from gateway.store.reader import LogReader, Run
from gateway.store.selection import Period
from gateway.store.track_rows import HOUR, MINUTE, SIGHTING_COLUMNS, SUMS_COLUMNS, sighting_from, sums_from

_ALWAYS = Period()
_MOST_FRAMES = 5000
"""That are read one by one for a series."""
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
        self._db, self._run = log.db, run

    def span(self) -> Period | None:
        """From the first frame that was summed up to the end of the last, also beyond `keep_days`."""
        query = (
            "SELECT {} FROM track_summaries WHERE run = ? AND span = ? AND track = ?"
            " ORDER BY start {} LIMIT 1"
        )
        first, last = (
            self._db.execute(query.format(*end), (self._run.id, HOUR, ALL_FRAMES)).fetchone()
            for end in (("first_utc", "ASC"), ("last_utc", "DESC"))
        )
        return Period(first[0], last[0] + self._run.spec.period) if first else None

    def tracks(self, period: Period = _ALWAYS) -> list[Track]:
        """By frequency."""
        sums: defaultdict[int, Sums] = defaultdict(Sums)
        if within := self._within(period):
            for track, each in self._summaries(within, HOUR):
                sums[track].add(each)
        return tracks_of(sums, self._run.spec)

    def series(
        self, period: Period = _ALWAYS, points: int = 400, tracks: Collection[int] | None = None
    ) -> Series:
        """Of those tracks or else all, each in at most `points` + 1 steps: of frames, minutes or hours."""
        frame_s = self._run.spec.period
        if not (within := self._within(period)):
            return Series(frame_s, {})
        length = within.until - within.since
        step, origin = length / max(points, 1), 0.0
        if step < MINUTE and length < _MOST_FRAMES * frame_s and (rows := [*self._frames(within)]):
            step, origin = frame_s * math.ceil(step / frame_s - 1e-6), rows[0][1].utc - frame_s / 2
        else:
            # Steps of many minutes would read a row for every minute.
            span = HOUR if step > 10 * MINUTE else MINUTE
            step, rows = span * math.ceil(step / span), [*self._summaries(within, span)]
        steps: defaultdict[tuple[int, int], Sums] = defaultdict(Sums)
        for track, sums in rows:
            if tracks is None or track in tracks or track == ALL_FRAMES:
                steps[track, int((sums.utc - origin) // step)].add(sums)
        found: dict[int, list[Moment]] = {}
        for (track, at), sums in sorted(steps.items()):
            if track != ALL_FRAMES:
                share = presence_of(sums, steps.get((ALL_FRAMES, at)))
                figures = sums.hz, sums.low_hz, sums.high_hz, share, sums.amplitude, sums.amplitudes
                found.setdefault(track, []).append(Moment(sums.utc, *figures))
        return Series(step, found)

    def _within(self, period: Period) -> Period | None:
        if (span := self.span()) is None:
            return None
        within = Period(max(period.since, span.since), min(period.until, span.until))
        return within if within.since < within.until else None

    def _summaries(self, period: Period, span: int) -> _Rows:
        """Rows of that span, with minutes at the ends of the period and hours where no minutes are left."""
        query = "SELECT min(start) FROM track_summaries WHERE run = ? AND span = ?"
        (oldest,) = self._db.execute(query, (self._run.id, MINUTE)).fetchone()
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
            for row in self._db.execute(query, (self._run.id, *part)).fetchall():
                yield row[0], sums_from(row[1:])

    def _frames(self, period: Period) -> _Rows:
        """Nothing, if retention has taken the period's first frames."""
        query = "SELECT frame, utc FROM frames WHERE +run = ? AND utc >= ? AND utc < ? ORDER BY utc"
        times = dict(self._db.execute(query, (self._run.id, *period)).fetchall())
        query = "SELECT 1 FROM frames WHERE +run = ? AND utc <= ? ORDER BY utc DESC LIMIT 1"
        if not times or not self._db.execute(query, (self._run.id, period.since)).fetchone():
            return
        for utc in times.values():
            yield ALL_FRAMES, Sums(1, utc=utc)
        query = f"SELECT {SIGHTING_COLUMNS} FROM sightings WHERE run = ? AND frame BETWEEN ? AND ?"
        for row in self._db.execute(query, (self._run.id, min(times), max(times))).fetchall():
            if (seen := sighting_from(row)).frame in times:
                yield seen.track, Sums.of(seen, times[seen.frame])


def _down(seconds: float, span: int) -> int:
    return math.floor(seconds / span) * span


def _up(seconds: float, span: int) -> int:
    return math.ceil(seconds / span) * span
