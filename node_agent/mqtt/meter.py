"""Counts what a link's connections carry: MQTT and TLS, handshakes included, but not TCP/IP.

Linux counts that for each socket, below TLS. Other systems get an estimate from the messages.
"""

import socket
import struct
import sys
import threading
from contextlib import suppress

_TCP_INFO = struct.Struct("120xQQ")
"""`tcpi_bytes_acked` and `tcpi_bytes_received` of `struct tcp_info`, since Linux 4.1."""
_MQTT_BYTES, _TLS_BYTES = 5, 22


class Meter:
    """Safe to use from the threads that open connections."""

    def __init__(self, *, tls: bool) -> None:
        self._overhead = _MQTT_BYTES + _TLS_BYTES * tls
        self._lock = threading.Lock()
        self._open: set[socket.socket] = set()
        self._sent = self._received = 0
        self._estimate = [0, 0]

    def watch(self, stream: socket.socket) -> None:
        with self._lock:
            self._open.add(stream)

    def retire(self, stream: socket.socket) -> None:
        """Just before it is closed."""
        with self._lock:
            self._open.discard(stream)
            sent, received = _carried(stream)
            self._sent += sent
            self._received += received

    def note(self, topic: str, payload: bytes, *, received: bool) -> None:
        self._estimate[received] += len(topic) + len(payload) + self._overhead

    def totals(self) -> tuple[int, int]:
        """Sent and received. A byte counts as sent once the other end has acknowledged it."""
        with self._lock:
            counts = [(self._sent, self._received), *map(_carried, self._open)]
        sent, received = map(sum, zip(*counts, strict=True))
        return (sent, received) if received else (self._estimate[0], self._estimate[1])


def _carried(stream: socket.socket) -> tuple[int, int]:
    if sys.platform == "linux":
        with suppress(OSError, struct.error):
            return _TCP_INFO.unpack(stream.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size))
    return 0, 0
