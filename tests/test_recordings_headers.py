"""Rates that the lines above the samples state."""

import pytest

from gateway.recordings.text.heading import stated_rate
from gateway.recordings.text.lines import Line, cells_of


@pytest.mark.parametrize(
    ("header", "rate"),
    [
        ("DT= .005 SEC", 200),
        ("Delta_X\t0.001\t0.001", 1000),
        ("Sample Interval,4e-06", 250_000),
        ("Tinterval: 2 ms", 500),
        ("data_rate=800", 800),
        ("X,CH1,Start,Increment,\nSequence,Volt,-1.0e+00,2.000000e-03,", 500),
        ("dt=10", None),
    ],
)
def test_a_header_states_the_rate(header, rate):
    assert stated_rate([Line(1, text) for text in header.split("\n")]) == pytest.approx(rate)


def test_a_label_on_a_monitor_line_takes_no_cell():
    assert cells_of("09:30:00.250 -> a,b= 1,2", ",") == ["09:30:00.250", "1", "2"]
