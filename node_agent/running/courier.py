"""Carries the spool to the gateway, one batch at a time, until each is acknowledged."""

import math
from collections.abc import Callable

from node_agent.protocol.control import Batch, encode
from node_agent.storage.spool import Spool

_FIRST_RETRY_S, _LAST_RETRY_S = 2.0, 60.0
_GATHER_S = 0.05
"""Results that follow each other faster than this share a batch, and so a commit."""


class Courier:
    def __init__(self, spool: Spool, boot: str, publish: Callable[[bytes], bool]) -> None:
        self.encode: Callable[[Batch], bytes] = encode
        """The form in which the gateway reads batches."""
        self._spool = spool
        self._boot = boot
        self._publish = publish
        self._send_at = self._sent_at = -math.inf
        self._retry_s = _FIRST_RETRY_S

    def hurry(self) -> None:
        """The gateway or the broker is back: stop backing off."""
        self._send_at, self._retry_s = self._sent_at + _GATHER_S, _FIRST_RETRY_S

    def acknowledged(self, digest: bytes) -> None:
        self._spool.acknowledge(digest)
        # Also if the batch has moved to the card meanwhile, and must go again: the gateway is there.
        self.hurry()

    def step(self, now: float, online: bool) -> float:
        """Returns when to be called again at the latest."""
        spool = self._spool
        if now >= spool.flush_at:
            spool.flush(now)
        if not (online and spool.size):
            return spool.flush_at
        if now >= self._send_at and (records := spool.offer()):
            self._publish(self.encode(Batch(self._boot, now, tuple(records))))
            self._sent_at, self._send_at = now, now + self._retry_s
            self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)
        return min(self._send_at, spool.flush_at)
