"""What the frames before this one tell about the machine and its sensors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from gateway.findings.hearing import Hearing

_LITTLE = 0.5
"""Hum is little if it is under this share of a node's signal, ..."""
_FALLEN = 0.25
"""... or under this part of what its tones amounted to while the machine ran."""
_LOUDER = 2.0
"""Noise of so many times the running machine's level drowns it, and is no quiet."""
_FADE = 0.98
"""A frame. Levels fall slowly, so that a machine which coasts down does not take them along."""


class Level(NamedTuple):
    rms: float = 0.0
    tonal_rms: float = 0.0


@dataclass(frozen=True)
class Past:
    levels: Mapping[str, Level] = field(default_factory=dict)
    """By node, while the machine last ran."""
    dissent: Mapping[str, float] = field(default_factory=dict)
    """For each node that dissented when last judged, how much it has lately seen of what the others do."""

    def is_quiet(self, hearings: Mapping[str, Hearing]) -> bool:
        """Whether all hear only noise or hum, and most of the trusted ones little of that."""
        still = [self._is_still(name, each) for name, each in hearings.items() if name not in self.dissent]
        return all(each.blank for each in hearings.values()) and 2 * sum(still) > len(still)

    def levels_after(self, running: Mapping[str, Hearing]) -> dict[str, Level]:
        levels = dict(self.levels)
        for name, each in running.items():
            rms, tonal = levels.get(name, Level())
            levels[name] = Level(max(each.result.rms or 0.0, _FADE * rms), max(each.tonal_rms, _FADE * tonal))
        return levels

    def _is_still(self, name: str, hearing: Hearing) -> bool:
        level = self.levels.get(name, Level())
        if level.rms and (hearing.result.rms or 0.0) > _LOUDER * level.rms:
            return False
        return sum(hearing.tones.values()) < _LITTLE or hearing.tonal_rms < _FALLEN * level.tonal_rms
