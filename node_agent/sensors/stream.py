"""A sensor that is a stream of bytes: decode it, cut windows, and say what is wrong with it."""

from abc import abstractmethod
from collections import Counter
from typing import ClassVar

import numpy as np

from node_agent.arrays import Array
from node_agent.errors import InputError
from node_agent.protocol.schema import MAX_TEXT
from node_agent.sensing import Sensing
from node_agent.sensors.base import Reading, Sensor, require_samples
from node_agent.sensors.checks import RATE_TOLERANCE, RateMeter, is_flat, piles_up, reaches
from node_agent.sensors.decoder import Decoder
from node_agent.sensors.layout import StreamLayout
from node_agent.sensors.windows import Windows

_LARGEST = 1e60
"""Beyond it a value is no reading, and its square might overflow."""
_STALL = 2.0
"""Seconds without a `pump`, after which what has piled up is old and may have overflowed."""
_PAUSE = 0.75
"""Seconds. A board that resets without a word is quiet for longer."""
_GAPPY = 3
"""Frames lost in a row, after which gaps are a problem to report."""
_CONCERNS = ("offline", "no-data", "rate", "gap", "clipped", "flat")
"""The gravest first."""


class StreamSensor(Sensor):
    """Subclasses fetch the bytes, and call `connected` and `lost` as their source comes and goes."""

    live = True
    remedy: ClassVar[str]
    """What to do when nothing of use arrives."""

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
        self._meter = RateMeter()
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
        self._decoder, self._meter = self.new_decoder(), RateMeter()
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
            self._windows.cut()

    def prepare(self, sensing: Sensing, rate: float) -> None:
        layout, window = self.layout, sensing.basis.window
        if not layout.is_ready:
            require_samples(sensing, "streaming")
        if layout.iq and not layout.is_ready and sensing.basis.width == 2:
            raise InputError(
                f"{self.name} delivers I/Q samples, but the network's signal is real: "
                "make the signal complex in network.toml, or remove sensor.iq."
            )
        super().prepare(sensing, rate)
        # Samples are good under any dictionary, but measurements belong to the one before.
        if layout.is_ready or self._windows is None or self._windows.size != window:
            self._windows = Windows(sensing.rows if layout.is_ready else window, layout.iq)
            self._meter = RateMeter()
        self.samples_per_window = None if layout.is_ready else window
        self.silence = layout.silence or max(2.0, 2 * window / rate)
        self.heard_at = max(self.heard_at, self._pumped_at or 0.0)
        self._note("rate", None)

    def pump(self, now: float) -> None:
        stalled = self._pumped_at is not None and now - self._pumped_at > _STALL
        self._pumped_at = now
        if stalled:
            self.heard_at = now  # It was we who did not listen.
        if data := self.receive(now):
            self._bytes_at = now
            self._take_in(data, now)
        if stalled:
            self._decoder.resume()
            self._meter = RateMeter()
            self.interrupt()
        if now - self.heard_at > self.silence and "offline" not in self._concerns and self._windows:
            self.interrupt()
            self._meter, self.health.rate = RateMeter(), None
            self._note("no-data", self.explain_silence(now))

    def read(self, frame: int, now: float) -> Reading:
        assert self._windows is not None
        self.pump(now)
        self._judge_rate()
        if (taken := self._windows.take()) is None:
            return Reading(None, (self._excuse(),))
        window, passed = taken
        self.counts["windows-passed-over"] += passed
        self._broken, self._gappy_frames = False, 0
        self._note("gap", None)
        self._judge_signal(window)
        window = (window - self.layout.zero * (1 + 1j if self.layout.iq else 1)) * self.layout.scale
        flags = tuple(concern for concern in _CONCERNS if concern in self._concerns)
        return Reading(window if self.layout.is_ready else self.sensing.compress(window), flags)

    def explain_silence(self, now: float) -> str:
        if now - self._bytes_at > self.silence:
            return f"{self.name} sends nothing: {self.remedy}."
        reason = self._decoder.complaint or self._mismatch
        if reason is None:
            return f"{self.name} sends nothing that reads as {self.layout.format}: {self.remedy}."
        return f"{self.name} cannot be read, since {reason}."

    def _take_in(self, data: bytes, now: float) -> None:
        pieces = list(self._decoder.feed(data))
        if self._windows is None:
            return
        blocks = [None if piece is None else self._values(piece, self._windows.size) for piece in pieces]
        if count := sum(len(block) for block in blocks if block is not None):
            self._clock(count / self._windows.size, now)
        for block in blocks:
            if block is None:
                self._gap()
            else:
                self._windows.add(block)
                self._flowing = True

    def _values(self, piece: Array, size: int) -> Array | None:
        """A piece as floats or complex numbers, or None if it is unfit."""
        width = 1 + self.layout.iq
        if self.layout.is_ready and len(piece) != size * width:
            self._mismatch = f"it sends {len(piece)} numbers a window: make that {size * width}"
        elif len(piece) % width:
            self._mismatch = "it sends an I without its Q: send pairs, or remove sensor.iq"
        else:
            with np.errstate(invalid="ignore"):
                values = piece.astype(np.float64)
                if piece.dtype.kind != "f" or np.abs(values).max() <= _LARGEST:
                    self._mismatch = None
                    return values.view(np.complex128) if self.layout.iq else values
            self._mismatch = "its values are not finite: check the sensor"
        self.counts["bad-values"] += 1
        return None

    def _clock(self, windows: float, now: float) -> None:
        """Note an arrival. A pause that it does not make up for is a gap that nothing else would show."""
        pause, self.heard_at = now - self.heard_at, now
        self._note("no-data", None)
        if self.samples_per_window is None:
            return
        samples = round(windows * self.samples_per_window)
        if not self._decoder.numbered and pause > _PAUSE + 2 / self.rate and 2 * samples < pause * self.rate:
            self._gap()
        self._meter.add(samples, now)
        self.health.rate = self._meter.rate or self.health.rate

    def _gap(self) -> None:
        if self._flowing:
            self.counts["gaps"] += 1
        self._flowing, self._broken = False, self.counts["gaps"] > 0
        # What was lost must not pass for a low rate. But a meter that is still young goes on, since a rate
        # that is far too low looks like one gap after another.
        if self._meter.rate is not None:
            self._meter = RateMeter()
        if self._windows is not None and not self.layout.is_ready:
            self._windows.cut()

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

    def _judge_rate(self) -> None:
        """The sentence is worded once, or every new estimate would be logged."""
        if (measured := self._meter.rate) is None:
            return
        if abs(measured / self.rate - 1) <= RATE_TOLERANCE:
            self._note("rate", None)
        elif "rate" not in self._concerns and self._meter.differs_from(self.rate):
            self._note(
                "rate",
                f"{self.name} delivers about {float(f'{measured:.3g}'):g} samples a second, not "
                f"{self.rate:g}, so frequencies are wrong: correct the device, or the rate in network.toml.",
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
