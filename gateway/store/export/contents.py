"""What one export holds, whatever its format."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import Any

from gateway.recordings.selection import listing
from gateway.store.provenance import provenance
from gateway.store.reader import LogReader
from gateway.store.selection import Detail, Stretch
from node_agent import __version__
from node_agent.errors import InputError

FORMAT = 2


@dataclass(frozen=True)
class Contents:
    log: LogReader
    stretches: Sequence[Stretch]
    detail: Detail

    @property
    def count(self) -> int:
        return sum(stretch.count for stretch in self.stretches)

    @cached_property
    def meta(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "version": __version__,
            "nodes": list(self.detail.nodes),
            "runs": [provenance(self.log, stretch.run, stretch) for stretch in self.stretches],
        }


def chosen_nodes(stretches: Sequence[Stretch], asked: Sequence[str]) -> tuple[str, ...]:
    """Those asked for, or else every node of these runs."""
    known = dict.fromkeys(name for stretch in stretches for name in stretch.run.spec.nodes)
    for name in asked:
        if name not in known:
            close = get_close_matches(name, known, n=1)
            remedy = f"did you mean {close[0]}?" if close else f"choose from {listing([*known])}."
            raise InputError(f"No node of the chosen runs is called {name!r}: {remedy}")
    return tuple(dict.fromkeys(asked) or known)
