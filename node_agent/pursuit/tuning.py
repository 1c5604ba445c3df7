"""The options of a pursuit, each declared once.

The keys of `[pursuit]`, the fields of a `Config`, a run's record, the flags of `analyze` and `replay`, and
the keywords of the library all follow from `Tuning`.
"""

from collections.abc import Mapping
from numbers import Integral
from typing import Annotated, Any, NamedTuple, get_type_hints

from node_agent.errors import InputError

MAX_K = 1024
MAX_ROUNDS = 255


class Option(NamedTuple):
    help: str
    bounds: tuple[int, int] | None = None
    """Of a whole number. An option without them is a switch."""
    adaptive: bool = False
    """Only an `Algorithm` that is `adaptive` honours it."""


class Tuning(NamedTuple):
    """What every node of a run is told about the search."""

    k: Annotated[int, Option("Atoms to find.", (1, MAX_K))]
    find_k: Annotated[bool, Option("Take K as an upper bound.", adaptive=True)] = False
    track: Annotated[bool, Option("Start each frame from the last one's support.", adaptive=True)] = False
    max_rounds: Annotated[
        int | None, Option("Cap the rounds otherwise than the algorithm.", (1, MAX_ROUNDS))
    ] = None
    distrust: Annotated[bool, Option("Stop counting a neighbor whose votes keep failing at the node.")] = True


OPTIONS: dict[str, Option] = {
    name: hint.__metadata__[0] for name, hint in get_type_hints(Tuning, include_extras=True).items()
}


def tuning_of(values: Mapping[str, Any]) -> Tuning:
    """From a user's keywords, which may hold numpy's numbers. `limits.check_search` checks their ranges."""
    given = {}
    for name, value in values.items():
        if name not in OPTIONS:
            raise InputError(f"There is no option {name!r}: those of a pursuit are {', '.join(OPTIONS)}.")
        if value is not None or name not in Tuning._field_defaults:
            given[name] = whole(value, name) if OPTIONS[name].bounds else bool(value)
    return Tuning(**given)  # type: ignore[arg-type]


def whole(value: object, name: str) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"{name} is {value!r}: give a whole number.")
    return int(value)
