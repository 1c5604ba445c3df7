"""What the release stored still opens whole. released/make.py made the files."""

import csv
import hashlib
import json
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

from gateway.network.config import load_network
from gateway.network.run import describe_run
from gateway.store import database
from gateway.store.reader import LogReader
from gateway.views.page.app import create_app
from node_agent.protocol.control import Config, decode
from node_agent.protocol.results import decode_result, unpack_measurements
from node_agent.sensing import Sensing
from node_agent.storage.bookmark import load_bookmark
from node_agent.storage.cache import DictionaryCache
from node_agent.storage.spool import Spool

RELEASED = Path(__file__).with_name("released") / "0.1.0"
TONES = (10, 24, 67)
SPOOLED = [5, 6, 7, 8]


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(RELEASED, tmp_path / "copy")


@pytest.fixture(params=[(), ("ALTER TABLE results ADD COLUMN later REAL",)], ids=["now", "a format later"])
def log(folder, monkeypatch, request):
    """Whatever the test does must leave it as it was."""
    monkeypatch.setattr(database, "MIGRATIONS", database.MIGRATIONS + request.param)
    yield folder / "log.db"
    assert (folder / "log.db").read_bytes() == (RELEASED / "log.db").read_bytes()


@pytest.fixture
def run(folder):
    with LogReader(folder / "log.db") as reader:
        return reader.run()


def within(new, old):
    """`new` without the keys that `old` lacks."""
    if isinstance(old, dict):
        return {key: within(value, old[key]) for key, value in new.items() if key in old}
    return [within(*pair) for pair in zip(new, old, strict=True)] if isinstance(old, list) else new


def exported(cli, log, name, *options):
    assert cli("export", log, "-o", log.with_name(f"new-{name}"), *options).code == 0
    return log.with_name(f"new-{name}"), RELEASED / name


def test_the_commands_read_the_log(cli, log):
    meta = json.loads((RELEASED / "results.csv.meta.json").read_text())
    assert within(cli("runs", log, "--json").lines, meta["runs"]) == meta["runs"]
    assert [line["differing"] for line in cli("replay", log, "--json").lines if not line["disturbed"]] == [
        []
    ] * 4
    assert [node["name"] for node in json.loads(cli("status", log, "--json").out)["nodes"]] == [
        "north",
        "south",
        "east",
    ]
    assert cli("report", log, "-o", log.with_name("report.html")).code == 0
    assert "Pump 2, north bearing" in log.with_name("report.html").read_text()


def test_the_page_reads_the_log(log):
    client = create_app(log, None).test_client()
    for route in ("/metrics", "/api/v1/status", "/api/v1/runs", "/api/v1/runs/1"):
        assert client.get(route).status_code == 200
    assert len(client.get("/api/v1/runs/1/timeline").json["columns"]) == 5
    assert sorted(event["atom"] for event in client.get("/api/v1/runs/1/events").json["signal"]) == [*TONES]
    frame = client.get("/api/v1/runs/1/frames/4").json
    assert (frame["support"], frame["warnings"]) == ([*TONES], ["missing: east"])
    assert max(len(node["rounds"]) for node in frame["nodes"].values()) == frame["rounds"] == 4


@pytest.mark.parametrize("table", ["results", "summary", "rounds", "measurements"])
def test_csv_has_the_released_columns_in_their_places(cli, log, table):
    paths = exported(cli, log, f"{table}.csv", *[f"--{table}"] * (table != "results"))
    new, old = (list(csv.reader(path.read_text().splitlines())) for path in paths)
    assert [row[: len(old[0])] for row in new] == old


def test_json_lines_have_the_released_keys_in_their_order(cli, log):
    new, old = (
        path.read_text().splitlines()
        for path in exported(cli, log, "all.jsonl", "--rounds", "--measurements")
    )
    assert [json.dumps(within(*map(json.loads, pair))) for pair in zip(new, old, strict=True)] == old


@pytest.mark.parametrize(("name", "load"), [("all.npz", np.load), ("all.mat", loadmat)])
def test_arrays_have_the_released_variables(cli, log, name, load):
    new, old = (dict(load(path)) for path in exported(cli, log, name, "--rounds", "--measurements"))
    assert [key for key in new if key in old] == list(old)
    runs = json.loads(old.pop("meta").item())["runs"]
    assert within(json.loads(new["meta"].item())["runs"], runs) == runs
    for key, value in old.items():
        np.testing.assert_array_equal(new[key], value, err_msg=key, strict=True)


def test_the_network_file_still_describes_the_logs_run(cli, folder, run):
    assert cli("check", folder / "network.toml").code == 0
    assert describe_run(load_network(folder / "network.toml")) == run.spec


def test_the_spool_gives_up_every_result(folder, run):
    counters = Counter()
    results = [
        decode_result(each) for each in Spool(folder / "state" / "spool", 1 << 20, 5, counters).offer()
    ]
    assert [result.frame for result in results] == SPOOLED
    assert {(result.run, len(unpack_measurements(result.measurements))) for result in results} == {
        (run.token, 24)
    }
    assert not counters


def test_the_bookmark_and_the_dictionary_let_a_node_go_on(folder, run):
    bookmark = load_bookmark(folder / "state")
    config = decode(Config, bookmark.config)
    assert config._replace(position=None) == run.spec.config(run.token, "north")
    assert bookmark.frame > SPOOLED[-1]
    data = DictionaryCache(folder / "state", config.dictionary, config.dictionary_bytes).data
    assert hashlib.sha256(Sensing.from_bytes(data).to_bytes()).hexdigest() == config.dictionary
