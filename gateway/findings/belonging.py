"""Which tone each atom belongs to, and which of a node's atoms the network holds too."""

from gateway.findings.standing import has_say
from gateway.findings.tones import adjacent, matches
from gateway.findings.verdict import Verdict
from gateway.network.run import Setting
from node_agent.protocol.results import Result
from node_agent.pursuit.problem import Tone


def tones_by_atom(found: Result | Verdict, setting: Setting) -> dict[int, Tone]:
    """Empty in a basis without frequencies."""
    basis, rate, tones = setting.basis, setting.rate, found.tones
    if basis is None or not tones:
        return {}
    if not setting.off_grid:
        runs = zip(adjacent(found.support, setting), tones, strict=False)
        return {atom: tone for run, tone in runs for _, atom in run}
    # The nearest atom of a complex tone just under half the rate is the one of the lowest frequency.
    steps = basis.window * basis.oversample
    top = rate * ((steps + 1) // 2 - 0.5) / steps if basis.is_complex else rate
    rising = sorted(tones, key=lambda tone: tone.hz - rate * (tone.hz > top))
    return dict(zip(sorted(found.support, key=lambda atom: basis.hz(atom, rate) or 0.0), rising, strict=True))


def shared_atoms(result: Result, verdict: Verdict, setting: Setting) -> set[int]:
    """Off the grid it is the tones that are compared: one near a bin's edge may round either way."""
    if setting.basis is None or not setting.off_grid:
        return set(result.support).intersection(verdict.support)
    own, bin_hz = tones_by_atom(result, setting), setting.rate / setting.basis.window
    places = [tone.hz / bin_hz for tone in verdict.tones]
    held = matches([tone.hz / bin_hz for tone in own.values()], places, [*range(len(places))])
    return {atom for at, atom in enumerate(own) if at in held}


def agrees(result: Result, verdict: Verdict, setting: Setting) -> bool:
    """Whether it counts toward the verdict's `agreement`."""
    shared = shared_atoms(result, verdict, setting)
    return has_say(result) and len(shared) == len(result.support) == len(verdict.support)
