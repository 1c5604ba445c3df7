"""When a node of a thrifty run speaks, and when its results leave. Silence means "as before".

1. A node whose first vote is not final has news, and speaks at once.
2. Any other listens for a moment. If it hears a vote it joins in, so news wakes the whole network in that
   frame. If not, it ends the frame on its own measurements, and nobody is missing.
3. After news, also news that came too late to answer, it speaks in the next frame.
4. All speak in a rare *roll call*. Only then is a silent neighbor absent.
5. Results are gathered, unless there was news.
"""

from node_agent.protocol.results import Result
from node_agent.pursuit.steps import Message

_GATHER_S = 30.0
_ROLL_CALL_S, _LEAST_ROLL_CALL_FRAMES = 120.0, 10
KEEPALIVE_S = 90
"""Longer than a minute, so that a frame a minute needs no pings."""


def gathered_frames(period: float) -> int:
    return max(1, round(_GATHER_S / period))


class Thrift:
    def __init__(self, period: float, deadline: float) -> None:
        self.listen_s = min(period, deadline) / 2
        self._batch = gathered_frames(period)
        self._roll_call = max(_LEAST_ROLL_CALL_FRAMES, round(_ROLL_CALL_S / period))
        self._news = self._called = False
        self._results: list[Result] = []

    def is_roll_call(self, frame: int) -> bool:
        return frame % self._roll_call == 0

    def may_listen(self, frame: int, own: Message) -> bool:
        """A frame begins with that first vote."""
        self._called, self._news = self._news, not own.settled and not own.stopped
        return bool(own.settled) and not (self._called or self.is_roll_call(frame))

    def hear(self, message: Message, *, astray: bool) -> None:
        """A first vote. One `astray` is of a distant frame: its sender needs ours to find the time."""
        self._news |= astray or not (message.settled or message.stopped)

    def gather(self, result: Result) -> list[Result]:
        """Returns the results that should leave now. All nodes choose the same frames, which then settle."""
        self._results.append(result)
        due = (result.frame + 1) // self._batch != self._results[0].frame // self._batch
        return self.release() if due or self._news or self._called else []

    def release(self) -> list[Result]:
        results, self._results = self._results, []
        return results
