"""What changes from frame to frame."""

from collections.abc import Iterable, Mapping
from typing import Generic, NamedTuple, TypeVar

from gateway.findings.standing import Standing
from gateway.network.run import Setting
from node_agent.protocol.results import Result
from node_agent.pursuit.machine import Stop

CONFIRM = 3
"""The frames in a row for which a change must hold to become an event."""

_Key = TypeVar("_Key", int, str)


class Event(NamedTuple):
    frame: int
    """The frame that confirmed it."""
    kind: str
    """"appeared" or "vanished" for an atom; "disagrees" or "agrees" for a node."""
    atom: int | None = None
    node: str | None = None


class _Switches(Generic[_Key]):
    """Things that are on or off, and flip only when they have been seen the other way `CONFIRM` times."""

    def __init__(self, states: Mapping[_Key, bool]) -> None:
        self.on: set[_Key] = {key for key, on in states.items() if on}
        self._streaks: dict[_Key, int] = {}

    def flips(self, seen: set[_Key], judged: Iterable[_Key] | None = None) -> list[_Key]:
        """Only the `judged` were looked at, if given: the others keep their state and their streak."""
        contrary = self.on ^ seen
        flipped = []
        for key in sorted(contrary | self._streaks.keys() if judged is None else judged):
            streak = self._streaks.pop(key, 0) + 1
            if key in contrary and streak < CONFIRM:
                self._streaks[key] = streak
            elif key in contrary:
                flipped.append(key)
        self.on.symmetric_difference_update(flipped)
        return flipped


class Watch:
    """Is shown the frames of one run in order, and says what has changed.

    `history` holds the run's events so far, when a run is taken up again.
    """

    def __init__(self, setting: Setting, history: tuple[Event, ...] = ()) -> None:
        self._setting = setting
        self._atoms = _Switches({e.atom: e.kind == "appeared" for e in history if e.atom is not None})
        self._dissenters = _Switches({e.node: e.kind == "disagrees" for e in history if e.node is not None})

    def update(self, frame: int, standing: Standing, results: Mapping[str, Result]) -> list[Event]:
        if all(result.stop == Stop.NO_DATA for result in results.values()):
            return []
        atoms, dissenters = self._atoms, self._dissenters

        # A newcomer was picked from N atoms and must beat them all; a known atom only has to beat chance.
        present = standing.distinct(self._setting.atoms) | (standing.distinct(1) & atoms.on)
        events = [
            Event(frame, "appeared" if atom in atoms.on else "vanished", atom)
            for atom in atoms.flips(present)
        ]
        if standing.shared:
            for node in dissenters.flips(set(standing.dissenters), standing.nodes):
                events.append(Event(frame, "disagrees" if node in dissenters.on else "agrees", node=node))
        return events
