"""Checks of the way to the broker, layer by layer, as a second client beside the one that does the work."""

import socket
import ssl
import statistics
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from typing import Any

from node_agent.doctor.findings import Finding
from node_agent.errors import InputError
from node_agent.mqtt.broker import Broker, explain_denial, explain_failure, is_absence
from node_agent.mqtt.link import Delivery, Link

PATIENCE_S = 5.0
_PINGS = 10
_PAUSE_S = 0.05
"""Between pings, so that a radio which saves power has time to doze."""
_RENEW_DAYS = 30
_MAX_HEARD = 20_000


class Visit:
    """A connection with no will, that retains nothing.

    `ping` makes a new message for `topic` each time, which the others who read that topic must ignore.
    """

    def __init__(
        self, broker: Broker, topic: str, ping: Callable[[], bytes], overhear: Sequence[str] = ()
    ) -> None:
        self._broker, self._topic, self._ping = broker, topic, ping
        self._topics = [topic, *overhear]
        self._link: Link | None = None
        self._pings: set[bytes] = set()
        self._echoes: set[bytes] = set()
        self.heard: list[Delivery] = []
        """All but our own pings."""
        self.works = False

    def close(self) -> None:
        if self._link is not None:
            self._link.close()

    def checks(self, deadline: float | None) -> Iterator[Finding]:
        """It stops at the first layer that fails."""
        if self._broker.fallbacks:
            yield from self._choose()
        for finding in self._layers(deadline):
            yield finding
            if finding.level == "FAIL" and not self.works:
                return

    def log_in(self) -> str | None:
        """Returns the problem, if there is one."""
        try:
            link = self._link = Link(self._broker, "doctor")
        except InputError as error:
            return str(error)
        link.listen(self._topics)
        self.wait(lambda: link.ready or link.problem is not None, 4 * PATIENCE_S)
        silent = (
            f"The broker at {self._broker} does not answer: check that this is its port, and see its log."
        )
        return None if link.ready else link.problem or silent

    def round_trip(self) -> float | None:
        """Seconds; None if the ping does not come back."""
        assert self._link is not None
        self._pings.add(ping := self._ping())
        sent = time.monotonic()
        self._link.publish(self._topic, ping)
        return time.monotonic() - sent if self.wait(lambda: ping in self._echoes, PATIENCE_S) else None

    def wait(self, condition: Callable[[], object], seconds: float) -> bool:
        assert self._link is not None
        until = time.monotonic() + seconds
        while not condition() and (left := until - time.monotonic()) > 0:
            for delivery in self._link.wait(left)[0]:
                if delivery.payload in self._pings:
                    self._echoes.add(delivery.payload)
                elif len(self.heard) < _MAX_HEARD:
                    self.heard.append(delivery)
        return bool(condition())

    def _choose(self) -> list[Finding]:
        """Try each broker, and keep to the first that works, as the network does."""
        brokers, faults = self._broker.each(), {}
        for broker in brokers:
            with closing(Visit(broker, self._topic, self._ping)) as visit:
                for finding in visit.checks(None):
                    if finding.level == "FAIL":
                        faults[broker] = finding.text
                    if visit.works:
                        break
        self._broker = next((broker for broker in brokers if broker not in faults), brokers[0])
        return [
            Finding("fallback", "ok", f"{broker} takes this login, and passes messages")
            if (fault := faults.get(broker)) is None
            else Finding("fallback", "warn" if is_absence(fault) else "FAIL", fault)
            for broker in brokers
            if broker != self._broker
        ]

    def _layers(self, deadline: float | None) -> Iterator[Finding]:
        broker = self._broker
        yield from _check_transport(broker)
        if problem := self.log_in():
            yield Finding("ACL" if self._link and self._link.refused else "login", "FAIL", problem)
        yield Finding("login", "ok", f"as {broker.username}" if broker.username else "none is needed")
        if (first := self.round_trip()) is None:
            yield Finding("ACL", "FAIL", explain_denial(broker, self._topic))
        self.works = True
        yield Finding("ACL", "ok", f"a message on {self._topic} came back")
        times = [first or 0.0]
        # A lost ping counts for as long as it was waited for, and ends the series.
        while len(times) < _PINGS and times[-1] < PATIENCE_S:
            self.wait(lambda: False, _PAUSE_S)
            times.append(self.round_trip() or PATIENCE_S)
        yield judge_round_trips(times, deadline)


def judge_round_trips(times: Sequence[float], deadline: float | None) -> Finding:
    """A vote makes the same two hops as a ping: to the broker, and from it."""
    typical, worst = statistics.median(times), max(times)
    text = f"{typical * 1000:.1f} ms, at worst {worst * 1000:.1f} ms"
    if deadline is None:
        return Finding("round trip", "ok", f"{text}; no run has set a deadline yet")
    text += f", against a deadline of {deadline * 1000:g} ms"
    if worst <= deadline / 2:
        return Finding("round trip", "ok", text)
    remedy = "raise timing.deadline, turn Wi-Fi power save off, or use a cable."
    return Finding("round trip", "FAIL" if typical > deadline / 2 else "warn", f"{text}: {remedy}")


def _check_transport(broker: Broker) -> Iterator[Finding]:
    try:
        stream = socket.create_connection((broker.host, broker.port), PATIENCE_S)
    except (OSError, ValueError) as error:
        yield Finding("broker", "FAIL", explain_failure(broker, error))
        return
    with closing(stream):
        found = [Finding("broker", "ok", f"{broker} answers"), _check_tls(broker, stream)]
    yield from found


def _check_tls(broker: Broker, stream: socket.socket) -> Finding:
    try:
        if (context := broker.tls_context()) is None:
            text = 'Not in use, so whoever is on the network can listen: set broker.security = "private".'
            return Finding("TLS", "warn", text)
        with context.wrap_socket(stream, server_hostname=broker.host) as secured:
            certificate: Any = secured.getpeercert()
            version = secured.version()
    except InputError as error:
        return Finding("TLS", "FAIL", str(error))
    except OSError as error:
        return Finding("TLS", "FAIL", explain_failure(broker, error))
    expires = ssl.cert_time_to_seconds(certificate["notAfter"])
    # Not as a date: a 32-bit board cannot name one after 2038.
    days = int((expires - time.time()) / 86400)
    if days < _RENEW_DAYS:
        text = (
            f"The broker's certificate expires in {days} days: run `copursuit credentials renew`, and deploy."
        )
        return Finding("TLS", "warn", text)
    return Finding("TLS", "ok", f"{version}; the certificate is trusted, and valid for {days:,} more days")
