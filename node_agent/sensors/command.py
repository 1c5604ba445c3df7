"""A sensor that is any program which prints samples. It is started again whenever it ends or hangs."""

import shutil
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

from node_agent.errors import InputError
from node_agent.sensing import Sensing
from node_agent.sensors.base import Sensor
from node_agent.sensors.child import SensorProcess
from node_agent.sensors.layout import Carries, StreamLayout
from node_agent.sensors.stamps import TimeUnit
from node_agent.sensors.stream import StreamSensor

_FIRST_WAIT, _LONGEST_WAIT = 0.5, 30.0
_HUNG = 30.0
"""Seconds beyond the sensor's `silence`. A small board takes several just to import numpy."""


class Settings(NamedTuple):
    command: tuple[str, ...]
    format: Literal["text", "binary", "uint8", "int8", "int16", "int32", "float32", "float64"] = "text"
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
        if not self.command or not self.command[0] or "\0" in "".join(self.command):
            return 'command: give the program and its arguments, as in ["python3", "adc.py"].'
        return StreamLayout.of(self).problem()


def create(settings: Settings, node: str, folder: Path) -> Sensor:
    program = settings.command[0]
    if shutil.which(folder / program if "/" in program else program) is None:
        raise InputError(
            f"The sensor's program {program!r} is missing or not executable: install it, or correct "
            "sensor.command, in which each argument is an item of its own."
        )
    return CommandSensor(f"`{program}`", settings.command, node, folder, StreamLayout.of(settings))


class CommandSensor(StreamSensor):
    """The program runs from the first `prepare`, since only then are the rate and the window known."""

    remedy = "run it by hand, and see that it flushes its output and matches the sensor's settings"
    has_clock = False

    def __init__(self, name: str, argv: Sequence[str], node: str, folder: Path, layout: StreamLayout) -> None:
        super().__init__(name, layout)
        self._argv, self._node, self._folder = argv, node, folder
        self._variables: dict[str, str] = {}
        self._child: SensorProcess | None = None
        self._ended: list[SensorProcess] = []
        self._started_at = self._start_at = 0.0
        self._wait = _FIRST_WAIT
        self._is_busy, self._was_full = True, False
        self._filled, self._filled_since = 0.0, 0.0

    def prepare(self, sensing: Sensing, rate: float) -> None:
        super().prepare(sensing, rate)
        variables = {
            "COPURSUIT_NODE": self._node,
            "COPURSUIT_RATE": f"{rate:.15g}",
            "COPURSUIT_WINDOW": str(sensing.basis.window),
            "PYTHONUNBUFFERED": "1",
        }
        if variables != self._variables:
            self._variables, self._start_at, self._wait = variables, 0.0, _FIRST_WAIT
            self._end_child()
            self.interrupt()

    def fileno(self) -> int | None:
        """None while the pipe can hold what comes between pumps: single lines are not worth waking for."""
        child = self._child
        return child.output if child and not child.at_end and self._is_busy else None

    def receive(self, now: float) -> bytes:
        self._ended = [child for child in self._ended if child.status() is None]
        if (child := self._child) is None:
            if self._variables and now >= self._start_at:
                self._start(now)
            return b""
        status = child.status()
        data = child.read()
        if data:
            self._watch_pipe(len(data) / child.capacity, now)
        elif status is not None:
            how = f"with status {status}" if status >= 0 else f"by signal {-status}"
            self._fail(f"ended {how}", child.last_words(), now)
        elif now - self.heard_at > self.silence + _HUNG:
            self._fail("hung", child.last_words(), now)
        return data

    def close(self) -> None:
        self._variables = {}
        self._end_child(grace=3.0)

    def _watch_pipe(self, fill: float, now: float) -> None:
        # A program that had to wait for room may have let its device overflow.
        if self._was_full and not self._decoder.numbered:
            self.interrupt()
        self._was_full = fill > 0.75
        if not self._filled:
            self._filled_since = now
        self._filled += fill
        if self._filled > 0.5 or now - self._filled_since >= 1:
            self._is_busy, self._filled = self._filled > 0.5, 0.0

    def _start(self, now: float) -> None:
        self._started_at, self._is_busy, self._filled = now, True, 0.0
        pipe = 256 << 10 if self.layout.format == "text" else 1 << 20  # Text is slower to decode.
        try:
            self._child = SensorProcess(self._argv, self._folder, self._variables, pipe)
        except OSError as error:
            self._fail("could not start", error.strerror or "", now)
        else:
            self.connected(now)

    def _fail(self, what: str, words: str, now: float) -> None:
        self._end_child()
        self.counts["sensor-restarts"] += 1
        self.lost(f"{self.name} {what}{f' ({words})' if words else ''}: mend it if restarts do not help.")
        if self.heard_at - self._started_at > _LONGEST_WAIT:
            self._wait = _FIRST_WAIT
        self._start_at = now + self._wait
        self._wait = min(2 * self._wait, _LONGEST_WAIT)

    def _end_child(self, grace: float = 0.0) -> None:
        if self._child is not None:
            self._child.end(grace)
            self._ended.append(self._child)  # To be reaped.
            self._child = None
