"""The routes for stored captures. They give spectra, and never the samples."""

from flask import Blueprint, abort, current_app, request

from gateway.store.reader import LogReader
from gateway.views.page.documents import Document
from gateway.views.spectrum import MAX_POINTS, POINTS, captures_document, spectrum_document
from node_agent.errors import InputError

routes = Blueprint("captures", __name__)


@routes.get("/api/v1/captures")
def captures() -> Document:
    with LogReader(current_app.config["LOG"]) as log:
        return captures_document(log)


@routes.get("/api/v1/captures/<int:number>")
def spectrum(number: int) -> Document:
    text = request.args.get("points", str(POINTS))
    if not (text.isdecimal() and len(text) < 10 and 1 <= int(text) <= MAX_POINTS):
        abort(400, f"`points` should be a number from 1 to {MAX_POINTS}.")
    with LogReader(current_app.config["LOG"]) as log:
        try:
            return spectrum_document(log, number, int(text))
        except InputError:
            abort(404, f"The log holds no capture {number}: /api/v1/captures lists what it has.")
