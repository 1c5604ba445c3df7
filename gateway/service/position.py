"""Where the run is, from the word of nodes of which any one may be wrong.

The gateway keeps a `FrameClock` as a node does. It is firm once the gateway has started the run, or a quorum
agrees. Until then one node is believed as far as the time since the run began allows.
"""

from collections.abc import Collection, Mapping
from statistics import median_low

from gateway.service.roster import Reach, Roster
from gateway.store.newest import ceiling, newest, newest_of
from gateway.store.reader import LogReader, Run
from node_agent.protocol.control import Status
from node_agent.protocol.votes import MAX_FRAME
from node_agent.running.clock import LEEWAY_S, FrameClock


class Position:
    def __init__(self, run: Run, log: LogReader, roster: Roster) -> None:
        self._run, self._db, self._roster = run, log.db, roster
        self._clock = FrameClock(run.spec.period, slack=0)
        self._unasked: set[str] = set()
        """Nodes that were away when the run was started again. They may have kept its true time."""

    @property
    def known(self) -> bool:
        return self._clock.epoch is not None

    @property
    def firm(self) -> bool:
        return self._clock.firm

    def hear(self, name: str, position: float, now: float) -> None:
        clock = self._clock
        ahead = (known := clock.position(now)) is None or position > known
        if ahead and (not clock.firm or name in self._unasked) and position <= self._ceiling():
            clock.set(position, now, firm=clock.firm or not clock.period)
        self._unasked.discard(name)
        if clock.period and clock.hear(name, now - position * clock.period, now):
            clock.firm |= abs(self.lead(position, now)) <= LEEWAY_S

    def lead(self, position: float, now: float) -> float:
        """By how many seconds that is ahead of the run."""
        known = self._clock.position(now)
        return 0.0 if known is None else (position - known) * self._clock.period

    def start(self, ready: Mapping[str, Status], away: Collection[str], now: float) -> None:
        """After every frame that the log or a node has used, unless one node alone claims the impossible."""
        most, frames = self._ceiling(), sorted(status.frame for status in ready.values())
        logged = newest(self._db, self._run, "results", most) + 1
        first = max([logged, *frames[:-1], *(frame for frame in frames if frame <= most)])
        # With nobody to gainsay it, the fault may as well lie with the gateway's own clock.
        unopposed = len(ready) == 1 and frames[0] > first and (logged > 0 or not away)
        self._clock.set(frames[0] if unopposed else first, now, firm=not unopposed)
        self._unasked = set(away) if first else set()

    def tell(self, name: str, now: float) -> float | None:
        position = self._clock.position(now)
        if position is None or self._clock.period:
            return position
        # Unpaced frames far outrun the heartbeats.
        others = [newest_of(self._db, self._run, other) for other in self._running() if other != name]
        last = median_low(others) if others else newest(self._db, self._run, "results", self._ceiling())
        return min(last + 1, MAX_FRAME) if last >= 0 else position

    def reach(self, now: float) -> Reach | None:
        if self._clock.period:
            position = self._clock.position(now)
            return None if position is None else Reach(self._run.id, int(position), self.firm)
        frames = [status.frame for status in self._running().values()]
        return Reach(self._run.id, median_low(frames), firm=len(frames) > 2) if frames else None

    def _running(self) -> dict[str, Status]:
        live = {name: self._roster.live(name) for name in self._roster.names}
        return {
            name: status
            for name, status in live.items()
            if status and status.run == self._run.token and status.state in ("running", "finished")
        }

    def _ceiling(self) -> int:
        if newest(self._db, self._run, "results", MAX_FRAME) < 0:
            return ceiling(self._db, self._run, margin=LEEWAY_S)
        return ceiling(self._db, self._run)
