"""The operator's folder of secrets: a password a login, and a private network's CA and certificate."""

import logging
import secrets
from pathlib import Path

from cryptography import x509

from gateway.network.config import Network
from gateway.security.certificates import Identity, new_authority, new_broker, opens_routes, serves
from gateway.security.files import SECRET, keep_out_of_git, write
from node_agent.errors import InputError

log = logging.getLogger(__name__)

_PASSWORD_BYTES = 24


class Credentials:
    def __init__(self, network: Network) -> None:
        self._network, self._access = network, network.access

    def complete(self) -> None:
        """Make whatever network.toml calls for and the folder lacks. What is there and fits is kept."""
        access = self._access
        if not (access.ca_certificate.exists() or access.ca_key.exists()):
            self.renew_authority()
            log.warning("Made a new CA in %s. Nodes trust it once they have their files.", access.folder)
        if not (access.broker_identity.exists() and self._serves_all()):
            self.renew_broker()
        for name in access.logins:
            if not access.password_file(name).exists():
                self.renew_password(name)
        for path in (access.ca_key, access.broker_identity, *map(access.password_file, access.logins)):
            if path.exists() and path.stat().st_mode & 0o077:  # As after a copy from a USB stick.
                path.chmod(SECRET)

    def renew_authority(self) -> None:
        authority = new_authority(self._network.name)
        broker = self._new_broker(authority)
        self._keep(self._access.ca_key, authority.key_pem)
        write(self._access.ca_certificate, authority.certificate_pem)
        self._keep(self._access.broker_identity, broker.key_pem + broker.certificate_pem)

    def renew_broker(self) -> None:
        broker = self._new_broker(self.authority())
        self._keep(self._access.broker_identity, broker.key_pem + broker.certificate_pem)

    def renew_password(self, name: str) -> None:
        self.set_password(name, secrets.token_hex(_PASSWORD_BYTES))

    def set_password(self, name: str, password: str) -> None:
        self._keep(self._access.password_file(name), f"{password}\n".encode())

    def ca(self) -> x509.Certificate:
        try:
            return x509.load_pem_x509_certificate(self._access.ca_certificate.read_bytes())
        except (FileNotFoundError, ValueError):
            raise _damaged(self._access.ca_certificate, "renew --authority") from None

    def authority(self) -> Identity:
        self.ca()
        return _identity(self._access.ca_key, self._access.ca_certificate, "renew --authority")

    def broker(self) -> Identity:
        return _identity(self._access.broker_identity, self._access.broker_identity, "renew")

    def _new_broker(self, authority: Identity) -> Identity:
        first, *others = self._access.hosts
        return new_broker(authority, first, others=others, routes=self._network.file.broker.cluster)

    def _serves_all(self) -> bool:
        certificate, ca = self.broker().certificate, self.ca()
        if self._network.file.broker.cluster and not opens_routes(certificate):
            return False
        return all(serves(certificate, host, ca) for host in self._access.hosts)

    def _keep(self, path: Path, secret: bytes) -> None:
        self._access.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        keep_out_of_git(self._access.folder)
        path.parent.mkdir(mode=0o700, exist_ok=True)
        write(path, secret, SECRET)


def _identity(key: Path, certificate: Path, remedy: str) -> Identity:
    try:
        return Identity.parse(key.read_bytes(), certificate.read_bytes())
    except (FileNotFoundError, ValueError, TypeError):
        raise _damaged(key, remedy) from None


def _damaged(path: Path, remedy: str) -> InputError:
    return InputError(f"{path} is missing or damaged: restore it, or run `copursuit credentials {remedy}`.")
