"""A hash of the source that decides an algorithm's scores.

Editing an algorithm must never bring back its old results, nor throw away those of the others.
"""

import ast
import hashlib
import sys
from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path

from gateway.lab import trials
from node_agent.pursuit.registry import algorithm_named

_ROOT = Path(trials.__file__).parents[2]
_PACKAGES = ("gateway", "node_agent")


@cache
def fingerprint(algorithm: str, experiment: str = trials.__name__) -> str:
    """`experiment` is the module that poses the problems and scores them."""
    wanted = algorithm_named(algorithm)
    own = [
        name
        for name, module in sys.modules.copy().items()
        if name.startswith(_PACKAGES) and getattr(module, "ALGORITHM", None) is wanted
    ]
    sources = _with_imports([experiment, *own])
    return hashlib.sha256(b"".join(sources[name] for name in sorted(sources))).hexdigest()[:16]


def _with_imports(modules: Iterable[str]) -> dict[str, bytes]:
    """The text of these modules, and of all of ours that they import."""
    sources: dict[str, bytes] = {}
    waiting = list(modules)
    while waiting:
        name = waiting.pop()
        path = _ROOT / f"{name.replace('.', '/')}.py"
        if name not in sources and name.partition(".")[0] in _PACKAGES and path.is_file():
            sources[name] = path.read_bytes()
            waiting += _imported(sources[name])
    return sources


def _imported(source: bytes) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            yield node.module
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
