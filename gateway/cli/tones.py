"""`copursuit tones`."""

import json
from pathlib import Path

import click

from gateway.cli.period_options import chosen_runs, period_options, runs_option
from gateway.cli.shared import log_argument


@click.command()
@log_argument
@runs_option
@period_options
@click.option("--json", "as_json", is_flag=True, help='One document, {"tones": [...]}, and nothing else.')
def command(
    log: Path, numbers: list[int] | None, since: float | None, until: float | None, as_json: bool
) -> None:
    """List the tones that lasted: where each lies, how strong it is, and how it changes."""
    from gateway.store.reader import LogReader
    from gateway.store.selection import period_of
    from gateway.store.tracks import tracked_runs
    from gateway.views.tones import tones_json, tones_table

    period = period_of(since, until)
    with LogReader(log) as reader:
        runs = tracked_runs(reader, chosen_runs(reader, numbers, since, until), period)
        found = [(each, each.tracks(period)) for each in runs]
        if as_json:
            rows = [row for each, tracks in found for row in tones_json(tracks, each.run.id)]
            click.echo(json.dumps({"tones": rows}))
        else:
            tables = [
                f"{each.title(period)}\n\n{tones_table(tracks, each.run.spec)}" for each, tracks in found
            ]
            click.echo("\n\n".join(tables))
