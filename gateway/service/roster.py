"""What the gateway knows of each node, and the changes in it that are worth logging."""

import logging
import time
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from gateway.store.present import Moved
from gateway.text import printable
from node_agent.protocol.control import HEARTBEAT_S, Status

log = logging.getLogger(__name__)

_MISSED = 2.5
STALE_S = _MISSED * HEARTBEAT_S
"""A node that is there answers within this time."""
_LOSSES = ("dropped-disk-full", "dropped-spool-full", "spool-damaged")
_FEWEST_FRAMES = 3
"""A status can fall anywhere in a frame, so a mean over fewer says little."""
_MAX_EVENTS = 10_000
_NODE_EVENTS = 100
"""About one node, in a minute."""
REMARK_S = 60.0
"""How long a fault that has passed stays among a node's problems."""
AHEAD = "Its frame numbers are ahead of the network's, and are not believed: check the board."
_SKIPS = "It has skipped frames within the last minute: check its load and its link, or raise timing.period."


class Sighting(NamedTuple):
    status: Status
    seen: float
    seen_utc: float


class Reach(NamedTuple):
    """The last frame that a run can have come to."""

    run: int
    frame: int
    firm: bool
    """It rests on more than one node's word."""


class Roster:
    def __init__(self, names: Iterable[str], now: float, *, tls: bool = True) -> None:
        self.names = tuple(names)
        self.moved: dict[str, Moved] = {}
        self._tls = tls
        self._counting_from: dict[str, Status] = {}
        self.sightings: dict[str, Sighting] = {}
        self.events: list[tuple[float, str, str | None, str]] = []
        """(monotonic time, kind, node, text), until they are in the log."""
        self._since = now
        self._online: set[str] = set()
        self.left: set[str] = set()
        """The nodes that went offline while we were there to see it."""
        self.left_out: set[str] = set()
        """The nodes whose agents, when last heard, lacked something that the run needs."""
        self.reach: Reach | None = None
        self._remarks: dict[str, dict[str, float]] = {}
        self._noted: Counter[str | None] = Counter()
        self._noted_since = now

    def remark(self, name: str, problem: str, now: float) -> None:
        """Add a problem to those that the node itself reports, for `REMARK_S`."""
        self._remarks.setdefault(name, {})[problem] = now + REMARK_S

    def reconnected(self, now: float) -> None:
        """Whoever was lost while we had no broker gets time to come back."""
        self._since = now
        self.left.clear()

    def update(self, name: str, status: Status, now: float) -> bool:
        """Whether the status was taken. The will of an earlier start of the agent is not."""
        last = self.sightings.get(name)
        before = last.status if last and last.status.instance == status.instance else None
        if status.state == "offline":
            if last is None or before is None:
                return False
            self.sightings[name] = last._replace(status=before._replace(state="offline"))
            self._mark_offline(name, "has left the broker")
            return True
        recent = before is not None or status.uptime < REMARK_S
        if recent and _count(status, "frames-skipped") > _count(before, "frames-skipped"):
            self.remark(name, _SKIPS, now)
        remarks = [problem for problem, until in self._remarks.get(name, {}).items() if now < until]
        status = status._replace(problems=(*status.problems, *remarks))
        self.sightings[name] = Sighting(status, now, time.time())
        self._count_bytes(name, before, status)
        if name not in self._online or before is None:
            self._online.add(name)
            self.left.discard(name)
            self.note("online", name, f"{name} is online.", logging.INFO)
        for problem in set(status.problems) - set(before.problems if before else ()):
            self.note("problem", name, f"{name}: {problem}")
        for loss in _LOSSES:
            if (more := _count(status, loss) - _count(before, loss)) > 0:
                self.note("loss", name, f"{name} has lost results ({loss}: {more}).")
        return True

    def review(self, now: float) -> None:
        if now - self._noted_since >= 60:
            self._noted, self._noted_since = Counter(), now
        if now - self._since <= STALE_S:
            return
        for name, (status, seen, _) in self.sightings.items():
            if is_stale(status, now - seen):
                self._mark_offline(name, "has fallen silent")

    def live(self, name: str) -> Status | None:
        return self.sightings[name].status if name in self._online else None

    def is_gone(self, name: str, now: float) -> bool:
        """Offline, as opposed to not heard from yet."""
        return name not in self._online and (name in self.left or now - self._since > STALE_S)

    def note(self, kind: str, node: str | None, text: str, level: int = logging.WARNING) -> None:
        self._noted[node] += node is not None
        if self._noted[node] > _NODE_EVENTS:
            return
        if self._noted[node] == _NODE_EVENTS:
            kind, text = "problem", f"{node} causes too many events: the rest of this minute's are left out."
        text = printable(text)
        log.log(level, "%s", text)
        if len(self.events) < _MAX_EVENTS:
            self.events.append((time.monotonic(), kind, node, text))

    def _count_bytes(self, name: str, before: Status | None, status: Status) -> None:
        """From its first status in a run to its latest frame, so without its dictionary and its idling."""
        if before is None or before.run != status.run or before.state not in ("running", "finished"):
            self._counting_from[name] = status
            self.moved.pop(name, None)
            return
        first = self._counting_from[name]
        frames, sent, received = (
            _count(status, counter) - _count(first, counter)
            for counter in ("frames", "bytes-sent", "bytes-received")
        )
        if frames >= _FEWEST_FRAMES and sent > 0 and _count(status, "frames") > _count(before, "frames"):
            self.moved[name] = Moved(round((sent + received) / frames, 1), self._tls)

    def _mark_offline(self, name: str, how: str) -> None:
        if name in self._online:
            self._online.remove(name)
            self.left.add(name)
            self.note("offline", name, f"{name} {how}.")


def is_stale(status: Status, age: float) -> bool:
    """It says nothing about the present."""
    return age > _MISSED * status.heartbeat_s


def _count(status: Status | None, counter: str) -> int:
    return (status.counters or {}).get(counter, 0) if status else 0
