"""Judges an alarm, frame by frame. It reads no clock, so a backlog gives what live frames would have.

Each node has a gauge. The alarm is raised when the first one trips, and cleared when none is tripped.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import median
from typing import NamedTuple

from gateway.findings.frame import Frame
from gateway.findings.gauge import Gauge
from gateway.findings.sightings import Lookout, Sighting
from gateway.findings.standing import has_say
from gateway.findings.watch import Event
from gateway.network.alarms import Alarm
from gateway.network.run import RunSpec
from node_agent.protocol.results import Result
from node_agent.pursuit.machine import Stop

_NETWORK = ""
"""In place of a node, for the median over all of them."""
_LEAST_LESSONS = 10
_SAME_BINS = 1.5
_MAX_KNOWN = 1024
_HUGE = 1e100


class Cause(NamedTuple):
    utc: float | None
    run: int
    event: Event


@dataclass
class AlarmState:
    """All that a judge knows."""

    run: int = 0
    raised: Cause | None = None
    gauges: dict[str, Gauge] = field(default_factory=dict)
    lessons: dict[str, int] = field(default_factory=dict)
    """The frames that each node has learned from. It has a gauge once they are enough."""
    baselines: dict[str, float] = field(default_factory=dict)
    known: dict[int, float] = field(default_factory=dict)
    """Where each track that is not new was last seen. Those of earlier runs have negative ids."""


class _Finding(NamedTuple):
    excess: float
    """See `Gauge.show`."""
    value: float | None = None
    limit: float | None = None
    tone: Sighting | None = None


class Judge:
    """For the frames of one run, in order. It keeps `state` up to date."""

    def __init__(self, alarm: Alarm, state: AlarmState, run: int, spec: RunSpec) -> None:
        self._alarm, self._state, self._spec = alarm, state, spec
        self._quantity, _, self._test = alarm.condition.partition("_")
        self._bin_hz = spec.rate / spec.basis.window
        frame_s = spec.period or 1 / self._bin_hz
        self._hold = math.ceil(alarm.hold_s / frame_s - 1e-6)
        self._lessons = max(math.ceil((alarm.learn_s or 0) / frame_s - 1e-6), _LEAST_LESSONS)
        if state.run != run:
            state.run = run
            state.known = {-at: hz for at, hz in enumerate(state.known.values(), 1)}
            state.gauges = {name: g for name, g in state.gauges.items() if name in (_NETWORK, *spec.nodes)}

    def update(self, frame: Frame) -> Event | None:
        if not frame.conclusive or not (findings := self._findings(frame)):
            return None
        state = self._state
        for name, finding in findings.items():
            state.gauges.setdefault(name, Gauge()).show(finding.excess, self._hold)
        tripped = [name for name, gauge in state.gauges.items() if gauge.tripped]
        if bool(tripped) == bool(state.raised):
            return None
        if state.raised:
            node, state.raised = state.raised.event.node, None
            return Event(frame.number, "cleared", node=node, alarm=self._alarm.name, text="back to normal")
        worst = max(tripped, key=lambda name: findings[name].excess)
        event = self._raising(frame.number, worst, findings[worst])
        state.raised = Cause(frame.utc, state.run, event)
        return event

    def _findings(self, frame: Frame) -> dict[str, _Finding]:
        """At the nodes of which the frame tells something."""
        alarm, findings = self._alarm, {}
        tones = [each for each in frame.sightings if each.frame == frame.number and self._in_band(each.hz)]
        dissenters, quiet = _warned(frame, "disagrees"), bool(_warned(frame, "quiet"))
        for name in alarm.nodes or frame.results:
            result = frame.results.get(name)
            if result is None or result.stop == Stop.NO_DATA:
                continue
            heard = [each for each in tones if name in each.amplitudes and each.node in (None, name)]
            sound = has_say(result) and name not in dissenters
            if self._is_learning(name):
                if sound and not quiet:
                    self._learn(name, result, heard)
            # A sensor that may have failed must not give the all-clear.
            elif (finding := self._finding(name, result, heard)) and (sound or finding.excess > 0):
                findings[name] = finding
        if self._test == "below" and not alarm.nodes and findings:
            trusted = [each for name, each in findings.items() if name not in dissenters]
            return (
                {_NETWORK: self._against(median([each.value or 0.0 for each in trusted]))} if trusted else {}
            )
        return findings

    def _finding(self, name: str, result: Result, heard: Sequence[Sighting]) -> _Finding | None:
        if self._quantity == "hz":
            return self._stray(name, heard)
        if self._quantity == "new":
            heard = [each for each in heard if not self._recognize(each)]
        tone = _loudest(name, heard)
        if self._quantity == "new":
            return _Finding(1.0, tone.amplitudes[name], None, tone) if tone else _Finding(-1.0)
        if self._quantity == "rms":
            return None if result.rms is None else self._against(result.rms, name)
        # A tone that has no track yet is not absent.
        absent = self._untracked(result) if self._test == "below" else 0.0
        return self._against(tone.amplitudes[name] if tone else absent, name)._replace(tone=tone)

    def _against(self, value: float, name: str = _NETWORK) -> _Finding:
        limit = self._alarm.limits[0] * self._state.baselines.get(name, 1.0)
        excess = value / (limit or 1 / _HUGE) - 1
        return _Finding(-excess if self._test == "below" else excess, value, limit)

    def _stray(self, name: str, heard: Sequence[Sighting]) -> _Finding | None:
        """Of the loudest tone in the band or, without a band, of the one nearest to the range."""
        low, high = self._alarm.limits
        middle = (low + high) / 2
        nearest = min(heard, key=lambda each: abs(each.hz - middle), default=None)
        if (tone := _loudest(name, heard) if self._alarm.band else nearest) is None:
            return None
        return _Finding(
            abs(tone.hz - middle) * 2 / (high - low) - 1, tone.hz, high if tone.hz > middle else low, tone
        )

    def _is_learning(self, name: str) -> bool:
        state = self._state
        learns = self._alarm.learn_s is not None and name not in state.gauges
        return learns and state.lessons.get(name, 0) < self._lessons

    def _learn(self, name: str, result: Result, heard: Sequence[Sighting]) -> None:
        state, value = self._state, result.rms
        if self._quantity == "rms" and value is None:
            return
        count = state.lessons[name] = state.lessons.get(name, 0) + 1
        if self._quantity == "new":
            for tone in heard:
                self._remember(tone)
            return
        if self._quantity == "amplitude" and (loudest := _loudest(name, heard)):
            value = loudest.amplitudes[name]
        elif self._quantity == "amplitude":  # The most that could have gone unseen.
            floors = self._lookout.floors({name: result._replace(local=None)})
            value = max(self._untracked(result), floors[name])
        assert value is not None
        mean = state.baselines.get(name, 0.0)
        state.baselines[name] = mean + (min(value, _HUGE) - mean) / count

    def _recognize(self, tone: Sighting) -> bool:
        """A known tone may drift anywhere, and come back where it was last seen."""
        known, near = self._state.known, _SAME_BINS * self._bin_hz
        if found := tone.track in known or any(abs(tone.hz - hz) < near for hz in known.values()):
            self._remember(tone)
        return found

    def _remember(self, tone: Sighting) -> None:
        known = self._state.known
        known.pop(tone.track, None)
        known[tone.track] = tone.hz
        if len(known) > _MAX_KNOWN:
            del known[next(iter(known))]

    def _untracked(self, result: Result) -> float:
        tones = (*result.tones, result.local)
        return max((tone.amplitude for tone in tones if tone and self._in_band(tone.hz)), default=0.0)

    def _in_band(self, hz: float) -> bool:
        band = self._alarm.band
        return band is None or band[0] <= hz <= band[1]

    @cached_property
    def _lookout(self) -> Lookout:
        return Lookout(self._spec.setting)

    def _raising(self, frame: int, name: str, finding: _Finding) -> Event:
        _, value, limit, tone = finding
        assert value is not None
        track, hz = (tone.track, tone.hz) if tone else (None, None)
        place = f" at {name}" if name else " over the nodes"
        if limit is None:
            text = f"a new tone of {hz:.5g} Hz{place}, with amplitude {value:.3g}"
        else:
            what = {
                "amplitude": f"amplitude {value:.4g}" + (f" of {hz:.5g} Hz" if tone else ""),
                "rms": f"RMS {value:.4g}",
                "hz": f"{value:.6g} Hz",
            }[self._quantity]
            digits = 6 if self._quantity == "hz" else 4
            text = f"{what}{place}, {'above' if value > limit else 'below'} {limit:.{digits}g}"
            text += f" ({self._alarm.limits[0]:g} times its baseline)" if self._test == "factor" else ""
        return Event(frame, "raised", None, name or None, track, hz, self._alarm.name, value, text)


def with_alarms(frame: Frame, judges: Sequence[Judge]) -> Frame:
    """Show the judges the next frame, and add their events to its own."""
    events = [event for judge in judges if (event := judge.update(frame))]
    return replace(frame, events=[*frame.events, *events]) if events else frame


def _loudest(name: str, tones: Sequence[Sighting]) -> Sighting | None:
    return max(tones, key=lambda each: each.amplitudes[name], default=None)


def _warned(frame: Frame, code: str) -> list[str]:
    """What the frame's warning with that code lists."""
    texts = (text.partition(": ") for text in frame.verdict.warnings)
    return next((rest.split(", ") for start, _, rest in texts if start == code), [])
