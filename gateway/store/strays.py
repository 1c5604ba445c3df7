"""Results that fit no run of the log in which they arrived."""

import shlex

from gateway.store.reader import LogReader
from gateway.text import plural


def stray_problems(log: LogReader) -> list[str]:
    (count,) = log.db.execute("SELECT count(*) FROM strays").fetchone()
    if not count:
        return []
    path = shlex.quote(str(log.path))
    return [
        f"The log holds {plural(count, 'stray result')}, of no run that it has, as after a log was moved: "
        f"`copursuit log import OLD.db {path}` puts strays into the log that has their run, and "
        f"`copursuit log drop-strays {path}` deletes them."
    ]
