"""What the log says of the sensors and the machine now: who has failed, and whether all is quiet."""

import json
from typing import NamedTuple

from gateway.findings.distrust import CODE
from gateway.findings.hearing import Hearing
from gateway.findings.standing import has_say
from gateway.findings.tracker import CONFIRM
from gateway.findings.verdict import QUIET
from gateway.store.reader import LogReader, Run
from node_agent.protocol.votes import MAX_FRAME

_FRAMES = 2 * CONFIRM + 1
"""So many that neither a lucky frame nor those before an event can be most of them."""
_STATES = """
    SELECT node, kind, frame, max(id) FROM events
    WHERE run = ? AND frame NOT NULL AND kind IN ('disagrees', 'agrees', 'quiet', 'active') GROUP BY node
"""
_LATEST = """
    SELECT frame, instr(warnings, ?) > 0 FROM frames WHERE run = ? AND frame <= ? ORDER BY frame DESC LIMIT ?
"""


class Sensors(NamedTuple):
    failed: dict[str, str]
    """By node, what its sensor gives: "noise" or "mains hum"."""
    quiet: bool


def read_distrusted(log: LogReader, run: Run) -> list[str]:
    """The nodes that the newest frame leaves out of its vote."""
    query = "SELECT warnings FROM frames WHERE run = ? ORDER BY frame DESC LIMIT 1"
    (warnings,) = log.db.execute(query, (run.id,)).fetchone() or ("[]",)
    named = [text.partition(": ")[2] for text in json.loads(warnings) if text.startswith(f"{CODE}: ")]
    return ", ".join(named).split(", ") if named else []


def read_sensors(log: LogReader, run: Run) -> Sensors:
    """A sensor has failed if its node disagrees, and not because of tones of its own."""
    states = {node: (kind, frame) for node, kind, frame, _ in log.db.execute(_STATES, (run.id,))}
    spell, since = states.pop(None, (None, 0))
    suspects = [name for name, (kind, _) in states.items() if kind == "disagrees"]
    # On a quiet machine every sensor gives noise, so the last frames of the running one stand.
    until = since - CONFIRM if spell == "quiet" else MAX_FRAME
    latest = dict(log.db.execute(_LATEST, (QUIET, run.id, until, _FRAMES)))
    # A machine that has been off since the run began has had no event.
    quiet = spell == "quiet" if spell else 2 * sum(latest.values()) > _FRAMES
    frames, setting, failed = (
        [log.results(run, number) for number in latest if suspects],
        run.spec.setting,
        {},
    )
    for name in suspects:
        results = [each[name] for each in frames if name in each and has_say(each[name])]
        blank = [each for result in results if (each := Hearing(name, result, setting)).blank]
        if 2 * len(blank) > len(results):
            failed[name] = "mains hum" if 2 * sum(each.hums for each in blank) > len(blank) else "noise"
    return Sensors(failed, quiet)
