"""node.toml: what a node must know before it has met the gateway, and all that the network may not change."""

import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from node_agent.errors import InputError, MalformedError
from node_agent.mqtt.broker import Broker
from node_agent.protocol.control import MAX_WAIT_S
from node_agent.protocol.schema import conform
from node_agent.protocol.topics import NAME_RULE, is_name

FORMAT = 1
MIN_CAPTURE_S = 1.0


class SpoolSettings(NamedTuple):
    max_mb: float = 1024.0
    flush_s: float = 5.0


class CaptureSettings(NamedTuple):
    allow: bool = False
    """Whether raw windows may leave this node."""
    every_s: float = 10.0


class _File(NamedTuple):
    name: str
    network: str
    broker: Broker
    format: int = FORMAT
    state: str = "state"
    spool: SpoolSettings = SpoolSettings()
    capture: CaptureSettings = CaptureSettings()


@dataclass(frozen=True)
class Settings:
    name: str
    network: str
    broker: Broker
    state: Path
    """The folder for the bookmark, the dictionary and the spool."""
    spool: SpoolSettings
    sensor: dict[str, Any]
    path: Path
    capture: CaptureSettings = _File._field_defaults["capture"]


def load_settings(path: Path) -> Settings:
    """Paths in the file are relative to its folder."""
    try:
        table = tomllib.loads(path.read_text(encoding="utf-8-sig"))
        sensor = table.pop("sensor", None)
        file = conform(_File, table)
    except OSError as error:
        raise InputError(
            f"Cannot read {path} ({error.strerror}): give the node.toml that `copursuit configure` wrote."
        ) from None
    except (tomllib.TOMLDecodeError, UnicodeError, MalformedError) as error:
        raise InputError(f"{path}: {str(error).lstrip('.')}; correct it, or write it again.") from None
    if problem := _problem(file, table, sensor):
        raise InputError(f"{path}: {problem}.")

    def beside(name: str | None) -> str | None:
        return None if name is None else str(path.parent / name)

    broker = file.broker
    broker = broker._replace(ca_file=beside(broker.ca_file), password_file=beside(broker.password_file))
    state = path.parent / file.state
    return Settings(file.name, file.network, broker, state, file.spool, sensor, path, file.capture)


def _problem(file: _File, table: dict[str, Any], sensor: object) -> str | None:
    if file.format != FORMAT:
        return f"format {file.format} is from another release; install that release on this node"
    for prefix, keys, known in (
        ("", table, _File._fields),
        ("broker.", table["broker"], Broker._fields),
        ("spool.", table.get("spool", {}), SpoolSettings._fields),
        ("capture.", table.get("capture", {}), CaptureSettings._fields),
    ):
        if unknown := sorted(set(keys) - set(known)):
            return f"{prefix}{unknown[0]} is not a key; use {', '.join(known)}"
    if not (is_name(file.name) and is_name(file.network)):
        return f"name and network must be {NAME_RULE}"
    if not 0 < file.broker.port < 65536:
        return "broker.port must be from 1 to 65535"
    try:
        file.broker.each()
    except ValueError as error:
        return str(error)
    if min(file.spool) <= 0:
        return "spool.max_mb and spool.flush_s must be above 0"
    if not MIN_CAPTURE_S <= file.capture.every_s <= MAX_WAIT_S:
        return f"capture.every_s must be from {MIN_CAPTURE_S:g} to {MAX_WAIT_S:g}"
    return None if isinstance(sensor, dict) else "there is no [sensor] table; add one"
