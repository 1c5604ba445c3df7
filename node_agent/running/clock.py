"""Which frame is due, by the monotonic clock alone.

A *position* is how many frames into the run the network is: frame f is due at position f + 1, when its window
has ended. A node learns the position from the gateway or from its neighbors' votes.

1. A position is *firm* once the gateway has told it. It then only moves forward, so the network follows its
   fastest crystal.
2. One other node can move it only as far as crystals drift. Further takes a quorum: two nodes that agree,
   and at least half of those that are heard.
3. Until it is firm, the gateway or a quorum can also take it back.
"""

import math
from collections import deque
from dataclasses import dataclass

from node_agent.protocol.votes import MAX_FRAME

MAX_DRIFT = 1e-3
"""No two crystals differ by more."""
LEEWAY_S = 1.0
"""How far honest clocks may be apart, since the position takes time to arrive."""
_UNSURE_LEEWAY_S = 60.0
"""The same for positions that go back to a bookmark."""
_STEADY_FRAMES = 4
"""A neighbor that had guessed too would have come forward to us by then."""
_HEARD_S = 15.0
_UNPACED_LEEWAY = 10_000
"""In frames: more than an unpaced run makes while the position is on its way."""
_MAX_STRETCHES = 64


@dataclass
class _Witness:
    credit_since: float
    """The drift since then is how far it may move the clock."""
    epoch: float = math.inf
    at: float = -math.inf


class FrameClock:
    """With a `period` of 0 each frame is due as soon as the one before has ended.

    A frame that is more than `slack` seconds overdue is skipped for the latest one.
    """

    def __init__(self, period: float, slack: float) -> None:
        self.period = period
        self.next_frame = 0
        self.epoch: float | None = None
        """When frame 0 began. None until the position is known."""
        self.firm = False
        self.guessed = False
        """The position is from before a reboot, and nobody has borne it out."""
        self.again = False
        """The frame last taken had been taken before, under a position that proved wrong."""
        self._loose = False
        """The position is from a single vote, whose sender may itself have been catching up."""
        self._slack = max(slack, period)
        self._resume_at = math.inf
        self._known_since = math.inf
        self._sightings: dict[str, tuple[int, float, float, int]] = {}
        self._witnesses: dict[str, _Witness] = {}
        self._taken_unsure: deque[range] = deque(maxlen=_MAX_STRETCHES)

    def resume(self, frame: int, at: float) -> None:
        """After a reboot: go on from `frame` at time `at`, unless someone tells the position before then."""
        self.next_frame, self._resume_at = frame, at

    def position(self, now: float) -> float | None:
        if self.epoch is None:
            return None
        frames = max(0.0, (now - self.epoch) / self.period) if self.period else self.next_frame
        return float(min(frames, MAX_FRAME))

    def set(self, position: float, now: float, *, firm: bool = True) -> None:
        epoch = now - position * self.period
        if self.period:
            wrong = self.epoch is not None and epoch > self.epoch + LEEWAY_S
        else:
            wrong = self.next_frame > position + _UNPACED_LEEWAY
        if self.epoch is None or (wrong and not self.firm):
            self.epoch, self.next_frame = epoch, int(position)
        self.epoch, self._known_since = min(self.epoch, epoch), min(self._known_since, now)
        self.firm, self.guessed, self._loose = firm, False, False

    def guess(self, position: float, now: float) -> None:
        self.set(position, now, firm=False)
        self.guessed = self.period > 0

    def observe(self, sender: str, frame: int, now: float) -> None:
        """A neighbor has begun this frame."""
        epoch = now - (frame + 1) * self.period
        if self.epoch is None:
            # Its first votes may have passed us by, unless the whole run is only just starting.
            self.epoch, self.next_frame, self._loose = epoch, frame + 1 if frame else 0, True
            self._known_since = now
        elif (self._loose or self.guessed) and epoch < self.epoch + self.period:
            self._loose, self.guessed = True, False
            if epoch < self.epoch:
                self.epoch, self.next_frame = epoch, max(self.next_frame, frame)

        # A stray frame number says nothing: two frames, a period apart, have to agree.
        # Nor does a pause in a torrent of them.
        last_frame, last_epoch, last_now, steady = self._sightings.get(sender, (-1, math.inf, -math.inf, 0))
        if frame == last_frame:
            return
        steady = steady + 1 if frame > last_frame and abs(epoch - last_epoch) < self.period / 2 else 0
        hurried = now - last_now < self.period / 2
        self._sightings[sender] = frame, math.inf if hurried else epoch, now, steady
        if steady >= _STEADY_FRAMES and self.guessed:
            self.set(frame + 1, now, firm=False)
        elif steady:
            self._loose = False
            self.hear(sender, max(epoch, last_epoch), now)

    def hear(self, sender: str, epoch: float, now: float) -> bool:
        """Another node keeps time from that epoch. Returns whether a quorum does."""
        leeway = LEEWAY_S if self.firm else _UNSURE_LEEWAY_S
        fresh = _Witness(min(self._known_since, now) - leeway / MAX_DRIFT)
        witness = self._witnesses.setdefault(sender, fresh)
        witness.epoch, witness.at = epoch, now
        heard = [
            each.epoch for each in self._witnesses.values() if now - each.at < _HEARD_S + 2 * self.period
        ]
        alike = [each for each in heard if abs(each - epoch) <= LEEWAY_S]
        quorum = len(alike) >= max(2, len(heard) / 2)
        # Two halves that disagree must not change places: the one that is behind gives way.
        if quorum and (self.epoch is None or max(alike) < self.epoch or 2 * len(alike) > len(heard)):
            self.set((now - max(alike)) / self.period, now, firm=self.firm)
        if self.epoch is not None:
            lead = self.epoch - epoch
            if abs(lead) <= LEEWAY_S:  # In step, so it has no drift to make up.
                witness.credit_since = max(witness.credit_since, now - leeway / MAX_DRIFT)
            if 0 < lead <= (now - witness.credit_since) * MAX_DRIFT:
                self.epoch = epoch
                witness.credit_since += lead / MAX_DRIFT
        return quorum

    @property
    def due_at(self) -> float:
        return self._resume_at if self.epoch is None else self.end_of(self.next_frame)

    def end_of(self, frame: int) -> float:
        assert self.epoch is not None
        return self.epoch + (frame + 1) * self.period

    def take(self, now: float) -> int | None:
        """The frame to begin now, if one is due."""
        if self.epoch is None and now >= self._resume_at:
            self.guess(self.next_frame, now)
        if now < self.due_at:
            return None
        if self.period and now - self.due_at > self._slack:
            self.next_frame += int((now - self.due_at) / self.period)
        frame, taken = self.next_frame, self._taken_unsure
        self.next_frame += 1
        self.again = any(frame in stretch for stretch in taken)
        if not (self.firm or self.again):
            first = taken.pop().start if taken and taken[-1].stop == frame else frame
            taken.append(range(first, frame + 1))
        return frame
