"""The sample rate, where a line above the samples states it or its interval."""

import re
from collections.abc import Sequence
from itertools import pairwise

from gateway.recordings.text.lines import Line

_LONGEST = 200
_PREFIXES = {"k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
_HERTZ = r"(?:Hz|Sa?/s|sps)"
_RATE = (
    rf"(?:[ _]*[(\[]?(?P<before>[kMG]?){_HERTZ}[)\]]?)?[\s:=,;\"]+"
    r"(?P<value>\d+(?:\.\d+)?(?:e[+-]?\d\d?)?)(?![.,]?\d| \d)"
    rf"[\s,;\"]*(?:(?P<after>[kMG]?){_HERTZ}|$)"
)
# A bare "rate" comes last, since it may be a shaft's.
_RATES = [
    re.compile(name + _RATE, re.IGNORECASE)
    for name in (r"(?:\bsampl\w*[ _]?(?:rate|freq\w*)|\bfs|\bdata[ _]rate)", r"^\W*rate")
]
_SECONDS = r"s(?:ec(?:ond)?s?)?\b"
_INTERVAL = re.compile(
    r"\b(?:dt|delta[ _]?[xt]|[xt][ _]?inc(?:rement)?|^increment|tinterval|spaced at"
    r"|sampl\w*[ _]?(?:interval|period))"
    rf"(?:[ _]*[(\[]?(?P<before>[muµμn]?){_SECONDS}[)\]]?)?[\s:=,;\"]+(?:CH\d: ?)?"
    r"(?P<value>\+?(?:\d*\.\d+|0,\d+|\d,\d+(?=e)|\d+)(?:e[+-]?\d{1,3})?)"
    rf"(?:[\s,;\"]*(?:(?P<after>[muµμn]?){_SECONDS}|$)|[\t,;](?P=value)|,,)",
    re.IGNORECASE,
)
_LONGEST_BARE = 0.1
"""A longer interval without a unit is as likely in milliseconds as in seconds."""


def stated_rate(lines: Sequence[Line]) -> float | None:
    texts = [line.text[:_LONGEST] for line in lines]
    for pair in pairwise(texts[:]):  # A value may stand below its name.
        names, values = (re.split(r"[,;\t]", text.lstrip("#")) for text in pair)
        if len(names) == len(values):
            texts += map("=".join, zip(names, values, strict=True))
    for pattern in _RATES:
        for match in filter(None, map(pattern.search, texts)):
            return float(match["value"]) * _PREFIXES.get(match["after"] or match["before"], 1) or None
    for match in filter(None, map(_INTERVAL.search, texts)):
        prefix = match["before"] if match["after"] is None else match["after"]
        seconds = float(match["value"].replace(",", ".")) * _PREFIXES.get((prefix or "").lower(), 1)
        if 1e-18 < seconds < (_LONGEST_BARE if prefix is None else 1e9):
            return float(f"{1 / seconds:.12g}")
    return None
