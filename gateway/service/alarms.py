"""Tells readers of the alarms: each change once it is committed, and the present state, retained."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Sequence

from gateway.findings.frame import Frame
from gateway.network.alarms import Alarm
from gateway.store.alarms import change_json, present_alarms, set_alarms
from gateway.store.reader import Run
from gateway.store.writer import LogWriter, to_json
from node_agent.mqtt.link import Link
from node_agent.protocol.topics import Topics

log = logging.getLogger(__name__)

_MAX_UNSENT = 1000


class Herald:
    def __init__(
        self,
        writer: LogWriter,
        run: Run,
        alarms: Sequence[Alarm],
        link: Link,
        capture: Callable[[Iterable[str], str], object],
    ) -> None:
        self._db, self._link, self._capture = writer.db, link, capture
        self._topics = Topics(run.spec.network)
        self._capturing = {alarm.name: alarm.nodes for alarm in alarms if alarm.capture}
        # A network that never had alarms keeps off their topics, which its broker may not allow.
        self._silent = not alarms and not present_alarms(writer.db)
        with writer.transaction():
            self._unsent = deque(set_alarms(writer.db, run, alarms, writer.now()), _MAX_UNSENT)
        self._told: tuple[int, str] | None = None

    def tell(self, frames: Iterable[tuple[Run, Frame]]) -> None:
        """Call it after each commit, with the frames that were new."""
        if self._silent:
            return
        changes = [change_json(run, f.utc, event) for run, f in frames for event in f.events if event.alarm]
        for change in changes:
            log.warning("Alarm %(alarm)s is %(kind)s: %(text)s.", change)
        # The next window says nothing of an alarm that came and went in a backlog.
        for name, kind in {change["alarm"]: change["kind"] for change in changes}.items():
            if kind == "raised" and name in self._capturing:
                self._capture(self._capturing[name], f"alarm {name}")
        self._unsent += changes
        link = self._link
        while self._unsent and link.publish(self._topics.alarms, to_json(self._unsent[0]).encode()):
            self._unsent.popleft()
        # Again on each connection, since a broker that has restarted retains nothing.
        told = link.connections, to_json({"alarms": present_alarms(self._db)})
        if told != self._told and link.publish(self._topics.alarm_state, told[1].encode(), retain=True):
            self._told = told
