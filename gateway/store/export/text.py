"""CSV and JSON Lines."""

import codecs
import csv
import json
import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from operator import itemgetter
from typing import IO, Any

from gateway.findings.fields import RESULT, ROUND, VERDICT, Fields
from gateway.findings.frame import frame_json, iso_utc
from gateway.findings.verdict import Verdict
from gateway.network.run import RunSpec
from gateway.store.export.contents import Contents
from gateway.store.selection import Logged, measurements_of
from gateway.text import printable
from node_agent.protocol.results import GUESSED, Result

Rows = Iterator[dict[str, object]]

# Where these columns stand is promised. Any other field follows the last column of its table.
_NODE_HEADER = (
    "node atom hz amplitude in_support explained stop flags missing rounds bytes compute_us wait_us"
    " agreement warnings dictionary"
)
_SUMMARY_HEADER = "atom hz amplitude agreement rounds bytes missing warnings"
_ROUND_HEADER = "node round vote support residual missing bytes compute_us wait_us"
_BY_ATOM = ("support", "amplitudes")
_HASH_DIGITS = 12
# A spreadsheet in a language with decimal commas begins a new cell at each semicolon, quoted or not.
_FORMULA = re.compile(r'(?:^|(?<=;))(?=[\s"]*[=+\-@])')


def write_jsonl(file: IO[bytes], contents: Contents, frames: Iterable[Logged]) -> None:
    """Each line is a message of the frames topic, with what only the log knows."""
    for logged in frames:
        run, frame = logged.run, logged.frame
        line = {"run": run.id, **frame_json(frame, run.spec), "utc_estimated": logged.utc_estimated}
        for name, result in frame.results.items():
            node = line["nodes"][name]
            node |= {"utc": _own_utc(logged, name), "hz": run.spec.frequencies(result.support)}
            node |= RESULT.json(result, live=False)
            if contents.detail.rounds:
                node["log"] = [*map(ROUND.flat, result.log)]
            if contents.detail.measurements:
                node["measurements"] = _listed_measurements(logged, name)
        file.write(f"{json.dumps(line)}\n".encode())


def write_csv(file: IO[bytes], contents: Contents, frames: Iterable[Logged]) -> None:
    """One table, of the finest detail that was asked for."""
    detail = contents.detail
    if detail.measurements:
        header, shapes, rows = "node index real imag dictionary", {}, _measurement_rows
    elif detail.rounds:
        header, shapes, rows = _ROUND_HEADER, ROUND.shapes, _round_rows
    else:
        header, shapes = (_NODE_HEADER, RESULT.shapes) if detail.nodes else (_SUMMARY_HEADER, VERDICT.shapes)
        rows = _node_rows
    columns = f"run frame utc {header} utc_estimated config".split()
    columns += [key for key in shapes if key not in (*columns, *_BY_ATOM)]
    configs = {run["run"]: _short(run["config_sha256"]) for run in contents.meta["runs"]}
    writer, cells = csv.writer(codecs.getwriter("utf-8")(file), lineterminator="\n"), itemgetter(*columns)
    writer.writerow(columns)
    for logged in frames:
        run, verdict = logged.run, logged.frame.verdict
        common = {"run": run.id, "frame": logged.frame.number, "utc": iso_utc(logged.utc)}
        common |= {"utc_estimated": int(logged.utc_estimated), "config": configs[run.id]}
        common |= _cells(VERDICT, verdict) | {"warnings": inert(" | ".join(verdict.warnings))}
        if not detail.nodes:
            writer.writerows(cells(common | row) for row in _atoms(verdict, run.spec))
        for name, result in logged.frame.results.items():
            own = common | {"node": inert(name), "dictionary": _short(run.spec.nodes[name].dictionary)}
            if GUESSED in result.flags:  # It may have measured days apart from the others.
                own["utc"] = _own_utc(logged, name)
            writer.writerows(cells(own | row) for row in rows(logged, name, result))


@lru_cache(maxsize=1024)
def inert(text: str) -> str:
    """Text that neither a spreadsheet nor a terminal will act on."""
    return _FORMULA.sub("'", printable(text))


def _cells(fields: Fields, record: object) -> dict[str, Any]:
    cells = fields.flat(record)
    for key, (kind, many, _) in fields.shapes.items():
        if kind is str:
            cells[key] = inert(" ".join(cells[key]) if many else cells[key] or "")
        elif many and key != "amplitudes":  # Which no table has as a list, and which are slow to print.
            cells[key] = inert(" ".join(map(str, cells[key])))
    return cells


def _node_rows(logged: Logged, name: str, result: Result) -> Rows:
    cells, support = _cells(RESULT, result), logged.frame.verdict.support
    for atom in _atoms(result, logged.run.spec):
        yield {**cells, **atom, "in_support": int(atom["atom"] in support)}


def _round_rows(logged: Logged, name: str, result: Result) -> Rows:
    return ({"round": number, **_cells(ROUND, entry)} for number, entry in enumerate(result.log))


def _measurement_rows(logged: Logged, name: str, result: Result) -> Rows:
    values = measurements_of(logged, name)
    for index, value in enumerate([] if values is None else values.tolist()):
        yield {"index": index, "real": value.real, "imag": value.imag}


def _own_utc(logged: Logged, name: str) -> str | None:
    return None if (utc := logged.node_utc[name]) is None else iso_utc(utc)


def _atoms(found: Result | Verdict, spec: RunSpec) -> list[dict[str, Any]]:
    """An empty support gets a row too, so that a silent frame does not look like a lost one."""
    pairs = zip(found.support, found.amplitudes, strict=True)
    rows = [{"atom": atom, "hz": spec.hz(atom), "amplitude": amplitude} for atom, amplitude in pairs]
    return rows or [dict.fromkeys(("atom", "hz", "amplitude"))]


def _short(digest: str) -> str:
    """The prefix keeps a spreadsheet from reading digits such as 12e345 as a number."""
    return f"sha256:{digest[:_HASH_DIGITS]}"


def _listed_measurements(logged: Logged, node: str) -> list[Any] | None:
    if (values := measurements_of(logged, node)) is None:
        return None
    return [[value.real, value.imag] if isinstance(value, complex) else value for value in values.tolist()]
