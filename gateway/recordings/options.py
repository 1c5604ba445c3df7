"""What a user may say about a file that does not speak for itself."""

import io
import math
from dataclasses import dataclass

from node_agent.errors import InputError

DECIMAL_MARKS = {"point": ".", "comma": ","}
DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}
ORIENTATIONS = ("columns", "rows", "wrapped")
RAW_FORMATS = {"cf32": "<f4", "cf64": "<f8", "cs16": "<i2", "cs8": "i1", "cu8": "u1"}
"""Headerless I/Q, as SDR tools name it: the type of each half of a sample."""


def option(name: str) -> str:
    """An option as a message names it. Each is a flag, and a key of a replay sensor."""
    return f"--{name.replace('_', '-')} ({name} in network.toml)"


@dataclass(frozen=True)
class ReadOptions:
    """Whatever is left at its default is worked out from the file."""

    columns: str | None = None
    rate: float | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip_lines: int = 0
    variable: str | None = None
    channels_in: str | None = None
    iq: bool = False
    raw: str | None = None

    def __post_init__(self) -> None:
        for name, choices in (
            ("delimiter", DELIMITERS),
            ("decimal", DECIMAL_MARKS),
            ("channels_in", ORIENTATIONS),
            ("raw", RAW_FORMATS),
        ):
            if (value := getattr(self, name)) not in (None, *choices):
                raise InputError(f"{option(name)} is {value!r}; choose from {', '.join(choices)}.")
        if self.rate is not None and not 0 < self.rate < math.inf:
            raise InputError(f"{option('rate')} is {self.rate:g}; give the samples a second, above 0.")
        if self.skip_lines < 0:
            raise InputError(f"{option('skip_lines')} is {self.skip_lines}; give 0 or more.")
        if self.encoding is not None:
            try:
                io.TextIOWrapper(io.BytesIO(), self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"{option('encoding')} is {self.encoding!r}; name a text encoding such as cp1252."
                ) from None
