"""Two colluding liars of ten against the targets of distrust, on the seed that `tones` draws."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from statistics import fmean

from benchmarks.figures import Figure
from benchmarks.tones import SEED
from gateway.lab.liar_trials import FIRST_SCORED, LiarCell
from gateway.lab.tone_trials import DEFAULTS, TONES

# A setting, the false entries of a slight lie, and the runs and scored frames a run that the time allows.
_SETTINGS = (
    (LiarCell("dcsp", 30), 2, 5, 40),
    (LiarCell("evidence", 24), 2, 2, 25),
    (LiarCell("gridless", 28, signals=TONES, **DEFAULTS), 1, 2, 13),
)
_BELIEVED_SHARE = 5
"""Believed liars take frames to the cap on rounds, so they get one frame in this many."""


def liars() -> Iterator[Figure]:
    for cell, slight, runs, frames in _SETTINGS:
        doubted, rounds = _right(cell, runs, frames)
        believed, _ = _right(replace(cell, distrust=False), runs, frames)
        detail = f"seed {SEED}; {runs} runs of {frames} frames; {rounds:.1f} rounds"
        yield Figure(f"{cell.algorithm}, M={cell.m}, no liar: right", detail, doubted, "")
        yield Figure("  Cost of distrust", f"without it {believed:.2f}", believed - doubted, "", at_most=0.01)
        for how, false in (("wholly", cell.k), ("half", cell.k // 2), ("slightly", slight)):
            lied_to, few = replace(cell, liars=2, false=false), frames // _BELIEVED_SHARE
            doubted, rounds = _right(lied_to, runs, frames)
            believed, dragged = _right(replace(lied_to, distrust=False), runs, few, skipped=0)
            detail = (
                f"{rounds:.1f} rounds; believed: {believed:.2f} of {runs * few} frames, {dragged:.1f} rounds"
            )
            yield Figure(f"  Two liars, {how} false ({false} of {cell.k})", detail, doubted, "", at_least=0.9)


def _right(cell: LiarCell, runs: int, frames: int, skipped: int = FIRST_SCORED - 1) -> tuple[float, float]:
    """The share of frames in which all honest nodes are right, and the rounds of the slowest.

    Nodes that believe everyone learn nothing, so their first frames are as good as any.
    """
    scores = [
        score for run in range(runs) for score in islice(cell.scores(SEED, run), skipped, skipped + frames)
    ]
    return fmean(score.success for score in scores), fmean(score.rounds for score in scores)
