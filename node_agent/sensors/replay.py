"""Plays one channel of a recording from a .npy file, which the gateway makes from any format it reads."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np

from node_agent.errors import InputError
from node_agent.sensing import Sensing
from node_agent.sensors.base import Reading, Sensor, reading_of, require_samples


class Settings(NamedTuple):
    file: str
    """A vector of samples, or with `measurements` of M values a frame."""
    measurements: bool = False
    loop: bool = False


class Replay(Sensor):
    def __init__(self, settings: Settings, path: Path) -> None:
        super().__init__()
        self._settings = settings
        self._path = path
        try:
            # Mapped only to learn the layout: pages of a map would count against the agent's memory.
            layout = np.lib.format.open_memmap(path, mode="r")
            self._file = path.open("rb")
        except (OSError, ValueError, EOFError) as error:
            reason = error.strerror if isinstance(error, OSError) else "not a whole .npy file"
            raise InputError(
                f"Cannot replay {path} ({reason}): let `copursuit configure` write it."
            ) from None
        if layout.ndim != 1 or layout.dtype.kind not in "iufc":
            raise InputError(f"{path} is not one channel of numbers: let `copursuit configure` write it.")
        self._dtype, self._offset, self._length = layout.dtype, layout.offset, len(layout)

    def prepare(self, sensing: Sensing, rate: float) -> None:
        if not self._settings.measurements:
            require_samples(sensing, "replay")
        self._size = sensing.rows if self._settings.measurements else sensing.basis.window
        if self._length < self._size:
            raise InputError(
                f"{self._path} has {self._length} values, under one frame: use a longer recording."
            )
        super().prepare(sensing, rate)

    def read(self, frame: int, now: float) -> Reading:
        frames = self._length // self._size
        if frame >= frames and not self._settings.loop:
            return Reading(None, ("end-of-recording",))
        size = self._size * self._dtype.itemsize
        data = os.pread(self._file.fileno(), size, self._offset + frame % frames * size)
        if len(data) < size:
            return Reading(None, ("gap",))
        values = np.frombuffer(data, self._dtype).astype(np.result_type(self._dtype, np.float64))
        if self._settings.measurements:
            return Reading(values) if np.isfinite(values).all() else Reading(None, ("gap",))
        return reading_of(values, self.sensing)

    def close(self) -> None:
        self._file.close()


def create(settings: Settings, node: str, folder: Path) -> Sensor:
    return Replay(settings, folder / settings.file)
