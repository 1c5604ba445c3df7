"""The routes. All of them only read, each on a read-only connection of its own."""

from dataclasses import asdict
from pathlib import Path

from flask import Blueprint, Flask, Response, abort, current_app, render_template, request
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from gateway.store.reader import LogReader, Run
from gateway.views.health import read_health
from gateway.views.page import access, captures, documents, metrics, tracks
from gateway.views.page.documents import Document
from node_agent.errors import CopursuitError, InputError
from node_agent.protocol.votes import MAX_FRAME

TIMELINE_BUDGET = 1_000_000
"""The atoms that one request may read, so that a run of months answers as soon as one of hours."""
_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
        "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-cache, private",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}

routes = Blueprint("page", __name__)


def create_app(log: Path, token: str | None) -> Flask:
    """Without a token it answers only requests that name this machine."""
    app = Flask(__name__)
    app.config.update(LOG=log, TOKEN=token)
    app.register_blueprint(routes)
    app.register_blueprint(captures.routes)
    return app


@routes.get("/")
def page() -> str:
    return render_template("live.html")


@routes.get("/metrics")
def prometheus() -> Response:
    with _log() as log:
        return Response(metrics.metrics_text(log), content_type=metrics.CONTENT_TYPE)


@routes.get("/api/v1/status")
def status() -> Document:
    with _log() as log:
        return asdict(read_health(log))


@routes.get("/api/v1/runs")
def runs() -> Document:
    with _log() as log:
        return documents.runs_document(log)


@routes.get("/api/v1/runs/<int:number>")
def run(number: int) -> Document:
    with _log() as log:
        return documents.run_document(log, _run(log, number))


@routes.get("/api/v1/runs/<int:number>/timeline")
def timeline(number: int) -> Document:
    with _log() as log:
        return documents.timeline_document(log, _run(log, number), *_span(), TIMELINE_BUDGET)


@routes.get("/api/v1/runs/<int:number>/tracks")
def tones(number: int) -> Document:
    with _log() as log:
        return tracks.tracks_document(log, _run(log, number), *_span())


@routes.get("/api/v1/runs/<int:number>/events")
def events(number: int) -> Document:
    with _log() as log:
        return documents.events_document(log, _run(log, number), *_span())


@routes.get("/api/v1/runs/<int:number>/frames/<int:wanted>")
def frame(number: int, wanted: int) -> Document:
    with _log() as log:
        document = documents.frame_document(log, _run(log, number), min(wanted, MAX_FRAME))
    return document or abort(404, f"Run {number} has no frame up to {wanted}: ask for a later one.")


@routes.before_app_request
def admit() -> ResponseReturnValue | None:
    token, login = current_app.config["TOKEN"], request.authorization
    if token is None:
        if not access.names_loopback(request.headers.get("Host", "")):
            abort(403, "Without a token this page answers only as localhost or 127.0.0.1: use one of those.")
    elif not (login and access.matches(login.token or login.get("password"), token)):
        sentence = "This page needs its token: give it as the password, with any name, or as a Bearer token."
        return {"error": sentence}, 401, {"WWW-Authenticate": 'Basic realm="copursuit"'}
    return None


@routes.after_app_request
def harden(response: Response) -> Response:
    response.headers.update(_HEADERS)
    return response


@routes.app_errorhandler(HTTPException)
def refusal(error: HTTPException) -> ResponseReturnValue:
    return {"error": error.description}, error.code or 500


@routes.app_errorhandler(CopursuitError)
def unreadable(error: CopursuitError) -> ResponseReturnValue:
    return {"error": str(error)}, 503


def _log() -> LogReader:
    return LogReader(current_app.config["LOG"])


def _run(log: LogReader, number: int) -> Run:
    try:
        return log.run(number)
    except InputError:
        abort(404, f"The log holds no run {number}: /api/v1/runs lists what it has.")


def _span() -> tuple[int, int]:
    def bound(key: str, default: int) -> int:
        text = request.args.get(key, str(default))
        if not (text.isdecimal() and len(text) <= len(str(MAX_FRAME))):
            abort(400, f"`{key}` should be a frame's number, from 0 to {MAX_FRAME}.")
        return int(text)

    first, last = bound("first", 0), bound("last", MAX_FRAME)
    if first > last:
        abort(400, "`first` is after `last`: swap them.")
    return first, last
