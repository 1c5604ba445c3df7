"""Runs the trials that a study still lacks, and sums up each cell."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from gateway.lab.estimates import Estimate, summarize
from gateway.lab.studies.journal import Journal
from gateway.lab.trials import Cell
from gateway.lab.workers import run_batches

# Frames times nodes in one task: long enough to be worth sending, short enough to lose to an interruption.
_BATCH_NODES = 200

Progress = Callable[[int, int], None]
"""Told how many trials are done, of how many."""


class Summary(NamedTuple):
    trials: int
    estimates: dict[str, Estimate]


def run_study(
    design: Mapping[Cell, int], journal: Journal, progress: Progress = lambda done, total: None
) -> dict[Cell, Summary]:
    """Bring each cell up to its number of trials. The result depends on the journal's seed alone."""
    batches = []
    for cell, count in design.items():
        cell.check()
        missing = sorted(set(range(count)) - journal.scores(cell).keys())
        size = max(1, _BATCH_NODES // (cell.nodes * cell.frames))
        batches += [(cell, missing[at : at + size]) for at in range(0, len(missing), size)]
    # Cheap and dear cells advance together, so that the progress bar's estimate holds.
    batches.sort(key=lambda batch: batch[1][0] / design[batch[0]])

    total = sum(design.values())
    done = total - sum(len(trials) for _, trials in batches)
    progress(done, total)
    for cell, scores in run_batches(batches, journal.seed):
        journal.add(cell, scores)
        done += len(scores)
        progress(done, total)

    summaries = {}
    for cell, count in design.items():
        scores = journal.scores(cell)
        summaries[cell] = Summary(count, summarize([scores[trial] for trial in range(count)]))
    return summaries
