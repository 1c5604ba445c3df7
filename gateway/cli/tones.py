"""`copursuit tones`."""

import json
from pathlib import Path

import click

from gateway.cli.alarm_trial import try_alarms
from gateway.cli.period_options import chosen_runs, period_options, runs_option
from gateway.cli.shared import log_argument


@click.command()
@log_argument
@runs_option
@period_options
@click.option(
    "--alarms",
    type=click.Path(path_type=Path),
    is_flag=False,
    flag_value="network.toml",
    metavar="[NETWORK.TOML]",
    help="Say instead when that file's alarms would have been raised and cleared.",
)
@click.option("--json", "as_json", is_flag=True, help='One document, {"tones": [...]}, and nothing else.')
def command(
    log: Path,
    numbers: list[int] | None,
    since: float | None,
    until: float | None,
    alarms: Path | None,
    as_json: bool,
) -> None:
    """List the tones that lasted: where each lies, how strong it is, and how it changes."""
    from gateway.store.reader import LogReader
    from gateway.store.selection import period_of
    from gateway.store.tracks import tracked_runs
    from gateway.views.tones import tones_json, tones_table

    if alarms:
        try_alarms(alarms, log, numbers, since, until, as_json=as_json)
        return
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
