"""The summaries that a pump leaves in a log over weeks, written directly. Its frames have been pruned."""

from copy import deepcopy

import numpy as np

from gateway.findings.sightings import Sighting
from gateway.findings.sums import ALL_FRAMES, Sums
from gateway.store.track_rows import HOUR, MINUTE, add_summary
from gateway.store.writer import LogWriter
from tests.support.logged import START, log_run

DAY = 24 * HOUR
DRIFTING, BEARING = 3, 4
"""Tracks. The bearing's tone begins half way, at the last node only, and grows."""


def log_pump(path, days=7, **sections):
    """A frame a minute, of which only the last four are left."""
    pruned = days * DAY // MINUTE

    def later(number, results):
        return {name: result._replace(frame=pruned + number) for name, result in results.items()}

    log_run(path, start=START + days * DAY, edit=later, timing={"period": MINUTE}, **sections)
    with LogWriter(path) as log, log.transaction():
        sum_up_pump(log, log.run(), START, START + days * DAY)


def sum_up_pump(log, run, since, until):
    """Each minute repeats its hour's figures."""
    rng, names = np.random.default_rng(0), list(run.spec.nodes)
    for hour in range(since, until, HOUR):
        for seen in _sightings((hour - since) / (until - since), names, rng):
            sums = Sums.of(seen, hour)
            sums.add(Sums.of(seen._replace(hz=seen.hz + 0.05), hour + HOUR - MINUTE))
            for _ in range(5):
                sums.add(deepcopy(sums))
            add_summary(log.db, (run.id, HOUR, hour, seen.track), sums)
    minute = dict.fromkeys(("start", "utc", "first_utc", "last_utc"), "start + :by") | {"span": str(MINUTE)}
    columns = [minute.get(row[1], row[1]) for row in log.db.execute("PRAGMA table_info(track_summaries)")]
    log.db.executemany(
        f"INSERT OR IGNORE INTO track_summaries SELECT {', '.join(columns)} FROM track_summaries"
        f" WHERE run = {run.id} AND span = {HOUR} AND start < {until}",
        [{"by": by} for by in range(0, HOUR, MINUTE)],
    )


def _sightings(age, names, rng):
    def seen(track, hz, size, at=None):
        gains = {at: 1.0} if at else {name: 0.8**place for place, name in enumerate(names)}
        sizes = {name: size * gain * rng.normal(1, 0.03) for name, gain in gains.items()}
        return Sighting(0, hz + rng.normal(0, 0.02), 0.05, np.median([*sizes.values()]), sizes, at, track)

    yield Sighting(0, 0.0, 0.0, 0.0, {}, None, ALL_FRAMES)
    yield from (seen(1, 50, 2), seen(2, 120, 1.5), seen(DRIFTING, 331 + 4 * age, 1))
    yield from (seen(5, 100, 0.7), seen(6, 150, 0.4), seen(7, 240, 0.3), seen(8, 417, 0.2))
    if age >= 0.5:
        yield seen(BEARING, 283, 0.1 + 8 * (age - 0.5) ** 2, names[-1])
