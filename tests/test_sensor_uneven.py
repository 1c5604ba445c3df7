"""Which readings a grid algorithm flags as uneven."""

import numpy as np
import pytest

from node_agent.pursuit.tuning import Tuning
from node_agent.running.problems import Problems
from node_agent.sensors.base import reading_of
from tests.support.sensors import RATE, SOME, WINDOW

GRID = np.arange(WINDOW, dtype=float)


@pytest.mark.parametrize(
    ("times", "pace", "uneven"),
    [
        (None, 1.005, False),
        (None, 1.25, True),
        (np.round(GRID * 1.25) / 1.25, 1, False),
        (np.where(GRID == 7, np.nan, GRID * 1.019), 1.019, False),
        (GRID + (GRID > 30), 1, True),
        (GRID + GRID // 9, 1, True),
    ],
)
def test_only_a_grid_algorithm_minds_uneven_times(times, pace, uneven):
    problems = Problems(SOME, RATE, Tuning(k=1))
    reading = reading_of(np.sin(GRID), SOME, times=times, pace=pace)
    assert ("uneven" in problems.flagged(reading, off_grid=False).flags) == uneven
    assert "uneven" not in problems.flagged(reading, off_grid=True).flags
