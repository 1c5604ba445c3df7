"""What a link wants to hear, and what the broker has said to that."""

import logging
from collections.abc import Iterable, Sequence

from paho.mqtt.client import Client

log = logging.getLogger(__name__)

_TOPICS_A_PACKET = 8
"""AWS IoT takes no more."""
_ASK_AGAIN_S = 5.0


class Subscriptions:
    def __init__(self) -> None:
        self._needed: set[str] = set()
        self._optional: set[str] = set()
        self._asked: set[str] = set()
        self._unanswered: dict[int | None, list[str]] = {}
        self._refused: set[str] = set()
        self._ask_again_at = 0.0

    @property
    def answered(self) -> bool:
        return not self._unanswered

    @property
    def refused(self) -> list[str]:
        """Of the topics that are needed."""
        return sorted(self._refused & self._needed)

    def want(self, topics: Iterable[str], optional: Iterable[str]) -> None:
        self._optional = set(optional)
        self._needed = set(topics) - self._optional

    def forget(self) -> None:
        """A new connection has none."""
        self._asked, self._unanswered, self._refused = set(), {}, set()

    def send(self, client: Client, now: float) -> None:
        """Ask for what is new, and now and then for what was refused: an ACL can be mended meanwhile."""
        wanted = self._needed | self._optional
        for topic in sorted(self._asked - wanted):
            client.unsubscribe(topic)
        self._refused &= wanted
        again = self.refused if self.answered and now >= self._ask_again_at else []
        new = sorted((wanted - self._asked).union(again))
        for start in range(0, len(new), _TOPICS_A_PACKET):
            topics = new[start : start + _TOPICS_A_PACKET]
            self._unanswered[client.subscribe([(topic, 0) for topic in topics])[1]] = topics
            self._ask_again_at = now + _ASK_AGAIN_S
        self._asked = wanted

    def hear(self, packet: int, granted: Sequence[bool]) -> None:
        """A SUBACK. A topic that it leaves out was not granted."""
        for index, topic in enumerate(self._unanswered.pop(packet, ())):
            if index < len(granted) and granted[index]:
                self._refused.discard(topic)
            else:
                self._refused.add(topic)
                if topic in self._optional:
                    log.warning("The broker refuses a subscription to %s; going on without it.", topic)
