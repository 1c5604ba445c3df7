"""The terms in which an algorithm is written.

An algorithm is a generator. It yields an `Exchange` for each round, is sent what was `Heard` in that
round, and returns its final `Fit`. Order of arrival, absent nodes, standing votes and the cap on rounds
are the business of `machine.Pursuit`, so an algorithm reads like its box in the paper.
"""

from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from node_agent.arrays import Array, Atoms
from node_agent.pursuit.problem import Fit, Problem


class Scope(StrEnum):
    """Who hears a message. The value is its topic level."""

    HOOD = "hood"
    ALL = "all"


class Message(NamedTuple):
    """What a node says in one round. The fields hold what travels, so memory and MQTT round alike."""

    indices: Atoms = ()
    floats: bytes = b""
    """Little-endian float32: write with `pack_floats`, read through `values`."""
    levels: bytes = b""
    """Single bytes, whose meaning is the algorithm's."""
    settled: bool | None = None
    """The paper's flag f, where there is one. True with no content repeats the node's last content."""
    stopped: bool = False
    """The node has ended the frame: its last content stands, as settled, for this and all later rounds."""

    @property
    def values(self) -> NDArray[np.float32]:
        return np.frombuffer(self.floats, dtype="<f4")

    @property
    def has_content(self) -> bool:
        return bool(self.indices or self.floats or self.levels)

    @property
    def scalars(self) -> int:
        """Its length in the paper's units, in which a value with its index counts once."""
        return max(len(self.indices), len(self.floats) // 4, len(self.levels)) + (self.settled is not None)


HOLD = Message(settled=True)
STOP = Message(stopped=True)


def pack_floats(values: Array) -> bytes:
    return np.asarray(values, dtype="<f4").tobytes()


class Exchange(NamedTuple):
    """Send a message, and wait for that round's messages from the same scope."""

    message: Message
    estimate: Fit | None
    """The node's answer so far: it is logged, and it is the result if the rounds run out."""
    scope: Scope = Scope.HOOD
    accepts: Callable[[Message], bool] | None = None
    """Which messages belong in this round; None means votes of at most K indices. Others count as missing."""
    alone: Callable[[], Fit] | None = None
    """The result of a node that keeps this final vote to itself, if that is not `estimate`."""


class Heard(NamedTuple):
    """One round's messages, in the network's order of nodes. Absent and silent nodes are left out."""

    everyone: list[Message]
    others: list[Message]
    """The same without this node's own."""
    senders: list[str]
    """Who sent each of the `others`."""

    @property
    def votes(self) -> list[Atoms]:
        return [message.indices for message in self.everyone]

    @property
    def settled(self) -> bool:
        return all(message.settled for message in self.everyone)


Steps = Generator[Exchange, Heard, Fit]


@dataclass(frozen=True)
class Algorithm:
    steps: Callable[[Problem], Steps]
    max_rounds: Callable[[int], int]
    """The default cap on rounds, given K."""
    reach: Scope | None = Scope.HOOD
    """The widest scope that it uses; None if it sends nothing."""
    adaptive: bool = False
    """It honours `Tuning.track` and `Tuning.find_k`."""
    max_entries: int | None = None
    """The largest dictionary, as rows times columns, for an algorithm that works on the whole matrix."""
    off_grid: bool = False
    """It works on `Problem.waves`, and so needs the Fourier basis. Its `Fit` has `tones`."""
    claim: Callable[[Problem, Fit, Sequence[Message]], tuple[float, ...]] | None = None
    """The ascending atoms, or frequencies in bins, for which a node stood by its messages of a frame.

    The `Fit` is the listener's result. An algorithm that has it can distrust a neighbor: see `trust`.
    """


def last_vote(problem: Problem, fit: Fit, messages: Sequence[Message]) -> tuple[float, ...]:
    """The `claim` of an algorithm whose messages are plain votes."""
    return tuple(sorted(messages[-1].indices))
