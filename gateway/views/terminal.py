"""Runs and frames as plain lines, which read the same in a terminal, a pipe and the journal."""

import math
from collections import Counter
from collections.abc import Sequence

from gateway.findings.frame import Frame
from gateway.findings.tones import merged
from gateway.network.run import RunSpec
from gateway.text import plural, printable

HEADING = f"{'frame':>7}  {'agree':>5}  {'rounds':>6}  {'bytes':>6}  found"
SAMPLE_BYTES = 2
"""What a raw sample or a measurement is taken to cost when bytes are compared: a 16-bit converter's."""
_MOST_SEEN = 12


def describe(spec: RunSpec) -> str:
    least, most = min(spec.setting.m.values()), max(spec.setting.m.values())
    m = f"{least}" if least == most else f"{least} to {most}"
    k = f"K up to {spec.tuning.k}" if spec.tuning.find_k else f"K={spec.tuning.k}"
    spacing = spec.hz(1)
    atoms = "atoms" if spacing is None else f"frequencies {spacing:.4g} Hz apart"
    return (
        f"{plural(len(spec.nodes), 'node')}, M={m} measurements of every {spec.basis.window} samples; "
        f"{spec.algorithm} looks for {k} of {spec.basis.atoms} {atoms}."
    )


def frame_line(frame: Frame, spec: RunSpec) -> str:
    verdict = frame.verdict
    found = name_support(verdict.support, verdict.amplitudes, spec)
    warnings = "".join(f"  [{printable(warning)}]" for warning in verdict.warnings)
    figures = f"{verdict.agreement:>5.0%}  {verdict.rounds:>6}  {verdict.bytes_sent:>6}"
    return f"{frame.number:>7}  {figures}  {found}{warnings}"


def name_support(support: Sequence[int], amplitudes: Sequence[float], spec: RunSpec) -> str:
    """As tones, with adjacent bins merged, where the basis has frequencies."""
    if not support:
        return "nothing"
    tones = merged(support, amplitudes, spec.setting)
    if not tones:
        return "atoms " + " ".join(map(str, support))
    return " ".join(hz_text(tone.hz, spec) for tone in tones) + " Hz"


def hz_text(hz: float, spec: RunSpec) -> str:
    """To about a tenth of the spacing of the atoms."""
    return f"{hz:.{max(0, math.ceil(-math.log10(abs(spec.hz(1) or 1) / 10)))}f}"


class Tally:
    """Sums up frames as they pass."""

    def __init__(self, spec: RunSpec) -> None:
        self._spec = spec
        self.frames = 0
        self._bytes = self._warned = 0
        self._seen: Counter[int] = Counter()

    def add(self, frame: Frame) -> None:
        self.frames += 1
        self._bytes += frame.verdict.bytes_sent
        self._warned += bool(frame.verdict.warnings)
        self._seen.update(frame.verdict.support)

    def bytes_spent(self) -> str:
        spec = self._spec
        size = SAMPLE_BYTES * (1 + spec.basis.is_complex)
        return (
            f"Votes took {self._bytes / max(1, self.frames):,.0f} bytes a frame, all nodes together. "
            f"At 16 bits, the raw samples would take {size * spec.basis.window * len(spec.nodes):,} "
            f"and the measurements {size * sum(spec.setting.m.values()):,}."
        )

    def __str__(self) -> str:
        lines = [f"{plural(self.frames, 'frame')}, {self._warned} with warnings.", self.bytes_spent()]
        if self._seen:
            lines.append("Found most often:")
        for atom, count in sorted(self._seen.most_common(_MOST_SEEN)):
            hz = self._spec.hz(atom)
            place = f"atom {atom}" if hz is None else f"{hz_text(hz, self._spec)} Hz"
            lines.append(f"{place:>14}  {count / self.frames:>4.0%}  {'#' * round(30 * count / self.frames)}")
        return "\n".join(lines)
