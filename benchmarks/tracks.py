"""Tracks: how soon a month of ten nodes is read, what following them costs, and whether noise makes any."""

import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks.figures import Figure, fastest, report
from gateway.findings.frame import Frame, watched
from gateway.findings.sums import sums_in, totals
from gateway.findings.tracks import tracks_in
from gateway.findings.verdict import judge
from gateway.findings.watch import Watch
from gateway.network.run import RunSpec
from gateway.store.reader import LogReader
from gateway.store.selection import Period
from gateway.store.track_rows import HOUR, MINUTE, add_summary
from gateway.store.tracks import TrackReader
from gateway.store.writer import LogWriter
from tests.support.machines import observe, steady

DAYS, TONES, NODES, NOISE_FRAMES = 31, 10, 10, 1000
_DAY_S = 24 * HOUR


def tracks() -> Iterator[Figure]:
    tones = [steady(9.3 + 11.7 * number) for number in range(TONES)]
    frames, spec = observe(tones, 20, k=TONES, m=96, nodes=NODES, track=True)
    with tempfile.TemporaryDirectory() as folder:
        _write_month(path := Path(folder) / "month.db", frames, spec)
        size = f"{path.stat().st_size / DAYS / 1e6:.1f} MB of summaries a day"
        for what, period in (("a month", Period()), ("a day", Period(5.01 * _DAY_S, 6.01 * _DAY_S))):
            started = time.process_time()
            with LogReader(path) as log:
                reader = TrackReader(log, log.run())
                assert len(reader.tracks(period)) == len(reader.series(period).tracks) == TONES
            yield Figure(
                f"Tracks and series of {what}", size, time.process_time() - started, "s of CPU", at_most=2
            )

    judged = [judge(frame.results, spec.setting) for frame in frames]

    def follow() -> None:
        watch = Watch(spec.setting)
        for frame, each in zip(frames, judged, strict=True):
            watched(watch, frame.number, each, frame.results)

    voting, following = fastest(
        lambda: [judge(each.results, spec.setting) for each in frames], follow, repeats=5
    )
    detail = f"{following / len(frames) * 1e3:.2f} ms a frame"
    yield Figure("Following tracks, over judging the frame", detail, following / voting, "times")

    for algorithm in ("gridless", "dcsp"):
        found = tracks_in(*observe([steady(40.3)], NOISE_FRAMES, algorithm, k=4, noise=0.3, track=True))
        detail = f"{NOISE_FRAMES} frames of one tone at K=4"
        yield Figure(f"Tracks of noise under {algorithm}", detail, len(found) - 1, "tracks", at_most=0)


def _write_month(path: Path, frames: list[Frame], spec: RunSpec) -> None:
    """Every minute and hour has the summary of the same frames."""
    summary = totals(row for frame in frames for row in sums_in(frame, spec.period))
    with LogWriter(path) as log, log.transaction():
        run = log.begin_run(spec, lambda _: b"")
        for span in (MINUTE, HOUR):
            for start in range(0, DAYS * _DAY_S, span):
                for track, sums in summary.items():
                    moved = replace(sums, first_utc=start, last_utc=start + span - 1, utc=start + span / 2)
                    add_summary(log.db, (run.id, span, start, track), moved)


if __name__ == "__main__":
    report(tracks())
