"""The JSON that the page draws. The API serves it, and a report holds it."""

from typing import Any

from gateway.findings.belonging import agrees
from gateway.findings.fields import ROUND
from gateway.findings.frame import frame_json, iso_utc
from gateway.lab.wire import SAMPLE_BYTES
from gateway.store.reader import LogReader, Run
from gateway.store.selection import Detail, read_frame
from gateway.store.timeline import frame_span, read_timeline
from gateway.views.terminal import describe, hz_text, name_support
from gateway.views.traffic import read_traffic

Document = dict[str, Any]

MAX_RUNS = 1000
MAX_EVENTS = 200


def runs_document(log: LogReader) -> Document:
    """The latest, newest first."""
    query = "SELECT id, json_extract(spec, '$.label'), started_utc, ended_utc FROM runs ORDER BY id DESC"
    return {"runs": [_heading(*row) for row in log.db.execute(f"{query} LIMIT ?", (MAX_RUNS,))]}


def run_document(log: LogReader, run: Run) -> Document:
    spec, basis = run.spec, run.spec.basis
    first, last = frame_span(log, run) or (None, None)
    size = SAMPLE_BYTES * (1 + basis.is_complex)
    spacing, traffic = spec.hz(1), read_traffic(log, run)
    return {
        **_heading(run.id, spec.label, run.started_utc, run.ended_utc),
        "network": spec.network,
        "version": run.version,
        "summary": describe(spec),
        "algorithm": spec.algorithm,
        "off_grid": spec.setting.off_grid,
        "k": spec.tuning.k,
        "atoms": basis.atoms,
        "hz_per_atom": spacing and abs(spacing),
        "negative_hz": (spec.hz(basis.atoms - 1) or 0) < 0,
        "window_s": basis.window / spec.rate,
        "period_s": spec.period,
        "first_frame": first,
        "last_frame": last,
        "raw_bytes": size * basis.window * len(spec.nodes),
        "measurement_bytes": size * sum(spec.setting.m.values()),
        "wire": traffic and traffic._asdict(),
        "nodes": [
            {
                "name": name,
                "m": node.m,
                "hears": [other for other in node.neighborhood if other != name],
                "position": node.position,
                # Only the kind: the rest may name files and commands.
                "sensor": node.sensor["kind"],
                "dictionary": node.dictionary,
            }
            for name, node in spec.nodes.items()
        ],
    }


def timeline_document(log: LogReader, run: Run, first: int, last: int, budget: int | None = None) -> Document:
    start, end = frame_span(log, run) or (0, -1)
    first, last = max(first, start), min(last, end)
    timeline = read_timeline(log, run, first, last, budget)
    return {
        "first": first if timeline.columns else None,
        "last": last if timeline.columns else None,
        "step": timeline.step,
        "sampled": timeline.sampled,
        "columns": [{**column._asdict(), "utc": iso_utc(column.utc)} for column in timeline.columns],
        "warnings": [count._asdict() for count in timeline.warnings],
    }


def events_document(log: LogReader, run: Run, first: int, last: int) -> Document:
    """The latest of the network's events, and of the signal's in those frames; newest first."""
    keys = ("utc", "frame", "kind", "atom", "node", "track", "hz", "text", "alarm", "value")
    select = f"SELECT {', '.join(keys)} FROM events WHERE run = ? AND frame"

    def latest(clause: str, *values: int) -> list[Document]:
        query = f"{select} {clause} ORDER BY frame DESC, id DESC LIMIT {MAX_EVENTS}"
        return [
            {key: value for key, value in zip(keys, (iso_utc(utc), *rest), strict=True) if value is not None}
            for utc, *rest in log.db.execute(query, (run.id, *values))
        ]

    return {"signal": latest("BETWEEN ? AND ?", first, last), "network": latest("IS NULL")}


def frame_document(log: LogReader, run: Run, wanted: int) -> Document | None:
    """That frame with its rounds or, where there is a gap, the last one before it."""
    query = "SELECT frame FROM frames WHERE run = ? AND frame <= ? ORDER BY frame DESC LIMIT 1"
    row = log.db.execute(query, (run.id, wanted)).fetchone()
    if row is None:
        return None
    (number,) = row
    logged = read_frame(log, run, number, Detail(tuple(run.spec.nodes), rounds=True))
    if logged is None:  # It has just been pruned.
        return None
    document, verdict = frame_json(logged.frame, run.spec), logged.frame.verdict
    for name, result in logged.frame.results.items():
        document["nodes"][name] |= {
            "bytes": result.bytes_sent,
            "rounds": [*map(ROUND.json, result.log)],
            "agrees": agrees(result, verdict, run.spec.setting),
        }
    query = "SELECT min(frame) FROM frames WHERE run = ? AND frame > ?"
    (following,) = log.db.execute(query, (run.id, number)).fetchone()
    if verdict.tones:
        found = " ".join(hz_text(tone.hz, run.spec) for tone in verdict.tones) + " Hz"
    else:
        found = name_support(verdict.support, verdict.amplitudes, run.spec)
    return {**document, "found": found, "next": following}


def _heading(number: int, label: str, started: float, ended: float | None) -> Document:
    return {"run": number, "label": label, "started": iso_utc(started), "ended": ended and iso_utc(ended)}
