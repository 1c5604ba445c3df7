"""What `plan` and `study` share: the options that say how trials run, and the progress bar."""

from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import click
from click.core import ParameterSource

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Value = TypeVar("_Value")

TRIALS = click.IntRange(2, 100_000)


def running_options(function: _Function) -> _Function:
    for option in (
        click.option("--scheduler", metavar="ADDRESS", help="Run on the Dask cluster at tcp://HOST:PORT."),
        click.option("-j", "--jobs", type=click.IntRange(1, 1024), help="Processes.  [default: one a core]"),
        click.option("--seed", type=click.IntRange(0, 2**63 - 1), default=0, help="Fixes every trial."),
    ):
        function = option(function)
    return function


def given_option(names: Container[str]) -> str | None:
    """The first of these parameters that the user set, as it is spelled on the command line."""
    context = click.get_current_context()
    for option in context.command.params:
        name = option.name or ""
        if name in names and context.get_parameter_source(name) is not ParameterSource.DEFAULT:
            return option.opts[-1]
    return None


def not_given(defaults: Mapping[str, _Value]) -> dict[str, _Value]:
    """Those of these other defaults whose parameters the user did not set."""
    return {name: value for name, value in defaults.items() if not given_option((name,))}


@contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on stderr, to be told how much is done of how much. In a log it is a line every tenth."""
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(unit.capitalize(), total=None)
        told = -1

        def update(done: int, total: int) -> None:
            nonlocal told
            bar.update(task, completed=done, total=total)
            if not console.is_terminal and told < 10 * done // total:
                told = 10 * done // total
                click.echo(f"{done} of {total} {unit} done", err=True)

        yield update
