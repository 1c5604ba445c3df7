"""The alarms in the log. Their state is written with the frames that changed it, and held nowhere else."""

import sqlite3
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import TypeAdapter

from gateway.findings.alarms import AlarmState, Judge, with_alarms
from gateway.findings.frame import Frame, iso_utc
from gateway.findings.watch import Event
from gateway.network.alarms import Alarm
from gateway.store.reader import Run
from gateway.store.stretches import PRESENT
from gateway.store.writer import to_json

_RULE, _STATE = TypeAdapter(Alarm), TypeAdapter(AlarmState)


@dataclass(frozen=True)
class AlarmStatus:
    name: str
    state: Literal["raised", "ok", "learning", "waiting"]
    """It is "waiting" while no frame has told anything about it."""
    rule: str
    since: str | None = None
    """This and the rest are of the frame that raised it."""
    text: str | None = None
    node: str | None = None
    hz: float | None = None
    value: float | None = None


def status_of(alarm: Alarm, state: AlarmState) -> AlarmStatus:
    name, rule = alarm.name, alarm.describe()
    if state.raised is None:
        return AlarmStatus(name, "ok" if state.gauges else "learning" if state.lessons else "waiting", rule)
    utc, _, event = state.raised
    since = None if utc is None else iso_utc(utc)
    return AlarmStatus(name, "raised", rule, since, event.text, event.node, event.hz, event.value)


def present_alarms(db: sqlite3.Connection) -> list[AlarmStatus]:
    return [status_of(*each) for each in read_alarms(db)]


def change_json(run: Run, utc: float | None, event: Event) -> dict[str, Any]:
    told = {"alarm": None, "run": run.id, "utc": utc and iso_utc(utc), **event._asdict()}
    return {key: value for key, value in told.items() if value is not None}


def read_alarms(db: sqlite3.Connection) -> list[tuple[Alarm, AlarmState]]:
    rows = db.execute("SELECT rule, state FROM alarms ORDER BY rowid").fetchall()
    return [(_RULE.validate_json(rule), _STATE.validate_json(state)) for rule, state in rows]


def judge_alarms(db: sqlite3.Connection, run: Run, frames: Sequence[Frame]) -> list[Frame]:
    """The frames with their alarms' events. What is left of an earlier run cannot undo a later one's word."""
    alarms = [(alarm, state) for alarm, state in read_alarms(db) if state.run <= run.id]
    judges = [Judge(alarm, state, run.id, run.spec) for alarm, state in alarms]
    judged = [with_alarms(frame, judges) for frame in frames]
    rows = [(to_json(state), alarm.name) for alarm, state in alarms]
    db.executemany("UPDATE alarms SET state = ? WHERE name = ?", rows)
    return judged


def redate_alarms(db: sqlite3.Connection, run: Run, dates: Mapping[int, float]) -> None:
    """These frames have new dates."""
    for alarm, state in read_alarms(db):
        if (cause := state.raised) and cause.run == run.id and cause.event.frame in dates:
            state.raised = cause._replace(utc=dates[cause.event.frame])
            db.execute("UPDATE alarms SET state = ? WHERE name = ?", (to_json(state), alarm.name))


def set_alarms(db: sqlite3.Connection, run: Run, alarms: Sequence[Alarm], utc: float) -> list[dict[str, Any]]:
    """From now on, these. A raised one that is gone, or now watches something else, is cleared."""
    subjects = {alarm.name: alarm.subject for alarm in alarms}
    states, cleared = {}, []
    for alarm, state in read_alarms(db):
        if subjects.get(alarm.name) == alarm.subject:
            states[alarm.name] = state
        elif state.raised:
            text = f"alarm {alarm.name} was {'changed' if alarm.name in subjects else 'removed'}"
            query = (
                "INSERT INTO events (run, utc, kind, alarm, text, stretch)"
                f" VALUES (?, ?, 'cleared', ?, ?, {PRESENT})"
            )
            db.execute(query, (run.id, utc, alarm.name, text))
            cleared.append(
                {"alarm": alarm.name, "run": run.id, "utc": iso_utc(utc), "kind": "cleared", "text": text}
            )
    db.execute("DELETE FROM alarms")
    rows = [(alarm.name, to_json(alarm), to_json(states.get(alarm.name, AlarmState()))) for alarm in alarms]
    db.executemany("INSERT INTO alarms VALUES (?, ?, ?)", rows)
    return cleared
