"""Recordings of two tones, sampled at any times."""

import numpy as np

HZ = [50.3, 119.6]
COUNT = 4200
ROWS = np.arange(COUNT)


def stalled(every, periods, rate=1000):
    """The times of a logger that stops for some `periods` after `every` so many rows."""
    return (1 + (ROWS % every == every - 1) * periods).cumsum() / rate


def save(folder, times, clocks, rate=None, name="uneven.csv"):
    rng = np.random.default_rng(1)
    channels = {
        axis: np.sin(2 * np.pi * (np.outer(times, HZ) + rng.random(2))) @ [1, 0.6]
        + rng.normal(0, 0.05, len(times))
        for axis in "xyz"
    }
    columns = clocks | channels
    header = f"Sample rate: {rate} Hz\n" * bool(rate) + ",".join(columns)
    np.savetxt(folder / name, np.column_stack([*columns.values()]), "%.12g", ",", header=header, comments="")
    return folder / name
