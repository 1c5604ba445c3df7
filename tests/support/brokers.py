"""Stand-ins on loopback: a broker that answers as it is told, and a relay that counts."""

import select
import socket
import socketserver
import threading
from contextlib import contextmanager, suppress

from gateway.local.broker import HOST
from tests.support.tools import wait_for


@contextmanager
def serving(handle):
    """Yields the port. `handle` gets each connection, in a thread of its own."""

    def quietly(stream, *_):
        with suppress(OSError, IndexError):
            handle(stream)

    with socketserver.ThreadingTCPServer((HOST, 0), quietly) as server:
        server.daemon_threads = True
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server.server_address[1]
        finally:
            server.shutdown()


class StrictBroker:
    """Answers 0x80 to the topics in `denied`, which Mosquitto never does."""

    def __init__(self, *denied):
        self.denied, self.packets = set(denied), []

    def __call__(self, stream):
        with stream.makefile("rb") as file:
            while True:
                kind, size, shift = file.read(1)[0] >> 4, 0, 0
                while (byte := file.read(1)[0]) & 128:
                    size, shift = size | (byte & 127) << shift, shift + 7
                body = file.read(size | byte << shift)
                answers = {1: b"\x20\x02\0\0", 12: b"\xd0\0"}
                stream.sendall(self._suback(body) if kind == 8 else answers.get(kind, b""))

    def _suback(self, body):
        topics, rest = [], body[2:]
        while rest:
            end = 2 + int.from_bytes(rest[:2])
            topics.append(rest[2:end].decode())
            rest = rest[end + 1 :]
        self.packets.append(topics)
        return bytes([0x90, 2 + len(topics), *body[:2], *(0x80 * (topic in self.denied) for topic in topics)])


class CountingRelay:
    def __init__(self, target):
        self.target, self.up, self.down, self._near = target, 0, 0, None

    def __call__(self, near):
        self._near = near
        with socket.create_connection((HOST, self.target)) as far:
            while data := (source := select.select([near, far], [], [])[0][0]).recv(65536):
                self.up += len(data) * (source is near)
                self.down += len(data) * (source is far)
                (far if source is near else near).sendall(data)

    def cut(self):
        self._near.shutdown(socket.SHUT_RDWR)


def drive(links, condition, what):
    wait_for(lambda: ([link.wait(0.01) for link in links], condition())[1], what)
