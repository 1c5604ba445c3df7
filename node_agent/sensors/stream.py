"""A sensor that is a stream of bytes: decode it, cut windows, and say what is wrong with it."""

import itertools
import math
import time
from abc import abstractmethod
from collections import Counter, deque
from dataclasses import replace
from typing import ClassVar

import numpy as np

from node_agent.arrays import Array
from node_agent.errors import InputError
from node_agent.protocol.schema import MAX_TEXT
from node_agent.sensing import Sensing
from node_agent.sensors.base import Reading, Sensor, reading_of, require_samples
from node_agent.sensors.checks import RATE_TOLERANCE, is_flat, piles_up, reaches
from node_agent.sensors.decoder import Decoder, Piece, Timed
from node_agent.sensors.layout import StreamLayout
from node_agent.sensors.meter import Pace, RateMeter
from node_agent.sensors.stamps import unrounded
from node_agent.sensors.windows import Window, Windows

_LARGEST = 1e60
"""Beyond it a value is no reading, and its square might overflow."""
_STALL = 2.0
"""Seconds without a `pump`, after which what has piled up is old and may have overflowed."""
_PAUSE = 0.75
"""Seconds. A board that resets without a word is quiet for longer."""
_GAPPY = 3
"""Frames lost in a row, after which gaps are a problem to report."""
_FAR_OFF = 1.3
"""A stream that is further from the nominal rate, either way, is taken not to run on a sampling clock."""
_BLOCK = 50
"""Samples. Deliveries that are multiples of as many are blocks."""
_LONGEST_SPAN = 1.5
"""Windows, over which the stalls of a stream may spread one."""
_CONCERNS = ("offline", "no-data", "rate", "gap", "clipped", "flat")
"""The gravest first."""


