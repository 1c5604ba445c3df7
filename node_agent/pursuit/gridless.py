"""DCSP on frequencies that lie anywhere, and that are refined as the rounds go.

A strong tone between two bins leaks into all others, and outvotes a weak tone on any grid. So it is fitted
where it is, as in Newtonized OMP (Mamandipoor, Ramasamy and Madhow). Each round a node

1. fits the tones that it holds, which scores each and says where its own measurements put it (`ToneFit`);
2. scores the peaks of the residual, and what its neighbors proposed in earlier rounds;
3. publishes K + 2 entries: the held tones, and the best of the others;
4. counts its neighborhood's entries (`ballots`), and holds the best, at their weighted means.

It stops when the tones that beat chance stand still in its whole neighborhood. Where measurements are
scarce, a node can bend any K tones to its own noise, so it holds few doubtful ones and searches for longer.
"""

import math
from collections.abc import Sequence

import numpy as np

from node_agent.arrays import Mask, Reals
from node_agent.pursuit import ballots
from node_agent.pursuit.ballots import SAME, Tally
from node_agent.pursuit.chance import FALSE_ALARM, bar
from node_agent.pursuit.problem import Fit, Problem, Tone, norm
from node_agent.pursuit.steps import Algorithm, Exchange, Heard, Message, Steps
from node_agent.pursuit.tone_fit import APART, REACH, UNSURE, Entries, ToneFit, distances, odds_of, offsets
from node_agent.pursuit.tuning import MAX_ROUNDS

_SPARE = 2
_AMPLE = 5
"""Real measurements to a tone, below which they are scarce."""
_PATIENCE, _SCARCE_PATIENCE = 2, 16
"""Rounds without a new firm tone, after which the rest are taken for noise."""
_STUCK, _DISFAVOR = 7, 0.3
_LIKELY, _FIRM = 4.0, 8.0
"""The ranks that a tone needs, when measurements are scarce, to be held and to be believed."""
_DRIFT = 0.15
"""Bins. The standard deviation of a tone's move from frame to frame."""
_SEEN = 4.0
"""The score from which a silent node follows a tone on its own."""
_NOISE_RATE = 0.2
_LEANING = 0.1
_FAVOR = 1.25
"""What a firm tone's rank is multiplied by, so that near ties do not flicker."""
_RUMORS, _FADE, _TIRED = 12, 0.5, 0.5
_NONE = np.empty(0)


def gridless(problem: Problem) -> Steps:
    search = _Search(problem)
    while True:
        message, fit = search.propose()
        heard = yield Exchange(message, fit, accepts=search.accepts, alone=search.alone)
        if search.adopt(heard, message):
            return search.conclude()


