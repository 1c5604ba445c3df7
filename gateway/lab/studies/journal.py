"""Every finished trial of a study, in SQLite, so that an interrupted study loses nothing."""

import json
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import astuple
from pathlib import Path

from gateway.lab.studies.fingerprint import fingerprint
from gateway.lab.trials import Cell, Score
from node_agent.errors import CopursuitError

FILE = "trials.sqlite"
_VERSION = 1
_SCHEMA = f"""
CREATE TABLE IF NOT EXISTS trials (
    code TEXT, seed INTEGER, cell TEXT, trial INTEGER, score TEXT, PRIMARY KEY (code, seed, cell, trial)
) WITHOUT ROWID;
PRAGMA user_version = {_VERSION};
PRAGMA journal_mode = WAL;
PRAGMA synchronous = NORMAL;
"""


class Journal:
    """The trials under one seed that the present code ran. Others stay in the file, unused."""

    def __init__(self, database: sqlite3.Connection, seed: int) -> None:
        self.seed = seed
        self._database = database

    def scores(self, cell: Cell) -> dict[int, Score]:
        rows = self._database.execute(
            "SELECT trial, score FROM trials WHERE code = ? AND seed = ? AND cell = ?", self._key(cell)
        )
        return {trial: Score(*json.loads(score)) for trial, score in rows}

    def add(self, cell: Cell, scores: Mapping[int, Score]) -> None:
        rows = [(*self._key(cell), trial, json.dumps(score)) for trial, score in scores.items()]
        with self._database:
            self._database.executemany("INSERT OR IGNORE INTO trials VALUES (?, ?, ?, ?, ?)", rows)

    def _key(self, cell: Cell) -> tuple[str, int, str]:
        return fingerprint(cell.algorithm, type(cell).__module__), self.seed, json.dumps(astuple(cell))


@contextmanager
def open_journal(folder: Path, seed: int) -> Iterator[Journal]:
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / FILE
    try:
        with closing(sqlite3.connect(path, timeout=30)) as database:
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version not in (0, _VERSION):
                raise CopursuitError(
                    f"{path} has format {version}, not {_VERSION}: use another --out folder."
                )
            database.executescript(_SCHEMA)
            yield Journal(database, seed)
    except sqlite3.Error as error:
        raise CopursuitError(
            f"{path} cannot be used ({error}): check the disk, or use another --out folder."
        ) from None
