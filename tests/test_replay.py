"""`copursuit replay` on logs made in memory. hil_tests/test_replay.py replays what real agents recorded."""

import sqlite3
from contextlib import closing

import pytest

from node_agent.protocol.results import GUESSED
from node_agent.pursuit.registry import NAMES
from tests.support.logged import HZ, log_run


@pytest.fixture
def log(tmp_path):
    return tmp_path / "site.db"


@pytest.mark.parametrize("algorithm", NAMES)
def test_any_algorithm_finds_the_tones_in_the_log_alone(cli, log, algorithm):
    def forgotten(_, results):
        return {name: got._replace(support=(1, 2, 3), tones=()) for name, got in results.items()}

    log_run(log, 1, edit=forgotten)
    (line,) = cli("replay", log, "--algorithm", algorithm, "--json").lines
    assert (line["hz"], line["logged"]["support"]) == (HZ, [1, 2, 3])
    assert (line["differing"], line["disturbed"]) == (list(line["nodes"]), False)


def test_the_comparison_in_words(cli, log):
    log_run(log, 22)
    assert "the same in 22 of 22 frames, and a node's in 66 of 66 results" in cli("replay", log).out
    fewer = cli("replay", log, "-k", 2).out
    assert "the same in 0 of 22 frames" in fewer
    assert fewer.count("3 of 3  loses ") == 20
    assert "and 2 more" in fewer


def test_frames_with_losses_are_marked(cli, log):
    def losses(number, results):
        if number == 1:
            del results["east"]
        if number == 2:
            results["east"] = results["east"]._replace(measurements=b"")
        if number == 4:
            results["east"] = results["east"]._replace(flags=(GUESSED,), support=(1, 2, 3))
        return results

    log_run(log, 5, edit=losses)
    lines = cli("replay", log, "--json").lines
    assert [line["disturbed"] for line in lines[:4]] == [False, True, True, False]
    assert [line["differing"] for line in lines] == [[], [], ["east"], [], []]
    assert (list(lines[1]["nodes"]), lines[1]["agreement"]) == (["north", "south-2"], 1)


def test_a_run_that_tracks(cli, log):
    log_run(log, 4, noise=0.5, pursuit={"algorithm": "evidence", "track": True})
    for line in cli("replay", log, "--json").lines:
        assert (line["nodes"], line["rounds"]) == (line["logged"]["nodes"], line["logged"]["rounds"])
        assert not line["disturbed"]
    assert cli("replay", log, "--json", "--since", "2026-03-04T10:02").lines[0]["disturbed"]
    assert len(cli("replay", log, "--json", "--algorithm", "somp").lines) == 4
    assert "can neither track" in cli("replay", log, "--algorithm", "somp", "--track").error()


def test_refusals(cli, log):
    log_run(log, 1)
    log_run(log, 1, log={"measurements": False})
    assert "Run 2 did not record its measurements" in cli("replay", log).error()
    assert "K=30 is too large" in cli("replay", log, "--run", 1, "-k", 30).error()
    with closing(sqlite3.connect(log)) as db, db:
        db.execute("UPDATE dictionaries SET data = (SELECT data FROM dictionaries WHERE id = 1)")
    assert "dictionary of south-2" in cli("replay", log, "--run", 1).error()


def test_tones_are_compared_across_the_grid_and_off_it(cli, log):
    log_run(log, 2, noise=0.02)
    log_run(log, 2, noise=0.02, pursuit={"algorithm": "gridless", "track": True})
    for run, other in ((1, "gridless"), (2, "dcsp")):
        words = cli("replay", log, "--run", run, "--algorithm", other).out
        assert "tones are the same in 2 of 2 frames, and a node's in 6 of 6" in words
    assert cli("replay", log, "-k", 2).out.count("3 of 3  loses ") == 2
