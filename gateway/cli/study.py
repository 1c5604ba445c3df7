"""`copursuit study`."""

from pathlib import Path

import click

from gateway.cli.trial_options import TRIALS, given_option, not_given, progress_bar, running_options

_TRIALS = 200


@click.command("study", context_settings={"show_default": True})
@click.argument("preset", type=click.Choice(["paper"]), required=False)
@click.option(
    "-a",
    "--algorithm",
    "--algorithms",
    "algorithm",
    default="dcsp,evidence,gdcsp,ssp",
    metavar="NAMES",
    help="The algorithms to compare; for `paper`, those to add to its own.",
)
@click.option("-m", default="12:30:2", metavar="LIST", help="Measurements per node.")
@click.option("-n", default="200", metavar="LIST", help="Atoms; for tones, samples in a window (512).")
@click.option("-k", default="10", metavar="LIST", help="Active atoms, or tones (5).")
@click.option("-q", "--nodes", default="10", metavar="LIST", help="Nodes.")
@click.option("-g", "--neighborhood", default="5", metavar="LIST", help="Sizes on the ring; also half, all.")
@click.option(
    "--snr",
    "snr_db",
    default="18",
    metavar="LIST",
    help="In dB, or inf: the paper's or, for tones, a sample's (30).",
)
@click.option(
    "--signals",
    default="independent",
    metavar="NAMES",
    help="independent, identical, or both; or tones, as with gridless.",
)
@click.option("--liars", default="0", metavar="LIST", help="Adjacent nodes that all repeat one false vote.")
@click.option(
    "--false", default="all", metavar="LIST", help="How many of its K entries are false; also half, all."
)
@click.option("--distrust/--no-distrust", default=True, help="Whether honest nodes stop counting liars.")
@click.option("--trials", type=TRIALS, help=f"For each setting.  [default: {_TRIALS}; paper: 500; liars: 20]")
@click.option("--quick", is_flag=True, help="Fewer trials, and for `paper` fewer points: a first look.")
@click.option(
    "-o", "--out", type=click.Path(file_okay=False, path_type=Path), default="study", help="For the results."
)
@click.option("--format", "suffix", type=click.Choice(["png", "svg", "pdf"]), default="png", help="Of plots.")
@running_options
def command(
    preset: str | None,
    trials: int | None,
    quick: bool,
    distrust: bool,
    out: Path,
    suffix: str,
    seed: int,
    jobs: int | None,
    scheduler: str | None,
    **lists: str,
) -> None:
    """Run a Monte Carlo sweep, or redraw the paper's Figures 1 to 9, and list the files written.

    A LIST is values and ranges, such as 16,20 or 12:30:2, and every combination is run. To resume a study,
    or to extend it, run it again with the same --out: finished trials are kept there.

    \b
      copursuit study paper --quick
      copursuit study -a dcsp,evidence -m 20 --snr 0:20:5
      copursuit study -a gridless,dcsp -m 16,20,28
      copursuit study -a dcsp -m 30 --liars 0:3 --false 1,half,all
    """
    from gateway.lab import liar_trials, tone_trials
    from gateway.lab.studies import paper, tables
    from gateway.lab.studies.engine import run_study
    from gateway.lab.studies.journal import open_journal
    from gateway.lab.studies.sweep import Sweep, parse_list
    from gateway.lab.workers import workers
    from gateway.views.figures_paper import draw_paper
    from gateway.views.figures_sweep import draw_sweep

    if preset:
        if option := given_option(lists.keys() - {"algorithm"}):
            raise click.UsageError(f"`paper` fixes the setting: drop either it or {option}")
        effort = paper.QUICK if quick else paper.FULL
        extra = parse_list("algorithm", lists["algorithm"]) if given_option(("algorithm",)) else []
        if tone_trials.wants_tones(extra, []):
            raise click.UsageError("The paper's signals are not tones: drop either `paper` or gridless")
        figures = paper.paper_figures(effort._replace(trials=trials or effort.trials), extra)
        design = paper.merged(figures)
    else:
        if given_option(("false",)) and not given_option(("liars",)):
            raise click.UsageError("--false says how liars vote: add --liars")
        fixed, usual = {}, paper.QUICK.trials if quick else _TRIALS
        if liars := any(parse_list("liars", lists["liars"])):
            lists |= not_given(liar_trials.DEFAULTS)
            fixed, usual = {"distrust": distrust}, liar_trials.QUICK_TRIALS if quick else liar_trials.TRIALS
        else:
            del lists["liars"], lists["false"]
        signals = parse_list("signals", lists["signals"]) if given_option(("signals",)) else []
        if tones := tone_trials.wants_tones(parse_list("algorithm", lists["algorithm"]), signals):
            lists |= {name: str(value) for name, value in not_given(tone_trials.DEFAULTS).items()}
            lists["signals"] = tone_trials.TONES
        sweep = Sweep.parse(lists, trials or usual, **fixed)
        design = sweep.design
        if tones:
            click.echo(
                f"Every algorithm meets the same problems: K={lists['k']} {tone_trials.PROBLEMS}, at M "
                f"random instants of a window of {lists['n']}, and an SNR of {lists['snr_db']} dB a sample.\n"
                f"Success is every tone at every node. {tone_trials.RIGHT}.",
                err=True,
            )
        if liars:
            click.echo(
                f"{liar_trials.SCORED}.\nSuccess is the share of those frames in which all are right, "
                f"and costs are theirs for one frame. Liars are {'doubted' if distrust else 'believed'}.",
                err=True,
            )

    try:
        with workers(jobs, scheduler), open_journal(out, seed) as journal, progress_bar("trials") as progress:
            summaries = run_study(design, journal, progress)
    except KeyboardInterrupt:
        click.echo("Interrupted: the same command resumes the study.", err=True)
        raise

    if preset:
        paths = draw_paper(figures, summaries, seed, out, suffix)
    else:
        paths = [tables.write_csv(out / "results.csv", tables.rows_of(summaries, seed))]
        paths += draw_sweep(sweep, summaries, out, suffix)
    click.echo("\n".join(map(str, paths)))
