"""The tone that one node has and its network has not, which every vote is built to suppress."""

import numpy as np

from node_agent.arrays import Reals
from node_agent.pursuit.chance import bar
from node_agent.pursuit.problem import Fit, Problem, Tone
from node_agent.pursuit.tone_fit import APART, UNSURE, ToneFit, odds_of


def strongest_leftover(problem: Problem, fit: Fit) -> Tone | None:
    """The strongest tone in the residual, if it beats chance. None in a basis without frequencies.

    The network's tones are first fitted where they lie at this node. Otherwise what a grid algorithm leaves
    of a tone between two bins would always win.
    """
    if (waves := problem.waves) is None:
        return None
    y, freedom = waves.flat(problem.y), problem.dictionary.freedom * waves.parts
    bins = np.array([tone.hz for tone in fit.tones]) / waves.bin_hz if fit.tones else _peaks(problem, fit)
    if freedom < 3 * len(bins) + 6:  # Then some tone or other explains all that is left.
        return None

    def fitted(bins: Reals) -> ToneFit:
        return ToneFit(waves, y, freedom, bins.clip(*waves.limits), np.full(len(bins), UNSURE**2))

    held = fitted(bins)
    if not fit.tones:
        held = fitted(held.bins)
    found = held.candidates(1, np.empty(0))
    if found.scores.max(initial=0) <= bar(1, odds_of(waves)):
        return None
    wider = fitted(np.append(held.bins, found.bins[found.scores.argmax()]))
    error = (wider.held().weights[-1] + UNSURE**-2) ** -0.5
    hz, hz_error = float(wider.bins[-1] * waves.bin_hz), float(error * waves.bin_hz)
    return Tone(hz, hz_error, float(wider.amplitudes[-1] * problem.scale))


def _peaks(problem: Problem, fit: Fit) -> Reals:
    """The atoms in bins, without those that are only a stronger one's neighbor on a fine grid."""
    assert problem.waves is not None
    peaks: list[float] = []
    for place in problem.waves.grid.bins_of(fit.atoms)[(-problem.amplitudes(fit)).argsort(kind="stable")]:
        if all(abs(place - peak) >= APART for peak in peaks):
            peaks.append(place)
    return np.array(peaks)
