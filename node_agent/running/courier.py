"""Carries the spool to the gateway, one batch at a time, until each is acknowledged.

Votes queue behind a batch, so on a slow link what the spool offers goes in several.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from node_agent.protocol.control import Batch, digest_of, encode
from node_agent.running.pace import Pace
from node_agent.storage.spool import SEGMENT_BYTES, Spool

_GATHER_S = 0.05
"""Results that follow each other faster than this share a batch, and so a commit."""
_LEAST_BYTES = 256
_BRIEF_S = 0.2
"""Well within the default deadline of a round."""
_REMEMBERED = 4
"""Batches whose late acknowledgement still counts."""


class _Sent(NamedTuple):
    records: list[bytes]
    at: float | None
    """None if it went more than once."""


class Courier:
    def __init__(
        self, spool: Spool, boot: str, publish: Callable[[bytes], bool], carried: Callable[[], int]
    ) -> None:
        """`carried` counts the bytes that the link has got rid of."""
        self.encode: Callable[[Batch], bytes] = encode
        """The form in which the gateway reads batches."""
        self._spool = spool
        self._boot = boot
        self._publish = publish
        self._carried = carried
        self._pace = Pace(_LEAST_BYTES, SEGMENT_BYTES, _BRIEF_S)
        self._send_at = self._sent_at = -math.inf
        self._under_way: dict[bytes, _Sent] = {}
        self._gone_by = 0
        """What `carried` will be at least, once the last batch has left."""
        self._behind = False
        self._delivered: set[bytes] = set()
        """Of the spool's offer. By content, which stays when results move from memory to the card."""

    def hurry(self) -> None:
        """The gateway or the broker is back: stop backing off."""
        self._pace.forgive()
        if self._under_way:
            self._send_at = min(self._send_at, self._sent_at + max(_GATHER_S, self._pace.usual_s))

    def acknowledged(self, digest: bytes, now: float) -> None:
        if (sent := self._under_way.get(digest)) is None:
            return
        self._under_way.clear()
        if sent.at is not None:
            self._pace.answered(sum(map(len, sent.records)), now - sent.at)
        self._delivered.update(sent.records)
        offer = self._spool.offer()
        self._delivered.intersection_update(offer)
        if self._delivered.issuperset(offer):
            self._spool.acknowledge(digest_of(offer))
            self._delivered.clear()
        self._gone_by = 0
        self._send_at = now if self._behind else self._sent_at + _GATHER_S

    def step(self, now: float, online: bool) -> float:
        """Returns when to be called again at the latest."""
        spool = self._spool
        if now >= spool.flush_at:
            spool.flush(now)
        if not online:
            self._gone_by = 0
        if not (online and spool.size):
            return spool.flush_at
        if now >= self._send_at:
            if self._gone_by and self._carried() < self._gone_by:
                self._send_at = now + self._pace.wait_s  # Another would only queue behind it.
            else:
                self._send(now)
        return min(self._send_at, spool.flush_at)

    def _send(self, now: float) -> None:
        if self._under_way:
            self._pace.lost()
        offer = self._spool.offer()
        left = [record for record in offer if record not in self._delivered] or offer
        if not (records := _first(left, self._pace.size)):
            return
        self._behind = len(records) < len(left)
        digest, batch = digest_of(records), self.encode(Batch(self._boot, now, tuple(records)))
        self._under_way[digest] = _Sent(records, None if digest in self._under_way else now)
        if len(self._under_way) > _REMEMBERED:
            del self._under_way[next(iter(self._under_way))]
        before = self._carried()
        self._gone_by = before + len(batch) if self._publish(batch) else 0
        self._sent_at, self._send_at = now, now + self._pace.wait_s


def _first(records: list[bytes], room: int) -> list[bytes]:
    """As many as fit, and at least one."""
    for count, record in enumerate(records):
        room -= len(record)
        if room < 0:
            return records[: max(1, count)]
    return records
