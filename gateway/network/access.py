"""Where each login's secrets are kept. Nothing here reads or makes them."""

from pathlib import Path

from gateway.addresses import is_loopback
from gateway.network.schema import NetworkFile, NodeSection
from node_agent.errors import InputError
from node_agent.mqtt.broker import Broker

GATEWAY = "gateway"
"""The gateway's own name at the broker."""
_ROUTE_PORT = 6222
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
        self.hosts = [broker.host for broker in self.brokers]
        self._check()
        self._check_cluster()

    def password_file(self, name: str) -> Path:
        given = self._own(name).password_file or self._file.broker.password_file
        return self._base / given if given else self.folder / "passwords" / name

    def username(self, name: str) -> str:
        if name in self._file.broker.readers:
            return name
        return self._own(name).username or self._file.broker.username or name

    def broker(self, name: str) -> Broker:
        section = self._file.broker
        first, *others = self._spread(name) if section.cluster else self.brokers
        broker = first._replace(fallbacks=tuple(map(str, others)), cluster=section.cluster)
        if self.security == "open":
            return broker
        ca_file = section.ca_file and str(self._base / section.ca_file)
        return broker._replace(
            tls=section.tls,
            ca_file=str(self.ca_certificate) if self.security == "private" else ca_file,
            username=self.username(name),
            password_file=str(self.password_file(name)),
        )

    def routes(self) -> list[Broker]:
        """Where each member of a cluster listens for the others."""
        hosts = self.hosts
        usual = [_ROUTE_PORT + hosts[:place].count(host) for place, host in enumerate(hosts)]
        return list(map(Broker, hosts, self._file.broker.route_ports or usual))

    def _spread(self, name: str) -> list[Broker]:
        """Logins take turns at the members, and those of one member take turns at the others."""
        turn, place = divmod(self.logins.index(name) if name in self.logins else 0, len(self.brokers))
        others = self.brokers[place + 1 :] + self.brokers[:place]
        turn %= len(others) or 1
        return [self.brokers[place], *others[turn:], *others[:turn]]

    def _check_cluster(self) -> None:
        section, count = self._file.broker, len(self.brokers)
        if not section.cluster or self.security == "external":
            if section.route_ports:
                raise InputError("broker.route_ports is for a cluster that `configure` sets up: remove it.")
            return
        if count < 3:
            raise InputError("A cluster needs three members to outlive one: add to broker.fallbacks.")
        addresses = {str(each).lower() for each in (*self.brokers, *self.routes())}
        if len(section.route_ports) not in (0, count) or len(addresses) < 2 * count:
            raise InputError(f"broker.route_ports must give each of the {count} members a port that is free.")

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
        if len(set(map(is_loopback, self.hosts))) > 1:
            raise InputError(
                "broker.host and broker.fallbacks mix loopback with other hosts, so machines would not meet: "
                "name each broker as the nodes reach it."
            )
        if broker.ca_file and not broker.tls:
            raise InputError("broker.ca_file has no use without TLS: remove it, or broker.tls.")
        for number, name in enumerate(broker.readers):
            if name in (GATEWAY, *self._file.nodes, *broker.readers[:number]):
                raise InputError(f"broker.readers holds {name}, a name that is taken: choose another.")
