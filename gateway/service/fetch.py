"""Asks nodes for a raw window, and puts the pieces together. It is told the time, and does no I/O."""

import math
import secrets
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from gateway.store.captures import Taken
from node_agent.errors import MalformedError
from node_agent.protocol.capture import (
    MAX_DELAY_S,
    MAX_SAMPLE_BYTES,
    Ask,
    Piece,
    Window,
    decode,
    encode,
)
from node_agent.protocol.control import Status
from node_agent.protocol.features import CAPTURE

MAX_CAPTURE_BYTES = 128 << 20
"""Of all nodes together."""
_REPEAT_S = 0.5
_SILENCE_S = 5.0
_FRAMES_AWAITED = 8

_AGAIN = "`copursuit deploy` (or `copursuit configure`)"
_WHY = {
    "forbidden": "keeps its raw data to itself: set allow = true under [capture] in network.toml, "
    f"run {_AGAIN}, and let its agent restart",
    "too-soon": "has just given a window: ask again in {seconds} s, or lower capture.every_s",
    "idle": "is taking no frames: start a run with `copursuit gateway`",
    "measurements": "has only measurements and no whole window: give it a sensor that sends every sample",
    "no-data": "gets no whole window from its sensor: `copursuit status` says why",
    "too-large": f"has a window of over {MAX_SAMPLE_BYTES >> 20} MB: lower signal.window",
    "offline": "is offline: start its agent, or find the cause with `copursuit doctor`",
    "old": "has an agent that is too old for captures: upgrade it with `copursuit deploy`",
    "denied": f"cannot be asked, since the broker's ACL has no rules for captures: run {_AGAIN}, "
    "and let the broker reload them",
    "silent": "does not answer: check it with `copursuit doctor`, and that the broker has the ACL that "
    "`copursuit configure` writes",
    "damaged": "sent a window that cannot be read: run the same release everywhere",
    "full": f"would take the capture past {MAX_CAPTURE_BYTES >> 20} MB: ask fewer nodes at a time",
}


class Pieces:
    """The windows of one request, as they come. A gateway also keeps these for requests that it overhears."""

    def __init__(self) -> None:
        self.taken: dict[str, Taken] = {}
        self.failed: dict[str, str] = {}
        self._sizes: dict[str, int] = {}
        self._data: dict[str, bytearray] = {}

    def have(self, node: str) -> int:
        return len(self._data.get(node, b""))

    def add(self, node: str, piece: Piece, utc: float) -> bool:
        """Whether it was the piece that comes next."""
        settled = node in self.taken or node in self.failed
        if piece.answer != "data" or settled or piece.offset != self.have(node):
            return False
        if node not in self._sizes and sum(self._sizes.values()) + piece.size > MAX_CAPTURE_BYTES:
            self.failed[node] = "full"
            return False
        if piece.size != self._sizes.setdefault(node, piece.size):
            return False
        self._data.setdefault(node, bytearray()).extend(piece.data)
        if self.have(node) == piece.size:
            try:
                self.taken[node] = Taken(decode(Window, bytes(self._data.pop(node))), utc - piece.seconds)
            except MalformedError:
                self.failed[node] = "damaged"
        return True


@dataclass
class _Wait:
    heard_at: float
    ask_at: float = 0.0
    answered: bool = False


class Fetch:
    """One capture. Each node ends either in `pieces.taken` or in `problems`."""

    def __init__(
        self,
        nodes: Iterable[tuple[str, Status | None]],
        period: float,
        send: Callable[[str, bytes], object],
        now: float,
    ) -> None:
        self.request = secrets.token_hex(8)
        self.pieces = Pieces()
        self.problems: dict[str, str] = {}
        """A sentence for each node that gives no window."""
        self.echoed = False
        """Set this when an ask comes back from the broker, which shows that its ACL lets asks through."""
        self.delay = 0.0
        """The seconds that a node's limit on the rate makes this capture wait."""
        self._send, self._frame = send, 0
        self._begin_by = now + 2 * MAX_DELAY_S + _FRAMES_AWAITED * period
        self._waits: dict[str, _Wait] = {}
        for node, status in nodes:
            if status is None or status.state == "offline":
                self._fail(node, "offline")
            elif CAPTURE not in status.speaks:
                self._fail(node, "old")
            else:
                self._waits[node] = _Wait(now)

    @property
    def done(self) -> bool:
        return not self._waits

    def hear(self, node: str, piece: Piece, now: float, utc: float) -> None:
        if piece.request != self.request or (wait := self._waits.get(node)) is None:
            return
        wait.answered = True
        if piece.answer == "data":
            if self.pieces.add(node, piece, utc):
                wait.heard_at = wait.ask_at = now
            if node in self.pieces.taken:
                del self._waits[node]
            elif node in self.pieces.failed:
                self._fail(node, self.pieces.failed[node])
        elif piece.answer != "waiting":
            self._fail(node, piece.answer, piece.seconds)
        elif not self.pieces.have(node):
            wait.heard_at, self.delay = now, max(self.delay, piece.seconds)
            if piece.frame > self._frame:  # All should give the frame that the last of them can.
                self._frame = piece.frame
                for other in self._waits.values():
                    other.ask_at = now

    def step(self, now: float) -> float:
        """Ask, ask again, or give up. Returns when to be called again at the latest."""
        for node, wait in list(self._waits.items()):
            have = self.pieces.have(node)
            if now > wait.heard_at + _SILENCE_S:
                self._fail(node, "silent" if self.echoed or wait.answered else "denied")
            elif now > self._begin_by and not have:
                self._fail(node, "no-data")
            elif now >= wait.ask_at:
                wait.ask_at = now + _REPEAT_S
                self._send(node, encode(Ask(self.request, self._frame, have)))
        return min((wait.ask_at for wait in self._waits.values()), default=math.inf)

    def _fail(self, node: str, why: str, seconds: float = 0.0) -> None:
        self._waits.pop(node, None)
        self.problems[node] = f"{node} {_WHY[why].format(seconds=math.ceil(seconds))}."
