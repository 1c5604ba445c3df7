"""What the decoders of byte streams share, and the simplest of them: bare numbers."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from node_agent.arrays import Array, Reals

MAX_RECORD = 256 << 10
"""Bytes in one line or packet."""
MAX_LOSS = 1 << 16
"""Values. A longer loss is not worth counting out."""


class Timed(NamedTuple):
    values: Array
    steps: Reals
    """For each sample, nominal periods since the one before."""


Piece = Array | Timed | None
"""Numbers that follow each other, with NaN for each that is missing. None is a loss of unknown size."""


class Decoder(ABC):
    """Turns bytes into numbers, whatever the bytes are and wherever they were split."""

    numbered = False
    """The stream counts its own records, so that every loss shows."""
    guesses = True
    """It may be wrong about how many values are missing, so their time of arrival should bear it out."""
    settled = True
    """The last record was where it was expected. After a leap, the next may show that it was garbled."""
    tick = 0.0
    """The resolution of the stream's own times, in nominal periods."""
    rate: float | None = None
    """The nominal rate, once it is known that the values are samples. Until then no loss is counted out."""

    def __init__(self, counts: Counter[str]) -> None:
        self.counts = counts
        self.complaint: str | None = None
        """Why the last record was of no use, and what to do, if the decoder can tell."""

    @abstractmethod
    def feed(self, data: bytes) -> Iterator[Piece]:
        """What `data` completes. I and Q alternate. A line or packet of measurements is one piece."""

    def resume(self) -> None:  # noqa: B027 (optional)
        """Bytes may have been lost since the last `feed`."""


class RawDecoder(Decoder):
    """Little-endian numbers back to back. It is for pipes only: one lost byte would garble all the rest."""

    def __init__(self, counts: Counter[str], number: str, iq: bool) -> None:
        super().__init__(counts)
        self._dtype = np.dtype(number).newbyteorder("<")
        self._sample_bytes = self._dtype.itemsize * (1 + iq)
        self._pending = b""

    def feed(self, data: bytes) -> Iterator[Piece]:
        data = self._pending + data
        whole = len(data) - len(data) % self._sample_bytes
        self._pending = data[whole:]
        if whole:
            yield np.frombuffer(data, self._dtype, whole // self._dtype.itemsize)