class StreamSensor(Sensor):
    """Subclasses fetch the bytes, and call `connected` and `lost` as their source comes and goes."""

    live = True
    remedy: ClassVar[str]
    """What to do when nothing of use arrives."""
    has_clock: ClassVar[bool] = True
    """It is a device. A program may as well sleep between blocks, whose samples are at the nominal rate."""

    def __init__(self, name: str, layout: StreamLayout) -> None:
        super().__init__()
        self.name, self.layout = name, layout
        self.counts: Counter[str] = Counter()
        self.health.counters = self.counts
        self.silence = layout.silence or 2.0
        """Seconds without a value that count as an outage."""
        self.heard_at = 0.0
        self.samples_per_window: int | None = None
        """How many samples a window of the stream stands for, if its rate can be told from that."""
        self._decoder = self.new_decoder()
        self._windows: Windows | None = None
        self._meter = RateMeter(1.0)
        self._guessed: deque[tuple[float, int]] = deque(maxlen=32)  # Losses: where, for meter and windows.
        self._deliveries: deque[int] = deque(maxlen=32)
        self._spacing = 1.0
        self._concerns: dict[str, str] = {}
        self._pumped_at: float | None = None
        self._bytes_at = 0.0
        self._mismatch: str | None = None
        self._flowing = self._broken = False
        self._gappy_frames = 0

    @abstractmethod
    def receive(self, now: float) -> bytes:
        """A bounded amount of what has arrived."""

    def new_decoder(self) -> Decoder:
        return self.layout.decoder(self.counts)

    def connected(self, now: float) -> None:
        self._decoder = self.new_decoder()
        self._restart_clock()
        self.heard_at = self._bytes_at = now
        self._note("offline", None)

    def lost(self, problem: str) -> None:
        self.interrupt()
        self._concerns.clear()
        self._note("offline", problem)
        self.health.rate = None

    def interrupt(self) -> None:
        """Nothing that came before this may be used."""
        self._gap()
        if self._windows is not None:
            self._windows.discard()

    def prepare(self, sensing: Sensing, rate: float) -> None:
        layout, window = self.layout, sensing.basis.window
        if not layout.is_ready:
            require_samples(sensing, "streaming")
        if layout.iq and not layout.is_ready and sensing.basis.width == 2:
            raise InputError(
                f"{self.name} delivers I/Q samples, but the network's signal is real: "
                "make the signal complex in network.toml, or remove sensor.iq."
            )
        is_new = self._windows is None or rate != self.rate
        super().prepare(sensing, rate)
        # Samples are good under any dictionary, but measurements belong to the one before.
        if layout.is_ready or is_new or (self._windows and self._windows.size != window):
            self._windows = Windows(sensing.rows if layout.is_ready else window, layout.iq)
            self._restart_clock()
        self.samples_per_window = None if layout.is_ready else window
        self.silence = layout.silence or max(2.0, 2 * window / rate)
        self.heard_at = max(self.heard_at, self._pumped_at or 0.0)
        self._note("rate", None)

    def pump(self, now: float) -> None:
        stalled = self._pumped_at is not None and now - self._pumped_at > _STALL
        self._pumped_at = now
        if stalled:
            self.heard_at = now  # It was we who did not listen.
            self._meter.cut()
        if data := self.receive(now):
            self._bytes_at = now
            # `now` was told before the read. On a busy host, what came since would seem early.
            lag = time.monotonic() - now
            self._take_in(data, now, now + lag if 0 < lag < _STALL else now)
        if stalled:
            self._decoder.resume()
            self.interrupt()
        if now - self.heard_at > self.silence and "offline" not in self._concerns and self._windows:
            self.interrupt()
            self._restart_clock()
            self.health.rate = None
            self._note("no-data", self.explain_silence(now))

    def read(self, frame: int, now: float) -> Reading:
        assert self._windows is not None
        self.pump(now)
        self._judge_rate(now)
        slips = self._meter.slips([position for position, _ in self._guessed])
        for position, at in self._guessed:
            if position in slips:
                self._windows.cut(at)
        window = self._windows.take(partial=not self.layout.is_ready)
        if window is None or (reading := self._measure(window)).measurements is None:
            self._broken = self._broken or window is not None
            return Reading(None, (self._excuse(),))
        self._guessed.clear()
        self.counts["windows-passed-over"] += window.passed
        self._broken, self._gappy_frames = False, 0
        self._note("gap", None)
        self._judge_signal(window.values[np.isfinite(window.values)])
        flags = tuple(concern for concern in _CONCERNS if concern in (*self._concerns, *reading.flags))
        return replace(reading, flags=flags)

    def explain_silence(self, now: float) -> str:
        if now - self._bytes_at > self.silence:
            return f"{self.name} sends nothing: {self.remedy}."
        reason = self._decoder.complaint or self._mismatch
        if reason is None:
            return f"{self.name} sends nothing that reads as {self.layout.format}: {self.remedy}."
        return f"{self.name} cannot be read, since {reason}."

    def _restart_clock(self) -> None:
        self._meter, self._spacing = RateMeter(self.rate if self._windows else 1.0), 1.0
        self._decoder.rate = self.rate if self._windows and not self.layout.is_ready else None
        self._guessed.clear()
        self._deliveries.clear()

    def _take_in(self, data: bytes, now: float, arrived: float) -> None:
        pieces = list(self._decoder.feed(data))
        if self._windows is None:
            return
        blocks = [self._block(piece, self._windows.size) for piece in pieces]
        each = (self.samples_per_window or 0) / self._windows.size
        count = sum(len(block[0]) for block in blocks if block is not None)
        if heard := any(block is not None and not np.isnan(block[0]).all() for block in blocks):
            self._note_arrival(round(count * each), now)
        for block in blocks:
            if block is None:
                self._gap()
                continue
            values, steps = block
            missing = np.isnan(values)
            starts = np.flatnonzero(missing & ~np.append(not self._flowing, missing[:-1]))
            self.counts["gaps"] += len(starts)
            if self._decoder.guesses:
                self._guessed += [
                    (self._meter.position + at, self._windows.head + at) for at in starts.tolist()
                ]
            self._windows.add(values, steps)
            self._meter.advance(len(values) * each if steps is None else float(steps.sum()))
            self._flowing = not missing[-1]
        if heard and each and self._decoder.settled and blocks[-1] is not None:
            self._meter.mark(arrived)

    def _block(self, piece: Piece, size: int) -> tuple[Array, Array | None] | None:
        """A piece as floats or complex numbers, with its steps if it has any. None if it is unfit."""
        if piece is None:
            return None
        numbers, steps = piece if isinstance(piece, Timed) else (piece, None)
        width = 1 + self.layout.iq
        if self.layout.is_ready and len(numbers) != size * width:
            self._mismatch = f"it sends {len(numbers)} numbers a window: make that {size * width}"
        elif len(numbers) % width:
            self._mismatch = "it sends an I without its Q: send pairs, or remove sensor.iq"
        else:
            with np.errstate(invalid="ignore"):
                values = numbers.astype(np.float64)
                values[unfit := ~(np.abs(values) <= _LARGEST)] = np.nan
            self._mismatch = "its values are not finite: check the sensor" if unfit.any() else None
            if not (self.layout.is_ready and self._mismatch):
                self.counts["bad-values"] += bool(self._mismatch)
                return values.view(np.complex128) if self.layout.iq else values, steps
        self.counts["bad-values"] += 1
        return None

    def _note_arrival(self, samples: int, now: float) -> None:
        """A pause that it does not make up for is a gap that nothing else would show."""
        pause, self.heard_at = now - self.heard_at, now
        self._note("no-data", None)
        if not samples:
            return
        self._deliveries.append(samples)
        if not self._decoder.numbered and pause > _PAUSE + 2 / self.rate and 2 * samples < pause * self.rate:
            self._gap(measured=self._meter.pace is not None)

    def _gap(self, measured: bool = True) -> None:
        """What was lost must not pass for a low rate, unless one not yet `measured` may be the cause."""
        if self._flowing:
            self.counts["gaps"] += 1
        self._flowing, self._broken = False, self.counts["gaps"] > 0
        if measured:
            self._meter.cut()
        if self._windows is not None and not self.layout.is_ready:
            self._windows.cut()

    def _measure(self, window: Window) -> Reading:
        values = (window.values - self.layout.zero * (1 + 1j if self.layout.iq else 1)) * self.layout.scale
        clock = self._clock()
        if self.layout.is_ready:
            return Reading(values, pace=clock.value, pace_error=clock.error)
        times = None
        if window.steps is not None:
            times, spacing = unrounded(window.steps, self._decoder.tick)
            if spacing <= 0:
                return Reading(None)
            self._spacing = spacing
        if times is not None:
            times = times * clock.value
            times[times < times[-1] - _LONGEST_SPAN * len(times) * max(1.0, self._spacing)] = np.nan
            times -= np.nanmin(times)
        reading = reading_of(values, self.sensing, (), times, clock.value * self._spacing)
        return replace(reading, pace_error=clock.error)

    def _clock(self) -> Pace:
        """The measured pace, as far as it can be told from the nominal one and is a sampling clock's."""
        pace = self._meter.pace
        if pace is None or not 1 / _FAR_OFF < pace.value < _FAR_OFF:
            return Pace()
        off = pace.value - 1
        if (not self.has_clock or abs(off) > RATE_TOLERANCE) and self._comes_in_blocks():
            return Pace()
        weight = off**2 / (off**2 + pace.error**2) if off else 0.0
        return Pace(1 + weight * off, pace.error)

    def _comes_in_blocks(self) -> bool:
        if self.layout.is_ready:
            return False
        sizes = [math.gcd(*pair) for pair in itertools.pairwise(self._deliveries)]
        least = max(_BLOCK, self.sensing.basis.window / 2 * self.has_clock)
        return sum(size >= least for size in sizes) > 0.6 * len(sizes)

    def _excuse(self) -> str:
        """The flag of a frame that has no window."""
        for concern in ("offline", "no-data"):
            if concern in self._concerns:
                return concern
        if not self._broken:
            return "no-data"
        self._gappy_frames += 1
        if self._gappy_frames > _GAPPY:
            self._note("gap", f"{self.name} has a gap in every window: {self.remedy}.")
        return "gap"

    def _judge_rate(self, now: float) -> None:
        """The sentence is worded once, or every new estimate would be logged."""
        self._meter.update(now)
        if self._meter.rate is None:
            return
        measured = self.health.rate = self._meter.rate / self._spacing
        if abs(measured / self.rate - 1) <= RATE_TOLERANCE:
            self._note("rate", None)
        elif "rate" not in self._concerns and self._meter.is_off(self._spacing):
            self._note(
                "rate",
                f"{self.name} delivers about {float(f'{measured:.3g}'):g} samples a second, not "
                f"{self.rate:g}, so frequencies may be wrong: mend the device, or the rate in network.toml.",
            )

    def _judge_signal(self, window: Array) -> None:
        flat = is_flat(window)
        if self.layout.limits is not None:
            clipped = reaches(window, self.layout.limits)
        else:  # A signal that is sparse in time rests at one level by nature.
            clipped = self.sensing.basis.name != "identity" and piles_up(window)
        self._note("flat", f"The signal of {self.name} is flat: check the sensor's wiring." if flat else None)
        self._note(
            "clipped",
            f"The signal of {self.name} is clipped: lower the gain." if clipped and not flat else None,
        )

    def _note(self, concern: str, sentence: str | None) -> None:
        if sentence is not None:
            self._concerns[concern] = sentence[:MAX_TEXT]
        elif self._concerns.pop(concern, None) is None:
            return
        self.health.problem = next((self._concerns[c] for c in _CONCERNS if c in self._concerns), None)
