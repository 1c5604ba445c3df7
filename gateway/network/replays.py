"""Replay sensors. In network.toml they name any recording; a node gets its one channel as a .npy."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from gateway.recordings import ReadOptions, Recording, open_recording
from node_agent.errors import InputError
from node_agent.sensors import sensor_settings

_READING_KEYS = {field.name for field in fields(ReadOptions)}


@dataclass(frozen=True)
class ReplaySource:
    """The nodes that name one source take its channels, in order."""

    path: Path
    reading: ReadOptions

    @property
    def given(self) -> dict[str, Any]:
        """The keys that decide which samples are played."""
        return {
            key: value for key, value in asdict(self.reading).items() if value != getattr(ReadOptions, key)
        }


def split_replay(table: Mapping[str, Any], folder: Path, where: str) -> tuple[ReplaySource, dict[str, Any]]:
    """What the gateway reads, and what is left of the table for the node."""
    own = {key: value for key, value in table.items() if key not in _READING_KEYS}
    settings = sensor_settings(own, where)
    reading = {key: value for key, value in table.items() if key in _READING_KEYS}
    if type(reading.get("columns")) is int:
        reading["columns"] = str(reading["columns"])
    try:
        return ReplaySource(folder / settings.file, TypeAdapter(ReadOptions).validate_python(reading)), own
    except ValidationError as failure:
        error = failure.errors()[0]
        key = ".".join(map(str, (where, *error["loc"])))
        raise InputError(f"{key}: {error['msg'].removeprefix('Value error, ').rstrip('.')}.") from None


def open_sources(sources: Mapping[str, ReplaySource]) -> Iterator[tuple[Recording, list[str]]]:
    """Each recording, while it is open, with the nodes that play it."""
    players: dict[ReplaySource, list[str]] = {}
    for name, source in sources.items():
        players.setdefault(source, []).append(name)
    for source, names in players.items():
        with open_recording([source.path], source.reading) as recording:
            if len(recording.names) != len(names):
                raise InputError(
                    f"{source.path} gives {len(recording.names)} channels to {len(names)} nodes "
                    f"({', '.join(names)}): choose one a node with the sensor's `columns`."
                )
            yield recording, names
