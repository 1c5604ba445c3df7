"""The paper's signal model: a random support that all nodes share, with standard normal values at each."""

import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import PCG64, default_rng  # Now, since numpy would load it within the first frame.

from node_agent.errors import InputError
from node_agent.sensing import Sensing
from node_agent.sensors.base import Reading, Sensor, require_samples


class Settings(NamedTuple):
    k: int = 10
    snr_db: float = 18.0
    """As the paper defines it: ||x||^2 over N times the variance of the noise on a measurement."""
    hold: int = 1
    """Frames for which a support lasts."""
    seed: int = 0

    def problem(self) -> str | None:
        if not self.hold:
            return "hold is 0: use 1 or more."
        return None if abs(self.snr_db) <= 300 else "snr_db is out of range: use -300 to 300."

    def support_at(self, frame: int, atoms: int) -> list[int]:
        # From the raw stream, the one part of numpy's randomness that is the same on every board.
        keys = PCG64([self.seed, frame // self.hold]).random_raw(atoms)
        return sorted(np.argsort(keys)[: self.k].tolist())


class PlantedSensor(Sensor):
    def __init__(self, settings: Settings, node: str) -> None:
        super().__init__()
        self._settings = settings
        self._seed = [settings.seed, zlib.crc32(node.encode())]

    def prepare(self, sensing: Sensing, rate: float) -> None:
        require_samples(sensing, "planted")
        if sensing.basis.name != "identity" or self._settings.k > sensing.basis.atoms:
            raise InputError(
                'A planted sensor needs basis = "identity" and a window of at least k: set them.'
            )
        super().prepare(sensing, rate)

    def read(self, frame: int, now: float) -> Reading:
        settings, atoms = self._settings, self.sensing.basis.atoms
        rng = default_rng([*self._seed, frame, 1])
        signal = np.zeros(atoms)
        signal[settings.support_at(frame, atoms)] = rng.standard_normal(settings.k)
        deviation = np.sqrt(max(settings.k, 1) / (atoms * 10 ** (settings.snr_db / 10)))
        return Reading(self.sensing.compress(signal) + deviation * rng.standard_normal(self.sensing.rows))


def create(settings: Settings, node: str, folder: Path) -> Sensor:
    return PlantedSensor(settings, node)
