"""`copursuit log`."""

from pathlib import Path

import click

from gateway.cli.shared import log_argument, note

_PATH = click.Path(path_type=Path)


@click.group()
def command() -> None:
    """Look after a log, also while a gateway writes it."""


@command.command()
@log_argument
@click.argument("file", type=_PATH, required=False)
@click.option("-o", "--output", type=_PATH, help="The copy, if FILE is not given.")
def backup(log: Path, file: Path | None, output: Path | None) -> None:
    """Copy a log as it is at this moment, into one new file."""
    from gateway.store.copying import check_free, copy_log
    from gateway.store.reader import LogReader

    target = file or output
    if target is None or (file and output):
        raise click.UsageError("Name the copy once, as in `-o copy.db`")
    with LogReader(log) as reader:
        check_free(target)
        copy_log(reader.db, target)
    note(f"Copied {log} to {target}.")
