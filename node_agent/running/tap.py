"""Gives raw windows to whoever asks, as far as the node's own settings allow. It is told the time."""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from node_agent.protocol.capture import (
    MAX_DELAY_S,
    MAX_SAMPLE_BYTES,
    PIECE_BYTES,
    Answer,
    Ask,
    Piece,
    Window,
    encode,
)
from node_agent.protocol.control import Config
from node_agent.protocol.votes import MAX_FRAME
from node_agent.running.clock import FrameClock
from node_agent.sensors.base import Reading
from node_agent.settings import CaptureSettings

log = logging.getLogger(__name__)

PIECE_S = 0.02
"""Between two answers, whatever is asked."""
_LEAD_S = 0.25
"""Time for the asker to hear every node, and to name one frame for all."""
_FORGET_S = 10.0
_MAX_REQUESTS = 4
_MAX_EMPTY_FRAMES = 5
_COPIES = 3
"""How often a window's bytes may be sent, since pieces get lost."""


@dataclass
class _Request:
    answer: Answer
    frame: int = 0
    latest: int = 0
    """The last frame to which the asker may put it off."""
    asked_at: float = 0.0
    owed: int | None = None
    """The offset of an ask that has no answer yet."""
    empty_frames: int = 0
    data: bytes = b""
    began: float = 0.0
    sent: int = 0


class Tap:
    def __init__(self, settings: CaptureSettings, publish: Callable[[bytes], object]) -> None:
        self._settings, self._publish = settings, publish
        self._requests: dict[str, _Request] = {}
        self._free_at = self._send_at = -math.inf

    def ask(self, ask: Ask, clock: FrameClock | None, now: float) -> None:
        """`clock` is None unless the node is taking frames."""
        request = self._requests.get(ask.request)
        if request is None:
            if ask.offset:  # Of a window that is gone: a new one would not fit the asker's first pieces.
                return
            if len(self._requests) >= _MAX_REQUESTS:
                del self._requests[min(self._requests, key=self._worth)]
            request = self._requests[ask.request] = self._admit(clock, now)
        if request.answer == "waiting" and clock is None:
            request.answer = "idle"
        request.frame = max(request.frame, min(ask.frame, request.latest))
        request.asked_at, request.owed = now, ask.offset

    def offer(self, config: Config, frame: int, reading: Reading, began: float, now: float) -> None:
        """Each frame's reading passes here. Nothing is kept of it unless someone waits for it."""
        due = [each for each in self._requests.values() if each.answer == "waiting" and each.frame <= frame]
        if not due or now < self._free_at:
            return
        answer, data = _encoded(config, frame, reading)
        if data:
            log.info("Giving the raw window of frame %d, as asked.", frame)
            self._free_at = now + self._settings.every_s
        for request in due:
            request.empty_frames += 1
            if answer != "no-data" or request.empty_frames >= _MAX_EMPTY_FRAMES:
                request.answer, request.data, request.began, request.owed = answer, data, began, 0

    def step(self, now: float) -> float:
        """Send at most one answer. Returns when to be called again at the latest."""
        for name, request in list(self._requests.items()):
            if now > request.asked_at + _FORGET_S:
                del self._requests[name]
            elif request.owed is not None and now >= self._send_at:
                self._send_at = now + PIECE_S
                self._answer(name, request, request.owed, now)
        return self._send_at if any(each.owed is not None for each in self._requests.values()) else math.inf

    def _worth(self, name: str) -> tuple[bool, float]:
        request = self._requests[name]
        return request.answer in ("waiting", "data"), request.asked_at

    def _admit(self, clock: FrameClock | None, now: float) -> _Request:
        if not self._settings.allow:
            return _Request("forbidden")
        if clock is None:
            return _Request("idle")
        if self._free_at > now + MAX_DELAY_S:
            return _Request("too-soon")
        first, latest = (
            min(MAX_FRAME, int(clock.position(at) or 0))
            for at in (max(now + _LEAD_S, self._free_at), now + MAX_DELAY_S + _LEAD_S)
        )
        return _Request("waiting", first, min(MAX_FRAME, latest + 1))

    def _answer(self, name: str, request: _Request, offset: int, now: float) -> None:
        request.owed = None
        if request.answer != "data":
            self._publish(encode(Piece(name, request.answer, request.frame, max(0.0, self._free_at - now))))
            return
        size, data = len(request.data), request.data[offset : offset + PIECE_BYTES]
        if data and request.sent < _COPIES * size + 4 * PIECE_BYTES:
            request.sent += len(data)
            self._publish(encode(Piece(name, "data", 0, max(0.0, now - request.began), size, offset, data)))


def _encoded(config: Config, frame: int, reading: Reading) -> tuple[Answer, bytes]:
    if reading.raw is None:
        return "no-data" if reading.measurements is None else "measurements", b""
    values, times = reading.raw
    is_complex = np.iscomplexobj(values)
    if len(values) * 8 * (1 + is_complex + (times is not None)) > MAX_SAMPLE_BYTES:
        return "too-large", b""
    samples = np.where(np.isfinite(values), values, np.nan).astype("<c16" if is_complex else "<f8").tobytes()
    periods = b"" if times is None else times.astype("<f8").tobytes()
    window = Window(config.run, frame, config.rate, reading.pace, reading.flags, is_complex, samples, periods)
    return "data", encode(window)
