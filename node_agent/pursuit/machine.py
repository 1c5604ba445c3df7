"""One node's pursuit of one frame: an algorithm, and the rules of the rounds around it.

The rules:

1. A node sends one message a round. The round closes when the driver says so, normally as soon as
   `waiting_for` is empty. Whoever has not been heard by then is recorded as missing.
2. Messages for later rounds wait. One for a closed round, a second copy, or one past the cap is dropped.
3. A node that ends says STOP. Its last content then stands for all later rounds, so nobody waits for it.
   A vote that is settled in round 0 is final: its sender ends with that round, and needs no STOP.
4. A neighbor that the node doubts is waited for and noted in `said`, but the algorithm does not hear it.
5. After the capped number of rounds a node ends with its estimate so far.

A round sees only that round's messages, in the network's order. So unless a round is closed early, the
result does not depend on the order of arrival.
"""

from enum import StrEnum
from typing import NamedTuple

from node_agent.arrays import Atoms
from node_agent.pursuit.problem import Fit, Problem, Tone
from node_agent.pursuit.quality import explained
from node_agent.pursuit.steps import STOP, Algorithm, Exchange, Heard, Message, Scope


class Stop(StrEnum):
    """Why a node ended a frame."""

    CONVERGED = "converged"
    ROUND_CAP = "round-cap"
    NO_SIGNAL = "no-signal"
    NO_DATA = "no-data"


class Drop(StrEnum):
    """Why a message was not used."""

    STALE = "stale"
    REPEATED = "repeated"
    MALFORMED = "malformed"
    OVERFLOW = "overflow"


class Place(NamedTuple):
    """A node's place in the network. Both lists hold the node itself and are in the network's order."""

    name: str
    neighborhood: tuple[str, ...]
    network: tuple[str, ...]

    def members(self, scope: Scope | None) -> tuple[str, ...]:
        if scope is None:
            return (self.name,)
        return self.neighborhood if scope is Scope.HOOD else self.network


class Outgoing(NamedTuple):
    scope: Scope
    round: int
    message: Message


class Round(NamedTuple):
    """A closed round: the node's vote in it, and its estimate after it."""

    vote: Atoms
    support: Atoms
    residual: float
    """Relative to the norm of the measurements."""
    missing: tuple[str, ...]


class Outcome(NamedTuple):
    support: Atoms
    amplitudes: tuple[float, ...]
    """In sensor units, in the order of `support`."""
    explained: float
    stop: Stop
    tones: tuple[Tone, ...] = ()
    """From an algorithm that is `off_grid`, by frequency."""


