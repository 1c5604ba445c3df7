"""A track's sightings, summed up so that minutes add to hours and hours to any period."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from gateway.findings.frame import Frame
from gateway.findings.sightings import Sighting

ALL_FRAMES = 0
"""The track that every frame shows: presence is measured against it."""

_Key = TypeVar("_Key")


@dataclass(slots=True)
class Sums:
    frames: int = 0
    first_utc: float = math.inf
    last_utc: float = -math.inf
    low_hz: float = math.inf
    high_hz: float = -math.inf
    utc: float = 0.0
    hz: float = 0.0
    hz_error: float = 0.0
    amplitude: float = 0.0
    """These four are means."""
    tt: float = 0.0
    tf: float = 0.0
    ff: float = 0.0
    ta: float = 0.0
    aa: float = 0.0
    """Sums of products of the deviations of time, frequency and amplitude from their means."""
    weight: float = 0.0
    weighted_hz: float = 0.0
    """The sum of 1 / hz_error², and the mean by those weights."""
    nodes: dict[str, tuple[int, float, int]] = field(default_factory=dict)
    """The frames in which each held it, the sum of its amplitudes, and the frames in which it was alone."""

    @classmethod
    def of(cls, seen: Sighting, utc: float) -> "Sums":
        nodes = {name: (1, size, int(name == seen.node)) for name, size in seen.amplitudes.items()}
        hz, weight = seen.hz, max(seen.hz_error, 1e-30) ** -2
        means = utc, hz, seen.hz_error, seen.amplitude
        return cls(1, utc, utc, hz, hz, *means, weight=weight, weighted_hz=hz, nodes=nodes)

    def add(self, other: "Sums") -> None:
        """By the pairwise update of Chan, Golub and LeVeque, which loses no digits to large means."""
        share = other.frames / (self.frames + other.frames)
        weight = self.frames * share
        t, f, a = other.utc - self.utc, other.hz - self.hz, other.amplitude - self.amplitude
        self.frames += other.frames
        self.first_utc, self.last_utc = (
            min(self.first_utc, other.first_utc),
            max(self.last_utc, other.last_utc),
        )
        self.low_hz, self.high_hz = min(self.low_hz, other.low_hz), max(self.high_hz, other.high_hz)
        self.utc += t * share
        self.hz += f * share
        self.hz_error += (other.hz_error - self.hz_error) * share
        self.amplitude += a * share
        self.tt += other.tt + weight * t * t
        self.tf += other.tf + weight * t * f
        self.ff += other.ff + weight * f * f
        self.ta += other.ta + weight * t * a
        self.aa += other.aa + weight * a * a
        self.weight += other.weight
        self.weighted_hz += (other.weighted_hz - self.weighted_hz) * (other.weight / (self.weight or 1.0))
        for name, (frames, total, alone) in other.nodes.items():
            had = self.nodes.get(name, (0, 0.0, 0))
            self.nodes[name] = had[0] + frames, had[1] + total, had[2] + alone

    @property
    def spread(self) -> float:
        return math.sqrt(self.ff / self.frames)

    @property
    def amplitudes(self) -> dict[str, float]:
        """At each node, the mean over the frames in which it held the tone."""
        return {name: total / frames for name, (frames, total, _) in self.nodes.items()}


def sums_in(frame: Frame, period: float, utc: float | None = None) -> Iterator[tuple[int, Sums]]:
    """By track. A recording's time is counted from its start."""
    if utc is None:
        utc = frame.number * period if frame.utc is None else frame.utc
    yield ALL_FRAMES, Sums.of(Sighting(frame.number, 0.0, 0.0, 0.0, {}), utc)
    for seen in frame.sightings:
        yield seen.track, Sums.of(seen, utc - (frame.number - seen.frame) * period)


def totals(rows: Iterable[tuple[_Key, Sums]]) -> dict[_Key, Sums]:
    sums: defaultdict[_Key, Sums] = defaultdict(Sums)
    for key, each in rows:
        sums[key].add(each)
    return dict(sums)
