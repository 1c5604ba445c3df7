"""`copursuit analyze`."""

import json
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import click

from gateway.cli.pursuit_options import pursuit_options
from gateway.cli.reading_options import reading_options
from gateway.cli.shared import note
from gateway.recordings.options import ReadOptions
from node_agent.errors import InputError
from node_agent.pursuit.registry import NAMES
from node_agent.pursuit.tuning import Tuning
from node_agent.sensing import BASES

_COUNT = click.IntRange(min=1)


def _address(context: click.Context, parameter: click.Parameter, text: str | None) -> tuple[str, int] | None:
    if text is None:
        return None
    host, colon, port = text.rpartition(":")
    host, port = (host, port) if colon else (text, "1883")
    if not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise click.BadParameter(f"{text!r} is not HOST or HOST:PORT")
    return host.strip("[]"), int(port)


@click.command(context_settings={"show_default": True})
@click.argument("files", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option("--window", type=click.IntRange(min=2), default=1024, help="Samples in a frame.")
@pursuit_options(k=4)
@click.option("-m", type=_COUNT, help="Measurements that a node keeps of a window.  [default: window / 8]")
@click.option("--basis", type=click.Choice(BASES), default="fourier")
@click.option("--sensing", type=click.Choice(["instants", "gaussian", "bernoulli"]), default="instants")
@click.option("--oversample", type=click.IntRange(1, 16), default=1, help="A finer grid of frequencies.")
@click.option("--algorithm", type=click.Choice(NAMES), default="dcsp")
@click.option("--neighborhood", type=_COUNT, default=5, metavar="G", help="Nodes heard, itself included.")
@click.option("--seed", type=click.IntRange(min=0), default=0, help="For the dictionaries.")
@click.option("--frames", type=_COUNT, metavar="COUNT", help="Stop after this many.")
@click.option("--transport", type=click.Choice(["memory", "mqtt"]), default="memory")
@click.option("--broker", callback=_address, metavar="HOST:PORT", help="With mqtt: use this open broker.")
@click.option("--log", type=click.Path(dir_okay=False, path_type=Path), help="With mqtt: keep the log here.")
@click.option("--allow-gaps", is_flag=True, help="Take NaN and infinity for missing samples.")
@click.option(
    "--report",
    type=click.Path(path_type=Path),
    metavar="FILE.HTML",
    help="Also write a report, with what was found over the true spectrum.",
)
@click.option("--json", "as_json", is_flag=True, help="One line of JSON a frame, and nothing else.")
@reading_options
def command(
    files: tuple[Path, ...],
    reading: ReadOptions,
    pursuit: dict[str, Any],
    frames: int | None,
    transport: str,
    broker: tuple[str, int] | None,
    log: Path | None,
    allow_gaps: bool,
    report: Path | None,
    as_json: bool,
    **method: Any,
) -> None:
    """Run a recording through a network, one channel to a node.

    FILES is one file with many channels, or one file a node: CSV, TSV, WAV, NPY, NPZ, MAT or raw I/Q.
    """
    from gateway.findings.frame import frame_json
    from gateway.recordings import open_recording
    from gateway.views.terminal import HEADING, Tally, describe, frame_line
    from gateway.workflows.analysis import Analysis, Method

    if transport == "memory" and (broker or log):
        raise click.UsageError("--broker and --log need --transport mqtt")
    method["m"] = method["m"] or max(1, method["window"] // 8)
    with open_recording(files, reading) as recording, ExitStack() as stack:
        if recording.first_nonfinite and not allow_gaps:
            raise InputError(
                f"There is NaN or infinity at {recording.first_nonfinite}: "
                "correct it, or pass --allow-gaps to take it for a missing sample."
            )
        for text in recording.notes:
            note(f"Note: {text}")
        analysis = Analysis(recording, Method(tuning=Tuning(**pursuit), **method), frames)
        spec, tally = analysis.spec, Tally(analysis.spec)
        found = analysis.in_memory() if transport == "memory" else analysis.over_mqtt(broker, log)
        stack.enter_context(closing(found))
        if report:
            from gateway.views.report.analysis import reporting

            label = ", ".join(file.name for file in files)
            found = stack.enter_context(closing(reporting(found, analysis, label, report)))
        for frame in found:
            if as_json:
                click.echo(json.dumps(frame_json(frame, spec)))
                continue
            if not tally.frames:
                click.echo(f"{describe(spec)}\n\n{HEADING}")
            tally.add(frame)
            click.echo(frame_line(frame, spec))
        if not as_json:
            click.echo(f"\n{tally}")
    if report:
        note(f"The report is in {report}: open it in a browser.")
