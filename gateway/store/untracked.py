"""The tracks of frames that the first release logged, worked out when they are read."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

from gateway.findings.frame import Frame, watched
from gateway.findings.sums import ALL_FRAMES, Sums, sums_in, totals
from gateway.findings.tracks import Track
from gateway.findings.verdict import judge
from gateway.findings.watch import Watch
from gateway.store.reader import LogReader, Run
from gateway.store.selection import Period, stretch_of

_MOST_RESULTS, _IN_A_ROW = 10_000, 20
"""Of a longer period, only so many are read, in rows of frames that are spread evenly over it."""
_SAME_BINS = 1.5


def untracked_sums(
    log: LogReader, run: Run, period: Period, later: Sequence[Track]
) -> list[tuple[int, Sums]]:
    """A tone that went on as one of the `later` tracks has its id. Beside those, other ids are negative."""
    if (stretch := stretch_of(log, run, period)) is None:
        return []
    rows = _rows(log.path, run.token, stretch.first, stretch.last)
    ids, free = {ALL_FRAMES: ALL_FRAMES}, {track.track: track.hz for track in later}
    for track, sums in sorted(totals(rows).items(), key=lambda item: -item[1].frames):
        offset, nearest = min([(abs(hz - sums.hz), each) for each, hz in free.items()], default=(math.inf, 0))
        if track not in ids and offset < _SAME_BINS * run.spec.rate / run.spec.basis.window:
            ids[track] = nearest
            del free[nearest]
    return [(ids.get(track, -track if later else track), sums) for track, sums in rows]


@lru_cache(maxsize=4)
def _rows(path: Path, token: str, first: int, last: int) -> list[tuple[int, Sums]]:
    with LogReader(path) as log:
        run = log.run_with_token(token)
        assert run is not None
        return [
            row
            for frame, utc in _frames(log, run, first, last)
            for row in sums_in(frame, run.spec.period, utc)
        ]


def _frames(log: LogReader, run: Run, first: int, last: int) -> Iterator[tuple[Frame, float]]:
    setting, watch = run.spec.setting, Watch(run.spec.setting)
    rows = max(1, _MOST_RESULTS // (_IN_A_ROW * len(run.spec.nodes)))
    step = max(_IN_A_ROW, math.ceil((last - first + 1) / rows))
    query = "SELECT frame, utc FROM frames WHERE run = ? AND frame BETWEEN ? AND ? ORDER BY frame LIMIT ?"
    for start in range(first, last + 1, step):
        values = run.id, start, min(start + step - 1, last), _IN_A_ROW
        for number, utc in log.db.execute(query, values).fetchall():
            if results := log.results(run, number):
                yield watched(watch, number, judge(results, setting), results), utc
