"""Where a broker is, how to log in, and what to tell the operator when that fails."""

import re
import socket
import ssl
import time
from pathlib import Path
from typing import NamedTuple

from node_agent.errors import InputError

MAX_PASSWORD = 4096
MAX_FALLBACKS = 8
_ADDRESS = re.compile(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]{1,253})):([0-9]{1,5})")
# OpenSSL's X509_V_ERR codes.
_NOT_YET_VALID, _EXPIRED, _WRONG_HOST, _WRONG_ADDRESS = 9, 10, 62, 64


class Broker(NamedTuple):
    host: str
    port: int = 1883
    tls: bool = False
    ca_file: str | None = None
    """With TLS, the authority to trust; None for the system's."""
    username: str | None = None
    password_file: str | None = None
    """A file, so that the password is in no settings, log or process argument."""
    fallbacks: tuple[str, ...] = ()
    """Further brokers as host:port, in order, which take the same login."""
    cluster: bool = False
    """Whether they all pass messages to each other."""

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def each(self) -> "list[Broker]":
        """This one and its fallbacks, each alone. Raises `ValueError`, with a sentence, for a bad list."""
        if len(self.fallbacks) > MAX_FALLBACKS:
            raise ValueError(f"broker.fallbacks is too long: name at most {MAX_FALLBACKS}")
        brokers = [self._replace(fallbacks=())]
        for address in self.fallbacks:
            if not ((match := _ADDRESS.fullmatch(address)) and 0 < int(match[3]) < 65536):
                raise ValueError(f'broker.fallbacks holds {address!r}: write it as "host:port"')
            broker = brokers[0]._replace(host=match[1] or match[2], port=int(match[3]))
            if str(broker).lower() in (str(other).lower() for other in brokers):
                raise ValueError(f"broker.fallbacks names {broker} a second time: remove it")
            brokers.append(broker)
        return brokers

    def password(self) -> str | None:
        if self.password_file is None:
            return None
        try:
            with Path(self.password_file).open(encoding="utf-8-sig") as file:
                password = file.read(MAX_PASSWORD + 2).rstrip("\n")
            if is_password(password):
                return password
            reason = "empty or damaged"  # A power cut leaves such files, and anyone could guess them.
        except (OSError, UnicodeError) as error:
            reason = str(error.strerror) if isinstance(error, OSError) else "not UTF-8"
        raise InputError(
            f"Cannot read the broker password in {self.password_file} ({reason}): restore that file, or make "
            "it with `copursuit credentials renew --login NAME` or, for an existing broker, "
            "`copursuit credentials password NAME`."
        )

    def tls_context(self) -> ssl.SSLContext | None:
        try:
            return ssl.create_default_context(cafile=self.ca_file) if self.tls else None
        except OSError as error:
            raise InputError(
                f"Cannot load the CA certificate {self.ca_file} ({error.strerror}): give it as PEM."
            ) from None


def is_password(text: str) -> bool:
    return 0 < len(text) <= MAX_PASSWORD and text.isprintable()


def explain_failure(broker: Broker, error: Exception) -> str:
    """Why a connection could not be opened."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return _explain_certificate(broker, error)
    if isinstance(error, ssl.SSLError) or (broker.tls and isinstance(error, ConnectionResetError)):
        return f"The TLS handshake with the broker at {broker} failed: check that this port speaks TLS."
    if isinstance(error, socket.gaierror | ValueError):
        return f"The broker's host name {broker.host!r} does not resolve: check it, or use its address."
    reason = getattr(error, "strerror", None) or error
    return f"Cannot reach the broker at {broker} ({reason}): start it, or correct its host and port."


def is_absence(problem: str) -> bool:
    """Whether a link's problem is that no broker is there, which waiting can mend and a refusal is not."""
    return any(words in problem for words in ("Cannot reach", "does not resolve", "hung up", "unavailable"))


def explain_refusal(broker: Broker, reason: str) -> str:
    """Why the broker answered, but said no."""
    if reason not in ("Not authorized", "Bad user name or password"):
        return f"The broker at {broker} refused the connection ({reason}): see its log."
    if broker.username is None:
        return f"The broker at {broker} wants a login: give a username and a password_file."
    return (
        f"The broker at {broker} refused the login of {broker.username!r}: the password in "
        f"{broker.password_file} is wrong, or the login was revoked."
    )


def explain_denial(broker: Broker, topic: str) -> str:
    """A broker acknowledges what its ACL forbids, so only a message that never comes back shows it."""
    network, *rest = topic.split("/")[1:]
    names = f"the network's name {network!r}"
    if len(rest) > 1:
        names = f"network = {network!r} and name = {rest[-1]!r} in node.toml against network.toml"
    return (
        f"The broker at {broker} accepts {broker.username or 'this client'} but does not pass on {topic}: "
        f"its ACL denies that topic, so check {names} for a typing error, or else install the ACL that "
        "`copursuit configure` writes."
    )


def explain_refused_topics(broker: Broker, topics: list[str]) -> str:
    more = f" and {len(topics) - 3} more" if topics[3:] else ""
    return (
        f"The broker at {broker} refuses {broker.username or 'this client'} a subscription to "
        f"{', '.join(topics[:3])}{more}: grant the rights that `copursuit configure` writes."
    )


def _explain_certificate(broker: Broker, error: ssl.SSLCertVerificationError) -> str:
    today = time.strftime("%Y-%m-%d", time.gmtime())
    subject = f"The certificate of the broker at {broker}"
    if error.verify_code == _NOT_YET_VALID:
        return f"{subject} is not valid yet, because this clock is too old ({today}): set the date."
    if error.verify_code == _EXPIRED:
        return f"{subject} has expired by this clock ({today}): renew it, or set the date if that is wrong."
    if error.verify_code in (_WRONG_HOST, _WRONG_ADDRESS):
        return f"{subject} is not made out to {broker.host}: use a name that it lists, or renew it."
    trusted = broker.ca_file or "the system's authorities"
    return f"{subject} is not trusted by {trusted} ({error.verify_message}): install the CA that signed it."
