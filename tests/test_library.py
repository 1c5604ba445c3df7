"""`import copursuit`, as a user meets it."""

import json
import pickle
import re
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import psutil
import pytest

import copursuit
from copursuit import InputError, analyze, open_log, read
from gateway.findings.frame import Frame
from gateway.findings.watch import Event
from gateway.store.writer import LogWriter
from tests.support.logged import HZ, START, log_run

ROOT = Path(__file__).parents[1]
THEIRS = "MINE = 'mine'\n"


def python(program, folder):
    command = [sys.executable, "-c", f"import sys; sys.path.insert(1, {str(ROOT)!r})\n{program}"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


@pytest.fixture
def signal():
    rng = np.random.default_rng(0)
    waves = np.sin(2 * np.pi * np.outer(np.arange(3500) / 1000, [50.3, 121.7, 300.1]))
    return waves @ rng.uniform(1, 3, (3, 4)) + 0.1 * rng.standard_normal((3500, 4))


@pytest.fixture
def saved(signal, tmp_path):
    np.save(path := tmp_path / "signal.npy", signal)
    return path


@pytest.fixture
def logged(tmp_path):
    log_run(path := tmp_path / "log.db")
    log_run(path, frames=5, start=START + 3600)
    with LogWriter(path) as log, log.transaction():
        log.db.execute("DELETE FROM events")
        for run, utc in zip(log.runs(), (START + 120, START + 3720), strict=True):
            log.add_signal_events(run, Frame(2, None, {}, [Event(2, "appeared", 10)], utc))
    return path


def test_the_manuals_examples_print_what_it_says_even_beside_a_gateway_py(tmp_path):
    program = "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/library.md").read_text(), re.S))
    (tmp_path / "gateway.py").write_text("raise SystemExit('The wrong gateway was run.')")
    done = python(program, tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.splitlines() == re.findall(r"print\(.*\)  # (.*)", program) != []


def test_the_import_is_lazy_and_every_name_is_there_and_in_the_manual(tmp_path):
    done = python("import copursuit; print({'numpy', 'gateway'} & set(sys.modules))", tmp_path)
    assert done.stdout == "set()\n"
    manual = (ROOT / "docs/library.md").read_text()
    for name in set(copursuit.__all__) - {"__version__"}:
        assert getattr(copursuit, name)
        assert name in manual
    assert not hasattr(copursuit, "analyse")


@pytest.mark.parametrize("file", ["gateway.py", "gateway/__init__.py"])
@pytest.mark.parametrize("first", ["import gateway", "pass"])
def test_a_users_gateway_stays_theirs(tmp_path, file, first):
    (tmp_path / file).parent.mkdir(exist_ok=True)
    (tmp_path / file).write_text(THEIRS)
    use = "import copursuit; print(copursuit.recover([[[1, 0], [0, 1]]], [[0, 2]], 1).support)"
    done = python(f"{first}\n{use}\nimport gateway; print(gateway.MINE)", tmp_path)
    assert done.stdout == "[1]\nmine\n", done.stderr


def test_a_users_package_with_one_of_our_parts_is_named(tmp_path):
    (tmp_path / "gateway").mkdir()
    for name in ("__init__.py", "store.py"):
        (tmp_path / "gateway" / name).write_text(THEIRS)
    assert "both have a gateway.store: rename" in python("from copursuit import read", tmp_path).stderr


@pytest.mark.parametrize(
    ("flags", "keywords"),
    [
        ("", {}),
        (
            "-k 5 --find-k -m 60 --window 500 --columns 2,0,3 --seed 3 --frames 2",
            {"k": np.int64(5), "find_k": True, "m": 60, "window": np.int32(500)}
            | {"columns": np.array([2, 0, 3]), "seed": 3, "frames": 2},
        ),
        ("--iq --algorithm gdcsp", {"iq": True, "algorithm": "gdcsp"}),
    ],
)
def test_analyze_gives_the_commands_lines_from_a_path_or_an_array(cli, signal, saved, flags, keywords):
    lines = cli("analyze", saved, "--rate", 1000, "--json", *flags.split()).lines
    assert len(lines) >= 2
    for source in (saved, str(saved), [saved], signal, signal.T, signal.tolist()):
        assert list(analyze(source, rate=1000, **keywords)) == lines
    assert list(analyze(read(saved, rate=1000), **keywords)) == lines


def test_read_keeps_names_and_gaps_and_analyze_takes_them(tmp_path, signal):
    rows = np.c_[np.arange(len(signal)) / 1000, signal]
    path = tmp_path / "pump.csv"
    np.savetxt(path, np.delete(rows, [7, 8], 0), delimiter=",", header='t,"a, top",b,c,d', comments="")
    samples = read(path, columns=["d", "a, top"])
    signal[7:9] = np.nan
    assert (samples.rate, samples.names) == (pytest.approx(1000), ["d", "a, top"])
    np.testing.assert_array_equal(np.asarray(samples), signal[:, [3, 0]])
    assert list(analyze(samples)) == list(analyze(path, columns="4,1"))


def test_an_array_is_left_unchanged_and_its_gaps_must_be_allowed(signal):
    signal[2000, 1] = np.inf
    with pytest.raises(InputError, match="sample 2000 of channel 1"):
        analyze(signal, rate=1000)
    frames = list(analyze(signal, rate=1000, allow_gaps=True))
    assert signal[2000, 1] == np.inf
    assert frames == list(analyze(np.ma.masked_invalid(signal), rate=1000, allow_gaps=True))


def test_frames_are_computed_when_asked_for(signal):
    frames = analyze(signal, rate=1000, k=3)
    assert (frames.count, len(next(frames).support)) == (3, 3)
    signal[:] = 0
    assert next(frames).support == []


def test_the_file_is_closed_however_the_frames_end(saved):
    def is_open():
        return str(saved) in [file.path for file in psutil.Process().open_files()]

    for end in (list, copursuit.Frames.close):
        frames = analyze(saved, rate=1000)
        assert is_open()
        end(frames)
        assert not is_open()
    next(analyze(saved, rate=1000))
    assert not is_open()


def test_a_frame_is_a_dict_with_attributes(saved):
    frame = next(analyze(saved, rate=1000))
    assert frame.nodes.ch0.support is frame["nodes"]["ch0"]["support"]
    assert pickle.loads(pickle.dumps(frame)).hz == json.loads(json.dumps(frame))["hz"]
    with pytest.raises(AttributeError, match="the keys are frame, "):
        _ = frame.suport


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *[("window", 1), ("window", 512.5), ("m", 0), ("m", True), ("k", 0), ("k", "4"), ("seed", -1)],
        *[("basis", "haar"), ("sensing", "file"), ("oversample", 17), ("algorithm", "omp"), ("algorithm", 3)],
        *[("neighborhood", 0), ("frames", 0), ("frames", 1.5), ("transport", "udp"), ("log", "a.db")],
        *[("report", 3), ("broker", "host:port"), ("rate", "fast"), ("rate", -1), ("rate", None)],
        *[("columns", [9]), ("delimiter", "tab"), ("tuning", (4,)), ("max_rounds", 0)],
    ],
)
def test_a_bad_keyword_is_named_at_the_call(signal, key, value):
    with pytest.raises(InputError, match=f"(?i){key}|column 9"):
        analyze(signal, **{"rate": 1000, key: value})


