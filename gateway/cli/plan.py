"""`copursuit plan`."""

from pathlib import Path
from typing import TYPE_CHECKING

import click

from gateway.cli.trial_options import TRIALS, given_option, not_given, progress_bar, running_options

if TYPE_CHECKING:
    from gateway.lab.planning.scenario import Scenario
    from gateway.network.topology import Topology

_COUNT = click.IntRange(min=1)
_SIZES = "3,5,all"
_TONE_TRIALS = 60


@click.command("plan", context_settings={"show_default": True})
@click.argument("file", metavar="[NETWORK.TOML]", type=click.Path(path_type=Path), required=False)
@click.option(
    "-n", type=click.IntRange(min=2), default=200, help="Atoms; for tones, samples in a window (512)."
)
@click.option("-k", type=_COUNT, default=10, help="Active atoms, or tones (5).")
@click.option("-q", "--nodes", type=_COUNT, default=10, help="Nodes.")
@click.option("-m", type=_COUNT, help="Also find the smallest neighborhood for this M.")
@click.option("-g", "--neighborhood", metavar="LIST", help=f"Sizes on the ring.  [default: {_SIZES}]")
@click.option("--grid", type=_COUNT, metavar="COLUMNS", help="Plan for a grid with this many columns.")
@click.option("-a", "--algorithm", metavar="NAME", help="[default: the file's, or dcsp]")
@click.option(
    "--snr", type=float, default=18, help="In dB, or inf: the paper's or, for tones, a sample's (30)."
)
@click.option("--measurement-snr", type=float, help="Or that of one measurement: 10 log N over the paper's.")
@click.option(
    "--signals",
    type=click.Choice(["independent", "identical", "tones"]),
    help="[default: independent; for gridless, tones]",
)
@click.option(
    "--target", type=float, default=0.9, help="The share of frames that are to be exact at all nodes."
)
@click.option("--trials", type=TRIALS, default=200, help=f"For each M tried; for tones, {_TONE_TRIALS}.")
@click.option("--delta", type=float, default=0.1, help="The isometry constant for equation 32.")
@click.option("--json", "as_json", is_flag=True, help="Write one JSON object instead of tables.")
@running_options
def command(
    file: Path | None,
    n: int,
    k: int,
    nodes: int,
    m: int | None,
    neighborhood: str | None,
    grid: int | None,
    algorithm: str | None,
    snr: float,
    measurement_snr: float | None,
    signals: str | None,
    target: float,
    trials: int,
    delta: float,
    as_json: bool,
    seed: int,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Find the M and the neighborhood size that a setting, or a network.toml, needs.

    Simulates sparse signals, or tones between the bins, in noise. Gives the rounds and bytes to expect, and
    for sparse signals the paper's bounds.

    \b
      copursuit plan -n 512 -k 6 --nodes 20 --measurement-snr 25
      copursuit plan network.toml --algorithm evidence
      copursuit plan -n 1024 -k 4 --algorithm gridless
    """
    from gateway.lab.planning.plan import make_plan
    from gateway.lab.planning.scenario import Scenario, measurement_gain_db
    from gateway.lab.planning.search import Goal
    from gateway.lab.tone_trials import DEFAULTS, wants_tones
    from gateway.lab.workers import workers
    from gateway.network.config import load_network
    from gateway.views.plan import plan_json, print_plan
    from node_agent.pursuit.tuning import Tuning
    from node_agent.sensing import Basis

    if file and (option := given_option(("n", "k", "nodes", "m"))):
        raise click.UsageError(f"{file} fixes {option}: change it there, or drop the file")
    if measurement_snr is not None and given_option(("snr",)):
        raise click.UsageError("--snr and --measurement-snr both set the noise: give one")

    network = load_network(file) if file else None
    algorithm = algorithm or (network.file.pursuit.algorithm if network else "dcsp")
    tones = None
    if wants_tones([algorithm], [signals] if signals else []):
        usual = not_given({**DEFAULTS, "snr": DEFAULTS["snr_db"], "trials": _TONE_TRIALS})
        k, snr, trials = usual.get("k", k), usual.get("snr", snr), usual.get("trials", trials)
        tones = network.basis if network else Basis("fourier", usual.get("n", n))
        n = tones.atoms
    tuning = Tuning(k)
    if network:
        n, nodes = network.basis.atoms, len(network.names)
        # Every trial is a first frame, with nothing to track from.
        tuning = network.tuning._replace(track=False)
    if measurement_snr is not None:
        snr = measurement_snr - (0 if tones else measurement_gain_db(n))
    scenario = Scenario(algorithm, tuning, n, nodes, snr, signals == "identical", network, tones)
    scenario.check()
    topologies = _topologies(scenario, neighborhood, grid)

    goal = Goal(target, trials, seed)
    with workers(jobs, scheduler), progress_bar("searches") as progress:
        plan = make_plan(scenario, topologies, goal, m=m, delta=delta, progress=progress)
    if as_json:
        click.echo(plan_json(plan, scenario, goal, delta))
    else:
        print_plan(plan, scenario, goal, delta)


def _topologies(scenario: "Scenario", sizes: str | None, columns: int | None) -> "dict[str, Topology]":
    """The file's own and those asked for; if there are none, some rings."""
    from gateway.lab.planning.plan import ring_name
    from gateway.lab.studies.sweep import parse_list, ring_size
    from gateway.network.topology import grid, ring

    nodes, network = scenario.nodes, scenario.network
    topologies = {"its topology": network.topology} if network else {}
    if columns:
        topologies[f"grid, {columns} wide"] = grid(nodes, columns)
    if sizes is not None or not topologies:
        for size in sorted({ring_size(size, nodes) for size in parse_list("neighborhood", sizes or _SIZES)}):
            topologies[ring_name(size, nodes)] = ring(nodes, size)
    return topologies
