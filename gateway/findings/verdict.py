"""One frame as a whole: the vote over the nodes' supports, and what speaks against it."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median, median_high

from gateway.findings.distrust import CODE, distrusted
from gateway.findings.past import Past
from gateway.findings.standing import Standing, has_say
from gateway.findings.tones import joined, merged
from gateway.network.run import Setting
from node_agent.arrays import Atoms
from node_agent.protocol.results import Result
from node_agent.pursuit.machine import Stop
from node_agent.pursuit.problem import Tone
from node_agent.pursuit.ranking import majority

QUIET = "quiet: the nodes hear only noise or a little hum"


@dataclass(frozen=True)
class Verdict:
    support: Atoms
    amplitudes: tuple[float, ...]
    """For each atom, the median over the nodes that hold it and do not dissent."""
    agreement: float
    """The share of the reporting nodes that had a signal and hold exactly this support."""
    rounds: int
    bytes_sent: int
    missing: tuple[str, ...]
    """The nodes that gave no result, or that some node missed in a round."""
    warnings: tuple[str, ...]
    """Each is a code, a colon and a few words: "no-signal: ..."."""
    tones: tuple[Tone, ...] = ()
    """By frequency, with amplitudes of the same kind."""


def judge(
    results: Mapping[str, Result], setting: Setting, past: Past | None = None
) -> tuple[Verdict, Standing]:
    """Needs at least one result, and reads neither their `log` nor their `measurements`."""
    liars = distrusted(results, setting)
    voters = [name for name in results if name not in liars]
    size, found = _size([results[name] for name in voters], setting), None
    if setting.off_grid:
        found, results = joined(results, voters, size, setting)
    sizes = [dict(zip(results[name].support, results[name].amplitudes, strict=True)) for name in voters]
    votes = [sorted(size, key=size.__getitem__, reverse=True) for size in sizes]
    support = tuple(sorted(majority(votes, size) if found is None else found))
    standing = Standing(support, results, setting, past)
    trusted = [size for name, size in zip(voters, sizes, strict=True) if name not in standing.dissenters]
    amplitudes = tuple(median([size[atom] for size in trusted if atom in size] or [0.0]) for atom in support)
    missed = {name for voter in voters for name in results[voter].missing}
    missing = tuple(name for name in setting.neighborhoods if name in missed or name not in results)
    verdict = Verdict(
        support=support,
        amplitudes=amplitudes,
        agreement=sum(each.support == support and has_say(each) for each in results.values()) / len(results),
        rounds=max(results[name].rounds for name in voters),
        bytes_sent=sum(result.bytes_sent for result in results.values()),
        missing=missing,
        warnings=(
            *_faults(results, missing, setting),
            *[f"{CODE}: {', '.join(liars)}"] * bool(liars),
            *_doubts(standing, setting),
            *[QUIET] * standing.quiet,
        ),
        tones=merged(support, amplitudes, setting)
        if found is None
        else tuple(sorted(Tone(*found[atom], size) for atom, size in zip(support, amplitudes, strict=True))),
    )
    return verdict, standing


def _size(results: list[Result], setting: Setting) -> int:
    if not setting.tuning.find_k:
        return setting.tuning.k
    return median_high([len(result.support) for result in results if has_say(result)] or [0])


def _faults(results: Mapping[str, Result], missing: tuple[str, ...], setting: Setting) -> list[str]:
    """What went wrong at single nodes, in the network's order."""
    named: dict[str, list[str]] = {"missing": list(missing)} if missing else {}
    for name in filter(results.__contains__, setting.neighborhoods):
        for code in dict.fromkeys((*results[name].flags, results[name].stop)):  # A code may be both.
            if code != Stop.CONVERGED:
                named.setdefault(code, []).append(name)
    return [f"{code}: {', '.join(names)}" for code, names in named.items()]


def _doubts(standing: Standing, setting: Setting) -> list[str]:
    """What speaks against the support itself."""
    if standing.dissenters:
        return [f"disagrees: {', '.join(standing.dissenters)}"]
    if standing.shared:
        return []
    if standing.distinct(setting.atoms):
        return ["unshared: no atom stands out at most of the nodes"]
    return ["noise: no atom stands out from chance"] if standing.nodes else []
