"""Results wait here until the gateway has committed them.

A result starts in memory, and one that is acknowledged within `flush_s` never touches the card. The rest are
appended, in one synced write, to numbered segment files. A segment is offered and deleted whole.
"""

import logging
import math
from collections import Counter
from contextlib import suppress
from pathlib import Path

from node_agent.protocol.control import digest_of
from node_agent.storage.files import append, seal, unseal

log = logging.getLogger(__name__)

SEGMENT_BYTES = 128 << 10
_MEMORY_BYTES = 2 << 20
"""Held in memory at most while the card takes no writes."""


class Spool:
    """First in, first out. When it is full the oldest results go, and `counters` says how many."""

    def __init__(self, folder: Path, max_bytes: int, flush_s: float, counters: Counter[str]) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.problem: str | None = None
        self._folder = folder
        self._max_bytes = max_bytes
        self._flush_s = flush_s
        self._counters = counters
        self._segments = {
            path: path.stat().st_size for path in sorted(folder.glob("*.spool")) if path.stem.isdecimal()
        }
        self._disk_bytes = sum(self._segments.values())
        self._number = max((int(path.stem) for path in self._segments), default=0)
        self._open: Path | None = None  # Never one from before a restart: its tail may be torn.
        self._memory: list[tuple[float, bytes]] = []
        self._memory_bytes = 0
        self._retry_at = 0.0
        self._offer: tuple[Path | None, list[bytes]] | None = None

    @property
    def size(self) -> int:
        return self._disk_bytes + self._memory_bytes

    @property
    def flush_at(self) -> float:
        return max(self._memory[0][0] + self._flush_s, self._retry_at) if self._memory else math.inf

    def add(self, record: bytes, now: float) -> None:
        self._memory.append((now, record))
        self._memory_bytes += len(record)
        if self._memory_bytes > _MEMORY_BYTES and now >= self._retry_at:
            self.flush(now)
        while self._memory_bytes > _MEMORY_BYTES:
            # Not from the batch under way: if its acknowledgement no longer fitted, nothing would drain.
            offered = len(self._offer[1]) if self._offer and self._offer[0] is None else 0
            self._memory_bytes -= len(self._memory.pop(offered)[1])
            self._counters["dropped-disk-full"] += 1

    def flush(self, now: float) -> None:
        """Move what is in memory to the card."""
        try:
            while self._memory:
                self._write(self._oldest_in_memory(self._room()))
            self.problem = None
        except OSError as error:
            self._retry_at = now + self._flush_s
            self.problem = (
                f"Cannot write the spool in {self._folder} ({error.strerror}), so results are held in memory "
                "and the oldest will be dropped: free some space."
            )

    def offer(self) -> list[bytes]:
        """The oldest batch, if there is any. It is offered again until it is acknowledged."""
        while self._offer is None and self._segments:
            path = next(iter(self._segments))
            if path == self._open:
                self._open = None
            if records := self._read(path):
                self._offer = path, records
            else:
                self._delete(path)
        if self._offer is None and self._memory:
            self._offer = None, self._oldest_in_memory(SEGMENT_BYTES)
        return self._offer[1] if self._offer else []

    def acknowledge(self, digest: bytes) -> bool:
        """Drop the offered batch, if that is the one meant."""
        if self._offer is None or digest != digest_of(self._offer[1]):
            return False
        path, records = self._offer
        if path is None:
            self._forget(len(records))
        else:
            self._delete(path)
        if not self.size:
            self.problem = None
        return True

    def _room(self) -> int:
        """The bytes left in the open segment, after opening another if the next record does not fit."""
        # Small enough that dropping a segment never empties a small spool.
        limit = min(SEGMENT_BYTES, self._max_bytes // 4)
        used = self._segments.get(self._open, 0) if self._open else limit
        if used + len(self._memory[0][1]) > limit:
            self._number += 1
            self._open, used = self._folder / f"{self._number:012}.spool", 0
        return limit - used

    def _oldest_in_memory(self, room: int) -> list[bytes]:
        records: list[bytes] = []
        for _, record in self._memory:
            room -= len(record)
            if records and room < 0:
                break
            records.append(record)
        return records

    def _write(self, records: list[bytes]) -> None:
        path, data = self._open, b"".join(map(seal, records))
        assert path is not None
        append(path, data)
        self._segments[path] = self._segments.get(path, 0) + len(data)
        self._disk_bytes += len(data)
        self._forget(len(records))
        while self._disk_bytes > self._max_bytes and (oldest := next(iter(self._segments))) != path:
            self._counters["dropped-spool-full"] += len(self._read(oldest))
            self._delete(oldest)

    def _forget(self, count: int) -> None:
        self._memory_bytes -= sum(len(record) for _, record in self._memory[:count])
        del self._memory[:count]
        if self._offer and self._offer[0] is None:
            self._offer = None

    def _read(self, path: Path) -> list[bytes]:
        try:
            records, damaged = unseal(path.read_bytes())
        except OSError as error:
            log.warning("Cannot read %s (%s); it is set aside.", path, error.strerror)
            with suppress(OSError):
                path.replace(path.with_suffix(".unreadable"))
            records, damaged = [], 1
        if damaged:
            log.warning("%s is damaged, as after a power cut; %d results are whole.", path, len(records))
            self._counters["spool-damaged"] += damaged
        return records

    def _delete(self, path: Path) -> None:
        try:
            path.unlink(missing_ok=True)
        except OSError as error:  # A card gone read-only. The batch goes again after a restart: no harm.
            log.warning("Cannot delete %s (%s).", path, error.strerror)
        self._disk_bytes -= self._segments.pop(path)
        if self._offer and self._offer[0] == path:
            self._offer = None
