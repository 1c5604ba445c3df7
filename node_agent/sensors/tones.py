"""A simulated vibrating machine: every node feels the same tones, at its own strength and phase."""

import zlib
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import default_rng  # Now, since numpy would load it within the first frame.

from node_agent.errors import InputError
from node_agent.sensing import Sensing
from node_agent.sensors.base import Reading, Sensor, reading_of, require_samples

_MAX_DB = 300


class Change(NamedTuple):
    frame: int
    hz: tuple[float, ...]
    levels_db: tuple[float, ...] = ()
    drift: tuple[float, ...] = ()


class Settings(NamedTuple):
    hz: tuple[float, ...]
    changes: tuple[Change, ...] = ()
    """From each of these frames on, other tones sound."""
    snr_db: float = 20.0
    seed: int = 0
    levels_db: tuple[float, ...] = ()
    drift: tuple[float, ...] = ()
    """Hz a frame. It counts from frame 0, so that a tone which outlasts a change does not jump."""
    drift_frames: int = 0
    """After so many frames the drift turns back, again and again. 0 is never."""

    def problem(self) -> str | None:
        for spell in self.spells:
            where = "" if spell.frame < 0 else f" in the change at frame {spell.frame}"
            for key, values in (("levels_db", spell.levels_db), ("drift", spell.drift)):
                if len(values) not in (0, len(spell.hz)):
                    return f"{key}{where} does not match hz: give one value for each of its tones."
            if any(abs(level) > _MAX_DB for level in spell.levels_db):
                return f"levels_db{where} is out of range: use -{_MAX_DB} to {_MAX_DB}."
        return (
            None if abs(self.snr_db) <= _MAX_DB else f"snr_db is out of range: use -{_MAX_DB} to {_MAX_DB}."
        )

    @property
    def spells(self) -> tuple[Change, ...]:
        return (Change(-1, self.hz, self.levels_db, self.drift), *self.changes)

    def spell_at(self, frame: int) -> Change:
        return max(spell for spell in self.spells if spell.frame <= frame)

    def hz_at(self, frame: int) -> tuple[float, ...]:
        spell, turn = self.spell_at(frame), self.drift_frames
        steps = turn - abs(frame % (2 * turn) - turn) if turn else frame
        return tuple(hz + steps * drift for hz, drift in zip_longest(spell.hz, spell.drift, fillvalue=0.0))


class Tones(Sensor):
    """A frame depends only on the seed, the node's name and its number, so it can be made again anywhere."""

    def __init__(self, settings: Settings, node: str) -> None:
        super().__init__()
        self._settings = settings
        self._seed = [settings.seed, zlib.crc32(node.encode())]

    def prepare(self, sensing: Sensing, rate: float) -> None:
        require_samples(sensing, "tones")
        every = [hz for spell in self._settings.spells for hz in spell.hz]
        if too_high := [hz for hz in every if abs(hz) > rate / 2]:
            raise InputError(
                f"The tone at {too_high[0]:g} Hz is above half the rate of {rate:g} Hz: lower it."
            )
        if any(abs(drift) > rate / 2 for spell in self._settings.spells for drift in spell.drift):
            raise InputError(f"A drift is above half the rate of {rate:g} Hz in one frame: lower it.")
        super().prepare(sensing, rate)

    def read(self, frame: int, now: float) -> Reading:
        basis, hz = self.sensing.basis, np.array(self._settings.hz_at(frame))
        spell = self._settings.spell_at(frame)
        # A tone's strength belongs to the node's spot on the machine, and stays wherever the tone drifts.
        spots = [default_rng([*self._seed, int(abs(tone) * 1000)]) for tone in spell.hz]
        gains = 10 ** (np.array(spell.levels_db or 0.0) / 20)
        strengths = gains * np.array([spot.uniform(0.3, 1.0) for spot in spots])
        rng = default_rng([*self._seed, 0, frame, 1])
        phases, seconds = rng.random(len(hz)), np.arange(basis.window) / self.rate
        power = (float(strengths @ strengths) or 1.0) * 10 ** (-self._settings.snr_db / 10)
        samples = rng.standard_normal((basis.window, 2)) @ [1, 1j] * np.sqrt(power / 2)
        # One at a time, so that memory does not grow with their number.
        for tone, strength, phase in zip(hz, strengths, phases, strict=True):
            samples += strength * np.exp(2j * np.pi * (tone * seconds + phase))
        return reading_of(samples if basis.is_complex else samples.real, self.sensing)


def create(settings: Settings, node: str, folder: Path) -> Sensor:
    return Tones(settings, node)
