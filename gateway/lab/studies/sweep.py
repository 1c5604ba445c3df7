"""A user's own study: every combination of some values of each parameter."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from gateway.lab.liar_trials import LiarCell
from gateway.lab.tone_trials import TONES, ToneCell
from gateway.lab.trials import Cell
from node_agent.errors import InputError

MAX_CELLS = 10_000
MAX_TOTAL_TRIALS = 20_000_000
# Neighborhoods that grow with the network, as in the paper's Figures 5 and 6, and lies that grow with K.
_SHARES = {"half": 0.5, "all": 1.0}
# The parameters that can lie along an axis. Of two with equally many values, the earlier does.
_NUMERIC = ("m", "nodes", "neighborhood", "snr_db", "k", "n", "liars", "false")

Point = dict[str, Any]


@dataclass(frozen=True)
class Sweep:
    values: Mapping[str, Sequence[Any]]
    """For each field of `Cell`, the values to try."""
    trials: int

    @classmethod
    def parse(cls, texts: Mapping[str, str], trials: int, **fixed: object) -> "Sweep":
        """From lists such as `12:30:2,40`, one for each field of the cells that is not `fixed`."""
        values = {name: parse_list(name, text) for name, text in texts.items()}
        values |= {name: [value] for name, value in fixed.items()}
        cells = math.prod(map(len, values.values()))
        if cells > MAX_CELLS or cells * trials > MAX_TOTAL_TRIALS:
            raise InputError(
                f"The sweep has {cells} settings of {trials} trials, over the limit of {MAX_CELLS} settings "
                f"or {MAX_TOTAL_TRIALS} trials in all: use fewer values or fewer trials."
            )
        sweep = cls(values, trials)
        for cell in sweep.design:
            cell.check()
        return sweep

    @property
    def points(self) -> list[Point]:
        return [dict(zip(self.values, chosen, strict=True)) for chosen in product(*self.values.values())]

    @property
    def design(self) -> dict[Cell, int]:
        return {cell_at(point): self.trials for point in self.points}

    @property
    def axis(self) -> str:
        """The parameter to plot against: the one with most values."""
        return max(_NUMERIC, key=lambda name: len(self.values.get(name, ())))

    @property
    def varied(self) -> list[str]:
        """The other parameters with several values."""
        return [name for name, values in self.values.items() if len(values) > 1 and name != self.axis]


def cell_at(point: Point) -> Cell:
    point = {**point, "neighborhood": ring_size(point["neighborhood"], point["nodes"])}
    if "liars" in point:
        return LiarCell(**{**point, "false": _count(point["false"], point["k"])})
    return (ToneCell if point["signals"] == TONES else Cell)(**point)


def ring_size(size: int | str, nodes: int) -> int:
    if (size := _count(size, nodes)) < 1:
        raise InputError(f"A neighborhood of {size} lacks the node itself: choose 1 or more.")
    return min(size, nodes)


def _count(value: int | str, whole: int) -> int:
    return max(1, int(_SHARES[value] * whole)) if isinstance(value, str) else value


def parse_list(name: str, text: str) -> list[Any]:
    """The distinct values that a text such as `12:30:2,40` gives for this field of `Cell`."""
    values: list[Any] = []
    for item in (item.strip() for item in text.split(",")):
        if name not in _NUMERIC or (name in ("neighborhood", "false") and item in _SHARES):
            values.append(item)
            continue
        try:
            values += _numbers(item, float if name == "snr_db" else int)
        except (ValueError, OverflowError):
            raise InputError(
                f"{item!r} is no value or range for {name}: write a list such as 16,20, or FIRST:LAST:STEP "
                f"such as 12:30:2, rising, with at most {MAX_CELLS} values."
            ) from None
    return list(dict.fromkeys(values))


def _numbers(item: str, number: Callable[[str], float]) -> list[float]:
    if ":" not in item:
        return [number(item)]
    first, last, step = map(number, (item if item.count(":") > 1 else f"{item}:1").split(":"))
    if not (step > 0 and 0 <= (last - first) / step < MAX_CELLS):
        raise ValueError(item)
    # Rounded, so that 0:1:0.1 holds 0.3 and ends at 1.
    return [round(first + at * step, 9) for at in range(int(round((last - first) / step, 9)) + 1)]