class Pursuit:
    """Publish `outgoing`, `accept` what arrives, `close_round`, and repeat until there is an `outcome`.

    `outgoing` is the current round's message and, once there is an outcome, the STOP; it is None when
    there is nothing to send. A `problem` of None is a frame for which the sensor gave no data.
    """

    def __init__(self, algorithm: Algorithm, problem: Problem | None, place: Place) -> None:
        self.rounds: list[Round] = []
        self.outgoing: Outgoing | None = None
        self.outcome: Outcome | None = None
        self.fit: Fit | None = None
        """What the outcome was made from, if there was a signal."""
        self.waiting_for: set[str] = set()
        self.misfits = 0
        """Messages that were well formed but did not belong in their round."""

        self.said: dict[str, list[Message]] = {}
        """By sender, this node too. Kept only for an algorithm that can judge it."""
        self._notes = algorithm.claim is not None and problem is not None and problem.tuning.distrust
        self._place = place
        self._reach = algorithm.reach
        self._inbox: dict[tuple[str, int], Message] = {}
        self._stopped_at: dict[str, int] = {}
        self._last_content: dict[str, Message] = {}
        self._voters = 1
        if problem is None or not problem.scale:
            self._end(Outcome((), (), 0.0, Stop.NO_DATA if problem is None else Stop.NO_SIGNAL))
            return
        self._problem = problem
        self._cap = problem.tuning.max_rounds or algorithm.max_rounds(problem.k)
        self._steps = algorithm.steps(problem)
        self._advance(None)

    @property
    def round(self) -> int:
        return len(self.rounds)

    def accept(self, sender: str, round_: int, message: Message) -> Drop | None:
        """Take a message from another node, or say why not."""
        if self.outcome is not None:
            return None if message.stopped else Drop.STALE
        if round_ > self._cap:
            return Drop.OVERFLOW
        if _is_final(round_, message):
            self._stopped_at.setdefault(sender, 1)
            self.waiting_for.discard(sender)
        if message.stopped:
            if sender in self._stopped_at:
                return Drop.REPEATED
            self._stopped_at[sender] = round_
        elif round_ < self.round:
            return Drop.STALE
        elif (sender, round_) in self._inbox:
            return Drop.REPEATED
        else:
            self._inbox[sender, round_] = message
        if round_ <= self.round:
            self.waiting_for.discard(sender)
        return None

    def close_round(self) -> None:
        """Fuse what has been heard, and take the algorithm to its next message or its end."""
        exchange, name, round_ = self._exchange, self._place.name, self.round
        accepts = exchange.accepts or self._is_vote
        own = self._content(name, exchange.message) or exchange.message
        heard = Heard([], [], [])
        missing = []
        for sender in self._place.members(exchange.scope):
            if sender == name:
                self._note(name, own)
                heard.everyone.append(own)
                continue
            said = self._inbox.pop((sender, round_), None)
            if said is None and self._stopped_at.get(sender, round_ + 1) > round_:
                missing.append(sender)
                continue
            message = self._content(sender, said or STOP)
            if message is not None and accepts(message):
                self._note(sender, message)
                if sender in self._problem.doubted:
                    continue
                heard.everyone.append(message)
                heard.others.append(message)
                heard.senders.append(sender)
            elif said is not None:
                self.misfits += message is not None
                missing.append(sender)
        self._advance(heard, own.indices, tuple(missing))

    def keep_quiet(self) -> None:
        """In place of publishing a final vote: end without a round, on the node's own measurements."""
        exchange = self._exchange
        assert _is_final(self.round, exchange.message)
        self._conclude(exchange.alone() if exchange.alone else exchange.estimate, Stop.CONVERGED)

    def excuse(self, sender: str) -> None:
        """It has nothing to say in this frame, and so is not missing."""
        self.accept(sender, self.round, STOP)

    def _note(self, sender: str, message: Message) -> None:
        if self._notes:
            self.said.setdefault(sender, []).append(message)

    def _content(self, sender: str, message: Message) -> Message | None:
        """The message, or what it repeats; None if it repeats something that was never heard."""
        if message.has_content or not (message.settled or message.stopped):
            self._last_content[sender] = message
            return message
        last = self._last_content.get(sender)
        return None if last is None else Message(last.indices, last.floats, last.levels, settled=True)

    def _is_vote(self, message: Message) -> bool:
        return len(message.indices) <= self._problem.k and not message.floats and not message.levels

    def _advance(self, heard: Heard | None, vote: Atoms = (), missing: tuple[str, ...] = ()) -> None:
        exchange: Exchange | None = None
        try:
            exchange = next(self._steps) if heard is None else self._steps.send(heard)
            estimate = exchange.estimate
        except StopIteration as end:
            estimate = end.value
        if heard is not None:
            support, error = (tuple(sorted(estimate.atoms)), estimate.error) if estimate else ((), 1.0)
            self.rounds.append(Round(vote, support, error, missing))
            self._voters = max(self._voters, len(heard.everyone))
        if exchange is None:
            self._conclude(estimate, Stop.CONVERGED)
        elif self.round >= self._cap:
            self._conclude(estimate, Stop.ROUND_CAP)
        else:
            self._open(exchange)

    def _open(self, exchange: Exchange) -> None:
        round_ = self.round
        self._exchange = exchange
        self.outgoing = Outgoing(exchange.scope, round_, exchange.message)
        self.waiting_for = {
            sender
            for sender in self._place.members(exchange.scope)
            if (sender, round_) not in self._inbox and self._stopped_at.get(sender, round_ + 1) > round_
        }
        self.waiting_for.discard(self._place.name)

    def _conclude(self, fit: Fit | None, stop: Stop) -> None:
        self.fit = fit = fit or self._problem.fit(())
        found = sorted(zip(fit.atoms, self._problem.amplitudes(fit).tolist(), strict=True))
        support, amplitudes = zip(*found, strict=True) if found else ((), ())
        tones = tuple(sorted(fit.tones))
        self._end(Outcome(support, amplitudes, explained(self._problem, fit, self._voters), stop, tones))

    def _end(self, outcome: Outcome) -> None:
        self.outcome = outcome
        said_so = self.outgoing is not None and _is_final(self.outgoing.round, self.outgoing.message)
        self.outgoing = None if self._reach is None or said_so else Outgoing(self._reach, self.round, STOP)
        self.waiting_for = set()
        self._inbox.clear()


def _is_final(round_: int, message: Message) -> bool:
    return round_ == 0 and bool(message.settled)
