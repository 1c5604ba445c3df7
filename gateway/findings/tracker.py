"""Joins the tones of successive frames into tracks.

A clear tone that no trail expects begins one. A trail that gathers `CONFIRM` credits becomes a track, under
the id of a track that once ended there or else a new one. It ends when its misses weigh `CONFIRM`. A miss
weighs 1 only if the tone could not have been overlooked. Places are in bins.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from gateway.findings.course import Course, Point, course_of, unrest_of
from gateway.findings.sightings import Lead, Sighting

CONFIRM = 3
"""The frames in a row for which a plain change must hold to become an event."""
MAX_ENDED = 256
"""Ended tracks whose ids are kept for their return."""
_MAX_TRAILS = 1024
_POINTS = 16
_UNVOTED, _LAPSE = 0.6, 0.25
"""The credit for a tone outside the vote, where each node has its own chance of luck; and a miss's debit."""
_FAINT, _HIDDEN = 0.1, 0.03
"""The weight of missing a tone that is near the noise, and one that is crossing another."""
_JUMP, _WIDEST = 3.0, 8.0
"""How far a tone may stray from its course: unannounced, and if it is known to be restless."""
_ALIKE = math.log(2)
_SKIRT, _MOST_SPILL, _RESTLESS = 4.0, 0.6, 0.3
"""How far a tone spills; and shares of its amplitude, a bin away: the most, and what makes it a band."""


@dataclass
class Trail:
    points: list[Point]
    course: Course
    levels: dict[str, float] = field(default_factory=dict)
    """Its recent amplitude at each node."""
    track: int = 0
    """0 while it is on trial."""
    credit: float = 0.0
    missed: float = 0.0
    node: str | None = None
    trial: list[Sighting] = field(default_factory=list)


class Ended(NamedTuple):
    track: int
    place: float
    reach: float


@dataclass
class Memory:
    """All that a tracker knows."""

    trails: list[Trail] = field(default_factory=list)
    ended: list[Ended] = field(default_factory=list)
    """The latest last."""
    last_id: int = 0


class Change(NamedTuple):
    appeared: bool
    track: int
    hz: float
    node: str | None


