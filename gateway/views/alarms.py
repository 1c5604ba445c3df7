"""Alarms in words."""

from collections.abc import Mapping, Sequence
from typing import Any

from gateway.store.alarms import AlarmStatus
from gateway.text import plural, table

_UNJUDGED = {"learning": "was still learning at the end", "waiting": "had no frame to go by"}


def alarm_problems(alarms: Sequence[AlarmStatus]) -> list[str]:
    return [
        f"Alarm {alarm.name} was raised at {alarm.since[:19].replace('T', ' ')} UTC: {alarm.text}."
        for alarm in alarms
        if alarm.since
    ]


def alarms_table(alarms: Sequence[AlarmStatus]) -> str:
    return table([("alarm", "state", "on"), *((each.name, each.state, each.rule) for each in alarms)], ())


def trial_text(changes: Sequence[Mapping[str, Any]], alarms: Sequence[AlarmStatus], frames: int) -> str:
    keys = ("utc", "run", "frame", "alarm", "kind", "text")
    rows = [keys, *([str(change[key]) for key in keys] for change in changes)]
    lines = [table(rows, ("run", "frame")), ""] if changes else []
    for alarm in alarms:
        count = sum(change["alarm"] == alarm.name and change["kind"] == "raised" for change in changes)
        outcome = f"would have been raised {plural(count, 'time')} in {plural(frames, 'frame')}"
        lines.append(f"{alarm.name} {_UNJUDGED.get(alarm.state, outcome)}.")
    return "\n".join(lines)
