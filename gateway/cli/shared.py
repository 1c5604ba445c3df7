"""Arguments and set-up that several commands have in common."""

import logging
import os
from pathlib import Path

import click
from click.core import ParameterSource

network_argument = click.argument(
    "path", metavar="[NETWORK.TOML]", type=click.Path(path_type=Path), default="network.toml"
)


def log_of(path: Path) -> Path:
    if path.suffix != ".toml":
        return path
    from gateway.network.validation import parse, read_table

    if not path.exists():
        raise click.UsageError(f"There is no {path}: name a log, such as demo.db, or a network.toml")
    # Not the whole network: its recordings and matrices need not be here for its log to be read.
    file = parse(read_table(path))
    return path.parent / (file.log.path or f"{file.name}.db")


def _chosen_log(context: click.Context, parameter: click.Parameter, path: Path) -> Path:
    """Alarms are tried on their own network's log, unless another is named."""
    alarms = context.params.get("alarms")
    unnamed = context.get_parameter_source("log") == ParameterSource.DEFAULT
    return log_of(alarms if isinstance(alarms, Path) and unnamed else path)


log_argument = click.argument(
    "log",
    metavar="[LOG.DB | NETWORK.TOML]",
    type=click.Path(path_type=Path),
    default="network.toml",
    callback=_chosen_log,
)
"""The command gets the path of the log either way."""


def note(text: str) -> None:
    """For the operator, and not part of the output."""
    click.echo(text, err=True)


def show_progress() -> None:
    """Let the gateway's log through to stderr. The journal adds its own time."""
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "
    logging.basicConfig(level="INFO", format=f"{stamp}%(message)s", datefmt="%H:%M:%S")
