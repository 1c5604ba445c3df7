"""A raw window on demand. Whoever wants one sends an `Ask`, and each is answered by at most one `Piece`."""

from typing import Literal, NamedTuple, TypeVar

import numpy as np

from node_agent.arrays import Array, Reals
from node_agent.errors import MalformedError, VersionError
from node_agent.protocol import VERSION
from node_agent.protocol.control import MAX_RATE, MIN_RATE, is_run
from node_agent.protocol.packing import pack, unpack
from node_agent.protocol.schema import as_map, conform
from node_agent.protocol.votes import MAX_FRAME

PIECE_BYTES = 16 << 10
"""A vote may have to queue behind one of these."""
MAX_SAMPLE_BYTES = 8 << 20
MAX_WINDOW_BYTES = MAX_SAMPLE_BYTES + PIECE_BYTES
MAX_DELAY_S = 15.0
"""A node puts a capture off for this long at most, to keep its rate or to give the same frame as others."""
_MAX_FLAGS = 16
_MAX_SECONDS = 1e9

Answer = Literal["data", "waiting", "forbidden", "too-soon", "idle", "measurements", "no-data", "too-large"]


class Ask(NamedTuple):
    request: str
    """Sixteen hex digits, the same for every node and every piece of one capture."""
    frame: int = 0
    """The earliest that will do."""
    offset: int = 0


class Piece(NamedTuple):
    request: str
    answer: Answer
    frame: int = 0
    """While `waiting`: the frame that it means to give."""
    seconds: float = 0.0
    """With `data`, since the window began. With `too-soon`, until the node would give another."""
    size: int = 0
    """Of the encoded `Window`, of which `data` begins at `offset`."""
    offset: int = 0
    data: bytes = b""


class Window(NamedTuple):
    run: str
    frame: int
    rate: float
    """The nominal one."""
    pace: float
    flags: tuple[str, ...]
    is_complex: bool
    samples: bytes
    """Little-endian doubles, or pairs of them, in the sensor's units. NaN marks a missing sample."""
    times: bytes = b""
    """Doubles, in nominal periods. Empty if the samples are evenly spaced, by `pace`."""

    @property
    def values(self) -> Array:
        return np.frombuffer(self.samples, "<c16" if self.is_complex else "<f8")

    @property
    def periods(self) -> Reals:
        """When each sample was taken."""
        if self.times:
            return np.frombuffer(self.times, "<f8")
        return self.pace * np.arange(len(self.values), dtype=np.float64)


Message = TypeVar("Message", Ask, Piece, Window)


def encode(message: Ask | Piece | Window) -> bytes:
    return pack({"v": VERSION, **as_map(message)})


def decode(kind: type[Message], payload: bytes) -> Message:
    fields = unpack(payload, MAX_WINDOW_BYTES if kind is Window else 2 * PIECE_BYTES)
    if type(fields) is not dict or type(fields.get("v")) is not int:
        raise MalformedError(f"not a {kind.__name__}")
    if fields["v"] != VERSION:
        raise VersionError(f"protocol version {fields['v']}, not {VERSION}")
    message = conform(kind, fields)
    if not is_run(message[0]) or message.frame > MAX_FRAME:
        raise MalformedError("an id or a frame out of range")
    if isinstance(message, Piece):
        _check_piece(message)
    if isinstance(message, Window):
        _check_window(message)
    return message


def _check_piece(piece: Piece) -> None:
    if not piece.offset + len(piece.data) <= piece.size <= MAX_WINDOW_BYTES:
        raise MalformedError("a piece outside its window, or a window that is too large")
    # Short pieces would let a node draw a capture out for ever.
    if piece.answer == "data" and not 0 < len(piece.data) == min(PIECE_BYTES, piece.size - piece.offset):
        raise MalformedError("a piece of the wrong length")
    if not 0 <= piece.seconds <= _MAX_SECONDS:
        raise MalformedError("a time out of range")


def _check_window(window: Window) -> None:
    count, rest = divmod(len(window.samples), 16 if window.is_complex else 8)
    if rest or not count or len(window.times) not in (0, 8 * count):
        raise MalformedError("samples and times that do not fit each other")
    if not (MIN_RATE <= window.rate <= MAX_RATE and 1e-6 <= window.pace <= 1e6):
        raise MalformedError("a rate out of range")
    if len(window.flags) > _MAX_FLAGS or (np.abs(window.periods) > 1e15).any():
        raise MalformedError("too many flags, or times out of range")
    if np.isinf(window.values).any() or not (np.isfinite(window.values) & np.isfinite(window.periods)).any():
        raise MalformedError("infinite samples, or none")
