"""The spectrum of a stored capture, with the tones that were found in its frame."""

from typing import Any

import numpy as np

from gateway.findings.frame import frame_json, iso_utc
from gateway.store.captures import Listed, list_captures, read_capture
from gateway.store.reader import LogReader
from gateway.store.selection import Detail, read_frame
from node_agent.arrays import Reals
from node_agent.protocol.capture import Window

POINTS = 1024
MAX_POINTS = 8192
_ALL_POINTS = 1 << 18
"""Of all nodes together."""
_FINER = 4
"""Points a bin, so that a tone between bins loses under 1% of its height."""
_SPREAD = 64
"""An uneven sample goes to the nearest of this many places in a period."""
_MAX_GRID = 1 << 22


def spectrum_of(window: Window, points: int = POINTS) -> tuple[Reals, Reals]:
    """Frequencies in Hz and peak amplitudes, under a Hann taper, with each sample at its own time.

    Each point is the highest of its stretch, so that no tone falls between two. A real signal loses its mean.
    """
    present = np.isfinite(window.values) & np.isfinite(window.periods)
    values, steps = window.values[present], window.periods[present] / window.pace
    steps = steps - steps.min()
    span = float(steps.max()) + 1
    taper = np.sin(np.pi * (steps + 0.5) / span) ** 2
    scale = float(np.abs([values.real, values.imag]).max()) or 1.0  # Sums might leave the float range.
    values = values / scale
    if not window.is_complex:
        values = 2 * (values - np.average(values, weights=taper))
    bins = min(_MAX_GRID, 1 << int(np.ceil(np.log2(_FINER * span))))
    spread = min(_SPREAD, _MAX_GRID // bins) if window.times else 1
    grid = np.zeros(bins * spread, values.dtype)
    np.add.at(grid, np.rint(steps * spread).astype(np.int64) % len(grid), values * taper)
    shown = np.arange(-bins // 2, bins // 2) if window.is_complex else np.arange(bins // 2 + 1)
    heights = np.abs((np.fft.fft if window.is_complex else np.fft.rfft)(grid)[shown]) / taper.sum()
    stretches = np.array_split(np.arange(len(shown)), min(points, len(shown)))
    tops = [stretch[heights[stretch].argmax()] for stretch in stretches]
    with np.errstate(over="ignore"):
        return shown[tops] / bins * window.rate / window.pace, np.nan_to_num(heights[tops] * scale)


def captures_document(log: LogReader) -> dict[str, Any]:
    return {"captures": [_heading(each) for each in list_captures(log)]}


def spectrum_document(log: LogReader, number: int, points: int = POINTS) -> dict[str, Any]:
    """`tones` are the network's in that node's frame, and `own_tones` the node's. Both go with the frame."""
    taken, nodes = read_capture(log, number), {}
    points = max(1, min(points, MAX_POINTS, _ALL_POINTS // len(taken)))
    for node, (window, utc) in taken.items():
        run = log.run_with_token(window.run)
        logged = run and read_frame(log, run, window.frame, Detail((node,)))
        found = frame_json(logged.frame, run.spec) if run and logged else {}
        hz, amplitudes = spectrum_of(window, points)
        nodes[node] = {
            "frame": window.frame,
            "utc": iso_utc(utc),
            "rate": window.rate,
            "samples": len(window.values),
            "flags": window.flags,
            "hz": hz.tolist(),
            "amplitudes": [float(f"{amplitude:.4g}") for amplitude in amplitudes.clip(max=1e308)],
            "tones": found.get("tones", []),
            "own_tones": found.get("nodes", {}).get(node, {}).get("tones", []),
        }
    heading = next((_heading(each) for each in list_captures(log) if each.number == number), {})
    return {**heading, "nodes": nodes}


def _heading(capture: Listed) -> dict[str, Any]:
    fields = capture._asdict()
    return {"capture": fields.pop("number"), **fields, "utc": iso_utc(capture.utc)}
