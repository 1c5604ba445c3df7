"""The plots of a sweep: success, iterations and both kinds of cost, against its longest parameter."""

from collections.abc import Iterable, Mapping
from pathlib import Path

from gateway.lab.cost import upload_bytes
from gateway.lab.liar_trials import SCORED
from gateway.lab.studies.engine import Summary
from gateway.lab.studies.sweep import Point, Sweep, cell_at
from gateway.lab.tone_trials import PROBLEMS, RIGHT, TONES
from gateway.lab.trials import Cell
from gateway.text import plural
from gateway.views.figures import LOOKS, Curve, Look, Panel, draw, exact, named

_FILES = {"success": "success", "iterations": "iterations", "scalars": "scalars", "round_bytes": "bytes"}
_PANELS_TO_A_PAGE = 12
_FOR_TONES = {"n": "window", "k": "tones", "success": "tones_found"}
_WORDS = {
    "n": "N={}",
    "k": "K={}",
    "m": "M={}",
    "nodes": "Q={}",
    "neighborhood": "g={}",
    "snr_db": "SNR {:g} dB",
    "signals": "{} signals",
}
_FOR_LIARS = {"liars": "Liars", "false": "False entries in a liar's vote", "success": "honest_exact"}


def describe(point: Point) -> str:
    words = [named(point["algorithm"])[0]] if "algorithm" in point else []
    words += [pattern.format(point[name]) for name, pattern in _WORDS.items() if name in point]
    words += [plural(point["liars"], "liar")] if "liars" in point else []
    words += [f"{point['false']} of K false"] if "false" in point else []
    return ", ".join(words).replace("SNR inf dB", "no noise").replace(f"{TONES} signals", PROBLEMS)


def caption(setting: Point, trials: int) -> str:
    rule = f"{RIGHT}\n" if setting.get("signals") == TONES else ""
    if "distrust" in setting:
        rule += f"{SCORED}; liars are {'doubted' if setting['distrust'] else 'believed'}\n"
    return f"{describe(setting)}\n{rule}{trials} trials a point; bars are 95% confidence intervals"


def curve(label: str, look: Look, summaries: Mapping[Cell, Summary], x: str, y: str) -> Curve:
    return Curve(
        label, look, [(getattr(cell, x), summary.estimates[y]) for cell, summary in summaries.items()]
    )


def uploading(cells: Iterable[Cell], x: str, y: str) -> list[Curve]:
    """On a plot of cost, the line for every node sending its measurements instead."""
    if y not in ("scalars", "round_bytes"):
        return []
    costs = {
        getattr(cell, x): cell.nodes * (cell.m if y == "scalars" else upload_bytes(cell.m)) for cell in cells
    }
    return [Curve("Uploading instead", Look("#000000", "_", "-."), exact(costs.items()))]


def draw_sweep(sweep: Sweep, summaries: Mapping[Cell, Summary], folder: Path, suffix: str) -> list[Path]:
    """Lines are the algorithms or, if there is only one, another parameter. The rest make panels."""
    lines = next((name for name in sweep.varied if len(sweep.values[name]) <= len(LOOKS)), "algorithm")
    if "algorithm" in sweep.varied:
        lines = "algorithm"
    groups: dict[str, dict[tuple[str, Look], dict[Cell, Summary]]] = {}
    for point in sweep.points:
        value, cell = point[lines], cell_at(point)
        if lines == "algorithm":
            line = named(value)
        else:
            line = describe({lines: value}), LOOKS[sweep.values[lines].index(value)]
        title = describe({name: point[name] for name in sweep.varied if name != lines})
        groups.setdefault(title, {}).setdefault(line, {})[cell] = summaries[cell]

    fixed = {
        name: values[0] for name, values in sweep.values.items() if name not in (sweep.axis, *sweep.varied)
    }
    labels = _FOR_TONES if TONES in sweep.values["signals"] else {}
    if "liars" in sweep.values:
        labels = labels | _FOR_LIARS
    paths = []
    for y, stem in _FILES.items():
        panels = []
        for title, series in groups.items():
            curves = [curve(*line, cells, sweep.axis, y) for line, cells in series.items()]
            if lines not in ("m", "nodes"):  # Else each line would need its own.
                curves += uploading(next(iter(series.values())), sweep.axis, y)
            panels.append(Panel(title, curves))
        for page, at in enumerate(range(0, len(panels), _PANELS_TO_A_PAGE), 1):
            path = folder / (f"{stem}.{suffix}" if page == 1 else f"{stem}-{page}.{suffix}")
            shown = panels[at : at + _PANELS_TO_A_PAGE]
            axes = labels.get(sweep.axis, sweep.axis), labels.get(y, y)
            paths.append(draw(path, shown, *axes, caption(fixed, sweep.trials)))
    return paths
