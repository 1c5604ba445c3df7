"""The options of every command that reads a recording."""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any

import click

from gateway.recordings.options import DECIMAL_MARKS, DELIMITERS, ORIENTATIONS, RAW_FORMATS, ReadOptions

_OPTIONS = (
    click.option(
        "--columns",
        metavar="LIST",
        help="Channels by position from 0 or by name, as in 0-4,7. [default: all]",
    ),
    click.option("--rate", type=float, metavar="HZ", help="Samples a second. [default: from the file]"),
    click.option("--channels-in", type=click.Choice(ORIENTATIONS), help="Which way the channels are stored."),
    click.option(
        "--variable", metavar="NAMES", help="The arrays, the sheet or the member of an archive to read."
    ),
    click.option("--iq", is_flag=True, help="Pair the columns, I then Q, into complex channels."),
    click.option("--raw", type=click.Choice(RAW_FORMATS), help="Read headerless I/Q samples of this type."),
    click.option("--encoding", metavar="NAME", help="The encoding of a text file, such as cp1251."),
    click.option("--delimiter", type=click.Choice(DELIMITERS), help="What parts the cells of a text file."),
    click.option("--decimal", type=click.Choice(DECIMAL_MARKS), help="The decimal mark of a text file."),
    click.option("--skip-lines", type=int, default=0, metavar="COUNT", help="Lines to ignore at the top."),
)


def reading_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the options to a command, which receives them as one `reading: ReadOptions`."""

    @wraps(command)
    def gathered(*arguments: Any, **values: Any) -> Any:
        reading = ReadOptions(**{field.name: values.pop(field.name) for field in fields(ReadOptions)})
        return command(*arguments, reading=reading, **values)

    decorated: Callable[..., Any] = gathered
    for add in reversed(_OPTIONS):
        decorated = add(decorated)
    return decorated
