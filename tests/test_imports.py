"""Imports run one way. Those inside functions and those for type checkers count too."""

import ast
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# As in docs/architecture.md. A part may import only those before it.
PARTS = [
    ("node_agent", "arrays errors host pursuit protocol sensing mqtt sensors storage settings running agent"),
    ("node_agent", "probe doctor __main__"),
    ("copursuit", "namesake records guard"),
    ("gateway", "text addresses recordings network security findings store lab service local deploy"),
    ("gateway", "workflows views"),
    ("copursuit", "keywords samples analysis log"),
    ("gateway", "cli __main__"),
]
ORDER = [f"{package}.{part}" for package, parts in PARTS for part in parts.split()]
ON_A_BOARD = {"node_agent", "numpy", "msgpack", "paho", "serial", *sys.stdlib_module_names}
PURE = {"node_agent", "numpy", "msgpack", "abc", "collections", "dataclasses", "enum", "functools", "hashlib"}
PURE |= {"importlib", "itertools", "math", "numbers", "operator", "re", "struct", "types", "typing"}

FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in dict(PARTS)
    for path in (ROOT / package).rglob("*.py")
}


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                yield whole if (whole := f"{node.module}.{alias.name}") in FILES else node.module


IMPORTS = {name: set(imported(path)) for name, path in FILES.items()}


def rank(module):
    """The packages themselves come first: one holds the version, and the others only pass names on."""
    return ORDER.index(".".join(module.split(".")[:2])) if "." in module else -1


def test_each_part_imports_only_those_before_it():
    upward = [
        (module, other)
        for module in IMPORTS.keys() - {"gateway", "copursuit"}
        for other in IMPORTS[module] & FILES.keys()
        if rank(other) > rank(module)
    ]
    assert not upward


def test_no_modules_import_each_other_in_a_circle():
    order = TopologicalSorter({module: others & FILES.keys() for module, others in IMPORTS.items()})
    assert set(order.static_order()) == FILES.keys()


@pytest.mark.parametrize(
    ("package", "allowed"),
    [("node_agent", ON_A_BOARD), ("node_agent.pursuit", PURE), ("node_agent.protocol", PURE)],
    ids=["four dependencies", "algorithms without I/O", "messages without I/O"],
)
def test_what_runs_on_a_board_needs_nothing_more(package, allowed):
    used = {
        other.split(".")[0] for module in IMPORTS if module.startswith(package) for other in IMPORTS[module]
    }
    assert "numpy" in used
    assert not used - allowed
