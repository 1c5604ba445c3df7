"""Publishes the node's status, and listens to that same topic.

The echo shows what nothing else does: an ACL that silently drops our messages, a second node with our name,
and the last will of our own previous connection arriving late.
"""

import math
from collections.abc import Callable

from node_agent.errors import CopursuitError
from node_agent.mqtt.broker import explain_denial
from node_agent.mqtt.link import Link
from node_agent.mqtt.retention import Retention
from node_agent.protocol.control import HEARTBEAT_S, Status, encode
from node_agent.running.seniority import ANSWER_S, Seniority

_UNANSWERED = 3
"""Heartbeats without an echo, on one connection, that mean a denial. A dead connection ends sooner."""
_TWIN_S = 60.0
"""How long a second node of our name is reported after it was last heard."""
_LOOKS = 10
"""How often between two rare heartbeats a node looks whether it has news."""
_ROUTINE = ("frames", "bytes-sent", "bytes-received")
"""The counters that rise while all is well."""


class Beacon:
    def __init__(self, link: Link, topic: str, instance: str, status: Callable[[float], Status]) -> None:
        self._link = link
        self._topic = topic
        self._status = status
        self._seniority = Seniority(instance)
        self._due_at = self._owed_at = 0.0
        self._told: object = None
        self._connection = 0
        self._retention = Retention()
        self._unanswered_since: float | None = None
        self._sure_at = math.inf
        self._contested = False
        self._denial: str | None = None
        self._twin_until: float | None = None

    @property
    def problem(self) -> str | None:
        if self._twin_until is None:
            return self._denial
        return f"A second node has published as {self._topic}: find the clone, and give it a name of its own."

    def owns_name(self, now: float) -> bool:
        """Until then no result may leave: a clone's would take the place of the real node's in the log."""
        return self._link.ready and self._connection == self._link.connections and now >= self._sure_at

    def soon(self) -> None:
        self._due_at = self._owed_at = 0.0

    def step(self, now: float) -> float:
        """Returns when to be called again at the latest."""
        if not (self._link.ready or self._link.refused):  # If refused, the status says so.
            return now + HEARTBEAT_S
        if self._connection != self._link.connections:
            self._connection, self._unanswered_since = self._link.connections, None
            self.soon()
            self._sure_at = now + ANSWER_S
        if now < self._due_at:
            return self._due_at
        if self._twin_until is not None and now >= self._twin_until:
            self._twin_until = None
        status = self._status(now)
        if now >= self._owed_at or self._unanswered_since is not None or _gist(status) != self._told:
            if self._unanswered_since is None:
                self._unanswered_since = now
            elif now - self._unanswered_since >= (_UNANSWERED - 1) * HEARTBEAT_S:
                self._denial = explain_denial(self._link.broker, self._topic)
            self._owed_at, self._told = now + status.heartbeat_s, _gist(status)
            retain = not self._link.broker.cluster or self._retention.is_news(status)
            self._link.publish(self._topic, encode(status), retain=retain)
        self._due_at = min(now + max(HEARTBEAT_S, status.heartbeat_s / _LOOKS), self._owed_at)
        return self._due_at

    def hear(self, heard: Status, now: float, *, retained: bool) -> None:
        """A message on our status topic. A retained one may be from any time."""
        own = self._status(now)
        self._retention.hear(heard, retained=retained)
        predecessor = heard.boot == own.boot and heard.now < own.now - own.uptime
        if retained:
            # One from before our start counts too: its sender may be alive, between two heartbeats.
            self._contested = heard.state != "offline" and heard.instance != own.instance
        elif heard.state == "offline" or predecessor:
            self.soon()
        elif heard.instance == own.instance:
            self._unanswered_since, self._denial = None, None
            if not self._contested:
                self._sure_at = now
        elif self._seniority.must_yield(own.uptime, heard.instance, heard.uptime):
            raise CopursuitError(
                f"Another node already publishes as {self._topic}, as a cloned SD card would: "
                "give this one a name of its own in network.toml, and configure it again."
            )
        else:
            self._twin_until = now + _TWIN_S
            self.soon()  # So that the newcomer sees us, and leaves.


def _gist(status: Status) -> object:
    """What is worth a heartbeat before one is owed."""
    faults = {name: count for name, count in (status.counters or {}).items() if name not in _ROUTINE}
    ticking = {"now": 0, "uptime": 0, "frame": 0, "position": None, "spool_bytes": 0, "sensor_rate": None}
    return status._asdict() | ticking | {"counters": faults}
