"""The process in which a user's sensor class runs. It writes what `read()` returns as binary packets."""

import json
import os
import signal
import sys
import time
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from node_agent.arrays import Array
from node_agent.sensors.decoder import MAX_RECORD
from node_agent.sensors.packets import UNKNOWN_LOSS, Packet, encode_packet
from node_agent.sensors.plugin import Settings

_PACKET_VALUES = MAX_RECORD // 32  # Room for every byte to be escaped.


def main() -> None:
    settings = Settings(**json.loads(sys.argv[1]))
    rate, window = float(os.environ["COPURSUIT_RATE"]), int(os.environ["COPURSUIT_WINDOW"])
    output = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever the class prints stays out of the samples.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    device = _load(settings.source)(rate=rate, **(settings.options or {}))
    try:
        sequence, skip = 0, 0
        for piece in _pieces(device, settings, rate, window):
            if piece is None:
                skip = UNKNOWN_LOSS
            else:
                output.write(encode_packet(Packet(sequence + skip, piece)))
                output.flush()
                sequence, skip = sequence + skip + 1, 0
    finally:
        if hasattr(device, "close"):
            device.close()


def _load(source: str) -> Any:
    module, _, name = source.rpartition(":")
    if module.endswith(".py"):
        path = Path(module).resolve()
        sys.path.insert(0, str(path.parent))
        module = path.stem
        if module in sys.modules:
            raise ImportError(f"{path.name} has the name of a library module, so rename it")
    return getattr(import_module(module), name)


def _pieces(device: Any, settings: Settings, rate: float, window: int) -> Iterator[Array | None]:
    """A class that returns blocks keeps its own time. One that returns single samples is paced from here."""
    # Catching up puts samples in their right places with late values. Only a few of those are harmless.
    leeway = max(2, window / 16) / rate
    due = time.monotonic()
    while True:
        result = device.read()
        if result is None:
            yield None
        else:
            yield from _split(result, settings)
        if np.ndim(result) == 0 or not len(result):
            due += 1 / rate
            if (early := due - time.monotonic()) > 0:
                time.sleep(early)
            if time.monotonic() - due > leeway:
                due = time.monotonic()
                if np.ndim(result) == 0:
                    yield None
        else:
            due = time.monotonic()


def _split(result: Any, settings: Settings) -> Iterator[Array]:
    values = np.atleast_1d(result)
    if values.ndim > 1 or values.dtype.kind not in "biufc":
        raise TypeError("read() must return a number, a flat sequence of numbers, or None")
    if values.dtype.kind == "c" and not settings.iq:
        raise TypeError("read() returns complex numbers, so set sensor.iq = true")
    values = values.astype(np.complex128 if settings.iq else np.float64).view(np.float64)
    for start in range(0, len(values), _PACKET_VALUES):
        yield values[start : start + _PACKET_VALUES]
