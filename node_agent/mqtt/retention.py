"""When a status is worth retaining on a cluster.

A cluster must agree on each retained message. For some seconds after a member dies it cannot, and a client
that sends one meanwhile has its whole connection held up, votes and all.
"""

from node_agent.protocol.control import Status


class Retention:
    def __init__(self) -> None:
        self._kept: tuple[str, str, str] | None = None

    def is_news(self, status: Status) -> bool:
        """Whether the brokers hold something else. If so, this one is taken to replace it."""
        kept, self._kept = self._kept, _outline(status)
        return kept != self._kept

    def hear(self, status: Status, *, retained: bool) -> None:
        """A will is retained as well, but does not say so to those who are listening."""
        if retained or status.state == "offline":
            self._kept = _outline(status)


def _outline(status: Status) -> tuple[str, str, str]:
    return status.instance, status.state, status.run
