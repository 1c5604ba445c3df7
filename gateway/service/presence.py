"""Makes sure that a network has one gateway: two would take each other's results and undo each other's runs.

A gateway leaves its presence retained. A newcomer that finds one gives its owner a moment to answer, since
the owner may have crashed. Whenever two hear each other, the younger leaves.
"""

import secrets
import socket
import time
from collections.abc import Callable
from contextlib import suppress

from node_agent.errors import CopursuitError, MalformedError
from node_agent.mqtt.broker import explain_denial, is_absence
from node_agent.mqtt.link import Delivery, Link
from node_agent.protocol.control import Presence, decode, encode
from node_agent.running.seniority import ANSWER_S, Seniority

_CONNECT_S = 3.0
_ECHO_S = 10.0


class SoleGateway:
    def __init__(self, link: Link, topic: str) -> None:
        self._link = link
        self._topic = topic
        self._instance = secrets.token_hex(4)
        self._seniority = Seniority(self._instance)
        self._since = time.monotonic()
        self._claimed = False

    def claim(self, waiting: Callable[[str], None] | None = None) -> None:
        """Connect, and return once this is known to be the only gateway.

        With `waiting`, a broker that is absent is no error: that is told why, again and again.
        """
        link = self._link
        link.listen([self._topic])
        deliveries: list[Delivery] = []
        while not link.ready:
            deliveries += link.wait(0.1)[0]
            if waiting and link.problem and is_absence(link.problem):
                waiting(link.problem)
            elif link.problem and time.monotonic() > self._since + _CONNECT_S:
                raise CopursuitError(link.problem)
        self.announce()
        asked, echoed, suspect = time.monotonic(), False, False
        while not echoed or (suspect and time.monotonic() < asked + ANSWER_S):
            if time.monotonic() > asked + _ECHO_S:
                raise CopursuitError(link.problem or explain_denial(link.broker, self._topic))
            for delivery in deliveries + link.wait(0.1)[0]:
                suspect |= delivery.retained
                echoed |= self.hear(delivery)
            deliveries = []
        self._claimed = True

    def announce(self) -> None:
        presence = Presence(self._instance, time.monotonic() - self._since, socket.gethostname())
        self._link.publish(self._topic, encode(presence), retain=self._claimed)

    def hear(self, delivery: Delivery) -> bool:
        """Returns whether it was our own echo."""
        with suppress(MalformedError):
            other = decode(Presence, delivery.payload)
            if other.instance == self._instance or delivery.retained:
                return other.instance == self._instance
            if self._seniority.must_yield(time.monotonic() - self._since, other.instance, other.uptime):
                self._claimed = False
                raise CopursuitError(
                    f"Another gateway, on {other.host!r}, already serves this network: stop it first."
                )
            self.announce()
        return False

    def release(self) -> None:
        if self._claimed:
            self._link.publish(self._topic, b"", retain=True)
