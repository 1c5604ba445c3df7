"""A user's keywords, checked against the dataclasses that declare them."""

import csv
import io
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any, TypeVar, get_type_hints

import numpy as np
from pydantic import TypeAdapter, ValidationError

from gateway.recordings import ReadOptions
from node_agent.errors import InputError

_Options = TypeVar("_Options")


def names_of(kind: type) -> list[str]:
    return list(get_type_hints(kind))


def refuse_unknown(function: str, given: Iterable[str], known: list[str]) -> None:
    for name in given:
        if name not in known:
            close = get_close_matches(name, known, n=1)
            remedy = f"did you mean {close[0]}?" if close else f"use {', '.join(known)}."
            raise InputError(f"{function} has no option {name!r}: {remedy}")


def options_of(kind: type[_Options], given: Mapping[str, Any]) -> _Options:
    """From those of the keywords that are its fields. None stands for the default."""
    values = {}
    for name, hint in get_type_hints(kind, include_extras=True).items():
        if (value := given.get(name)) is None:
            continue
        value = value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value
        try:
            values[name] = TypeAdapter(hint).validate_python(value, strict=True)
        except ValidationError as failure:
            wanted = failure.errors()[0]["msg"].removeprefix("Input ")
            raise InputError(f"{name} is {value!r}: it {wanted}.") from None
    return kind(**values)


def reading_of(given: Mapping[str, Any]) -> ReadOptions:
    """Where a flag takes a list as text, its keyword also takes a list."""
    lists = {}
    for name in ("columns", "variable"):
        if (value := given.get(name)) is not None and not isinstance(value, str):
            csv.writer(text := io.StringIO()).writerow(value if isinstance(value, Iterable) else [value])
            lists[name] = text.getvalue().strip()
    return options_of(ReadOptions, {**given, **lists})
