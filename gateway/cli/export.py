"""`copursuit export`."""

from pathlib import Path

import click

from gateway.cli.period_options import chosen_runs, period_options, runs_option, with_progress
from gateway.cli.shared import log_argument, note
from gateway.text import plural

_FORMATS = ("csv", "jsonl", "npz", "mat")


def _format_of(output: Path | None) -> str:
    if output is None:
        return "csv"
    suffix = output.suffix.lower().removeprefix(".").replace("ndjson", "jsonl")
    if suffix not in _FORMATS:
        raise click.UsageError(
            f"{output} does not end in .{', .'.join(_FORMATS)}: rename it, or give --format"
        )
    return suffix


@click.command()
@log_argument
@click.option("-o", "--output", type=click.Path(path_type=Path), help="The file.  [default: stdout]")
@click.option("--format", "form", type=click.Choice(_FORMATS), help="[default: by the file's name, or csv]")
@runs_option
@click.option("--node", "nodes", multiple=True, metavar="LIST", help="As in north,south.  [default: all]")
@period_options
@click.option("--summary", is_flag=True, help="Only what the network found, and not each node.")
@click.option("--rounds", is_flag=True, help="Each node's vote, estimate and cost in every round.")
@click.option("--measurements", is_flag=True, help="What each node measured, if the run recorded it.")
@click.option(
    "--tracks",
    "by",
    type=click.Choice(["frame", "minute", "hour"]),
    is_flag=False,
    flag_value="minute",
    help="Each track over time, in place of the frames.  [without a value: minute]",
)
def command(
    log: Path,
    output: Path | None,
    form: str | None,
    numbers: list[int] | None,
    nodes: tuple[str, ...],
    since: float | None,
    until: float | None,
    summary: bool,
    rounds: bool,
    measurements: bool,
    by: str | None,
) -> None:
    """Write results as CSV, JSON Lines, NPZ or MAT, also while the gateway runs."""
    from gateway.store.export.contents import Contents, chosen_nodes
    from gateway.store.export.formats import TEXT_WRITERS, export_file
    from gateway.store.export.output import is_stream, opened
    from gateway.store.export.tracks import write_tracks
    from gateway.store.reader import LogReader
    from gateway.store.selection import Detail, period_of, read_frames, require_recorded, select
    from gateway.store.tracks import tracked_runs

    output = None if str(output) == "-" else output
    form, period = form or _format_of(output), period_of(since, until)
    streams = output is None or is_stream(output)
    if by and (summary or nodes or rounds or measurements or form not in TEXT_WRITERS):
        raise click.UsageError(
            "--tracks is one table, as CSV or JSON Lines: drop --summary, --node, --rounds and --measurements"
        )
    if streams and form not in TEXT_WRITERS:
        raise click.UsageError(f"{form.upper()} needs a file: give -o results.{form}")
    if summary and (nodes or rounds or measurements):
        raise click.UsageError(
            "--summary leaves the nodes out: drop it, or --node, --rounds and --measurements"
        )
    if form == "csv" and rounds and measurements:
        raise click.UsageError("A CSV file holds one table: export --rounds and --measurements separately")

    with LogReader(log) as reader:
        runs = chosen_runs(reader, numbers, since, until)
        if by:
            readers = tracked_runs(reader, runs, period)
            with opened(output) as file:
                write_tracks(file, form, readers, period, by)
            if not streams:
                note(f"Wrote the tracks by {by} to {output}.")
            return
        stretches = select(reader, runs, period)
        require_recorded([stretch.run for stretch in stretches], rounds=rounds, measurements=measurements)
        asked = [name.strip() for text in nodes for name in text.split(",")]
        detail = Detail(() if summary else chosen_nodes(stretches, asked), rounds, measurements)
        contents = Contents(reader, stretches, detail)
        every = (logged for stretch in stretches for logged in read_frames(reader, stretch, detail))
        frames = with_progress(every, contents.count, prints=streams)
        if output is None or streams:
            with opened(output) as file:
                TEXT_WRITERS[form](file, contents, frames)
        else:
            written = export_file(output, form, contents, frames)
            note(f"Wrote {plural(contents.count, 'frame')} to {' and '.join(map(str, written))}.")
