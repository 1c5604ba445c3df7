"""`copursuit log`, and logs in awkward places. hil_tests/test_faults_log.py has those under a gateway."""

import os
import shutil
import sqlite3
import tempfile
import tomllib
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

from gateway.network.config import Network, load_network
from gateway.network.run import describe_run
from gateway.store.alarms import set_alarms
from gateway.store.reader import LogReader
from gateway.store.writer import LogWriter
from node_agent.mqtt.broker import Broker, explain_denial

RELEASED = Path(__file__).parent / "released/0.1.0"


def count(path, table):
    with LogReader(path) as log:
        return log.db.execute(f"SELECT count(*) FROM {table}").fetchone()[0]


@pytest.fixture
def log(tmp_path):
    return Path(shutil.copy(RELEASED / "log.db", tmp_path))


@contextmanager
def read_only(folder):
    root = os.geteuid() == 0
    for file in folder.iterdir():
        file.chmod(0o444)
    folder.chmod(0o555)
    os.seteuid(65534 if root else os.geteuid())
    try:
        yield
    finally:
        os.seteuid(os.getuid())
        folder.chmod(0o755)


@pytest.mark.parametrize("endings", [[""], ["", "-wal"], ["", "-wal", "-shm"]])
def test_a_log_in_a_read_only_folder_opens_with_all_that_its_wal_holds(log, endings):
    with tempfile.TemporaryDirectory() as name, closing(sqlite3.connect(log, isolation_level=None)) as db:
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("INSERT INTO strays VALUES ('n0', x'00')")
        for ending in endings:
            shutil.copy(f"{log}{ending}", name)
        with read_only(Path(name)):
            assert count(Path(name, log.name), "frames") == 5
            assert count(Path(name, log.name), "strays") == ("-wal" in endings)


def test_a_backup_holds_the_wal_and_overwrites_nothing(cli, log, tmp_path):
    with LogWriter(log) as writer:
        writer.add_stray("n0", b"x")
        assert cli("log", "backup", log, "-o", tmp_path / "copy.db").code == 0
    assert count(tmp_path / "copy.db", "strays") == 1
    assert "exists already" in cli("log", "backup", log, tmp_path / "copy.db").error()
    assert "Deleted 1 stray result" in cli("log", "drop-strays", log).err
    assert count(log, "strays") == 0


def test_a_commit_during_which_the_log_is_moved_is_in_the_moved_file(log, tmp_path):
    with LogWriter(log) as writer:
        with writer.transaction():
            writer.add_stray("n0", b"x")
            log.rename(tmp_path / "moved.db")
        assert (count(tmp_path / "moved.db", "strays"), count(log, "runs")) == (1, 1)


def test_a_wal_that_a_move_left_behind_is_kept(log, tmp_path):
    left = tmp_path / "left"
    left.mkdir()
    with LogWriter(log) as writer:
        writer.add_stray("n0", b"x")
        shutil.copy(log, tmp_path / "moved.db")
        shutil.copy(f"{log}-wal", left)
    with LogWriter(left / log.name) as writer:
        (kept,) = left.glob("log-*.db-wal")
        assert str(kept) in writer.news[0][1]
    kept.rename(tmp_path / "moved.db-wal")
    assert count(tmp_path / "moved.db", "strays") == 1


def test_the_first_releases_log_rotates_and_takes_its_spool(cli, log, tmp_path):
    had = count(log, "results")
    assert cli("log", "rotate", log).code == 0
    (old,) = tmp_path.glob("log-*.db")
    assert (count(old, "results"), count(log, "frames")) == (had, 1)
    assert "holds no spool" in cli("log", "import", old, tmp_path).error()
    assert "correct --node" in cli("log", "import", old, RELEASED / "state", "--node", "nobody").error()
    with LogReader(old) as reader:
        node = next(iter(reader.run().spec.nodes))
    assert cli("log", "import", old, RELEASED / "state", "--node", node).code == 0
    assert count(old, "results") > had
    assert count(old, "unsettled") == 0


def test_an_import_ends_though_the_log_holds_a_frame_whose_time_has_not_come(cli, log):
    with closing(sqlite3.connect(log)) as db, db:
        db.execute("UPDATE results SET frame = 4000000000 WHERE rowid = (SELECT max(rowid) FROM results)")
        db.execute("INSERT INTO unsettled SELECT run, frame FROM results WHERE frame = 4000000000")
    assert cli("log", "import", log, shutil.copy(log, log.with_name("other.db"))).code == 0
    assert (count(log, "frames"), count(log, "unsettled")) == (5, 1)


def test_init_says_how_a_lost_network_toml_comes_back_and_its_run_goes_on(cli, tmp_path):
    path = tmp_path / "network.toml"
    assert cli("init", path, "--name", "pump", "--nodes", 7).code == 0
    with path.open("a") as file:
        file.write('\n[[alarms]]\nname = "drift"\nhz_outside = [49, 51]\nband = [40, 60]\n')
    lost = load_network(path)
    with LogWriter(lost.log_path) as writer, writer.transaction():
        run = writer.begin_run(describe_run(lost), lambda name: lost.sensing(name).to_bytes())
        set_alarms(writer.db, run, lost.alarms, 0.0)
    path.unlink()

    assert "`copursuit log network " in cli("init", path).error()
    assert cli("log", "network", lost.log_path, "-o", path).code == 0
    found = load_network(path)
    assert (describe_run(found), found.alarms, found.log_path) == (run.spec, lost.alarms, lost.log_path)
    assert found.broker() == lost.broker()


def test_the_first_releases_network_comes_back(cli, log):
    with LogReader(log) as reader:
        assert describe_run(Network(tomllib.loads(cli("log", "network", log).out), log)) == reader.run().spec


def test_a_denial_names_what_may_be_mistyped():
    assert "network = 'tset' and name = 'n0' in node.toml" in explain_denial(Broker("h"), "cp/tset/status/n0")
