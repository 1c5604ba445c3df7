"""The declaration of fields, with every kind that it promises to take."""

from dataclasses import fields
from typing import NamedTuple

import pytest

from gateway.findings.fields import RESULT, ROUND, VERDICT, Field, Fields
from gateway.findings.verdict import Verdict
from node_agent.protocol.results import Result, RoundLog


class Line(NamedTuple):
    hz: float
    order: int


class Record(NamedTuple):
    lines: tuple[Line, ...] = ()
    level: float | None = None
    main: Line | None = None


FIELDS = Fields(Record, Field("lines"), Field("level", "rms", digits=1), Field("main"))
FULL = Record((Line(50.5, 1), Line(101.0, 2)), 0.26, Line(50.5, 1))


@pytest.mark.parametrize(
    ("record", "row"), [(FULL, ["[[50.5,1],[101.0,2]]", 0.26, "[50.5,1]"]), (Record(), ["[]", None, None])]
)
def test_a_record_comes_back_from_its_row(record, row):
    assert FIELDS.to_row(record) == row
    assert repr(Record(**FIELDS.from_row(row))) == repr(record)


def test_records_are_objects_in_json_and_are_taken_apart_for_tables():
    first, second = {"hz": 50.5, "order": 1}, {"hz": 101.0, "order": 2}
    assert FIELDS.json(FULL) == {"lines": [first, second], "rms": 0.3, "main": first}
    assert FIELDS.json(Record()) == {"lines": [], "rms": None, "main": None}
    flat = {"lines_hz": [50.5, 101.0], "lines_order": [1, 2], "rms": 0.26, "main_hz": 50.5, "main_order": 1}
    assert FIELDS.flat(FULL) == flat
    assert FIELDS.flat(Record()) == {key: [] if key.startswith("lines") else None for key in flat}
    assert [shape.kind for shape in FIELDS.shapes.values()] == [float, int, float, float, int]


def test_no_field_is_left_undeclared():
    apart = {"run", "frame", "boot", "began", "log", "measurements", "times"}
    assert set(RESULT.names) == set(Result._fields) - apart
    assert ROUND.names == list(RoundLog._fields)
    assert VERDICT.names == [field.name for field in fields(Verdict)]
