"""Which atoms of a frame stand out from chance, which nodes show them, and whether all have fallen quiet."""

import math
from collections.abc import Mapping
from functools import cached_property
from statistics import median, median_low

from gateway.findings.hearing import Hearing, hearings_of
from gateway.findings.past import Past
from gateway.network.run import Setting
from node_agent.arrays import Atoms
from node_agent.protocol.results import Result
from node_agent.pursuit.chance import FALSE_ALARM, bar
from node_agent.pursuit.machine import Stop

_DISSENT = 0.1
"""A node dissents if what the others see explains less than this part of what it does at its neighbors."""
_NEWS = 0.2
"""The weight of one frame in a dissenter's record, so that luck does not clear it and mending does."""
_TELLING = 0.05
"""A share of a node's signal below which it tells nothing that another node lacks it."""


def has_say(result: Result) -> bool:
    return result.stop not in (Stop.NO_DATA, Stop.NO_SIGNAL)


class Standing:
    """Without a `past` the frame is one on its own, and of no machine that could be quiet."""

    def __init__(
        self, support: Atoms, results: Mapping[str, Result], setting: Setting, past: Past | None = None
    ) -> None:
        self._setting, self._past = setting, past or Past()
        names = [name for name in setting.neighborhoods if name in results and has_say(results[name])]
        self._hearings = hearings_of({name: results[name] for name in names}, setting)
        self._scores = {
            atom: {name: each.score(atom) for name, each in self._hearings.items()} for atom in support
        }
        self._heard = {name: each for name, each in self._hearings.items() if not each.alone}
        self.telling = 2 * len(self._heard) >= len(setting.neighborhoods)
        """Half of the nodes or more had a signal and their neighbors, so the frame can show quiet."""
        tonal = any(result.tones or result.local for result in results.values()) or not support
        watched = past is not None and setting.basis is not None and tonal
        self.quiet = watched and self.telling and self._past.is_quiet(self._heard)

    @property
    def nodes(self) -> list[str]:
        """Those with a say, in the network's order."""
        return list(self._hearings)

    def distinct(self, among: int) -> set[int]:
        """The atoms that, at all nodes together, do better than the luckiest `among` so many would."""
        if not self._hearings:
            return set()
        needed = bar(len(self._hearings) * self._setting.width / 2, among / FALSE_ALARM)
        return {atom for atom, scores in self._scores.items() if sum(scores.values()) > needed}

    @cached_property
    def shared(self) -> set[int]:
        """The atoms that beat chance at more than half of the nodes, each on its own."""
        return self._shared_by(self.nodes)

    @cached_property
    def judged(self) -> list[str]:
        """The nodes of which this frame tells whether they dissent: none, unless it shows a machine."""
        if self.quiet:
            return []
        return list(self._seen) if self.shared or self._half_failed else []

    @cached_property
    def dissenters(self) -> list[str]:
        """The nodes at which what the others see explains next to nothing, unlike at their neighbors."""
        # A frame that tells nothing of a sensor that buzzes does not make it trusted.
        failed = [name for name in self._past.dissent if name not in self.judged and not self.quiet]
        return [
            name
            for name, each in self._heard.items()
            if (name in self._lacking and name in self.judged) or (name in failed and each.buzzes)
        ]

    @property
    def past(self) -> Past:
        """For the next frame."""
        kept = {name: seen for name, seen in self._past.dissent.items() if name not in self.judged}
        running = {name: self._heard[name] for name in self.judged if name not in self._lacking}
        dissent = kept | {name: self._lacking[name] for name in self.judged if name in self._lacking}
        return Past(self._past.levels_after(running), dissent)

    def _shared_by(self, names: list[str]) -> set[int]:
        count = len(names)
        if not count:
            return set()
        most = count // 2 + 1
        # Any of the N atoms may be lucky, at any choice of that many nodes.
        choices = math.lgamma(count + 1) - math.lgamma(most + 1) - math.lgamma(count - most + 1)
        odds = math.exp((math.log(self._setting.atoms / FALSE_ALARM) + choices) / most)
        needed = bar(self._setting.width / 2, odds)
        return {
            atom
            for atom, scores in self._scores.items()
            if sorted(map(scores.__getitem__, names))[-most] > needed
        }

    @property
    def _half_failed(self) -> bool:
        """Whether no atom has a majority only because up to half of the sensors give noise or hum."""
        failed = [self._heard[name] for name in self._lacking]
        rest = {name: each for name, each in self._heard.items() if name not in self._lacking}
        if not failed or len(rest) < max(2, len(failed)) or not all(each.blank for each in failed):
            return False
        if any(each.blank for each in rest.values()):  # It may be hum, unless most nodes once had it.
            return bool(self._past.levels and self._shared_by([*rest])) and not any(
                each.hums for each in failed
            )
        if all(
            each.buzzes for each in failed
        ):  # That can win the vote, and leave the others nothing to share.
            return True
        first, *others = rest.values()
        return bool(self._shared_by([*rest])) or any(_most_hear(hz, others) for hz in first.tones)

    @cached_property
    def _lacking(self) -> dict[str, float]:
        lacking = {}
        for name, seen in self._seen.items():
            before = self._past.dissent.get(name, seen) if self._heard[name].blank else seen
            lately = before + _NEWS * (seen - before)
            if min(seen, lately) < _DISSENT:
                lacking[name] = min(lately, _DISSENT)
        return lacking

    @cached_property
    def _seen(self) -> dict[str, float]:
        """For each node that has neighbors to be set against, its part as a share of theirs, up to 1."""
        seen = {}
        for name in self._heard:
            hood = self._setting.neighborhoods[name]
            if others := [other for other in hood if other != name and other in self._heard]:
                seen[name] = min(1.0, self._against(name, others))
        return seen

    def _against(self, name: str, others: list[str]) -> float:
        own = self._heard[name]
        witnesses = [self._heard[other] for other in others if not self._heard[other].blank]
        if witnesses and not own.hums:  # It is no fault to lack hum.
            if 2 * sum(self._heard[other].buzzes for other in others) > len(others):
                return 1.0  # The vote is theirs, so its tones are no measure.
            others = [other for other in others if not self._heard[other].hums]
        if not own.hums_low and any(_most_hear(hz, witnesses) for hz in own.tones):
            return 1.0
        theirs = median([sum(self._parts[other].values()) for other in others])
        seen = sum(self._parts[name].values()) / own.unmasked / theirs if theirs > _TELLING else 1.0
        if len(witnesses) < (1 if name in self._past.dissent else max(2, len(others) / 2)):
            return seen
        return min([seen, *[self._beside(mains, name, witnesses) for mains in own.mains]])

    @cached_property
    def _parts(self) -> dict[str, dict[int, float]]:
        """For each node, its shares of the atoms that the others see."""
        needed = bar((len(self._hearings) - 1) * self._setting.width / 2, 1 / FALSE_ALARM)
        totals = {atom: sum(scores.values()) for atom, scores in self._scores.items()}
        return {
            name: {
                atom: share
                for atom, share in each.shares.items()
                if atom in totals and totals[atom] - self._scores[atom][name] > needed
            }
            for name, each in self._heard.items()
        }

    def _beside(self, mains: float, name: str, others: list[Hearing]) -> float:
        """As `_seen`, without the multiples of `mains`, since a machine may have a tone where hum is."""
        own = self._heard[name]
        theirs = [[share for hz, share in each.tones.items() if not own.is_hum(hz, mains)] for each in others]
        typical = median(map(sum, theirs))
        strange = sum(share for hz, share in own.tones.items() if not any(each.hears(hz) for each in others))
        # An honest node may lie where one tone does not reach.
        if typical < _TELLING or (median_low(map(len, theirs)) < 2 and strange < _TELLING):
            return 1.0
        parts = [share for atom, share in self._parts[name].items() if not own.is_hum(own.hz(atom), mains)]
        # Beside hum, which does explain something, luck is no longer taken out of each share.
        return max(0.0, sum(parts) - own.hums * len(parts) * own.luck) / typical


def _most_hear(hz: float, hearings: list[Hearing]) -> bool:
    return 2 * sum(each.hears(hz) for each in hearings) > len(hearings)
