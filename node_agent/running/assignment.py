"""A node's part in one run, from the gateway's first word to the last frame, and across restarts."""

import math
from collections.abc import Callable
from pathlib import Path

from node_agent.errors import InputError, MalformedError
from node_agent.protocol.control import (
    CALM_HEARTBEAT_S,
    HEARTBEAT_S,
    MAX_HEARTBEAT_S,
    Chunk,
    Config,
    State,
    encode,
)
from node_agent.running.clock import FrameClock
from node_agent.running.runner import Runner
from node_agent.sensing import Sensing
from node_agent.storage.bookmark import Bookmark, save_bookmark
from node_agent.storage.cache import DictionaryCache

_BOOKMARK_S = 30.0
"""The bookmark is written this often, and reserves the frames of that long: about what a reboot takes."""
_JUMP_S = 0.1
"""Less than a restart takes, so a bookmark whose clock is this far behind cannot lead to a frame twice."""


class Assignment:
    """fetching -> ready -> running -> finished; or failed, if the node cannot do what it is asked."""

    def __init__(
        self,
        config: Config,
        folder: Path,
        boot: str,
        make_runner: Callable[[Config, Sensing], Runner],
        bookmark: Bookmark | None,
        now: float,
    ) -> None:
        """`bookmark` is where this node was in the same run, if it was."""
        self.config = config
        self.cache = DictionaryCache(folder, config.dictionary, config.dictionary_bytes)
        self.runner: Runner | None = None
        self.problem: str | None = None
        self._folder = folder
        self._boot = boot
        self._make_runner = make_runner
        self._bookmark = bookmark or Bookmark(b"")
        self._save_at = -math.inf
        self._prepare(now)
        self.update(config, now)

    @property
    def state(self) -> State:
        if self.problem is not None:
            return "failed"
        if self.config.stop or (self.runner is not None and self.runner.finished):
            return "finished"
        if self.runner is None:
            return "fetching"
        return "ready" if self.runner.clock.epoch is None else "running"

    @property
    def heartbeat_s(self) -> float:
        """A status is also a request, so a node that lacks anything keeps asking."""
        if self.config.brief and self.state == "running" and self.runner and self.runner.clock.firm:
            return MAX_HEARTBEAT_S if self.config.thrifty else CALM_HEARTBEAT_S
        return HEARTBEAT_S

    def update(self, config: Config, now: float) -> None:
        """The gateway's latest word on this run."""
        if self.runner is not None and config.position is not None:
            self.runner.place(config.position, now)
            self.runner.peers.give_up(set(config.left_out) & set(config.network))
        self.hand_in()  # The run may be over, or the gateway back and waiting.
        self.config = config._replace(position=None, left_out=())
        if encode(self.config) != self._bookmark.config:
            self._save(now)

    def hand_in(self) -> None:
        if self.runner is not None:
            self.runner.hand_in()

    def add(self, chunk: Chunk, now: float) -> bool:
        """Whether it was the chunk that comes next."""
        added = self.cache.add(chunk)
        if added:
            self._prepare(now)
        return added

    def step(self, now: float, online: bool) -> float:
        """Returns when to be called again at the latest."""
        if self.runner is None or self.config.stop:
            return math.inf
        clock = self.runner.clock
        # Before the frame, so that the bookmark is never behind a result.
        if self.state == "running" and (now >= self._save_at or self._outdated(clock, now)):
            self._save(now)
        return self.runner.step(now, online)

    def _outdated(self, clock: FrameClock, now: float) -> bool:
        _, reserved, _, epoch, guessed = self._bookmark
        if not clock.period or clock.epoch is None or reserved is None or epoch is None:
            return False
        return now >= clock.end_of(reserved) or abs(clock.epoch - epoch) > _JUMP_S or clock.guessed != guessed

    def _prepare(self, now: float) -> None:
        if self.cache.data is None:
            return
        try:
            self.runner = self._make_runner(self.config, Sensing.from_bytes(self.cache.data))
        except InputError as error:
            self.problem = str(error)
            return
        except MalformedError as error:
            self.problem = f"The gateway sent {error}: run the same release on the gateway and the nodes."
            return
        clock, (_, frame, boot, epoch, guessed) = self.runner.clock, self._bookmark
        if clock.period and epoch is not None and boot == self._boot:
            (clock.guess if guessed else clock.set)(max(0.0, now - epoch) / clock.period, now)
        elif frame is not None:
            clock.resume(frame, at=now + 2 * max(clock.period, self.config.deadline))

    def _save(self, now: float) -> None:
        bookmark = self._bookmark._replace(config=encode(self.config))
        clock = self.runner.clock if self.runner else None
        if clock is not None and (position := clock.position(now)) is not None:
            reserve = math.ceil(_BOOKMARK_S / clock.period) if clock.period else 0
            bookmark = Bookmark(
                bookmark.config, int(position) + reserve, self._boot, clock.epoch, clock.guessed
            )
            self._save_at = math.inf if clock.period else now + _BOOKMARK_S
        self._bookmark = bookmark
        save_bookmark(self._folder, bookmark)
