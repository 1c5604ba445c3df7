"""What one node hears on its own evidence, and whether that is only noise or the mains' hum.

A node's amplitudes, each times the norm of its atom, divide what it explained among its atoms. That gives
each atom a score in the sense of `node_agent.pursuit.chance`.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from operator import mul

from gateway.network.run import Setting
from node_agent.protocol.results import Result
from node_agent.pursuit.chance import FALSE_ALARM, bar

_MAINS_HZ = (50.0, 60.0)
_WANDER = 0.003
"""The share by which the mains and a sensor's clock may be off together."""
_VAGUE_HZ = 6.0
"""With more leeway than this, too many frequencies would pass for hum."""
_LEAST_LEFT, _LEAST_UNMASKED = 1e-12, 0.2


class Hearing:
    def __init__(
        self, name: str, result: Result, setting: Setting, mains: tuple[float, ...] = _MAINS_HZ
    ) -> None:
        self.result, self._setting, self._mains = result, setting, mains
        sizes = result.amplitudes
        # A tone off the grid is as long as any other, even where its nearest atom is empty.
        if not setting.off_grid and name in setting.norms:
            sizes = tuple(map(mul, sizes, map(setting.norms[name].item, result.support)))
        whole, explained = math.hypot(*sizes) or 1.0, max(result.explained, 0.0)
        self.shares = {
            atom: (size / whole) ** 2 * explained for atom, size in zip(result.support, sizes, strict=True)
        }
        """The share of the node's signal that each of its atoms explains."""
        self._freedom = max(1, setting.m[name] - len(self.shares) * setting.width)
        self._left = max(1 - result.explained, _LEAST_LEFT)
        self.luck = setting.width * self._left / self._freedom
        """The share that an atom gets from noise."""
        self.bin_hz = setting.rate / setting.basis.window if setting.basis else math.inf
        self.alone = 2 * len(result.missing) >= max(len(setting.neighborhoods[name]), 2)
        """It missed most of its neighbors, so what it found or did not find proves little."""

    def score(self, atom: int) -> float:
        return self._freedom / 2 * math.log1p(self.shares.get(atom, 0.0) / self._left)

    def hz(self, atom: int) -> float:
        """Of the tone that the atom is a part of. In a basis without frequencies, infinite."""
        basis, tones = self._setting.basis, self.result.tones
        if basis is None or not tones:
            return math.inf
        near = basis.hz(atom, self._setting.rate) or 0.0
        return min([tone.hz for tone in tones], key=lambda hz: abs(hz - near))

    @cached_property
    def tones(self) -> dict[float, float]:
        """The share of each tone that beats chance here, by frequency, whether or not the vote took it."""
        setting, local, rms = self._setting, self.result.local, self.result.rms
        needed = bar(setting.width / 2, setting.atoms / FALSE_ALARM)
        tones: dict[float, float] = {}
        for atom, share in self.shares.items():
            if self.score(atom) > needed:
                hz = self.hz(atom)
                tones[hz] = tones.get(hz, 0.0) + share
        if local and rms and setting.basis:
            share = min(local.amplitude / rms, 2.0) ** 2 / (1 if setting.basis.is_complex else 2)
            tones[local.hz] = min(share, self._left)
        return tones

    @cached_property
    def mains(self) -> list[float]:
        """The mains frequencies whose multiples account for all its tones: all, if it has none."""
        return [mains for mains in self._mains if all(self.is_hum(hz, mains) for hz in self.tones)]

    @property
    def blank(self) -> bool:
        """It hears only noise or hum."""
        return bool(self.mains)

    @property
    def hums(self) -> bool:
        return self.blank and bool(self.tones)

    @property
    def hums_low(self) -> bool:
        """With the fundamental or, as from a rectifier, twice that."""
        return self.hums and min(map(abs, self.tones)) < 2.5 * min(self.mains)

    @property
    def buzzes(self) -> bool:
        """It hums with harmonics, as no tone does that only happens to lie at a multiple."""
        return self.blank and len(self.tones) > 2

    @property
    def unmasked(self) -> float:
        """The share of its signal beside a tone of its own, which says nothing against the sensor."""
        local = self.result.local
        return 1.0 if self.blank or not local else max(1 - self.tones.get(local.hz, 0.0), _LEAST_UNMASKED)

    @property
    def tonal_rms(self) -> float:
        return (self.result.rms or 0.0) * math.sqrt(sum(self.tones.values()))

    def is_hum(self, hz: float, mains: float) -> bool:
        leeway = _WANDER * abs(hz) + self.bin_hz / 2
        return leeway < _VAGUE_HZ and abs(hz) > mains / 2 and abs(math.remainder(hz, mains)) <= leeway

    def hears(self, hz: float) -> bool:
        return any(abs(hz - own) < self.bin_hz for own in self.tones)


def hearings_of(results: Mapping[str, Result], setting: Setting) -> dict[str, Hearing]:
    """A site has one mains. Where harmonics show which, a tone at the other frequency is the machine's."""
    hearings = {name: Hearing(name, result, setting) for name, result in results.items()}
    shown = {mains for each in hearings.values() if each.buzzes for mains in each.mains}
    if len(shown) != 1:
        return hearings
    return {name: Hearing(name, result, setting, tuple(shown)) for name, result in results.items()}
