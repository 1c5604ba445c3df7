"""Which of a network's brokers a link tries next. No I/O.

Separate brokers carry nothing between them, so every client must come to the same choice alone: the first
of the list that lives. A client goes down the list as brokers fail, and back up once a better one has proved
steady. The members of a cluster are all as good, so there a client moves only when it must.
"""

from node_agent.mqtt.broker import Broker

RESTART_S = 3.0
"""How long a broker that hung up is waited for, so that a restart moves nobody."""
STEADY_S = 8.0
"""How long a better broker must hold a login, so that one which keeps crashing draws nobody back."""


class Itinerary:
    def __init__(self, broker: Broker) -> None:
        self._brokers = broker.each()
        self._ranked = not broker.cluster
        self._place = 0
        self._stay_until = 0.0
        self._failures: dict[int, str] = {}

    @property
    def current(self) -> Broker:
        return self._brokers[self._place]

    @property
    def better(self) -> list[Broker]:
        """Those to return to, the best first."""
        return self._brokers[: self._place] if self._ranked else []

    @property
    def problem(self) -> str | None:
        """Only once every broker has failed."""
        if len(self._failures) < len(self._brokers):
            return None
        return " ".join(text for _, text in sorted(self._failures.items()))

    def opened(self) -> None:
        self._failures.pop(self._place, None)

    def arrived(self) -> None:
        self._failures.clear()

    def hung_up(self, now: float) -> None:
        """On a working connection, and not by falling silent, which has taken long enough to notice."""
        self._stay_until = now + RESTART_S if self._ranked else now

    def failed(self, now: float, problem: str) -> None:
        self._failures[self._place] = problem
        if now >= self._stay_until:
            self._place = (self._place + 1) % len(self._brokers)

    def go_to(self, broker: Broker) -> None:
        self._place, self._stay_until = self._brokers.index(broker), 0.0
