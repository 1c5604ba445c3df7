"""Writes a report."""

import base64
import hashlib
import json
from importlib.resources import files
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from gateway.store.captures import list_captures
from gateway.store.reader import LogReader, Run
from gateway.store.timeline import frame_span
from gateway.views.page import documents
from gateway.views.page.documents import Document
from gateway.views.page.tracks import tracks_document
from gateway.views.report.truth import Truth
from gateway.views.spectrum import spectrum_document
from node_agent.errors import InputError
from node_agent.protocol.votes import MAX_FRAME
from node_agent.storage.files import replace

FORMAT = 2
MAX_FRAMES = 200
"""The timeline sums up every frame, but only this many keep their rounds, so that the file can be mailed."""
MAX_CAPTURES = 5
_MAX_ROUNDS_BYTES = 4_000_000
_OPENING = b"<!doctype html"


def check_target(target: Path) -> None:
    """Call it before the work. A slip of the hand must not cost a log or a recording."""
    if not target.parent.is_dir():
        raise InputError(f"There is no folder {target.parent} for the report: make it, or name another.")
    if target.is_file():
        with target.open("rb") as file:
            if file.read(len(_OPENING)).lower() in (b"", _OPENING):
                return
    if target.exists():
        raise InputError(f"{target} exists and is no HTML file: give the report another name.")


def write_report(
    log: LogReader,
    run: Run,
    target: Path,
    first: int = 0,
    last: int = MAX_FRAME,
    truth: Truth | None = None,
    *,
    dated: bool = True,
) -> None:
    """A recording is not `dated`: it has no clock but the signal's own."""
    timeline = documents.timeline_document(log, run, first, last)
    tracks = tracks_document(log, run, first, last)
    if not timeline["columns"] and not tracks["step"] and (span := frame_span(log, run)):
        raise InputError(f"Run {run.id} has frames {span[0]} to {span[1]}, but none in that span: widen it.")
    frames = _some_frames(log, run, timeline)
    if truth:
        frames = [{**frame, "truth": truth.frame_document(frame)} for frame in frames]
    captures = [each for each in list_captures(log) if each.run == run.id and first <= each.frame <= last]
    data = {
        "format": FORMAT,
        "run": documents.run_document(log, run) | ({} if dated else {"period_s": 0}),
        "timeline": timeline,
        "tracks": None if run.spec.hz(0) is None else tracks,
        "captures": [spectrum_document(log, each.number) for each in captures[::-1][:MAX_CAPTURES]],
        "events": documents.events_document(log, run, first, last),
        "frames": frames,
        "truth": truth and truth.document(),
    }
    static = {
        file.name: file.read_text("utf-8")
        for file in files("gateway.views.page").joinpath("static").iterdir()
    }
    modules = {name: _module_url(source) for name, source in sorted(static.items()) if name.endswith(".js")}
    templates = Environment(
        loader=PackageLoader("gateway.views.page"), autoescape=True, undefined=StrictUndefined
    )
    page = templates.get_template("report.html").render(data=data, static=static, modules=modules, hash=_hash)
    replace(target, page.encode(errors="replace"))


def _some_frames(log: LogReader, run: Run, timeline: Document) -> list[Document]:
    """The last, the last with each warning, and others evenly spread; in order."""
    if not timeline["columns"]:
        return []
    wanted = {timeline["last"], *(warning["last_frame"] for warning in timeline["warnings"])}
    size = len(json.dumps(documents.frame_document(log, run, timeline["last"])))
    room = max(1, min(MAX_FRAMES, _MAX_ROUNDS_BYTES // size) - len(wanted))
    starts = [column["frame"] for column in timeline["columns"]]
    wanted.update(starts[place * len(starts) // room] for place in range(room))
    found = (documents.frame_document(log, run, number) for number in sorted(wanted))
    return list({frame["frame"]: frame for frame in found if frame}.values())


def _module_url(source: str) -> str:
    """Nothing is relative to a data: URL, so the module asks the import map for the others by bare names."""
    bare = source.replace(' from "./', ' from "')
    return f"data:text/javascript;base64,{base64.b64encode(bare.encode()).decode()}"


def _hash(text: str) -> str:
    return f"sha256-{base64.b64encode(hashlib.sha256(text.encode()).digest()).decode()}"
