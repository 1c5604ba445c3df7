"""The algorithms by name. Each is the `ALGORITHM` of one module here, imported when first asked for."""

from importlib import import_module

from node_agent.errors import InputError
from node_agent.pursuit.steps import Algorithm

_MODULES = {
    "dcsp": "dcsp",
    "gridless": "gridless",
    "gdcsp": "gdcsp",
    "evidence": "evidence",
    "dc-cosamp": "cosamp",
    # For comparison.
    "sp": "sp",
    "somp": "somp",
    "ssp": "ssp",
    "dcomp": "dcomp",
    "diomp": "diomp",
    "disp": "disp",
}
NAMES = tuple(_MODULES)


def algorithm_named(name: str) -> Algorithm:
    if name not in NAMES:
        raise InputError(f"There is no algorithm {name!r}: choose one of {', '.join(NAMES)}.")
    algorithm: Algorithm = import_module(f"node_agent.pursuit.{_MODULES[name]}").ALGORITHM
    return algorithm
