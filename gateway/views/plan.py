"""A plan as tables for the terminal, or as JSON."""

import json
import math
from dataclasses import asdict
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from gateway.lab.estimates import Estimate
from gateway.lab.planning.plan import Choice, Plan
from gateway.lab.planning.scenario import Scenario, measurement_gain_db
from gateway.lab.planning.search import Goal
from gateway.lab.theory import CONFIDENCE
from gateway.lab.tone_trials import PROBLEMS, TONES, tolerance

_FORMAT = 1


def plan_json(plan: Plan, scenario: Scenario, goal: Goal, delta: float) -> str:
    setting = {
        "algorithm": scenario.algorithm,
        "n": scenario.atoms,
        "k": scenario.tuning.k,
        "nodes": scenario.nodes,
        "snr_db": scenario.snr_db if math.isfinite(scenario.snr_db) else None,
        "signals": _signals(scenario),
        "delta": delta,
    }
    if scenario.tones:
        setting |= {"window": scenario.tones.window, "tolerance_bins": tolerance(scenario.algorithm)}

    def named(fields: list[tuple[str, Any]]) -> dict[str, Any]:
        return {name: value._asdict() if isinstance(value, Estimate) else value for name, value in fields}

    return json.dumps({"format": _FORMAT, **setting, **asdict(goal), **asdict(plan, dict_factory=named)})


def print_plan(plan: Plan, scenario: Scenario, goal: Goal, delta: float) -> None:
    console = Console(markup=False, highlight=False)
    setting, success = _in_words(scenario)
    console.print(
        f"{scenario.algorithm} on {scenario.nodes} nodes, {setting}.\n"
        f"Target: every node finds {success} in {100 * goal.target:g}% of frames. "
        f"In brackets: 95% intervals, from {goal.trials} trials."
    )
    rows = [(choice.topology, _needed(choice, choice.m), choice) for choice in plan.least_m]
    if plan.configured:
        rows.insert(0, (plan.configured.topology, str(plan.configured.m), plan.configured))
    console.print(_needs(rows))
    console.print("The last three are estimates: both ways, with MQTT and TLS, and before heartbeats.")
    for line in _advice(plan):
        console.print(line)
    if plan.equation_32 is None:
        console.print(
            "Each trial is a first frame, without tracking. Try your own signal with `copursuit analyze`."
        )
        return
    console.print("Real signals are less sparse and need more: try one with `copursuit analyze`.")
    console.print(_bounds([choice for _, _, choice in rows]))
    sufficient = f"g={plan.equation_5} is enough in the worst case" if plan.equation_5 else "needs N > K^2"
    console.print(
        f"Eq. 5: {sufficient}.\n"
        "Eq. 16, 20: the chance that a true atom outvotes a false one in the first vote.\n"
        f"Eq. 32-35: at delta={delta:g}, {plan.equation_32['exponential']} iterations for exponential decay, "
        f"{plan.equation_32['power_law']} for a power law.\n"
        "Eq. 36, 37: the scalars of dcsp and of gdcsp, at the larger of these."
    )


def _in_words(scenario: Scenario) -> tuple[str, str]:
    """The problems, and what a node has to find in them."""
    snr, k, basis = scenario.snr_db, scenario.tuning.k, scenario.tones
    noise = "no noise"
    if math.isfinite(snr):
        each = "a sample" if basis else f"({snr + measurement_gain_db(scenario.atoms):.3g} dB a measurement)"
        noise = f"SNR {snr:.3g} dB {each}"
    source = "random sampling instants" if basis else "Gaussian dictionaries"
    if scenario.network:
        source = f"the dictionaries of {scenario.network.path}"
    if basis is None:
        return (
            f"N={scenario.atoms}, K={k}, {noise}, {_signals(scenario)} signals, {source}",
            "the exact support",
        )
    tones = f"K={k} {'complex' if basis.is_complex else 'real'} {PROBLEMS}"
    return (
        f"a window of {basis.window}, {tones}, {noise}, {source}",
        f"every tone within {tolerance(scenario.algorithm):g} bin",
    )


def _signals(scenario: Scenario) -> str:
    return TONES if scenario.tones else "identical" if scenario.identical else "independent"


def _needed(choice: Choice, value: int) -> str:
    if choice.reached:
        return str(value) if choice.perhaps == value else f"{value} ({choice.perhaps}-{value})"
    return f"{choice.perhaps} or more" if choice.perhaps else f"over {value}"


def _table(title: str, *headings: str) -> Table:
    table = Table(title=f"\n{title}", title_justify="left", box=box.SIMPLE_HEAD, padding=0, show_edge=True)
    for position, heading in enumerate(headings):
        table.add_column(heading, justify="right" if position else "left", overflow="fold")
    return table


def _needs(rows: list[tuple[str, str, Choice]]) -> Table:
    headings = ("Votes'\npayload", "Wire\nbytes", "With\nits log", "Upload\nbytes")
    table = _table("Simulated, for one node and frame", "Topology", "M", "Success", "Rounds", *headings)
    for name, m, choice in rows:
        sizes = (choice.round_bytes, choice.wire_bytes, choice.logged_wire_bytes, choice.upload_wire_bytes)
        success = "{:.2f} ({:.2f}-{:.2f})".format(*choice.success)
        table.add_row(name, m, success, f"{choice.rounds.value:.1f}", *(f"{size:.0f}" for size in sizes))
    return table


def _advice(plan: Plan) -> list[str]:
    lines = []
    if now := plan.configured:
        verdict = "meets" if now.reached else "is not shown to meet"
        lines.append(f"As configured, the network {verdict} the target.")
    if ring := plan.least_neighborhood:
        if ring.reached and ring.neighborhood == 1:
            lines.append(f"At M={ring.m} each node would meet the target alone.")
        elif ring.reached:
            lines.append(f"At M={ring.m} a ring needs neighborhoods of {_needed(ring, ring.neighborhood)}.")
        else:
            lines.append(f"At M={ring.m} no neighborhood is shown to be enough: raise M.")
    if missed := [choice for choice in plan.least_m if not choice.reached]:
        names = ", ".join(choice.topology for choice in missed)
        lines.append(
            f"No M up to {missed[0].m} is shown to be enough for {names} (the figures are for that M): "
            "try more trials, more neighbors or another algorithm."
        )
    choices = [now] if now else [choice for choice in plan.least_m if choice.reached]
    if choices and all(c.upload_wire_bytes < c.wire_bytes for c in choices):
        lines.append("Uploading the M measurements would take fewer bytes than rounds and result.")
    return lines


def _bounds(choices: list[Choice]) -> Table:
    votes = ("First vote\nright", "Eq. 16", "Eq. 20", f"g for\n{CONFIDENCE}")
    table = _table("The paper's bounds", "Topology", *votes, "Scalars\nsimulated", "Eq. 36", "Eq. 37")
    for choice in choices:
        bounds = choice.bounds
        assert bounds is not None
        table.add_row(
            choice.topology,
            f"{bounds.first_vote_correct:.0%}",
            f"{bounds.equation_16:.2f}",
            f"{bounds.equation_20:.2f}",
            str(bounds.equation_20_neighborhood or "none"),
            *(f"{count:,.0f}" for count in (choice.scalars.value, bounds.equation_36, bounds.equation_37)),
        )
    return table
