"""The present, as the gateway last wrote it down, and how old that is."""

import json
import time
from typing import NamedTuple

from gateway.store.reader import LogReader, Run
from node_agent.host import boot_id
from node_agent.protocol.control import Status
from node_agent.protocol.schema import conform


class Moved(NamedTuple):
    """What a node has sent and received for each frame, since this gateway first saw it in its run."""

    bytes: float
    tls: bool


class LoggedSighting(NamedTuple):
    status: Status
    utc: float
    age: float | None
    """In seconds. None if it is from before the gateway's last start, or from another boot."""
    moved: Moved | None = None


class Present(NamedTuple):
    run: Run
    running: bool
    """False if the gateway signed off. One that was killed has not."""
    utc: float
    age: float | None
    """Of the gateway's last word, in seconds. None if that was on another boot or another machine."""
    waiting: list[str]
    problem: str | None
    counters: dict[str, int]
    sightings: dict[str, LoggedSighting]


def read_present(log: LogReader) -> Present:
    nodes = log.db.execute("SELECT name, seen, seen_utc, status FROM nodes").fetchall()
    query = "SELECT run, running, boot, seen, seen_utc, waiting, problem, counters FROM gateway"
    row, run = log.db.execute(query).fetchone(), log.run()
    if row is None or row[0] != run.id:  # The gateway has begun the run, and not yet said more.
        return Present(run, True, run.started_utc, None, [], None, {}, {})
    _, running, boot, seen, utc, waiting, problem, counters = row
    now = time.monotonic()
    # Where a system has no boot id, two clocks that agree on the age show that it has not restarted.
    same_clock = now >= seen and (boot == boot_id() or abs((now - seen) - (time.time() - utc)) < 1)

    def age(since: float | None) -> float | None:
        return now - since if same_clock and since is not None else None

    sightings = {}
    for name, heard, heard_utc, status in nodes:
        fields = json.loads(status)
        moved = Moved(**fields["moved"]) if "moved" in fields else None
        sightings[name] = LoggedSighting(conform(Status, fields), heard_utc, age(heard), moved)
    return Present(
        run, bool(running), utc, age(seen), json.loads(waiting), problem, json.loads(counters), sightings
    )
