"""Where an export goes. A file appears whole or not at all, and never in the place of a log."""

import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from node_agent.errors import CopursuitError, InputError

_SQLITE = b"SQLite format 3\0"
_BESIDE_A_LOG = ("", "-wal", "-shm", "-journal", ".lock")


def is_stream(path: Path) -> bool:
    """A pipe or a device, which must be written to and not replaced."""
    return path.exists() and not path.is_file() and not path.is_dir()


def check_target(path: Path) -> None:
    real = path.resolve()
    if real.is_dir():
        raise InputError(f"{path} is a folder: name a file in it.")
    if not real.parent.is_dir():
        raise InputError(f"There is no folder {path.parent}: make it, or choose another place.")
    for suffix in _BESIDE_A_LOG:
        if real.name.endswith(suffix) and _is_database(real.parent / real.name.removesuffix(suffix)):
            raise InputError(f"{path} belongs to a log or another database: export under another name.")


@contextmanager
def whole_file(path: Path) -> Iterator[IO[bytes]]:
    """What was there before stays until the new file is complete and on the disk."""
    real = path.resolve()
    draft = real.with_name(f".copursuit-{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(real)
    except OSError as error:
        raise CopursuitError(
            f"Cannot write {path} ({error.strerror}): check the folder's rights and its free space."
        ) from None
    finally:
        if draft.exists():
            draft.unlink()


@contextmanager
def opened(path: Path | None) -> Iterator[IO[bytes]]:
    """Standard output, a stream or a `whole_file`."""
    if path is None:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    if not (streams := is_stream(path)):
        check_target(path)
    with path.open("wb") if streams else whole_file(path) as file:
        yield file


def _is_database(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_SQLITE)) == _SQLITE
