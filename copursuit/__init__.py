"""Joint sparse recovery by a network of nodes, from Python. docs/library.md is the manual.

    recover    finds the support that the nodes' matrices and measurements share
    read       gives a recording as an array, with its rate and names
    analyze    runs a recording or an array through a network, frame by frame
    open_log   reads what a gateway has logged

Each name is imported when it is first used.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from node_agent import __version__

if TYPE_CHECKING:
    from copursuit.analysis import Frames, analyze
    from copursuit.log import Log, open_log
    from copursuit.records import Record
    from copursuit.samples import Samples, read
    from gateway.lab.recovery import Recovery, recover
    from node_agent.errors import CopursuitError, InputError
    from node_agent.pursuit.problem import Fit, Problem
    from node_agent.pursuit.ranking import majority, strongest, top
    from node_agent.pursuit.registry import NAMES, algorithm_named
    from node_agent.pursuit.sp import ranked, solve
    from node_agent.pursuit.steps import Algorithm, Exchange, Heard, Message, Scope, Steps, pack_floats

_NAMES_IN = {
    "copursuit.analysis": "Frames analyze",
    "copursuit.log": "Log open_log",
    "copursuit.records": "Record",
    "copursuit.samples": "Samples read",
    "gateway.lab.recovery": "Recovery recover",
    "node_agent.errors": "CopursuitError InputError",
    "node_agent.pursuit.problem": "Fit Problem",
    "node_agent.pursuit.ranking": "majority strongest top",
    "node_agent.pursuit.registry": "NAMES algorithm_named",
    "node_agent.pursuit.sp": "ranked solve",
    "node_agent.pursuit.steps": "Algorithm Exchange Heard Message Scope Steps pack_floats",
}
_HOMES = {name: module for module, names in _NAMES_IN.items() for name in names.split()}

# Spelled out, since type checkers do not run code.
__all__ = [
    "NAMES", "Algorithm", "CopursuitError", "Exchange", "Fit", "Frames", "Heard", "InputError", "Log",
    "Message", "Problem", "Record", "Recovery", "Samples", "Scope", "Steps", "__version__", "algorithm_named",
    "analyze", "majority", "open_log", "pack_floats", "ranked", "read", "recover", "solve", "strongest",
    "top",
]  # fmt: skip


def __dir__() -> list[str]:
    return list(__all__)


if not TYPE_CHECKING:  # A checker that saw this would accept any misspelt name.

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if not _HOMES[name].startswith("node_agent"):
            import_module("copursuit.namesake").share_name()
        globals()[name] = value = getattr(import_module(_HOMES[name]), name)
        return value
