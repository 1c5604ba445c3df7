"""What alarms would have said of a past log. It is only read."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from gateway.findings.alarms import AlarmState, Judge, with_alarms
from gateway.findings.frame import watched
from gateway.findings.verdict import judge
from gateway.findings.watch import Watch, has_tracks
from gateway.network.alarms import Alarm
from gateway.network.run import norms_of
from gateway.store.alarms import AlarmStatus, change_json, status_of
from gateway.store.reader import LogReader
from gateway.store.selection import Detail, Stretch, read_frames, read_sensing
from node_agent.errors import InputError


class AlarmTrial:
    """The alarms begin with the first frame that they are shown, and learn from there."""

    def __init__(self, alarms: Sequence[Alarm]) -> None:
        self._alarms = [(alarm, AlarmState()) for alarm in alarms]

    @property
    def statuses(self) -> list[AlarmStatus]:
        return [status_of(*each) for each in self._alarms]

    def changes(self, log: LogReader, stretch: Stretch) -> Iterator[list[dict[str, Any]]]:
        """Those of each frame. Tracks are followed anew, since the log does not say which frames counted."""
        run, spec = stretch.run, stretch.run.spec
        for alarm, _ in self._alarms:
            if not has_tracks(spec.setting) and not alarm.condition.startswith("rms"):
                raise InputError(
                    f"Run {run.id} has no tones for alarm {alarm.name}: choose another with --run."
                )
        norms = {name: norms_of(read_sensing(log, run, name).dictionary()) for name in spec.nodes}
        setting, watch = replace(spec.setting, norms=norms), Watch(spec.setting)
        judges = [Judge(alarm, state, run.id, spec) for alarm, state in self._alarms]
        for logged in read_frames(log, stretch, Detail(tuple(spec.nodes))):
            number, results = logged.frame.number, logged.frame.results
            frame = watched(watch, number, judge(results, setting, watch.recollection.past), results)
            events = with_alarms(replace(frame, utc=logged.utc), judges).events
            yield [change_json(run, logged.utc, event) for event in events if event.alarm]
