"""The fields of a result, a round and a verdict, as the log, the JSON, the page and the exports have them.

A new field needs its annotation in the record, a line at the end of its list here, and a column in the log.
It may be a number, a text or a NamedTuple of those, alone, optional or as a `tuple[X, ...]`.
"""

from collections.abc import Iterable
from operator import attrgetter
from typing import Any, NamedTuple, get_args, get_origin, get_type_hints

from pydantic_core import from_json, to_json

from gateway.findings.verdict import Verdict
from node_agent.protocol.results import Result, RoundLog


class Field:
    """`key` is its name outside the code. If `live` it is in a frame's JSON, there rounded to `digits`."""

    def __init__(self, name: str, key: str = "", *, live: bool = True, digits: int | None = None) -> None:
        self.name, self.key, self.live, self.digits = name, key or name, live, digits


class Shape(NamedTuple):
    kind: Any
    many: bool
    parts: tuple[str, ...] = ()
    """The names in `kind`, if that is a record."""


class Fields:
    def __init__(self, record: type, *fields: Field) -> None:
        hints = get_type_hints(record)
        self._fields = [(field, _shape(hints[field.name])) for field in fields]
        self._nested = [
            (at, shape) for at, (_, shape) in enumerate(self._fields) if shape.many or shape.parts
        ]
        self.names, self._keys = [field.name for field in fields], [field.key for field in fields]
        self._values = attrgetter(*self.names)
        self.columns = ", ".join(f"[{key}]" for key in self._keys)
        self.marks = ", ".join("?" * len(fields))
        self.shapes: dict[str, Shape] = {}
        """Of what `flat` gives."""
        for field, shape in self._fields:
            kinds = {f"{field.key}_{part}": get_type_hints(shape.kind)[part] for part in shape.parts}
            inner = {key: Shape(_shape(kind).kind, shape.many) for key, kind in kinds.items()}
            self.shapes |= inner or {field.key: shape}

    def to_row(self, record: object) -> list[Any]:
        """For `columns`. Lists and records are JSON arrays."""
        row = list(self._values(record))
        for at, shape in self._nested:
            row[at] = to_json(row[at]).decode() if row[at] else "[]" if shape.many else None
        return row

    def from_row(self, row: Iterable[Any]) -> dict[str, Any]:
        """The record's keywords."""
        values = list(row)
        for at, (kind, many, parts) in self._nested:
            if values[at] is None or values[at] == "[]":
                values[at] = () if many else None
            elif many:
                items = from_json(values[at])
                values[at] = tuple([kind(*item) for item in items] if parts else items)
            else:
                values[at] = kind(*from_json(values[at]))
        return dict(zip(self.names, values, strict=True))

    def json(self, record: object, *, live: bool = True) -> dict[str, Any]:
        """The fields that are live, or else the others."""
        return {
            field.key: _plain(getattr(record, field.name), shape, field.digits)
            for field, shape in self._fields
            if field.live == live
        }

    def flat(self, record: object) -> dict[str, Any]:
        """For tables and arrays, which hold no records: a record's parts are `key_part`."""
        flat = dict(zip(self._keys, self._values(record), strict=True))
        for at, (_, many, parts) in self._nested:
            if parts:
                value = flat.pop(key := self._keys[at])
                for place, part in enumerate(parts):
                    flat[f"{key}_{part}"] = (
                        [item[place] for item in value] if many else value and value[place]
                    )
        return flat


def _shape(hint: Any) -> Shape:
    kind = (get_args(hint) or [hint])[0]
    return Shape(kind, get_origin(hint) is tuple, getattr(kind, "_fields", ()))


def _plain(value: Any, shape: Shape, digits: int | None) -> Any:
    if shape.many:
        return [item._asdict() for item in value] if shape.parts else list(value)
    if shape.parts:
        return value and value._asdict()
    return value if value is None or digits is None else round(value, digits)


RESULT = Fields(
    Result,
    Field("support"),
    Field("amplitudes"),
    Field("explained", digits=6),
    Field("stop"),
    Field("flags", live=False),
    Field("missing"),
    Field("rounds", live=False),
    Field("bytes_sent", "bytes", live=False),
    Field("compute_us", live=False),
    Field("wait_us", live=False),
    Field("tones"),
    Field("rms"),
    Field("peak"),
    Field("local", "local_tone"),
    Field("doubted", live=False),
)
"""Without `log`, `measurements` and `times`, which are large and read only on request."""
ROUND = Fields(
    RoundLog,
    Field("vote"),
    Field("support"),
    Field("residual", digits=5),
    Field("missing"),
    Field("bytes_sent", "bytes", live=False),
    Field("compute_us", live=False),
    Field("wait_us", live=False),
)
VERDICT = Fields(
    Verdict,
    Field("support"),
    Field("amplitudes"),
    Field("agreement"),
    Field("rounds"),
    Field("bytes_sent", "bytes"),
    Field("missing", live=False),
    Field("warnings"),
    Field("tones"),
)
