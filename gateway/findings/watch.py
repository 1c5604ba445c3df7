"""What changes from frame to frame."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from gateway.findings.past import Past
from gateway.findings.sightings import Lookout, Sighting
from gateway.findings.standing import Standing, has_say
from gateway.findings.tones import merged
from gateway.findings.tracker import CONFIRM, Change, Memory, Tracker
from gateway.findings.verdict import Verdict
from gateway.network.run import Setting
from node_agent.protocol.results import Result
from node_agent.pursuit.machine import Stop

_GONE = 30
"""A node that has given no result for so many frames is no longer missed: the others are the network."""
_ACCORD = 0.75

_Key = TypeVar("_Key", int, str)


class Event(NamedTuple):
    frame: int
    """The frame that confirmed it."""
    kind: str
    """"appeared" or "vanished" for a track or an atom; "disagrees" or "agrees" for a node; "quiet" or
    "active" for the machine."""
    atom: int | None = None
    """Of a track, the nearest."""
    node: str | None = None
    """Of a track, the one node that has it."""
    track: int | None = None
    hz: float | None = None
    alarm: str | None = None
    """Its name, if the kind is "raised" or "cleared"."""
    value: float | None = None
    text: str | None = None


@dataclass
class Recollection:
    """What a watch knows beyond its events. With it, one that takes a run up again goes on exactly."""

    tracks: Memory = field(default_factory=Memory)
    absences: dict[str, int] = field(default_factory=dict)
    """For how many frames in a row each node has given no result."""
    past: Past = field(default_factory=Past)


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

    When a run is taken up again, `history` holds its events so far.
    """

    def __init__(
        self, setting: Setting, history: tuple[Event, ...] = (), recollection: Recollection | None = None
    ) -> None:
        self._setting = setting
        self.recollection = recollection or Recollection()
        self.sightings: list[Sighting] = []
        self.conclusive = True
        """Both are of the last frame: see `Frame`."""
        atoms = {e.atom: e.kind == "appeared" for e in history if e.atom is not None and e.track is None}
        nodes = {e.node: e.kind == "disagrees" for e in history if e.node and e.kind.endswith("agrees")}
        self._atoms, self._dissenters = _Switches(atoms), _Switches(nodes)
        spells = [e.kind for e in history if e.kind in ("quiet", "active")]
        self._quiet = _Switches({"quiet": spells[-1:] == ["quiet"]})
        self._tracking = None
        if has_tracks(setting):
            lookout = Lookout(setting)
            tracker = Tracker(self.recollection.tracks, lookout.bin_hz, off_grid=setting.off_grid)
            self._tracking = lookout, tracker
            if history and recollection is None:  # The first release announced atoms.
                for tone in merged([*self._atoms.on], [1.0] * len(self._atoms.on), setting):
                    tracker.adopt(history[-1].frame, tone.hz)

    def update(
        self, frame: int, standing: Standing, results: Mapping[str, Result], verdict: Verdict | None = None
    ) -> list[Event]:
        """A basis without frequencies needs no `verdict`."""
        linked = self._linked(results)
        sensing = {name: result for name, result in results.items() if result.stop != Stop.NO_DATA}
        # Nodes that end with the same K atoms have not gone astray, whatever they missed on the way.
        accord = len(sensing) > 1 and not self._setting.tuning.find_k and verdict and verdict.agreement
        self.conclusive = 2 * len(linked & sensing.keys()) > len(sensing) or (accord or 0) >= _ACCORD
        self.sightings, events = [], []
        if self._tracking:
            assert verdict is not None
            lookout, tracker = self._tracking
            heard = {
                name: result if name in linked else result._replace(local=None)
                for name, result in results.items()
                if has_say(result)
            }
            leads = lookout.leads(frame, verdict.tones, heard)
            leads = [lead for lead in leads if lead.voted or linked & lead.sighting.amplitudes.keys()]
            if self.conclusive:
                self.sightings, changes = tracker.update(frame, leads, lookout.floors(sensing))
                events = [self._event(frame, change) for change in changes]
            else:
                self.sightings = tracker.follow(frame, leads)
        elif self.conclusive:
            atoms = self._atoms
            # A newcomer was picked from N atoms and must beat them all; a known atom only has to beat chance.
            present = standing.distinct(self._setting.atoms) | (standing.distinct(1) & atoms.on)
            events = [
                Event(frame, "appeared" if atom in atoms.on else "vanished", atom)
                for atom in atoms.flips(present)
            ]
        if self.conclusive:
            self.recollection.past = past = standing.past
            # A machine that has never been heard has not fallen quiet.
            if past.levels and standing.telling and self._quiet.flips({"quiet"} if standing.quiet else set()):
                events.append(Event(frame, "quiet" if standing.quiet else "active"))
            dissenters = self._dissenters
            for node in dissenters.flips(set(standing.dissenters), linked.intersection(standing.judged)):
                events.append(Event(frame, "disagrees" if node in dissenters.on else "agrees", node=node))
        return events

    def _linked(self, results: Mapping[str, Result]) -> set[str]:
        """The nodes that heard at least half of the neighbors that they still have."""
        hoods, before = self._setting.neighborhoods, self.recollection.absences
        absences = {name: before.get(name, 0) + 1 for name in hoods if name not in results}
        self.recollection.absences = absences
        linked = set()
        for name, result in results.items():
            expected = {other for other in hoods[name] if other != name and absences.get(other, 0) < _GONE}
            if 2 * len(expected.intersection(result.missing)) <= len(expected):
                linked.add(name)
        return linked

    def _event(self, frame: int, change: Change) -> Event:
        kind = "appeared" if change.appeared else "vanished"
        return Event(
            frame, kind, nearest_atom(change.hz, self._setting), change.node, change.track, change.hz
        )


def has_tracks(setting: Setting) -> bool:
    return setting.basis is not None and setting.basis.hz(1, setting.rate) is not None


def nearest_atom(hz: float, setting: Setting) -> int:
    basis = setting.basis
    assert basis is not None
    atom = round(hz / abs(basis.hz(1, setting.rate) or 1.0))
    return atom % basis.atoms if basis.is_complex else min(max(atom, 0), basis.atoms - 1)
