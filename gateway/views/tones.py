"""Tracks as a table and as a JSON document."""

import math
from collections.abc import Sequence
from typing import Any

from gateway.findings.frame import iso_utc
from gateway.findings.tracks import Track
from gateway.findings.watch import has_tracks
from gateway.network.run import RunSpec
from gateway.text import printable, table
from node_agent.errors import InputError

_HEADING = ("track", "Hz", "spread", "present", "amplitude", "loudest", "family", "trend")


def require_tones(spec: RunSpec, command: str) -> None:
    if not has_tracks(spec.setting):
        raise InputError(
            f"The atoms of the {spec.basis.name} basis are no frequencies, so there are no tones: {command}."
        )


def tones_json(tracks: Sequence[Track], run: int | None = None) -> list[dict[str, Any]]:
    """Without a `run` they are a recording's, whose times are seconds from its start."""
    rows = []
    for track in tracks:
        row = track._asdict()
        first, last = row.pop("first_utc"), row.pop("last_utc")
        if run is None:
            rows.append(row | {"first_s": first, "last_s": last})
        else:
            rows.append({"run": run, **row, "first_utc": iso_utc(first), "last_utc": iso_utc(last)})
    return rows


def tones_table(tracks: Sequence[Track], spec: RunSpec) -> str:
    if not tracks:
        return "No tone stood out from the noise for three frames."
    digits = max(0, math.ceil(2 - math.log10(spec.rate / spec.basis.window)))
    rows = [
        (
            str(track.track),
            f"{track.hz:z.{digits}f}",
            f"{track.spread_hz:.{digits}f}",
            f"{track.presence:.0%}" if track.presence >= 0.01 else "<1%",
            f"{track.amplitude:.3g}",
            printable(track.loudest) + " only" * (track.node is not None),
            "" if track.family is None else f"{track.harmonic} x track {track.family}",
            _trend(track, digits),
        )
        for track in tracks
    ]
    return table([_HEADING, *rows], right=_HEADING[:5])


def _trend(track: Track, digits: int) -> str:
    drift, growth = f" by {abs(track.hz_change):.{digits}f} Hz", f" by {abs(track.amplitude_change):.2g}"
    sizes = {"rising": drift, "falling": drift, "growing": growth, "fading": growth}
    return ", ".join(word + sizes.get(word, "") for word in track.trend.split(", "))
