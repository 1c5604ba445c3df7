"""`analyze` points to gridless when leakage is costing atoms, and only then."""

import numpy as np
import pytest

import copursuit
from tests.test_band import tones

OFF_BIN = tones([50.45, 90.2], [1, 0.2])


def notes(samples, **options):
    frames = copursuit.analyze(samples, **{"rate": 256, "window": 256, "k": 2, "m": 48} | options)
    list(frames)
    return frames.notes


@pytest.mark.parametrize(
    "options", [{}, {"k": 6}, {"m": 12}, {"m": 256}, {"window": 128}, {"algorithm": "somp"}, {"basis": "dct"}]
)
def test_leakage_is_noted_once(options):
    (note,) = notes(OFF_BIN, **options)
    assert "near 50." in note
    assert "--algorithm gridless" in note


@pytest.mark.parametrize(
    ("samples", "options"),
    [
        (OFF_BIN, {"algorithm": "gridless"}),
        (tones([50.5], [1]), {"oversample": 2, "k": 4}),
        (tones([50, 90], [1, 0.2]), {"k": 5}),
        (tones([50, 51], [1, 0.7]), {"k": 3}),
        (tones([50, 90], [1, 0.2], noise=0), {"k": 5}),
        (tones([50], [0], noise=1), {}),
        (tones([50], [0], noise=1).cumsum(axis=0), {"k": 4}),
    ],
)
def test_nothing_else_is_called_leakage(samples, options):
    assert notes(samples, **options) == []


def test_the_note_keeps_out_of_the_json_and_gridless_shows_its_digits(cli, tmp_path):
    np.save(tmp_path / "a.npy", tones([50.5, 90.2], [1, 0.2]))
    command = ("analyze", tmp_path / "a.npy", "--rate", 256, "--window", 256, "-k", 2)
    ran = cli(*command, "--json")
    assert (len(ran.lines), ran.err.count("--algorithm gridless")) == (3, 1)

    lines = cli(*command, "--algorithm", "gridless").out.splitlines()
    assert lines[0].endswith("K=2 tones anywhere from 0 to 128 Hz.")
    strong, weak = lines[3].split()[4:6]
    assert (float(strong), float(weak)) == pytest.approx((50.5, 90.2), abs=0.03)
    assert len(strong) >= len("50.500")
    assert [line.split()[:3] for line in lines[-2:]] == [["50.5", "Hz", "100%"], ["90.2", "Hz", "100%"]]
