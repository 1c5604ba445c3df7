"""The gateway's captures: those that it asks for, and those that it overhears. All go to the log."""

import logging
import math
import sqlite3
from collections.abc import Callable, Iterable

from gateway.service.fetch import Fetch, Pieces
from gateway.service.roster import Roster
from gateway.store.captures import store_window
from gateway.store.writer import LogWriter
from node_agent.protocol.capture import Ask, Piece

log = logging.getLogger(__name__)

BY_COMMAND = "copursuit capture"
_MAX_AT_ONCE = 4
_FORGET_S = 10.0


class Captures:
    def __init__(
        self, writer: LogWriter, roster: Roster, period: float, send: Callable[[str, bytes], object]
    ) -> None:
        self.due_at = math.inf
        self._writer, self._roster, self._period, self._send = writer, roster, period, send
        self._own: dict[str, tuple[Fetch, str]] = {}
        self._overheard: dict[str, tuple[Pieces, float]] = {}
        self._told: dict[str, str] = {}

    def begin(self, nodes: Iterable[str], reason: str, now: float) -> str | None:
        if len(self._own) >= _MAX_AT_ONCE:
            log.warning("No capture for %s, since %d are under way.", reason, _MAX_AT_ONCE)
            return None
        statuses = [(node, self._roster.live(node)) for node in nodes]
        fetch = Fetch(statuses, self._period, self._send, now)
        self._own[fetch.request], self.due_at = (fetch, reason), now
        return fetch.request

    def hear_ask(self, ask: Ask, now: float) -> None:
        """Only the gateway's login can ask, so no node can fill the log with windows of its own accord."""
        if ask.request in self._own:
            self._own[ask.request][0].echoed = True
        elif ask.request in self._overheard:
            self._overheard[ask.request] = self._overheard[ask.request][0], now
        elif not ask.offset:
            if len(self._overheard) >= _MAX_AT_ONCE:
                del self._overheard[min(self._overheard, key=lambda request: self._overheard[request][1])]
            self._overheard[ask.request] = Pieces(), now

    def hear_piece(self, node: str, piece: Piece, now: float) -> None:
        if piece.request in self._own:
            fetch, reason = self._own[piece.request]
            pieces, had = fetch.pieces, node in fetch.pieces.taken
            fetch.hear(node, piece, now, self._writer.now())
            self.due_at = now
        elif piece.request in self._overheard:
            pieces, reason = self._overheard[piece.request][0], BY_COMMAND
            had = node in pieces.taken
            pieces.add(node, piece, self._writer.now())
        else:
            return
        if node in pieces.taken and not had:
            self._told.pop(node, None)
            try:
                with self._writer.transaction():
                    store_window(self._writer.db, piece.request, reason, node, pieces.taken[node])
            except sqlite3.OperationalError as error:
                self._tell(node, f"Cannot write {self._writer.path} ({error}): free some space.")

    def step(self, now: float) -> None:
        self.due_at = min((fetch.step(now) for fetch, _ in self._own.values()), default=math.inf)
        for request, (fetch, _) in list(self._own.items()):
            if fetch.done:
                del self._own[request]
                for node, problem in fetch.problems.items():
                    self._tell(node, problem)
        for request, (_, asked_at) in list(self._overheard.items()):
            if now > asked_at + _FORGET_S:
                del self._overheard[request]

    def _tell(self, node: str, problem: str) -> None:
        if self._told.get(node) != problem:
            self._told[node] = problem
            self._roster.note("problem", node, f"No capture: {problem}")
