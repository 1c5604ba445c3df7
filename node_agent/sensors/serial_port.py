"""A sensor on a serial port. The port may be absent, or go and come back, at any time."""

from dataclasses import replace
from pathlib import Path
from typing import Literal, NamedTuple

from node_agent.sensing import Sensing
from node_agent.sensors.base import Sensor
from node_agent.sensors.decoder import Decoder
from node_agent.sensors.layout import Carries, StreamLayout
from node_agent.sensors.packets import Packet, PacketDecoder
from node_agent.sensors.port import MAX_BAUD, MIN_BAUD, Port, PortError
from node_agent.sensors.sampler import ADC_LIMITS, SamplingPlan, plan_for
from node_agent.sensors.stamps import TimeUnit
from node_agent.sensors.stream import StreamSensor

_RETRY = 0.4
"""Seconds between tries to open the port, or to send a plan."""


class Settings(NamedTuple):
    port: str
    baud: int = 115200
    format: Literal["text", "binary", "sampler"] = "text"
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

    def problem(self) -> str | None:
        if not self.port or "\0" in self.port or "://" in self.port:
            return "port: give the path of a device, such as /dev/ttyACM0."
        if not MIN_BAUD <= self.baud <= MAX_BAUD:
            return f"baud: give {MIN_BAUD} to {MAX_BAUD}."
        if self.format == "sampler" and self.iq:
            return "iq: a sampler has one real input, so remove it."
        return StreamLayout.of(self).problem()


def create(settings: Settings, node: str, folder: Path) -> Sensor:
    path, layout = folder / settings.port, StreamLayout.of(settings)
    if settings.format == "sampler":
        layout = replace(layout, carries="measurements", limits=layout.limits or ADC_LIMITS)
        return Sampler(path, settings.baud, layout)
    return SerialSensor(path, settings.baud, layout)


class SerialSensor(StreamSensor):
    remedy = "check the cable and the sketch, and compare the settings with `copursuit-node probe`"

    def __init__(self, path: Path, baud: int, layout: StreamLayout) -> None:
        super().__init__(str(path), layout)
        self.path, self.baud = path, baud
        self.port: Port | None = None
        self._open_at = 0.0

    def fileno(self) -> int | None:
        return None if self.port is None else self.port.fileno()

    def receive(self, now: float) -> bytes:
        if self.port is None and now < self._open_at:
            return b""
        try:
            if self.port is None:
                # The clock is told from when packets end, so their last bytes must not wait for more.
                self.port = Port(self.path, self.baud, prompt=self.layout.format != "text")
                self.connected(now)
            return self.port.read()
        except PortError as error:
            if self.port is not None:
                self.counts["unplugs"] += 1
            self.close()
            self.lost(str(error))
            self._open_at = now + _RETRY
            return b""

    def close(self) -> None:
        if self.port is not None:
            self.port.close()
            self.port = None


class Sampler(SerialSensor):
    """The sketch in deploy/sampler. It is sent the plan whenever a packet shows that it follows another.

    It is never spoken to first, since bytes that reach a bootloader can keep the sketch from starting.
    """

    _plan: SamplingPlan | None = None
    _send_at = 0.0
    _answered: Packet | None = None

    def new_decoder(self) -> Decoder:
        self._packets = PacketDecoder(self.counts)
        self._packets.plan = self._plan.tag if self._plan else None
        return self._packets

    def prepare(self, sensing: Sensing, rate: float) -> None:
        plan = plan_for(sensing, rate, self.baud)
        super().prepare(sensing, rate)
        self._plan, self._packets.plan, self._answered = plan, plan.tag, None
        self.samples_per_window = plan.stride
        self.silence += 2.0 * (self.layout.silence is None)  # For the bootloader, and the plan's way there.

    def pump(self, now: float) -> None:
        super().pump(now)
        if self.port is None or self._plan is None or now < self._send_at:
            return
        if self._is_astray() and self._packets.last is not self._answered:
            self.port.write(self._plan.packet)
            self.counts["plans-sent"] += 1
            self._answered = self._packets.last
            self._send_at = now + _RETRY + 10 * len(self._plan.packet) / self.baud

    def explain_silence(self, now: float) -> str:
        if self._is_astray():
            return f"{self.name} does not take its instants: flash the sampler sketch, and check its RX wire."
        return super().explain_silence(now)

    def _is_astray(self) -> bool:
        return self._packets.last is not None and self._packets.last.plan != self._packets.plan
