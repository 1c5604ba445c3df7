"""What a run may ask of an agent beyond the first release: the one place that says so.

A feature is the name of an algorithm, of an option in `Tuning`, or of something else in `_OTHERS`. So a new
algorithm or option needs no word here.
"""

from collections.abc import Iterable

from node_agent.pursuit.registry import NAMES
from node_agent.pursuit.tuning import OPTIONS, Tuning

_FIRST_RELEASE = {
    *("dcsp", "gdcsp", "evidence", "dc-cosamp", "sp", "somp", "ssp", "dcomp", "diomp", "disp"),
    *("k", "find_k", "track", "max_rounds"),
    "distrust",  # An agent that believes everyone can take part all the same.
}
CAPTURE = "capture"
"""No run needs this one."""
_OTHERS = (
    CAPTURE,
    "band",
    "thrifty",
)

SPOKEN = tuple(name for name in (*NAMES, *OPTIONS, *_OTHERS) if name not in _FIRST_RELEASE)


def needs_of(algorithm: str, tuning: Tuning, **others: bool) -> tuple[str, ...]:
    options = [name for name, value in tuning._asdict().items() if value != Tuning._field_defaults.get(name)]
    options += [name for name, used in others.items() if used]
    return tuple(name for name in (algorithm, *options) if name not in _FIRST_RELEASE)


def too_old(needs: Iterable[str], speaks: Iterable[str]) -> str | None:
    """What to tell the operator about an agent that is left out of a run. None if it can take part."""
    known = set(speaks)
    if lacking := ", ".join(name for name in needs if name not in known):
        return f"Its agent is too old for {lacking}, so it is left out: upgrade it with `copursuit deploy`."
    return None
