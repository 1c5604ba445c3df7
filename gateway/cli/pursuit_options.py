"""The flags that follow from `Tuning`."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import click

from node_agent.pursuit.tuning import OPTIONS

_Command = Callable[..., Any]


def pursuit_options(**defaults: Any) -> Callable[[_Command], _Command]:
    """The command receives those that have a value as one `pursuit: dict`."""

    def decorate(command: _Command) -> _Command:
        @wraps(command)
        def gathered(*arguments: Any, **values: Any) -> Any:
            pursuit = {name: value for name in OPTIONS if (value := values.pop(name)) is not None}
            return command(*arguments, pursuit=pursuit, **values)

        decorated: _Command = gathered
        for name, option in reversed(OPTIONS.items()):
            word = name.replace("_", "-")
            flag = f"-{word}" if len(word) == 1 else f"--{word}" if option.bounds else f"--{word}/--no-{word}"
            kind = click.IntRange(min=option.bounds[0]) if option.bounds else None
            decorated = click.option(flag, type=kind, default=defaults.get(name), help=option.help)(decorated)
        return decorated

    return decorate
