"""Whole copies of a log, also of one that is being written."""

import os
import sqlite3
from contextlib import closing
from pathlib import Path

from node_agent.errors import CopursuitError, InputError
from node_agent.storage.files import sync_folder


def check_free(path: Path) -> None:
    """A WAL that lay beside a new log would be played into it."""
    for taken in (path, path.with_name(f"{path.name}-wal")):
        if os.path.lexists(taken):
            raise InputError(f"{taken} exists already: name another file, or move that one away.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent}: make it, or name another file.")


def copy_log(db: sqlite3.Connection, path: Path) -> None:
    """One file that needs no other, and that appears only once it is whole and on the disk."""
    draft = path.with_name(f".{path.name}.new")
    try:
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft, isolation_level=None)) as copy:
            db.backup(copy)  # In one step: a copy in several begins again after each commit.
            copy.execute("PRAGMA journal_mode = DELETE")
        draft.replace(path)
    except sqlite3.OperationalError as error:
        raise CopursuitError(
            f"Cannot write {path} ({error}): check the disk and the folder's rights."
        ) from None
    finally:
        draft.unlink(missing_ok=True)
    sync_folder(path.parent)
