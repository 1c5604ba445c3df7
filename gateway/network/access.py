"""Where each login's secrets are kept. Nothing here reads or makes them."""

from pathlib import Path

from gateway.addresses import is_loopback
from gateway.network.schema import NetworkFile, NodeSection
from node_agent.errors import InputError
from node_agent.mqtt.broker import Broker

GATEWAY = "gateway"
"""The gateway's own name at the broker."""
_EXTERNAL_KEYS = ("tls", "ca_file", "username", "password_file")


def broker_name(place: int) -> str:
    """Of a broker's folder, and in reports."""
    return f"broker-{place + 1}" if place else "broker"


class Access:
    """Raises `InputError` for keys that do not go with the network's kind of security."""

    def __init__(self, file: NetworkFile, base: Path) -> None:
        self._file, self._base = file, base
        self.security = file.broker.security
        self.logins = (GATEWAY, *file.nodes, *file.broker.readers)
        self.folder = base / file.broker.credentials
        self.ca_certificate = self.folder / "ca.crt"
        self.ca_key = self.folder / "ca.key"
        self.broker_identity = self.folder / "broker.pem"
        """The broker's key and certificate, in one file so that they are replaced together."""
        try:
            self.brokers = Broker(
                file.broker.host, file.broker.port, fallbacks=tuple(file.broker.fallbacks)
            ).each()
            """Where each broker is, the first one first."""
        except ValueError as error:
            raise InputError(f"{error}.") from None
        self._check()

    def password_file(self, name: str) -> Path:
        given = self._own(name).password_file or self._file.broker.password_file
        return self._base / given if given else self.folder / "passwords" / name

    def username(self, name: str) -> str:
        if name in self._file.broker.readers:
            return name
        return self._own(name).username or self._file.broker.username or name

    def broker(self, name: str) -> Broker:
        section = self._file.broker
        first, *others = self.brokers
        broker = first._replace(fallbacks=tuple(map(str, others)))
        if self.security == "open":
            return broker
        ca_file = section.ca_file and str(self._base / section.ca_file)
        return broker._replace(
            tls=section.tls,
            ca_file=str(self.ca_certificate) if self.security == "private" else ca_file,
            username=self.username(name),
            password_file=str(self.password_file(name)),
        )

    def _own(self, name: str) -> NodeSection:
        return self._file.nodes.get(name) or NodeSection()

    def _check(self) -> None:
        broker = self._file.broker
        sections = {"broker": broker, **{f"nodes.{name}": node for name, node in self._file.nodes.items()}}
        for place, section in sections.items():
            for key in _EXTERNAL_KEYS:
                if key in section.model_fields_set and self.security != "external":
                    raise InputError(
                        f'{place}.{key} is for an existing broker: set broker.security = "external", '
                        "or remove it."
                    )
        if self._base.is_relative_to(self.folder.resolve()):
            raise InputError(
                "broker.credentials holds this file too: give the secrets a folder of their own."
            )
        if len({is_loopback(each.host) for each in self.brokers}) > 1:
            raise InputError(
                "broker.host and broker.fallbacks mix loopback with other hosts, so machines would not meet: "
                "name each broker as the nodes reach it."
            )
        if broker.ca_file and not broker.tls:
            raise InputError("broker.ca_file has no use without TLS: remove it, or broker.tls.")
        for number, name in enumerate(broker.readers):
            if name in (GATEWAY, *self._file.nodes, *broker.readers[:number]):
                raise InputError(f"broker.readers holds {name}, a name that is taken: choose another.")
