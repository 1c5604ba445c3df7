"""The tones of a frame that are more than noise: the network's, and those that single nodes have."""

import math
from collections.abc import Mapping, Sequence
from statistics import median
from typing import NamedTuple

from gateway.network.run import Setting
from node_agent.protocol.results import Result
from node_agent.pursuit.chance import FALSE_ALARM, bar
from node_agent.pursuit.problem import Tone

_LOUDEST = 1e100
"""Far above any real amplitude, and low enough to be squared and summed."""


class Sighting(NamedTuple):
    """One tone in one frame."""

    frame: int
    hz: float
    hz_error: float
    amplitude: float
    """The median over the nodes or, of a track that began at one node, the amplitude there."""
    amplitudes: dict[str, float]
    """At each node that holds it."""
    node: str | None = None
    """The only node at which it beats chance, in a network of several."""
    track: int = 0


class Lead(NamedTuple):
    """A sighting that has no track yet."""

    sighting: Sighting
    voted: bool
    """It is one of the network's tones."""
    clear: bool
    """It beats the luckiest of all frequencies. One that is expected only has to beat chance."""
    leaks: bool
    """It was found on a grid, where it may be what a stronger tone leaks."""


class _Held(NamedTuple):
    tone: Tone
    score: float
    """In the sense of `node_agent.pursuit.chance`."""
    leaks: bool


class Lookout:
    """For a basis with frequencies."""

    def __init__(self, setting: Setting) -> None:
        assert setting.basis is not None
        self._setting = setting
        self.bin_hz = setting.rate / setting.basis.window
        self._parts = 1 + setting.basis.is_complex
        self._shape = self._parts * setting.width / 2
        self._odds = setting.atoms * (1 + setting.off_grid) / FALSE_ALARM
        self._anywhere, self._there = bar(self._shape, self._odds), bar(self._shape, 10 / FALSE_ALARM)
        self._expected = bar(self._shape, 1 / FALSE_ALARM) if not setting.off_grid else self._anywhere
        """For a tone outside the vote. On a grid it is scored against all that the other tones leak."""
        self._near = self.bin_hz * (0.7 if setting.off_grid else 1.2)

    def leads(self, frame: int, tones: Sequence[Tone], results: Mapping[str, Result]) -> list[Lead]:
        """`tones` are the network's, and `results` those of the nodes that have a say."""
        places = [tone.hz for tone in tones]
        groups: list[dict[str, _Held]] = [{} for _ in tones]
        for name, result in results.items():
            for held in self._held(name, result):
                offsets = [abs(place - held.tone.hz) for place in places]
                if offsets and (least := min(offsets)) < self._near:
                    groups[offsets.index(least)].setdefault(name, held)
                elif held.score >= self._expected:
                    places.append(held.tone.hz)
                    groups.append({name: held})

        count = max(len(results), 1)
        kept, clear = (bar(count * self._shape, odds) for odds in (1 / FALSE_ALARM, self._odds))
        leads = []
        for at, group in enumerate(groups):
            voted, scores = at < len(tones), [held.score for held in group.values()]
            alone = max(scores, default=0) >= self._anywhere
            if alone or not voted or sum(scores) > kept:
                own = [held.tone for held in group.values()]
                hz, error, amplitude = tones[at] if voted else map(median, zip(*own, strict=True))
                sizes = {name: min(held.tone.amplitude, _LOUDEST) for name, held in group.items()}
                node = self._only(group, count) if alone or not voted else None
                if node and not voted and _crowded_out(node, sizes[node], results):
                    node = None
                sighting = Sighting(frame, hz, error, min(amplitude, _LOUDEST), sizes, node)
                leaks = any(held.leaks for held in group.values())
                leads.append(Lead(sighting, voted, alone or sum(scores) > clear, leaks))
        return leads

    def floors(self, results: Mapping[str, Result]) -> dict[str, float]:
        """At each node, the amplitude under which a tone may have gone unseen."""
        floors = {}
        for name, result in results.items():
            explained = max(result.explained, 1e-9)
            left = math.hypot(*result.amplitudes) * math.sqrt((1 - min(explained, 1)) / explained)
            noise = left * math.sqrt(2 * self._anywhere / (self._parts * self._setting.m[name]))
            floors[name] = max(noise, result.local.amplitude if result.local else 0.0)
        return floors

    def _only(self, group: Mapping[str, _Held], count: int) -> str | None:
        """The best node, if the others do not show the tone, neither singly nor together."""
        best = max(group, key=lambda name: group[name].score)
        others = [held.score for name, held in group.items() if name != best]
        if count == 1 or max(others, default=0) > self._there:
            return None
        return best if sum(others) < bar((count - 1) * self._shape, 10 / FALSE_ALARM) else None

    def _held(self, name: str, result: Result) -> list[_Held]:
        """Strongest first. A node sends its leftover only if that beats chance."""
        setting = self._setting
        freedom = self._parts * max(1, setting.m[name] - len(result.support) * setting.width)
        whole = math.hypot(*[tone.amplitude for tone in result.tones]) or 1.0
        gain = max(result.explained, 0.0) / max(1 - result.explained, 1e-12)
        held = [
            _Held(tone, freedom / 2 * math.log1p((tone.amplitude / whole) ** 2 * gain), not setting.off_grid)
            for tone in result.tones
        ]
        held.sort(key=lambda each: -each.score)
        return [*held, _Held(result.local, self._anywhere, False)] if result.local else held


def _crowded_out(node: str, amplitude: float, results: Mapping[str, Result]) -> bool:
    """Whether the other nodes may have this tone too: each tells only of its strongest leftover."""

    def share(size: float, result: Result) -> float:
        return size / (math.hypot(*result.amplitudes) or 1.0)

    theirs = [
        share(each.local.amplitude, each) if each.local else 0.0
        for name, each in results.items()
        if name != node
    ]
    return 2 * median(theirs) > share(amplitude, results[node])
