"""The binary framing of docs/sensors.md: numbered packets with a CRC, delimited as in SLIP (RFC 1055)."""

import struct
from binascii import crc_hqx
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from node_agent.arrays import Array
from node_agent.errors import MalformedError, VersionError
from node_agent.sensors.decoder import MAX_LOSS, MAX_RECORD, Decoder, Piece

VERSION = 1
END = b"\xc0"
_ESCAPE, _ESCAPED_END, _ESCAPED_ESCAPE = b"\xdb", b"\xdb\xdc", b"\xdb\xdd"
_HEADER = struct.Struct("<BcHI")
OVERHEAD = _HEADER.size + 4
"""Bytes in a packet besides its values."""
UNKNOWN_LOSS = 256
"""Sequence numbers to skip for a loss of unknown size."""
_ALIKE = 3
_TYPES = {letter.encode(): np.dtype(f"<{letter}") for letter in "bBhHiIfd"}
_LETTERS = {dtype: letter for letter, dtype in _TYPES.items()}


class Packet(NamedTuple):
    sequence: int
    values: Array
    plan: int = 0
    """The tag of the plan that a sampler follows. Other devices send 0."""


def encode_packet(packet: Packet) -> bytes:
    header = _HEADER.pack(VERSION, _LETTERS[packet.values.dtype], packet.sequence & 0xFFFF, packet.plan)
    body = header + packet.values.tobytes()
    body += crc_hqx(body, 0xFFFF).to_bytes(2, "big")
    return END + body.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(END, _ESCAPED_END) + END


def decode_packet(escaped: bytes) -> Packet:
    """The packet that lay between two `END`s."""
    body = escaped.replace(_ESCAPED_END, END).replace(_ESCAPED_ESCAPE, _ESCAPE)
    if len(escaped) > MAX_RECORD or len(body) < _HEADER.size + 2 or crc_hqx(body, 0xFFFF):
        raise MalformedError("a packet that is damaged or too long")
    version, letter, sequence, plan = _HEADER.unpack_from(body)
    if version != VERSION:
        raise VersionError(f"its packets are of version {version}: send version {VERSION}")
    payload = body[_HEADER.size : -2]
    if letter not in _TYPES or len(payload) % _TYPES[letter].itemsize:
        raise MalformedError("values of an unknown type, or cut off")
    return Packet(sequence, np.frombuffer(payload, _TYPES[letter]), plan)


class PacketDecoder(Decoder):
    """Bytes between packets, such as a banner, are counted. Only the sequence numbers tell of a gap."""

    numbered = True

    def __init__(self, counts: Counter[str]) -> None:
        super().__init__(counts)
        self.plan: int | None = None
        """If set, packets that were measured by another plan are passed over."""
        self.last: Packet | None = None
        self._pending = b""
        self._alike = 0  # Packets in a row of one size.

    def packets(self, data: bytes) -> Iterator[Packet]:
        *records, rest = (self._pending + data).split(END)
        self._pending = rest[: MAX_RECORD + 1]
        for record in filter(None, records):
            try:
                packet = decode_packet(record)
            except MalformedError as error:
                self.counts["bad-packets"] += 1
                self.complaint = str(error) if isinstance(error, VersionError) else None
            else:
                self.complaint = None
                yield packet

    def feed(self, data: bytes) -> Iterator[Piece]:
        for packet in self.packets(data):
            last, self.last = self.last, packet
            size = len(packet.values)
            self._alike = self._alike + 1 if last is not None and len(last.values) == size else 1
            if last is not None and (lost := (packet.sequence - last.sequence - 1) & 0xFFFF):
                known = self.rate and self._alike >= _ALIKE and lost < UNKNOWN_LOSS
                yield np.full(lost * size, np.nan) if known and 0 < lost * size <= MAX_LOSS else None
            if len(packet.values) and self.plan in (None, packet.plan):
                yield packet.values
