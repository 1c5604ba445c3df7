"""A frame's tones, in all that is made from a log."""

import csv
import io
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import loadmat

import copursuit
from gateway.service.collector import Collector
from gateway.store.dating import Dating
from gateway.store.reader import LogReader
from gateway.store.writer import LogWriter
from gateway.views.page.app import create_app
from node_agent.protocol.control import Batch
from node_agent.protocol.results import Result, encode_result
from node_agent.pursuit.problem import Tone
from tests.support.logged import log_run

GRIDLESS = {"algorithm": "gridless"}
PARTS = ("hz", "hz_error", "amplitude")


@pytest.fixture
def log(tmp_path):
    return tmp_path / "site.db"


def rows(cli, log, *options):
    return list(csv.DictReader(io.StringIO(cli("export", log, *options).out)))


def holding(support, hz=(), **others):
    """An edit after which every node, or one that is named, holds these atoms and tones. A bin is 5 Hz."""

    def result(old, support, hz):
        tones = tuple(Tone(each, 0.1, 1.0) for each in hz)
        return old._replace(support=support, amplitudes=(1.0,) * len(support), tones=tones)

    return lambda _, results: {
        name: result(old, *others.get(name, (support, hz))) for name, old in results.items()
    }


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("algorithm", ["dcsp", "gridless"])
def test_every_output_has_the_same_tones(cli, log, algorithm, is_complex):
    log_run(log, 1, noise=0.01, pursuit={"algorithm": algorithm}, signal={"complex": is_complex})
    (line,) = cli("export", log, "--format", "jsonl").lines
    page = create_app(log, None).test_client().get("/api/v1/runs/1/frames/0").json
    assert cli("export", log, "-o", log.with_suffix(".mat")).code == 0
    with copursuit.open_log(log) as opened, LogReader(log) as reader:
        arrays, (frame,) = opened.arrays(), opened.frames()
        query = "SELECT hz, hz_error, amplitude FROM"
        network = reader.db.execute(f"{query} frame_tones").fetchall()
        east = reader.db.execute(f"{query} result_tones WHERE node = 'east'").fetchall()
    assert_allclose([hz for hz, _, _ in network], [50, 120, 335], atol=0.1)
    assert_allclose([size for _, _, size in east], [0.003, 0.002, 0.004], rtol=0.05)
    assert all((error < 0.1) == (algorithm == "gridless") for _, error, _ in network + east)
    for document in (line, page, frame):
        for found, expected in ((document, network), (document["nodes"]["east"], east)):
            assert_allclose([[tone[part] for part in PARTS] for tone in found["tones"]], expected)
    for options, expected in ((["--summary"], network), (["--node", "east"], east)):
        assert_allclose(
            [[float(row[f"tone_{part}"]) for part in PARTS] for row in rows(cli, log, *options)], expected
        )
    for variables in (arrays, loadmat(log.with_suffix(".mat"))):
        assert_allclose(np.transpose([variables[f"tones_{part}"][0] for part in PARTS]), network)
        assert_allclose(np.transpose([variables[f"node_tones_{part}"][0, 2] for part in PARTS]), east)


@pytest.mark.parametrize(
    ("pursuit", "edit", "expected"),
    [
        ({}, holding((0, 24, 255)), [-2.5, 120, -2.5]),
        (GRIDLESS, holding((10, 128, 232), (-121.0, 51.0, 639.0)), [51, 639, -121]),
    ],
)
def test_a_row_has_the_tone_of_its_atom(cli, log, pursuit, edit, expected):
    log_run(log, 1, edit=edit, pursuit=pursuit, signal={"complex": True})
    for options in (["--summary"], ["--node", "east"]):
        assert [float(row["tone_hz"]) for row in rows(cli, log, *options)] == pytest.approx(expected)


def test_a_tone_that_rounds_the_other_way_is_no_disagreement(cli, log):
    edit = holding(
        (10, 24, 67),
        (52.4, 120, 335),
        east=((11, 24, 67), (52.6, 120, 335)),
        north=((10, 24, 80), (52.4, 120, 400)),
    )
    log_run(log, 1, edit=edit, pursuit=GRIDLESS)
    frame = create_app(log, None).test_client().get("/api/v1/runs/1/frames/0").json
    assert frame["support"] == [10, 24, 67]
    assert {name: node["agrees"] for name, node in frame["nodes"].items()} == {
        "north": False,
        "south-2": True,
        "east": True,
    }
    assert "".join(row["in_support"] for row in rows(cli, log, "--node", "north,east")) == "110111"


def test_arrays_hold_a_whole_vote_at_k_of_1(log):
    log_run(log, 1, pursuit={**GRIDLESS, "k": 1})
    with copursuit.open_log(log) as opened:
        assert (opened.arrays(rounds=True).round_vote[0] >= 0).sum() == 3


@pytest.mark.parametrize("migrated", [False, True])
def test_a_log_of_the_first_release_gives_tones(log, migrated):
    shutil.copy(Path(__file__).with_name("released") / "0.1.0" / "log.db", log)
    if migrated:
        LogWriter(log).close()
    with copursuit.open_log(log) as opened:
        frame = next(opened.frames())
    for found in (frame, *frame.nodes.values()):
        assert [tone.hz for tone in found.tones] == found.hz != []
        assert [tone.amplitude for tone in found.tones] == found.amplitudes


@pytest.mark.parametrize(
    ("pursuit", "hz", "kept"),
    [
        (GRIDLESS, [640.0], 1),
        (GRIDLESS, [641.0], 0),
        (GRIDLESS, [-1.0], 0),
        (GRIDLESS, [], 0),
        ({}, [50.0], 0),
    ],
)
def test_a_result_whose_tones_cannot_be_is_a_stray(log, pursuit, hz, kept):
    log_run(log, 0, pursuit=pursuit)
    with LogWriter(log) as writer, writer.transaction():
        tones, counters = tuple(Tone(each, 0.1, 1.0) for each in hz), Counter()
        result = Result(writer.run().token, 0, (10,), (1.0,), 0.5, "converged", (), 1, 9, tones=tones)
        batch = Batch("boot", 1.0, (encode_result(result),))
        Collector(writer, Dating(writer.db), counters).store("east", batch, 1.0, 0.0)
    assert (counters["results"], counters["strays"]) == (kept, 1 - kept)
