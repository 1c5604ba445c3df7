"""What a period's tracks come to: a row for each, with its trend and its family."""

import math
from collections.abc import Iterable, Mapping
from statistics import median
from typing import NamedTuple

from gateway.findings.frame import Frame
from gateway.findings.sums import ALL_FRAMES, Sums, sums_in, totals
from gateway.findings.watch import nearest_atom
from gateway.network.run import RunSpec

_SURE = 4.0
"""Standard errors by which a slope must differ from none."""
_LEAST_DRIFT, _LEAST_GROWTH = 0.1, 0.1
"""In bins, and as a share of the amplitude, from a track's first frame to its last."""
_WANDER = 0.6
"""Bins. On a grid, a steady tone between two bins has a spread of up to a half."""
_HIGHEST_HARMONIC = 24
_LOOSEST = 0.02
"""A multiple may be off by no more than this share of the fundamental, or any tone would soon be one."""


class Track(NamedTuple):
    track: int
    hz: float
    """The mean. Unless it drifts, each frame counts by its precision."""
    spread_hz: float
    """The standard deviation from frame to frame."""
    low_hz: float
    high_hz: float
    atom: int
    frames: int
    presence: float
    """The share of the period's frames that show it."""
    amplitude: float
    amplitudes: dict[str, float]
    loudest: str
    node: str | None
    """The node that had it to itself in most of its frames."""
    trend: str
    """"steady", or "rising", "falling" or "wandering" in frequency, "growing" or "fading", or both."""
    hz_change: float
    amplitude_change: float
    """Both along a straight line, from its first frame to its last."""
    first_utc: float
    last_utc: float
    family: int | None = None
    """The track of its fundamental, which may be itself."""
    harmonic: int | None = None


def tracks_of(sums: Mapping[int, Sums], spec: RunSpec) -> list[Track]:
    """By frequency."""
    tracks = [_track(track, sums, spec) for track in sums if track != ALL_FRAMES]
    return sorted(_in_families(tracks, sums), key=lambda track: track.hz)


def tracks_in(frames: Iterable[Frame], spec: RunSpec) -> list[Track]:
    """Of a recording, whose windows follow each other."""
    seconds = spec.basis.window / spec.rate
    return tracks_of(totals(row for frame in frames for row in sums_in(frame, seconds)), spec)


def _track(track: int, every: Mapping[int, Sums], spec: RunSpec) -> Track:
    sums = every[track]
    bin_hz = spec.rate / spec.basis.window
    drift, drifts = _change(sums, sums.tf, sums.ff, _LEAST_DRIFT * bin_hz)
    growth, grows = _change(sums, sums.ta, sums.aa, _LEAST_GROWTH * sums.amplitude + _by_turnover(sums))
    words = ["rising" if drift > 0 else "falling"] * drifts
    words = words or ["wandering"] * (sums.spread > _WANDER * bin_hz)
    words += ["growing" if growth > 0 else "fading"] * grows
    hz = sums.hz if drifts else sums.weighted_hz
    return Track(
        track=track,
        hz=hz,
        spread_hz=sums.spread,
        low_hz=sums.low_hz,
        high_hz=sums.high_hz,
        atom=nearest_atom(hz, spec.setting),
        frames=sums.frames,
        presence=presence_of(sums, every.get(ALL_FRAMES)),
        amplitude=sums.amplitude,
        amplitudes=dict(sorted(sums.amplitudes.items())),
        loudest=max(sums.nodes, key=lambda name: sums.nodes[name][1]),
        node=next((name for name, (*_, alone) in sums.nodes.items() if 2 * alone > sums.frames), None),
        trend=", ".join(words) or "steady",
        hz_change=drift,
        amplitude_change=growth,
        first_utc=sums.first_utc,
        last_utc=sums.last_utc,
    )


def _by_turnover(sums: Sums) -> float:
    """The change that nodes can feign by coming or going, since the amplitude is their median."""
    means = sums.amplitudes
    lasting = [means[name] for name, (frames, *_) in sums.nodes.items() if frames > 0.9 * sums.frames]
    # A line through a step overshoots it by up to a half.
    return 1.5 * abs(median(means.values()) - median(lasting)) if lasting else 0.0


def presence_of(sums: Sums, frames: Sums | None) -> float:
    return min(sums.frames / frames.frames, 1.0) if frames else 1.0


def _change(sums: Sums, product: float, squares: float, least: float) -> tuple[float, bool]:
    """Along the line of least squares, and whether that is both sure and worth telling."""
    slope = product / sums.tt if sums.tt else 0.0
    change, explained = slope * (sums.last_utc - sums.first_utc), slope * product
    sure = sums.frames > 4 and explained * (sums.frames - 2) > _SURE**2 * (squares - explained)
    return change, sure and abs(change) > least


def _in_families(tracks: list[Track], sums: Mapping[int, Sums]) -> list[Track]:
    """From the lowest up, each track that is in no family yet gathers its multiples."""

    def doubt(track: Track, other: Track) -> float:
        # Tones that drift together have means in proportion only as far as they were seen together.
        unshared = 1 - min(track.frames, other.frames) / max(track.frames, other.frames)
        return math.hypot(sums[track.track].hz_error, track.spread_hz * unshared)

    left, placed = sorted(tracks, key=lambda track: -abs(track.hz)), []
    while left:
        base, members = left.pop(), []
        for track in left if base.hz else ():
            multiple = round(min(abs(track.hz / base.hz), _HIGHEST_HARMONIC + 1))
            together = track.first_utc <= base.last_utc and base.first_utc <= track.last_utc
            if together and 2 <= multiple <= _HIGHEST_HARMONIC:
                slack = 2 * math.hypot(doubt(track, base), multiple * doubt(base, track))
                if abs(sums[track.track].hz - multiple * sums[base.track].hz) <= min(
                    slack, _LOOSEST * abs(base.hz)
                ):
                    members.append(track._replace(family=base.track, harmonic=multiple))
        taken = {member.track for member in members}
        left = [track for track in left if track.track not in taken]
        placed += [base._replace(family=base.track, harmonic=1) if members else base, *members]
    return placed
