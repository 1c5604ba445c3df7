"""Writes the folder that each node needs: its node.toml, and whatever that names."""

import re
import shutil
from pathlib import Path
from typing import Any

import tomlkit

from gateway.network.config import Network
from gateway.network.replays import open_sources
from gateway.security.files import SECRET, keep_out_of_git, write
from node_agent.mqtt.broker import Broker
from node_agent.sensors.replay import times_file
from node_agent.settings import FORMAT

SETTINGS = "node.toml"
_REPLAY, _PASSWORD, _CA = "replay.npy", "password", "ca.crt"
_CERTIFICATE = re.compile(rb"-----BEGIN (?:TRUSTED )?CERTIFICATE-----[^-]*-----END [A-Z ]+-----")


def write_node_files(network: Network, folder: Path, state: str = "state") -> dict[str, Path]:
    """One subfolder a node, which works wherever it is copied. Returns the path of each node.toml."""
    if network.access.security == "private":
        from gateway.security.credentials import Credentials

        Credentials(network).complete()
    for name in network.names:
        (folder / name).mkdir(parents=True, exist_ok=True)
        broker = _copy_login(network.broker(name), folder / name)
        text = tomlkit.dumps(_settings(network, name, broker, state))
        heading = f"# Written from {network.path.name}. Edit that, and run `copursuit configure` again.\n"
        write(folder / name / SETTINGS, (heading + text).encode())
    for recording, names in open_sources(network.replays):
        for channel, name in enumerate(names):
            recording.save_channel(channel, folder / name / _REPLAY)
            # A channel that was saved before, as `analyze` does for its agents, brings its times along.
            source = network.replays[name].path
            if source.suffix == ".npy" and times_file(source).exists():
                shutil.copyfile(times_file(source), times_file(folder / name / _REPLAY))
    return {name: folder / name / SETTINGS for name in network.names}


def _copy_login(broker: Broker, folder: Path) -> Broker:
    """Give a node its own password and the CA's certificate, and return the login as it sees it."""
    if (password := broker.password()) is not None:
        keep_out_of_git(folder)
        write(folder / _PASSWORD, f"{password}\n".encode(), SECRET)
        broker = broker._replace(password_file=_PASSWORD)
    if broker.ca_file is not None:
        write(folder / _CA, _certificates(broker))
        broker = broker._replace(ca_file=_CA)
    return broker


def _certificates(broker: Broker) -> bytes:
    """Only the certificates of the CA's file: some tools keep the key in there too."""
    assert broker.ca_file is not None
    broker.tls_context()  # Refuses what is no certificate.
    return b"".join(block + b"\n" for block in _CERTIFICATE.findall(Path(broker.ca_file).read_bytes()))


def _settings(network: Network, name: str, broker: Broker, state: str) -> dict[str, Any]:
    sensor, capture = network.sensors[name], network.file.capture
    allowed = capture.allow if (own := network.file.nodes[name].capture) is None else own
    return {
        "format": FORMAT,
        "name": name,
        "network": network.name,
        "state": state,
        # Only the keys in use, since an agent of the first release refuses those that it does not know.
        "broker": {key: value for key, value in broker._asdict().items() if value or key == "tls"},
        "spool": network.file.spool.model_dump(),
        # Left out unless needed, since an agent of the first release refuses the table.
        **({"capture": {"allow": True, "every_s": capture.every_s}} if allowed else {}),
        "sensor": {**sensor, "file": _REPLAY} if name in network.replays else sensor,
    }
