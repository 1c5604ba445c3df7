"""Older logs: a gateway migrates them, and a reader sees them as if it had. The migrations are made up."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from gateway.store import database
from gateway.store.reader import LogReader
from gateway.store.writer import LogWriter
from node_agent.errors import CopursuitError, InputError

REAL = database.MIGRATIONS
COLUMNS = """
    ALTER TABLE results ADD COLUMN gain REAL NOT NULL DEFAULT 1;
    ALTER TABLE results ADD COLUMN tilt REAL;
    ALTER TABLE frames ADD COLUMN notes TEXT NOT NULL DEFAULT '[]'; -- No line ends this comment."""
TABLE = """
    CREATE TABLE visits (id INTEGER PRIMARY KEY, who TEXT NOT NULL);
    CREATE INDEX visits_by_who ON visits (who);
    CREATE VIEW gains AS SELECT node, gain FROM results;
"""


@pytest.fixture
def old(tmp_path):
    return Path(shutil.copy(Path(__file__).with_name("released") / "0.1.0" / "log.db", tmp_path))


@pytest.fixture
def release(monkeypatch):
    return lambda *more: monkeypatch.setattr(database, "MIGRATIONS", (*REAL, *more))


def dump(path):
    with closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA user_version").fetchone()[0], list(db.iterdump())


def seen(log, names):
    """As text, in which 1 and 1.0 differ."""
    cursors = {name: log.db.execute(f"SELECT * FROM {name}") for name in names}
    return {name: repr((cursor.description, sorted(map(repr, cursor)))) for name, cursor in cursors.items()}


def test_migrations_are_numbered_one_by_one():
    names = sorted(path.name for path in Path(database.__file__).with_name("schema").iterdir())
    assert [name[:4] for name in names] == [f"{number:03}-" for number in range(1, len(REAL) + 1)]


@pytest.mark.parametrize("already", [(), (COLUMNS,)], ids=["from the release", "from halfway"])
def test_a_reader_changes_nothing_and_sees_what_it_would_after_the_migration(old, release, already):
    if already:
        release(*already)
        LogWriter(old).close()
    release(COLUMNS, TABLE)
    with LogWriter(old.with_name("new.db")) as new:
        query = "SELECT name FROM sqlite_schema WHERE type IN ('table', 'view')"
        names = [name for (name,) in new.db.execute(query)]
    before = old.read_bytes()
    with LogReader(old) as log:
        assert log.db.execute("SELECT DISTINCT gain, tilt, notes FROM results, frames").fetchall() == [
            (1, None, "[]")
        ]
        assert log.db.execute("SELECT * FROM visits").fetchall() == []
        disguised = seen(log, names)
    assert old.read_bytes() == before
    with LogWriter(old) as log:
        assert seen(log, names) == disguised
    assert dump(old)[0] == dump(new.path)[0] == len(REAL) + 2


def test_an_older_log_is_still_searched_by_its_keys(old, release):
    release(COLUMNS)
    with LogReader(old) as log:
        for query in ("SELECT * FROM results WHERE run = 1 AND frame = 2", "SELECT max(utc) FROM frames"):
            assert [row[3].split()[0] for row in log.db.execute(f"EXPLAIN QUERY PLAN {query}")] == ["SEARCH"]
        assert log.dictionary(log.run().spec.nodes["north"].dictionary).startswith(b"CPDICT")


def test_a_migration_that_fails_halfway_undoes_those_before_it_too(old, release):
    before = dump(old)
    release(COLUMNS, f"{TABLE} INSERT INTO visits VALUES (1, NULL);")
    with pytest.raises(CopursuitError, match=r"from format 1 \(NOT NULL.*unchanged"):
        LogWriter(old)
    assert dump(old) == before
    release(COLUMNS, TABLE)
    LogWriter(old).close()


def test_a_reader_that_a_migration_overtakes_says_so_rather_than_show_defaults(old, release):
    release(COLUMNS)
    with LogReader(old) as reader, LogWriter(old) as writer:
        writer.db.execute("UPDATE results SET gain = 5")
        with pytest.raises(CopursuitError, match=r"migrated .* try again"):
            reader.db.execute("SELECT gain FROM results")


@pytest.mark.parametrize("opener", [LogReader, LogWriter])
def test_the_release_before_a_migration_refuses_the_log_as_newer(old, release, opener):
    release(COLUMNS)
    LogWriter(old).close()
    release()
    with pytest.raises(InputError, match=f"format {len(REAL) + 1}, newer"):
        opener(old)