@pytest.mark.parametrize(
    "source", [None, [], 3, "absent.csv", [[1, 2], [3]], np.ones((2000, 2, 2)), {"a": 1}]
)
def test_what_is_no_recording_is_refused(source):
    for function in (analyze, read):
        with pytest.raises(InputError):
            function(source, rate=1000)


def test_a_log_gives_what_the_commands_give(cli, logged, tmp_path):
    before = logged.read_bytes()
    details = ["--run", "all", "--node", "east,north", "--rounds", "--measurements"]
    part = {"nodes": ["east", "north"], "rounds": True, "measurements": True}
    cli("export", logged, "-o", tmp_path / "all.npz", *details)
    with open_log(str(logged)) as log, np.load(tmp_path / "all.npz") as exported:
        assert log.runs() == cli("runs", logged, "--json").lines
        assert list(log.frames()) == cli("export", logged, "--format", "jsonl").lines
        assert list(log.frames("all", **part)) == cli("export", logged, "--format", "jsonl", *details).lines
        np.testing.assert_equal(dict(log.arrays("all", **part)), dict(exported))
    assert logged.read_bytes() == before


def test_a_log_by_run_node_and_time(logged):
    with open_log(logged) as log:
        results = log.results(log.runs()[0], nodes="east", since="2026-03-04T11:01+01:00", until=START + 180)
        assert [(r.run, r.frame, r.node, r.hz) for r in results] == [(1, n, "east", HZ) for n in (1, 2)]
        assert [frame.run for frame in log.frames(since=datetime.fromisoformat("2026-03-04T10:03"))] == [
            1
        ] + [2] * 5
        assert not list(log.frames(until=START))
        step = HZ[0] / next(log.frames()).support[0]
        assert [(e.run, e.kind, e.hz, e.node) for e in log.events()] == [(2, "appeared", 10 * step, None)]
        assert [e.utc for e in log.events(until=START + 600)] == ["2026-03-04T10:02:00.000Z"]
        for wrong in ({"run": 3}, {"run": "last"}, {"nodes": "west"}, {"since": "noon"}, {"node": "east"}):
            with pytest.raises(InputError):
                log.frames(**wrong)
        with pytest.raises(InputError, match="is from that time"):
            log.arrays(until=START)
        unread = log.frames()
    with pytest.raises(InputError, match="is closed"):
        next(unread)
