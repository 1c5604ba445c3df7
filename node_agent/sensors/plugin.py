"""A sensor that is the user's own Python class. It runs in a process of its own: see `plugin_host`."""

import json
import sys
from pathlib import Path
from typing import NamedTuple

from node_agent.errors import InputError
from node_agent.sensors.base import Sensor
from node_agent.sensors.command import CommandSensor
from node_agent.sensors.layout import Carries, StreamLayout

# It is told where this package is, since the agent may run from a checkout that is not installed.
_LAUNCH = """import sys
sys.path.append(sys.argv.pop(1))
from node_agent.sensors.plugin_host import main
main()"""


class Settings(NamedTuple):
    source: str
    """`file.py:Class` or `package.module:Class`."""
    options: dict[str, str] | None = None
    carries: Carries = "samples"
    iq: bool = False
    zero: float = 0.0
    scale: float = 1.0
    limits: tuple[float, ...] | None = None
    silence: float | None = None

    def problem(self) -> str | None:
        module, _, name = self.source.rpartition(":")
        if not module or "\0" in module or not name.isidentifier():
            return 'source: name a file or a module and its class, as in "accelerometer.py:Accelerometer".'
        return StreamLayout.of(self).problem()


def create(settings: Settings, node: str, folder: Path) -> Sensor:
    module = settings.source.rpartition(":")[0]
    if module.endswith(".py") and not (folder / module).is_file():
        raise InputError(f"The sensor's file {folder / module} is missing: correct sensor.source.")
    argv = [sys.executable, "-c", _LAUNCH, str(Path(__file__).parents[2]), json.dumps(settings._asdict())]
    return PluginSensor(settings.source, argv, node, folder, StreamLayout.of(settings))


class PluginSensor(CommandSensor):
    remedy = "see that its read() returns values in time"
