"""The settings that say what a stream's bytes mean. Serial ports, commands and classes share them."""

from collections import Counter
from dataclasses import dataclass, fields
from typing import Any, Literal

from node_agent.sensors.decoder import Decoder, RawDecoder
from node_agent.sensors.lines import LineDecoder
from node_agent.sensors.packets import PacketDecoder
from node_agent.sensors.stamps import TimeUnit

Carries = Literal["samples", "measurements"]


@dataclass(frozen=True)
class StreamLayout:
    format: str = "binary"
    carries: Carries = "samples"
    iq: bool = False
    field: int | None = None
    label: str | None = None
    counter: int | None = None
    zero: float = 0.0
    scale: float = 1.0
    limits: tuple[float, ...] | None = None
    silence: float | None = None
    time: int | None = None
    time_unit: TimeUnit | None = None

    @classmethod
    def of(cls, settings: Any) -> "StreamLayout":
        """From a sensor's `Settings`, which has these keys or some of them."""
        return cls(
            **{key.name: getattr(settings, key.name) for key in fields(cls) if key.name in settings._fields}
        )

    @property
    def is_ready(self) -> bool:
        """The device has compressed each window already."""
        return self.carries == "measurements"

    def problem(self) -> str | None:
        chosen = [key for key in ("field", "label", "counter", "time") if getattr(self, key) is not None]
        if chosen and self.format != "text":
            return f'{chosen[0]}: only format = "text" has fields, so remove it.'
        if chosen[:2] == ["field", "label"]:
            return "label: give either field or label."
        for key in {"counter", "time"}.intersection(chosen[-1:]):
            if self.label is None and self.field in (None, getattr(self, key)):
                return f"{key}: also give the field or the label of the values, which is another."
        if self.time is not None and (self.counter is not None or self.is_ready):
            return "time: it is for samples, and takes the place of a counter, so remove one."
        if self.time_unit is not None and self.time is None:
            return "time_unit: also give time, the field that holds it."
        if self.is_ready and self.format not in ("text", "binary", "sampler"):
            return (
                'carries: measurements come a line or a packet at a time, so use format "text" or "binary".'
            )
        if self.limits is not None and (len(self.limits) != 2 or self.limits[0] >= self.limits[1]):
            return "limits: give the lowest and the highest value, as in [0, 1023]."
        if not 1e-30 <= abs(self.scale) <= 1e30 or abs(self.zero) > 1e30:
            return "scale: keep its size between 1e-30 and 1e30, and that of zero below 1e30."
        if self.silence is not None and self.silence < 1:
            return "silence: give 1 second or more."
        return None

    def decoder(self, counts: Counter[str]) -> Decoder:
        if self.format == "text":
            width = None if self.is_ready else 1 + self.iq
            return LineDecoder(counts, width, self.field, self.label, self.counter, self.time, self.time_unit)
        if self.format == "binary":
            return PacketDecoder(counts)
        return RawDecoder(counts, self.format, self.iq)
