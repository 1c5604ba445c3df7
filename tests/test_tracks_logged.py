"""Tracks in the log, and the commands that read them."""

import csv
import io
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import copursuit
from gateway.cli.main import run as run_command
from gateway.findings.tracks import tracks_in
from gateway.store.reader import LogReader
from gateway.store.retention import prune
from gateway.store.selection import Detail, Period, read_frame
from gateway.store.tracks import TrackReader
from gateway.store.writer import LogWriter
from tests.support.logged import START, store
from tests.support.machines import observe, steady

DAY, FRAMES = 86400, 24
RELEASED = Path(__file__).parent / "released/0.1.0/log.db"


@pytest.fixture(scope="module")
def seen():
    late = steady(101.3, 0.5, at=2, on=lambda frame: frame >= 12)
    return observe([steady(40.2, speed=0.1), steady(70.6, 0.8), late], FRAMES, k=2)


def write(path, seen, times):
    """Through a gateway that restarts after every frame."""
    frames, spec = seen
    with LogWriter(path) as log, log.transaction():
        run = log.begin_run(spec, lambda _: b"")
        for frame, utc in zip(frames, times, strict=False):
            store(log, run, frame.results, utc)
    return path


@pytest.fixture
def path(seen, tmp_path):
    """Its frames straddle the start of an hour."""
    return write(tmp_path / "log.db", seen, START - 10 + np.arange(FRAMES, dtype=float))


@pytest.fixture
def command(capsys):
    def command(*words, code=0):
        assert run_command([*map(str, words)]) == code
        out, err = capsys.readouterr()
        return err if code else out

    return command


def test_the_log_has_the_tracks_and_events_of_the_same_frames_in_memory(seen, path):
    with LogReader(path) as log:
        logged = TrackReader(log, log.run()).tracks()
        for frame in seen[0]:
            again = read_frame(log, log.run(), frame.number, Detail(())).frame
            assert again.events == frame.events
            assert [*map(again.track_of, again.verdict.tones)] == [*map(frame.track_of, frame.verdict.tones)]
    assert len(logged) == 3
    for one, other in zip(logged, tracks_in(*seen), strict=True):
        assert one.amplitudes == pytest.approx(other.amplitudes)
        other = other._replace(first_utc=one.first_utc, last_utc=one.last_utc, amplitudes=0)
        assert tuple(one._replace(amplitudes=0)) == pytest.approx(tuple(other), abs=1e-6)


def test_a_series_by_frame_and_by_longer_steps(path):
    with LogReader(path) as log:
        reader = TrackReader(log, log.run())
        fine, coarse = reader.series(), reader.series(points=4, tracks=[3])
    assert [moment.hz for moment in fine.tracks[1]] == pytest.approx(
        40.25 + 0.1 * np.arange(FRAMES), abs=0.05
    )
    assert (fine.step, coarse.step, [*coarse.tracks]) == (1, 6, [3])
    assert [moment.amplitudes for moment in coarse.tracks[3]] == [{"n2": pytest.approx(0.5, abs=0.05)}] * 2


def test_summaries_outlive_the_frames_by_minute_and_then_by_hour(seen, tmp_path):
    days = np.repeat([0, 40, 50, 51], 6)
    path = write(tmp_path / "log.db", seen, START + DAY * days + 100.0 + np.arange(FRAMES))
    with LogWriter(path) as log:
        before = TrackReader(log, log.run()).tracks()
        while prune(log.db, 1, START + 51 * DAY):
            pass
        assert log.db.execute("SELECT min(frame) FROM sightings").fetchone() == (12,)
        reader = TrackReader(log, log.run())
        assert reader.tracks() == before
        for day, frames in ((0, 6), (40, 0)):  # The frames lie outside this part of their hour.
            part = Period(START + day * DAY + 600, START + day * DAY + 900)
            assert sum(track.frames for track in reader.tracks(part)) == 2 * frames
        assert len(reader.series().tracks[1]) == 4


def test_the_command_and_the_library_give_one_document(path, command):
    tones = json.loads(command("tones", path, "--json"))["tones"]
    assert [(tone["atom"], tone["node"]) for tone in tones] == [(41, None), (71, None), (101, "n2")]
    early = json.loads(command("tones", path, "--json", "--until", "2026-03-04T10:00"))["tones"]
    assert [tone["frames"] for tone in early] == [10, 10]
    with copursuit.open_log(path) as log:
        assert (log.tones(), log.tones(until=START), log.tones(until=0)) == (tones, early, [])
        assert [(event.track, event.node) for event in log.events()][-1] == (3, "n2")
    table = command("tones", path)
    assert "rising by 2.3" in table
    assert "n2 only" in table
    assert "choose from 2026-03-04T09:59:50" in command("tones", path, "--since", "2026-03-05", code=2)


def test_tracks_are_exported_by_frame_minute_or_hour(path, command, tmp_path):
    rows = [*csv.DictReader(io.StringIO(command("export", path, "--tracks", "frame")))]
    assert [sum(row["track"] == track for row in rows) for track in "123"] == [24, 24, 12]
    assert (rows[-1]["amplitude_n0"], rows[-1]["amplitude_n2"]) == ("", rows[-1]["amplitude"])
    command("export", path, "-o", target := tmp_path / "tracks.jsonl", "--tracks")
    assert [json.loads(line)["track"] for line in target.read_text().splitlines()] == [1, 2, 1, 2, 3]
    assert "belongs to a log" in command("export", path, "--tracks", "--format", "csv", "-o", path, code=2)
    assert "CSV or JSON Lines" in command("export", path, "--tracks", "-o", tmp_path / "a.npz", code=2)


def test_a_recording_is_summed_up(command, tmp_path):
    waves = np.sin(2 * np.pi * np.outer(np.arange(4096) / 1024, [50.3, 120.7])) @ [[1, 2, 3], [2, 1, 1]]
    np.save(file := tmp_path / "pump.npy", waves)
    words = "analyze", file, "--rate", 1024, "-k", 2, "--summary"
    tones = json.loads(command(*words, "--algorithm", "gridless", "--json"))["tones"]
    assert [tone["hz"] for tone in tones] == pytest.approx([50.3, 120.7], abs=0.01)
    assert [(tone["loudest"], tone["last_s"]) for tone in tones] == [("ch2", 3), ("ch0", 3)]
    assert "no frequencies" in command(*words, "--basis", "identity", "--sensing", "gaussian", code=2)


def test_a_log_of_the_first_release_gives_its_tones_also_when_its_run_goes_on(tmp_path):
    shutil.copy(RELEASED, path := tmp_path / "log.db")
    with copursuit.open_log(path) as log:
        before = log.tones(1)
    assert [(tone.hz, tone.presence) for tone in before] == [(50, 1), (120, 1), (335, 1)]
    with LogWriter(path) as log, log.transaction():
        run = log.run(1)
        last, results = log.last_frame(run), log.results(run, 0)
        (utc,) = log.db.execute("SELECT max(utc) FROM frames").fetchone()
        for step in range(1, 5):
            later = {name: each._replace(frame=last + step) for name, each in results.items()}
            store(log, run, later, utc + 100 + step)
    with copursuit.open_log(path) as log:
        assert [tone.frames for tone in log.tones(1)] == [tone.frames + 4 for tone in before]
        assert not [event for event in log.events(1) if event.track]
