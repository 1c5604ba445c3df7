"""What the agent asks of a sensor."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from node_agent.arrays import Array, Reals
from node_agent.errors import InputError
from node_agent.sensing import Sensing

_LEAST_PRESENT = 0.5


@dataclass(frozen=True)
class Reading:
    """One frame's M finite measurements, or None if there are none that can be trusted."""

    measurements: Array | None
    flags: tuple[str, ...] = ()
    """Short words for what was wrong, such as "gap" or "clipped". They are logged with the result."""
    times: Reals | None = None
    """When each sample of `Sensing.taken` was taken, in nominal periods from the window's start.

    NaN marks one that is missing. None means that they are evenly spaced, by `pace`.
    """
    pace: float = 1.0
    """The usual time from one sample of the window to the next, in nominal periods."""
    pace_error: float = 0.0
    """The standard error of a `pace` that was measured, as a share of it and so of every frequency."""
    rms: float | None = None
    peak: float | None = None
    """These two are of the whole window, from a sensor that sees it."""
    raw: tuple[Array, Reals | None] | None = field(default=None, compare=False, repr=False)
    """That window as it came, and the times of all its samples if they are uneven."""


def reading_of(
    samples: Array,
    sensing: Sensing,
    flags: tuple[str, ...] = (),
    times: Reals | None = None,
    pace: float = 1.0,
) -> Reading:
    """Measure a window, with the time of each of its samples if they are uneven. NaN marks a missing sample.

    That costs the one sample: the mean of the others stands in for it, and its time says to leave it out.
    """
    present = np.isfinite(samples) if times is None else np.isfinite(samples) & np.isfinite(times)
    taken, raw = sensing.taken, (samples, times)
    if not present[taken].all():
        flags = flags if "gap" in flags else (*flags, "gap")
        if _LEAST_PRESENT * len(taken) > present[taken].sum():
            return Reading(None, flags)
        samples = np.where(present, samples, samples[present].mean())
        times = np.where(present, np.arange(len(samples)) * pace if times is None else times, np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        measurements = sensing.compress(samples)
    if not np.isfinite(measurements).all():
        return Reading(None, (*flags, "gap"))
    swings = np.abs(samples[present] - (samples[present].mean() if sensing.remove_offset else 0.0))
    peak = float(swings.max())
    rms = peak * math.sqrt(np.mean((swings / (peak or 1.0)) ** 2))  # Squares might leave the float range.
    return Reading(
        measurements, flags, None if times is None else times[taken], pace, rms=rms, peak=peak, raw=raw
    )


@dataclass
class SensorHealth:
    """What the node's status says about its sensor."""

    rate: float | None = None
    """Samples a second, as measured."""
    problem: str | None = None
    """A sentence for the operator, for as long as something is wrong."""
    counters: dict[str, int] = field(default_factory=dict)


class Sensor(ABC):
    """A source of frames. No method may block, since all run in the agent's one loop.

    The constructor raises `InputError` for settings that can never work. Trouble that may pass, such as an
    unplugged port, goes into `health` and into the readings' flags instead.
    """

    live: ClassVar[bool] = False
    """It measures the present, so a frame that is not read on time is gone."""

    def __init__(self) -> None:
        self.health = SensorHealth()

    def prepare(self, sensing: Sensing, rate: float) -> None:
        """Called before the first frame of each run. Raises `InputError` if this sensor cannot serve it."""
        self.sensing = sensing
        self.rate = rate

    @abstractmethod
    def read(self, frame: int, now: float) -> Reading:
        """The frame that is due. `now` is monotonic time."""

    def fileno(self) -> int | None:
        """A descriptor whose input should wake the loop, if there is one at present."""
        return None

    def pump(self, now: float) -> None:  # noqa: B027 (optional)
        """Take in what has arrived. Called when `fileno` is readable, and at least twice a second."""

    def close(self) -> None:  # noqa: B027 (optional)
        """Release the device."""


def require_samples(sensing: Sensing, kind: str) -> None:
    """For sensors that deliver raw samples."""
    if sensing.instants is None and sensing.projection is None:
        raise InputError(
            f"A {kind} sensor gives samples, but this dictionary does not say how to compress them: "
            "give a 2-D matrix, or a sensor that gives measurements."
        )
