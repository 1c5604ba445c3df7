"""`copursuit tones --alarms`."""

import json
from dataclasses import asdict
from pathlib import Path

import click

from gateway.cli.period_options import chosen_runs, with_progress
from node_agent.errors import InputError


def try_alarms(
    path: Path,
    log: Path,
    numbers: list[int] | None,
    since: float | None,
    until: float | None,
    *,
    as_json: bool,
) -> None:
    from gateway.network.config import load_network
    from gateway.store.reader import LogReader
    from gateway.store.selection import period_of, select
    from gateway.views.alarms import trial_text
    from gateway.workflows.alarm_trial import AlarmTrial

    if not (alarms := load_network(path).alarms):
        raise InputError(f"{path} has no alarms to try: add an [[alarms]] table.")
    trial = AlarmTrial(alarms)
    with LogReader(log) as reader:
        stretches = select(reader, chosen_runs(reader, numbers, since, until), period_of(since, until))
        count = sum(stretch.count for stretch in stretches)
        frames = (found for stretch in stretches for found in trial.changes(reader, stretch))
        changes = [change for found in with_progress(frames, count, prints=False) for change in found]
    if as_json:
        click.echo(json.dumps({"events": changes, "alarms": [*map(asdict, trial.statuses)]}))
    else:
        click.echo(trial_text(changes, trial.statuses, count))
