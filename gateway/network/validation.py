"""From the text of a network.toml to its keys, or to a sentence that names the key at fault."""

import tomllib
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any, get_args

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from gateway.network.schema import NetworkFile, Section
from gateway.recordings import read_text
from node_agent.errors import InputError


def read_table(path: Path) -> dict[str, Any]:
    if not path.exists():
        raise InputError(f"There is no {path}: give the path of a network.toml, or run `copursuit init`.")
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}; correct that line.") from None


def parse(table: Mapping[str, Any]) -> NetworkFile:
    try:
        return NetworkFile.model_validate(table)
    except ValidationError as failure:
        # A misspelt key also makes the right one missing: name the cause.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
        raise InputError(_sentence(error)) from None


def _sentence(error: ErrorDetails) -> str:
    place = [str(part) for part in error["loc"] if part != "[key]"]
    key = ".".join(place)
    if error["type"] == "missing":
        return f"{key} is missing: add it."
    if error["type"] == "extra_forbidden":
        known = _keys_at(place[:-1])
        close = get_close_matches(place[-1], known, n=1)
        return f"{key} is not a key: " + (
            f"did you mean {close[0]}?" if close else f"use {', '.join(known)}."
        )
    wanted = error["msg"].removeprefix("Value error, ")
    if error["type"] in ("model_type", "dict_type"):
        wanted = "should be a table"
    elif error["type"] == "list_type" and key == "alarms":
        wanted = "should be tables that each begin with [[alarms]]"
    elif error["type"] == "string_pattern_mismatch":
        wanted = "should hold no control characters (write Windows paths with / or in single quotes)"
    shown = repr(error["input"])
    return f"{key} is {shown if len(shown) < 60 else 'wrong'}: it {wanted[max(0, wanted.find('should')) :]}."


def _keys_at(place: Sequence[str]) -> list[str]:
    section: type[Section] = NetworkFile
    for part in place:
        if part in section.model_fields:  # Otherwise it is a node's name.
            annotation = section.model_fields[part].annotation
            kinds: tuple[Any, ...] = (annotation, *get_args(annotation))
            section = next(filter(_is_section, kinds), section)
    return list(section.model_fields)


def _is_section(kind: Any) -> bool:
    return isinstance(kind, type) and issubclass(kind, Section)