class _Search:
    def __init__(self, problem: Problem) -> None:
        assert problem.waves is not None
        self._problem, self._waves, self._k = problem, problem.waves, problem.k
        self._y = self._waves.flat(problem.y)
        self._freedom = problem.dictionary.freedom * self._waves.parts
        self._scarce = self._freedom < _AMPLE * self._k
        self._odds = odds_of(self._waves)
        self._round = self._calm = 0
        self._settled = False
        self._shelved = _NONE
        before = np.array([tone[:2] for tone in problem.previous_fit.tones] if problem.previous_fit else [])
        bins, errors = before.reshape(-1, 2).T / self._waves.bin_hz
        self._bins, self._variances = np.clip(bins, *self._waves.limits), errors**2
        self._doubts = np.minimum(errors**2 + _DRIFT**2, UNSURE**2)
        self._known = self._firm = self._bins
        self._steady = False
        """The last frame's tones fit this one as well."""
        self._rumors, self._loudness, self._told = _NONE, _NONE, _NONE
        self._held = Entries(_NONE, _NONE, _NONE)

    def accepts(self, message: Message) -> bool:
        return ballots.is_ballot(message, self._k + _SPARE)

    def propose(self) -> tuple[Message, Fit]:
        """Steps 1 to 3."""
        fit = self._fit()
        room = self._k + _SPARE - len(self._bins)
        candidates = self._choose(fit.candidates(room, self._rumors), room)
        best = float(candidates.scores.max(initial=0))
        held = fit.held(rival=best if best > bar(1, self._odds) else 0.0)
        self._held = held
        if not self._round and len(self._known):
            self._steady = self._is_steady(fit, held, candidates)
            self._settled = self._steady and not self._scarce  # Which makes the vote final.
        entries = Entries(*map(np.concatenate, zip(held, candidates, strict=True)))
        return ballots.write(entries, self._waves.grid, settled=self._settled), self._result(fit)

    def adopt(self, heard: Heard, own: Message) -> bool:
        """Step 4. Returns whether the frame is done."""
        tally, voters = self._count(heard, own), len(heard.everyone)
        firm, moves = self._are_firm(tally, voters), distances(tally.bins, self._bins)
        patience = _SCARCE_PATIENCE if self._scarce and not self._steady else _PATIENCE
        # A real spectrum has more than K lines, and the weakest could take turns for ever.
        overdue = self._round >= self._k + 2 * patience
        news = not overdue and (firm & (distances(tally.bins, self._firm) > SAME))[: self._k].any()
        self._calm = 0 if news else self._calm + 1

        if self._round:
            done = bool(own.settled) and heard.settled and not news
        else:  # A node that doubted the last frame's tones lets most of its neighbors reassure it.
            finals = sum(bool(message.settled) for message in heard.everyone)
            done = bool(own.settled) or (2 * finals > voters and not news)
        searched = (
            done or overdue or self._calm >= patience or (firm[: self._k].sum() == self._k and not news)
        )
        size = self._k if searched else self._size(tally, firm, moves)
        still = (moves < np.maximum(np.sqrt(tally.variances) / 2, 0.005))[:size][firm[:size]].all()
        self._settled = searched and bool(still or self._calm > 3)

        self._remember(tally, size)
        kept = np.arange(min(size, len(firm)))
        if searched and self._problem.tuning.find_k:
            kept = np.flatnonzero(firm)[:size]
        if self._scarce and not searched and self._calm == _STUCK:
            # The doubtful tones may only be propping each other up: try two rounds without them.
            self._shelved, kept = tally.bins[kept][~firm[kept]], kept[firm[kept]]
        elif self._calm != _STUCK + 1:
            self._shelved = _NONE
        self._hold(tally.take(kept), moves[kept], firm[kept])
        self._round += 1
        return done

    def conclude(self) -> Fit:
        return self._result(self._fit())

    def alone(self) -> Fit:
        """The same tones, where this node puts them. One that it hardly sees would wander, so it stays."""
        bins, scores, weights = self._held
        seen = scores > _SEEN
        self._bins = np.where(seen, bins, self._bins).clip(*self._waves.limits)
        self._variances = np.where(seen, 1 / weights, self._doubts)
        self._doubts = np.minimum(self._variances, UNSURE**2)
        fit, before = self.conclude(), self._problem.previous_fit
        assert before is not None
        usual = before.usual or before.error**2
        return fit._replace(usual=usual + _NOISE_RATE * (fit.error**2 - usual))

    def _fit(self) -> ToneFit:
        return ToneFit(self._waves, self._y, self._freedom, self._bins, self._doubts)

    def _count(self, heard: Heard, own: Message) -> Tally:
        entries = ballots.read([own, *heard.others], self._waves.grid)
        favors = np.where(distances(entries.bins, self._firm) < SAME, _FAVOR, 1)
        favors[distances(entries.bins, self._shelved) < SAME] = _DISFAVOR
        tally = ballots.count(entries, self._k + 8, own=len(own.indices), favors=favors, wary=self._scarce)
        bins, moves = tally.bins, offsets(tally.bins, self._bins)
        if (
            self._round > self._k + 2
        ):  # Tones that are near each other and still move are swinging to and fro.
            bins = bins - np.where(np.abs(moves) < SAME, moves / 2, 0)
        return tally._replace(bins=bins.clip(*self._waves.limits))

    def _choose(self, candidates: Entries, room: int) -> Entries:
        """Seconding the neighbors completes a tone's sum. A proposal that keeps failing makes way."""
        bins = candidates.bins[:, None]
        urgency = (
            candidates.scores
            + ((np.abs(bins - self._rumors) < UNSURE) * self._loudness).max(axis=1, initial=0)
            - _TIRED * self._scarce * (np.abs(bins - self._told) < UNSURE).sum(axis=1)
        )
        chosen: list[int] = []
        while len(chosen) < room and urgency.max(initial=-np.inf) > -np.inf:
            chosen.append(int(urgency.argmax()))
            urgency[np.abs(candidates.bins - candidates.bins[chosen[-1]]) < APART] = -np.inf
        if self._scarce:
            self._told = np.append(self._told, candidates.bins[chosen])[-256:]
        return Entries(*(column[chosen] for column in candidates))

    def _is_steady(self, fit: ToneFit, held: Entries, candidates: Entries) -> bool:
        """No tone has run away, the noise has not jumped, and nothing new would take a place."""
        before, count = self._problem.previous_fit, len(held.bins)
        assert before is not None
        free = self._freedom - 2 * count
        # After one lucky frame the next would seem loud, and wake a silent network.
        jumped = fit.noise * free > (max(before.error**2, before.usual) + 1e-5) * math.exp(
            6 / math.sqrt(free)
        )
        ran = ((np.abs(held.bins - self._bins) >= 0.9 * REACH) & (held.scores > bar(1, self._odds))).any()
        weakest = held.scores.min() if count == self._k else 0.0
        rival = candidates.scores.max(initial=0) > max(bar(1, self._odds), 2 * weakest)
        return not (jumped or ran or rival) and (count == self._k or self._problem.tuning.find_k)

    def _are_firm(self, tally: Tally, voters: int) -> Mask:
        """A tone of the last frame was not picked from many, so it has less to prove."""
        known = distances(tally.bins, self._known) < SAME
        firm = tally.scores > np.where(known, bar(voters, 10 / FALSE_ALARM), bar(voters, self._odds))
        return firm & (tally.ranks > _FIRM) if self._scarce and voters > 2 else firm

    def _size(self, tally: Tally, firm: Mask, moves: Reals) -> int:
        """One tone more, or all that rival the best new one: its side lobes come nowhere near it."""
        size, new = len(self._bins) + 1, moves > SAME
        rivals = firm & (tally.ranks > 0.4 * tally.ranks[new].max(initial=0))
        while size < len(rivals) and rivals[size]:
            size += 1
        return min(size, self._k, int((tally.ranks > _LIKELY).sum()) + 1 if self._scarce else size)

    def _remember(self, tally: Tally, size: int) -> None:
        unheard = distances(self._rumors, tally.bins) > UNSURE
        rumors = np.append(tally.bins[size:], self._rumors[unheard])
        loudness = np.append(tally.ranks[size:], self._loudness[unheard] * _FADE)
        loudest = (-loudness).argsort(kind="stable")[:_RUMORS]
        self._rumors, self._loudness = rumors[loudest], loudness[loudest]

    def _hold(self, tones: Tally, moves: Reals, firm: Mask) -> None:
        self._bins, self._variances, self._firm = tones.bins, tones.variances, tones.bins[firm]
        # Each node leans on the other tones harder than they deserve, since the errors of that cancel in the
        # count. The nodes then end where one fit on all their measurements would.
        doubts = _LEANING / (tones.others + 1e-9) + np.minimum(moves / 4, 0.1) ** 2
        self._doubts = np.minimum(doubts, UNSURE**2)

    def _result(self, fit: ToneFit) -> Fit:
        hz = self._waves.bin_hz
        # The nodes time their sensors in the same way, so those errors need not average out.
        errors = np.maximum(np.sqrt(self._variances), np.abs(self._bins) * self._waves.pace_error)
        columns = self._bins * hz, errors * hz, fit.amplitudes * self._problem.scale
        tones = tuple(map(Tone, *(column.tolist() for column in columns)))
        atoms = tuple(self._waves.grid.nearest_atoms(self._bins.tolist()))
        return Fit(atoms, fit.coefficients.ravel(), fit.unmoved, norm(fit.unmoved), tones)


def _claim(problem: Problem, fit: Fit, messages: Sequence[Message]) -> tuple[float, ...]:
    """The frequencies of its last ballot that it gave a score which noise seldom has."""
    assert problem.waves is not None
    bins, scores, _ = ballots.read(messages[-1:], problem.waves.grid)
    return tuple(sorted(bins[scores > bar(1, 1 / FALSE_ALARM)].tolist()))


ALGORITHM = Algorithm(gridless, lambda k: min(50 + k, MAX_ROUNDS), adaptive=True, off_grid=True, claim=_claim)
