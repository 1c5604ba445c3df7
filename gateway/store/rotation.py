"""Moves a log away on purpose. Whoever holds it then makes the next one, as after any move."""

import os
import time
from pathlib import Path

from gateway.store.copying import check_free, copy_log
from gateway.store.custody import dated
from gateway.store.held import HeldLog, TakenError
from gateway.store.reader import LogReader
from node_agent.errors import CopursuitError

_PATIENCE_S = 30.0


def rotate(path: Path, target: Path | None) -> Path:
    """Returns where the old log is."""
    LogReader(path).close()
    path = path.resolve()
    if target:
        check_free(target)
    elsewhere = target is not None and not _can_rename(path, target)
    archive = dated(path) if target is None or elsewhere else target
    try:
        log, own = HeldLog(path), True
    except TakenError:
        log, own = HeldLog(path, guest=True), False
    with log:
        if not log.checkpoint():
            raise CopursuitError(f"A program keeps reading {path}: let it finish, and try again.")
        if own:
            path.rename(archive)  # Closing it makes the next.
    if not own:
        _hand_over(path, archive)
    if target and elsewhere:
        with LogReader(archive) as old:
            try:
                copy_log(old.db, target)
            except CopursuitError as error:
                raise CopursuitError(f"The old log stays at {archive}. {error}") from None
        for ending in ("", "-wal", "-shm"):
            archive.with_name(archive.name + ending).unlink(missing_ok=True)
    return target or archive


def _can_rename(path: Path, target: Path) -> bool:
    if not os.access(target.parent, os.W_OK):
        raise CopursuitError(f"Cannot write in {target.parent}: check the folder's rights.")
    return path.stat().st_dev == target.parent.stat().st_dev


def _hand_over(path: Path, archive: Path) -> None:
    give_up_at = time.monotonic() + _PATIENCE_S
    path.rename(archive)
    try:
        while not path.exists() and time.monotonic() < give_up_at:
            time.sleep(0.05)
    finally:
        if undone := not path.exists():
            archive.rename(path)
    if undone:
        raise CopursuitError(
            f"The gateway did not begin a new log, so {path} is as it was: restart it first."
        )
