"""Writes the folder that Mosquitto needs: its mosquitto.conf, and whatever that names."""

import base64
import hashlib
import os
from pathlib import Path, PurePath

from gateway.addresses import is_loopback
from gateway.network.config import Network
from gateway.security.acl import acl
from gateway.security.files import SECRET, keep_out_of_git, write
from node_agent.errors import InputError
from node_agent.protocol.control import MAX_PACKET_BYTES

CONFIG, _ACL = "mosquitto.conf", "acl"
HEADING = "# Written from network.toml. Edit that, and run `copursuit configure` again."
_ITERATIONS = 101
"""Mosquitto's own default. It hashes in its only thread, and 192 random bits need no stretching."""
_SALT_BYTES = 12
"""Mosquitto 2.0 takes no other length."""


def write_broker_files(
    network: Network, folder: Path, installed_at: PurePath | str | None = None, place: int = 0
) -> Path:
    """Returns the path of mosquitto.conf. The same network and credentials give the same bytes.

    It names its files under `installed_at`, where they must belong to the user that Mosquitto runs as.
    Without that it is for running in place, as the user who wrote it. `place` counts the brokers from 0.
    """
    security, broker = network.access.security, network.access.brokers[place]
    if security == "external":
        raise InputError(f"{network.path} names an existing broker: its own operator configures that.")
    home = home_of(folder, installed_at)
    folder.mkdir(parents=True, exist_ok=True)
    lines = common_lines(broker.port, own_address(broker.host), in_place=installed_at is None)
    lines.append(f"allow_anonymous {str(security == 'open').lower()}")
    if security == "private":
        lines.append("tls_version tlsv1.2")  # The lowest that is accepted.
        keep_out_of_git(folder)
        for key, (name, data) in _private_files(network).items():
            write(folder / name, data, SECRET)
            lines.append(f"{key} {home / name}")
    write(folder / CONFIG, "\n".join([HEADING, *lines, ""]).encode())
    return folder / CONFIG


def home_of(folder: Path, installed_at: PurePath | str | None) -> PurePath:
    """Where a broker will look for its files."""
    home = PurePath(installed_at or folder.resolve())
    if not (home.is_absolute() and str(home).isprintable()):
        raise InputError(f"The broker cannot find its files in {str(home)!r}: give a plain, absolute path.")
    return home


def own_address(host: str) -> str | None:
    """The one address to listen on, for a broker that is only for its own machine."""
    return host.lower().replace("localhost", "127.0.0.1") if is_loopback(host) else None


def write_acl(network: Network, folder: Path) -> Path:
    """For an existing broker, whose operator adds these rules to its own."""
    folder.mkdir(parents=True, exist_ok=True)
    write(folder / _ACL, acl(network).encode())
    return folder / _ACL


def common_lines(port: int, address: str | None, *, in_place: bool) -> list[str]:
    """What every broker of ours is told. Without an address it listens on all interfaces."""
    lines = [
        f"listener {port} {address or ''}".rstrip(),
        "persistence false",  # A database that a power cut has zeroed keeps Mosquitto from starting.
        "set_tcp_nodelay true",
        f"max_packet_size {MAX_PACKET_BYTES}",
    ]
    if in_place and os.geteuid() == 0:
        # As another user it could not read root's files, and would forget the order to die with its parent.
        lines.append("user root")
    return lines


def _private_files(network: Network) -> dict[str, tuple[str, bytes]]:
    """The name and the content of each file, by the key that names it in mosquitto.conf."""
    from gateway.security.credentials import Credentials

    credentials = Credentials(network)
    credentials.complete()
    broker, ca = credentials.broker(), network.access.ca_certificate.read_bytes()
    logins = "".join(
        _login(name, network.broker(name).password() or "", ca) for name in network.access.logins
    )
    return {
        "certfile": ("broker.crt", broker.certificate_pem),
        "keyfile": ("broker.key", broker.key_pem),
        "password_file": ("passwords", logins.encode()),
        "acl_file": (_ACL, acl(network).encode()),
    }


def _login(name: str, password: str, ca: bytes) -> str:
    """A line as `mosquitto_passwd` writes it. The salt is unique to the login, but the same each time."""
    salt = hashlib.sha256(ca + name.encode()).digest()[:_SALT_BYTES]
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ITERATIONS)
    return f"{name}:$7${_ITERATIONS}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}\n"
