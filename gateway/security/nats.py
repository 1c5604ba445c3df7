"""Writes the folder of one member of a NATS cluster: its nats.conf, and whatever that names."""

import base64
import hashlib
import json
from pathlib import Path, PurePath
from typing import Any

from gateway.network.config import Network
from gateway.security.acl import rights
from gateway.security.files import SECRET, keep_out_of_git, write
from gateway.security.mosquitto import HEADING, home_of, own_address
from node_agent.protocol.control import MAX_PACKET_BYTES

CONFIG = "nats.conf"
_COST = b"$2a$04$"
"""The least that bcrypt takes: 192 random bits need no stretching."""
_HANDSHAKE_S = 10
"""NATS allows 2 s, which is too little when a dead member's nodes all come at once."""


def write_member_files(
    network: Network, folder: Path, installed_at: PurePath | str | None = None, place: int = 0
) -> Path:
    """Returns the path of nats.conf. The arguments are those of `write_broker_files`."""
    home, access = home_of(folder, installed_at), network.access
    folder.mkdir(parents=True, exist_ok=True)
    member, routes = access.brokers[place], access.routes()
    address = own_address(member.host) or "0.0.0.0"  # To NATS that is IPv6 as well.
    mqtt: dict[str, Any] = {"host": address, "port": member.port}
    # Left to itself NATS keeps a copy for each of its routes, and two copies do not outlive a death.
    mqtt["stream_replicas"] = 3 if len(routes) < 5 else 5
    cluster: dict[str, Any] = {
        "name": network.name,
        "host": address,
        "port": routes[place].port,
        "routes": [f"nats://{route}" for route in routes if route != routes[place]],
        "advertise": str(routes[place]),  # Or the others would try addresses that no certificate names.
    }
    settings = {
        "server_name": f"{network.name}-{place + 1}",
        "listen": "127.0.0.1:-1",  # NATS' own protocol cannot be turned off.
        "max_payload": MAX_PACKET_BYTES,
        "jetstream": {"store_dir": str(home / "store")},  # Which keeps the retained messages.
        "mqtt": mqtt,
        "cluster": cluster,
    }
    if access.security == "private":
        from gateway.security.credentials import Credentials

        (credentials := Credentials(network)).complete()
        identity, ca = credentials.broker(), access.ca_certificate.read_bytes()
        keep_out_of_git(folder)
        files = {"broker.crt": identity.certificate_pem, "broker.key": identity.key_pem, "ca.crt": ca}
        for name, data in files.items():
            write(folder / name, data, SECRET)
        certificate, key, authority = (str(home / name) for name in files)
        mqtt["tls"] = {"cert_file": certificate, "key_file": key, "timeout": _HANDSHAKE_S}
        # A route must show a certificate of this CA, and only brokers have one.
        cluster["tls"] = {**mqtt["tls"], "ca_file": authority, "verify": True}
        users = [_user(network, name, granted, ca) for name, granted in rights(network).items()]
        settings["authorization"] = {"timeout": _HANDSHAKE_S, "users": users}
    lines = (f"{key}: {json.dumps(value, indent=2, ensure_ascii=False)}" for key, value in settings.items())
    write(folder / CONFIG, "\n".join([HEADING, *lines, ""]).encode(), SECRET)
    return folder / CONFIG


def _user(network: Network, name: str, granted: list[tuple[str, str]], ca: bytes) -> dict[str, Any]:
    def permission(wanted: str) -> dict[str, list[str]]:
        # No name of ours has a dot or a space, which NATS would escape.
        subjects = [topic.replace("/", ".").replace("+", "*") for right, topic in granted if wanted in right]
        return {"allow": subjects} if subjects else {"deny": [">"]}  # An empty list would allow all.

    return {
        "user": name,
        "password": _hash(name, network.broker(name).password() or "", ca),
        "allowed_connection_types": ["MQTT"],
        "permissions": {"publish": permission("write"), "subscribe": permission("read")},
    }


def _hash(name: str, password: str, ca: bytes) -> str:
    """The salt is unique to the login, but the same each time. Its last letter carries only two bits."""
    import bcrypt

    salt = base64.b64encode(hashlib.sha256(ca + name.encode()).digest(), b"./")[:21] + b"."
    return bcrypt.hashpw(password.encode()[:72], _COST + salt).decode()
