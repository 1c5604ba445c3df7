"""A frame as users get it: from `analyze --json`, from the frames topic and from the log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from gateway.findings.fields import RESULT, VERDICT
from gateway.findings.verdict import Verdict
from gateway.findings.watch import Event
from gateway.network.run import RunSpec
from node_agent.protocol.results import Result


@dataclass(frozen=True)
class Frame:
    number: int
    verdict: Verdict
    results: Mapping[str, Result]
    events: Sequence[Event] = ()
    utc: float | None = None
    """When its window began, in seconds since 1970. None for a recording."""


def frame_json(frame: Frame, spec: RunSpec) -> dict[str, Any]:
    verdict = VERDICT.json(frame.verdict)
    return {
        "frame": frame.number,
        **({} if frame.utc is None else {"utc": iso_utc(frame.utc)}),
        "support": verdict.pop("support"),
        "hz": spec.frequencies(frame.verdict.support),
        **verdict,
        "events": [
            {key: value for key, value in event._asdict().items() if value is not None and key != "frame"}
            for event in frame.events
        ],
        "nodes": {name: RESULT.json(result) for name, result in frame.results.items()},
    }


def iso_utc(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