class Tracker:
    def __init__(self, memory: Memory, bin_hz: float, *, off_grid: bool) -> None:
        self._memory, self._bin_hz = memory, bin_hz
        self._gate, self._blur = (0.7, 1.2) if off_grid else (1.3, 2.5)
        """How far a steady tone may be from its place, and how near two tones can pass for one."""

    def adopt(self, frame: int, hz: float) -> None:
        """A tone that is known to be there."""
        self._memory.last_id += 1
        points = [Point(frame, hz / self._bin_hz, 0.0)]
        self._memory.trails.append(Trail(points, course_of(points), track=self._memory.last_id))

    def follow(self, frame: int, leads: Sequence[Lead]) -> list[Sighting]:
        """For a frame that is no evidence of change: tracks move on, and none begins or ends."""
        tracks = [trail for trail in self._memory.trails if trail.track]
        pairs = self._pair(frame, tracks, [lead for lead in leads if lead.voted], jumps=False)
        return [self._extend(tracks[at], lead.sighting) for at, lead in pairs.items()]

    def update(
        self, frame: int, leads: Sequence[Lead], floors: Mapping[str, float]
    ) -> tuple[list[Sighting], list[Change]]:
        """A track that begins brings along its sightings from the frames of its trial."""
        trails = self._memory.trails
        pairs = self._pair(frame, trails, leads, jumps=True)
        hidden, hiding = self._crossing(frame, pairs)
        taken = set(map(id, pairs.values()))
        for lead in leads:
            if lead.clear and id(lead) not in taken and len(trails) < _MAX_TRAILS:
                pairs[len(trails)] = lead
                trails.append(Trail([], Course(frame, lead.sighting.hz / self._bin_hz, 0.0, 0.0)))
        seen = {at: self._extend(trails[at], lead.sighting, coast=at in hiding) for at, lead in pairs.items()}

        sightings, ends, begins, kept = [], [], [], []
        for at, trail in enumerate(trails):
            if trail.track and at in seen:
                sightings.append(seen[at])
            elif trail.track:
                trail.missed += _HIDDEN if at in hidden else _weight_of_miss(trail, floors)
                if trail.missed >= CONFIRM:
                    ends.append(self._end(trail))
                    continue
            elif at in seen and not self._in_skirt(pairs[at], pairs):
                trail.credit += 1.0 if pairs[at].voted else _UNVOTED
                trail.trial = [*trail.trial[1 - _POINTS :], seen[at]]
                if trail.credit >= CONFIRM - 1e-9:
                    begins.append(self._begin(trail))
                    sightings += [_on(trail, each) for each in trail.trial]
                    trail.trial = []
            else:
                trail.credit -= _LAPSE
                if trail.credit <= 0:
                    continue
            kept.append(trail)
        trails[:] = kept
        return sorted(sightings, key=lambda each: each[:2]), ends + begins

    def _pair(
        self, frame: int, trails: Sequence[Trail], leads: Sequence[Lead], *, jumps: bool
    ) -> dict[int, Lead]:
        """The likeliest pairs first: tracks on their course, then tracks that jumped, then trials."""
        places = [lead.sighting.hz / self._bin_hz for lead in leads]
        options = []
        for at, trail in enumerate(trails):
            course, age = trail.course, frame - trail.course.frame
            expected, reach = course.at(frame), self._reach(course, age)
            widest = max(reach, _JUMP) if jumps and (age == 1 or trail.missed < 1 <= trail.track) else reach
            for which, place in enumerate(places):
                # After a gap it may also have stopped where it was.
                offset = min(abs(place - expected), abs(place - course.place) + self._gate / 2)
                if offset > widest:
                    continue
                lead = leads[which]
                unlike = _unlike(lead.sighting.amplitude, trail.points[-1].amplitude)
                jumped = offset > reach
                awaited = offset < self._gate and (trail.track or not lead.voted)
                if (lead.clear or awaited) and not (jumped and unlike > _ALIKE):
                    rank = jumped + (not trail.track) * 1.5
                    options.append((rank, offset + unlike / 2, at, which))
        pairs: dict[int, Lead] = {}
        taken = set()
        for *_, at, which in sorted(options):
            if at not in pairs and which not in taken:
                pairs[at] = leads[which]
                taken.add(which)
        return pairs

    def _reach(self, course: Course, age: int) -> float:
        return min(self._gate + 3 * course.scatter + abs(course.speed) * min(age, 4) / 4, _WIDEST)

    def _crossing(self, frame: int, pairs: Mapping[int, Lead]) -> tuple[set[int], set[int]]:
        """The tracks that are lost in another one's tone as they pass it, and those others."""
        trails, hidden, hiding = self._memory.trails, set(), set()
        for at, trail in enumerate(trails):
            if trail.track and at not in pairs:
                for other, lead in pairs.items():
                    passing = abs(trail.course.speed - trails[other].course.speed) > 0.01
                    near = abs(lead.sighting.hz / self._bin_hz - trail.course.at(frame)) < self._blur
                    if passing and near and trails[other].track:
                        hidden.add(at)
                        hiding.add(other)
        return hidden, hiding

    def _extend(self, trail: Trail, sighting: Sighting, *, coast: bool = False) -> Sighting:
        """If it must `coast`, the sighting is a blend of two tones and would bend its course."""
        trail.missed = 0.0
        if not coast:
            point = Point(sighting.frame, sighting.hz / self._bin_hz, sighting.amplitude)
            trail.points = [*trail.points[1 - _POINTS :], point]
            trail.course = course_of(trail.points)
            sizes = sighting.amplitudes
            trail.levels = {name: (size + trail.levels.get(name, size)) / 2 for name, size in sizes.items()}
        return _on(trail, sighting)

    def _in_skirt(self, lead: Lead, pairs: Mapping[int, Lead]) -> bool:
        """Whether it may be what a stronger tone spills: by changing in the window, or by missing a grid."""
        own = lead.sighting
        for at, (other, *_) in pairs.items():
            trail, distance = self._memory.trails[at], abs(other.hz - own.hz) / self._bin_hz
            if other is not own and distance < _SKIRT * (1 + lead.leaks) + 2 * abs(trail.course.speed):
                spill = 2 * unrest_of(trail.points)
                spill += lead.leaks * abs(math.sin(math.pi * other.hz / self._bin_hz))
                # No window tells a restless tone, such as a resonance, from two that are so near.
                blurred = trail.track and distance < self._blur and spill > _RESTLESS and not lead.leaks
                if blurred or _ratio(own, other) < min(spill, _MOST_SPILL) / max(distance, 1):
                    return True
        return False

    def _begin(self, trail: Trail) -> Change:
        memory, places = self._memory, (trail.trial[0].hz / self._bin_hz, trail.course.place)
        known = [(min(abs(place - each.place) for place in places), each) for each in memory.ended]
        if near := [(offset, each) for offset, each in known if offset < each.reach]:
            memory.ended.remove(ended := min(near)[1])
            trail.track = ended.track
        else:
            trail.track = memory.last_id = memory.last_id + 1
        trail.node = _usual_node(each.node for each in trail.trial)
        return Change(True, trail.track, trail.trial[-1].hz, trail.node)

    def _end(self, trail: Trail) -> Change:
        ended, course = self._memory.ended, trail.course
        ended.append(Ended(trail.track, course.place, max(self._reach(course, 1), 1.5)))
        del ended[:-MAX_ENDED]
        return Change(False, trail.track, course.place * self._bin_hz, trail.node)


def _on(trail: Trail, sighting: Sighting) -> Sighting:
    amplitude = sighting.amplitudes.get(trail.node or "", sighting.amplitude)
    return sighting._replace(track=trail.track, amplitude=amplitude)


def _usual_node(nodes: Iterable[str | None]) -> str | None:
    """The node that had a tone to itself in most of its sightings."""
    counts = Counter(nodes)
    ((node, count),) = counts.most_common(1)
    return node if 2 * count > counts.total() else None


def _weight_of_miss(trail: Trail, floors: Mapping[str, float]) -> float:
    """1 for a tone that stood at twice some node's floor. One whose nodes are away was hardly sought."""
    margins = [size / (floors[name] or 1e-200) for name, size in trail.levels.items() if name in floors]
    return max(min(max(margins, default=0.0) / 2, 1.0) ** 4, _FAINT) if trail.levels else 1.0


def _ratio(own: Sighting, other: Sighting) -> float:
    """Of their amplitudes, node by node, since sensors may differ a thousandfold."""
    names = [own.node] if own.node else own.amplitudes
    return median([own.amplitudes[name] / (other.amplitudes.get(name) or 1e-200) for name in names])


def _unlike(one: float, other: float) -> float:
    return abs(math.log(one) - math.log(other)) if one and other else 0.0
