"""Cutting windows from a stream, and the checks on its rate and signal."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from node_agent.sensors.checks import piles_up
from node_agent.sensors.meter import RateMeter
from node_agent.sensors.windows import Windows

SIZE = 100


def play(speed, burst, frames=300):
    """For each frame: how far its window ends behind the stream, and the windows passed over; or None."""
    windows, sent, outcomes = Windows(SIZE, False), 0, []
    for frame in range(frames):
        due = int((frame + 1.5) * SIZE * speed) // burst * burst
        windows.add(np.arange(sent, due, dtype=float))
        sent = due
        taken = windows.take()
        outcomes.append(taken and (sent - 1 - taken[0][-1], taken[1]))
    return outcomes


@pytest.mark.parametrize(("speed", "burst"), [(1, 1), (0.99, 1), (0.9, 7), (1.01, 45), (0.995, 70)])
def test_a_slow_clock_or_short_bursts_cost_no_frame_and_add_no_lag(speed, burst):
    assert {outcome and outcome[0] for outcome in play(speed, burst)} == {0}


@pytest.mark.parametrize("burst", [130, 250, 400])
def test_bursts_longer_than_a_frame_cost_frames_only_at_first(burst):
    outcomes = play(1, burst)
    assert None not in outcomes[12:]
    assert max(lag for lag, _ in outcomes[12:]) < burst


def test_a_fast_sensor_stays_current_and_what_is_passed_over_is_counted():
    lags, passed = zip(*play(2.5, 1, frames=100), strict=True)
    assert set(lags) == {0}
    assert sum(passed) == int(100.5 * 2.5) - 100


@given(
    steps=st.lists(st.sampled_from(["cut", "take", "take"]) | st.integers(1, 60), max_size=80),
    partial=st.booleans(),
)
def test_a_window_is_always_unbroken_and_new(steps, partial):
    windows, value, last = Windows(8, False), 0, -np.inf
    for step in steps:
        if step == "cut":
            windows.cut()
            value += 1000
        elif step != "take":
            windows.add(np.arange(value, value + step, dtype=float))
            value += step
        elif taken := windows.take(partial):
            present = taken.values[np.isfinite(taken.values)]
            assert set(np.diff(present)) == {1}
            assert len(present) >= (4 if partial else 8)
            assert taken[0][-1] >= last + 2
            last = taken[0][-1]


@pytest.mark.parametrize(("real", "differs"), [(1000, False), (995, False), (950, True), (2000, True)])
@pytest.mark.parametrize("burst", [1, 400])
def test_only_a_rate_that_really_differs_is_reported(real, differs, burst):
    meter, sent, verdicts = RateMeter(1000), 0, []
    for now in np.cumsum(np.random.default_rng(0).uniform(0.01, 0.3, 500)):
        if (due := int(now * real) // burst * burst) > sent:
            meter.advance(due - sent)
            meter.mark(now)
            meter.update(now)
            sent = due
            verdicts.append(meter.is_off())
    assert any(verdicts) == verdicts[-1] == differs
    assert meter.rate == pytest.approx(real, rel=0.01)


@pytest.mark.parametrize("cycles", [1, 3, 7.3, 16, 32, 64])
@pytest.mark.parametrize("height", [1.6, 3, 5.49, 20, 400])
def test_a_quantised_tone_is_not_taken_for_a_clipped_one(cycles, height):
    for phase in np.linspace(0, 1, 20):
        assert not piles_up(np.round(height * np.sin(2 * np.pi * cycles * np.arange(256) / 256 + phase)))


@pytest.mark.parametrize("limits", [(-300, 300), (-1000, 350), (0, 1000)])
def test_clipping_shows_without_known_limits(limits):
    assert piles_up(np.clip(np.round(400 * np.sin(0.37 * np.arange(256))), *limits))
