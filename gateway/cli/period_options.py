"""What commands that read a log share: choosing frames by run and time, and showing progress."""

import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Any, TypeVar

import click

from gateway.cli.shared import note

if TYPE_CHECKING:
    from gateway.store.reader import LogReader, Run

SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_Item = TypeVar("_Item")


def _moment(context: click.Context, parameter: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    if ago := re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?([smhd])", text.strip()):
        return time.time() - float(ago[1]) * SECONDS[ago[2]]
    try:
        moment = datetime.fromisoformat(text.upper().strip().removesuffix("UTC").rstrip())
    except ValueError:
        raise click.BadParameter(
            f"{text!r} is no time: write 2026-03-04, 2026-03-04T10:30 (UTC), 2026-03-04T11:30+01:00, "
            "or 90m, 12h or 7d for that long ago"
        ) from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def period_options(command: Callable[..., Any]) -> Callable[..., Any]:
    for name, text in (
        ("--until", "Frames before this time."),
        ("--since", "Frames from this time on: 2026-03-04T10:30 (UTC), or 12h for that long ago."),
    ):
        command = click.option(name, callback=_moment, metavar="TIME", help=text)(command)
    return command


def _runs(context: click.Context, parameter: click.Parameter, texts: tuple[str, ...]) -> list[int] | None:
    """None is all of them."""
    items = [item.strip() for text in texts for item in text.split(",")]
    if "all" in items:
        return None
    if wrong := [item for item in items if not item.isdecimal() or len(item) > 18]:
        raise click.BadParameter(f"{wrong[0]!r} is no run: give numbers from `copursuit runs`, or all")
    return sorted(set(map(int, items)))


runs_option = click.option(
    "--run",
    "numbers",
    multiple=True,
    callback=_runs,
    metavar="LIST",
    help="As in 2,3 or all.  [default: the last; with a time, all]",
)


def chosen_runs(
    log: "LogReader", numbers: list[int] | None, since: float | None, until: float | None
) -> list["Run"]:
    if numbers is None or (not numbers and (since, until) != (None, None)):
        return log.runs()
    runs = [log.run(number) for number in numbers] or [log.run()]
    if not numbers and runs[0].id > 1:
        note(f"Note: this is run {runs[0].id}, the last; --run all takes the others too.")
    return runs


def with_progress(items: Iterable[_Item], count: int, *, prints: bool) -> Iterator[_Item]:
    """A bar on a terminal, unless the command `prints` its lines there too."""
    hidden = not sys.stderr.isatty() or (prints and sys.stdout.isatty())
    with click.progressbar(
        items, count, file=sys.stderr, hidden=hidden, update_min_steps=max(1, count // 1000)
    ) as bar:
        yield from bar
