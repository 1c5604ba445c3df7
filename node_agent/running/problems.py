"""From a sensor's readings to the problems that a pursuit solves, and on to its results."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from node_agent.protocol.results import Result
from node_agent.pursuit.leftover import strongest_leftover
from node_agent.pursuit.problem import Fit, Problem
from node_agent.pursuit.steps import Algorithm, Message
from node_agent.pursuit.trust import Trust
from node_agent.pursuit.tuning import Tuning
from node_agent.sensing import Sensing
from node_agent.sensors.base import Reading
from node_agent.sensors.checks import RATE_TOLERANCE

UNEVEN = "uneven"
_JITTER = 0.9
"""Periods. A sample that is left out moves the rest by a whole one, and rounding a time by less."""


class Problems:
    """An agent and a network in memory both pose theirs here."""

    def __init__(self, sensing: Sensing, rate: float, tuning: Tuning) -> None:
        self.dictionary = sensing.dictionary()
        self._trust = Trust()
        self._last: Fit | None = None
        self._posed: Problem | None = None
        self._sensing, self._rate, self._tuning = sensing, rate, tuning
        self._waves = sensing.waves(rate)

    def flagged(self, reading: Reading, off_grid: bool) -> Reading:
        """With the flag `uneven`, if the algorithm takes samples to be on a grid that they are not on.

        A steady clock within the tolerance passes, or every Uno would be flagged in every frame.
        """
        if off_grid or reading.measurements is None or UNEVEN in reading.flags:
            return reading
        uneven = abs(reading.pace - 1) > RATE_TOLERANCE
        if reading.times is not None:
            shifts = reading.times - self._sensing.taken * reading.pace
            uneven = uneven or float(np.nanmax(shifts) - np.nanmin(shifts)) > _JITTER
        return replace(reading, flags=(*reading.flags, UNEVEN)) if uneven else reading

    def pose(self, reading: Reading) -> Problem | None:
        """None if the reading has too few measurements for K atoms."""
        self._posed = self._problem_of(reading)
        return self._posed

    def finish(self, result: Result, reading: Reading, fit: Fit | None) -> Result:
        """With what only this node can say of the frame. The next frame starts from `fit`."""
        self._last, problem = fit, self._posed
        rms = reading.rms
        if problem and rms is None:  # The sensor gives only the measurements.
            rms = problem.scale / math.sqrt(problem.dictionary.freedom) / self._sensing.gain
        return result._replace(
            flags=reading.flags,
            rms=rms,
            peak=reading.peak,
            doubted=self._trust.doubted,
            local=strongest_leftover(problem, fit) if problem and fit else None,
        )

    def review(self, algorithm: Algorithm, said: Mapping[str, Sequence[Message]], name: str) -> None:
        """Hold what was said in the frame just finished against this node's own measurements."""
        if self._posed and self._last and len(said) > 1:
            self._trust.review(algorithm, self._posed, self._last, said, name)

    def _problem_of(self, reading: Reading) -> Problem | None:
        measurements, times = reading.measurements, reading.times
        if measurements is None:
            return None
        sensing, dictionary, waves = self._sensing, self.dictionary, self._waves
        if times is not None and sensing.instants is not None and not (kept := np.isfinite(times)).all():
            if kept.sum() - sensing.remove_offset <= self._tuning.k * dictionary.width:
                return None
            matrix = None if sensing.matrix is None else sensing.matrix[kept]
            sensing = replace(sensing, instants=sensing.instants[kept], matrix=matrix)
            dictionary, measurements, times = sensing.dictionary(), measurements[kept], times[kept]
        if times is not None or reading.pace != 1:
            waves = sensing.waves(self._rate, times, reading.pace)
        if waves and reading.pace_error:
            waves = replace(waves, pace_error=reading.pace_error)
        last = tuple(sorted(self._last.atoms)) if self._last else ()
        return Problem(
            dictionary,
            measurements,
            self._tuning,
            last,
            waves=waves,
            last_fit=self._last,
            doubted=self._trust.doubted,
            wary=self._trust.wary,
        )
