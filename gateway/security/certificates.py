"""A private certificate authority, and the certificate that it gives the broker."""

import ipaddress
import secrets
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import NamedTuple, Self

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from node_agent.errors import InputError

# A board without a battery boots in the past, as far back as 1970, and often has no time server to ask.
_VALID_FROM = datetime(1970, 1, 1, tzinfo=UTC)
# An expiry stops a network that nobody is watching, and a stolen key is dealt with by renewing.
_AUTHORITY_LIFE, _BROKER_LIFE = timedelta(days=30 * 365), timedelta(days=10 * 365)
_LOOPBACK = ("localhost", "127.0.0.1")


class Identity(NamedTuple):
    key: ec.EllipticCurvePrivateKey
    certificate: x509.Certificate

    @classmethod
    def parse(cls, key_pem: bytes, certificate_pem: bytes) -> Self:
        """Raises `ValueError` or `TypeError` for anything but a key and its own certificate."""
        key = serialization.load_pem_private_key(key_pem, None)
        certificate = x509.load_pem_x509_certificate(certificate_pem)
        if not isinstance(key, ec.EllipticCurvePrivateKey) or key.public_key() != certificate.public_key():
            raise ValueError("the key is not the certificate's")
        return cls(key, certificate)

    @property
    def key_pem(self) -> bytes:
        return self.key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )

    @property
    def certificate_pem(self) -> bytes:
        return self.certificate.public_bytes(serialization.Encoding.PEM)


def new_authority(network: str) -> Identity:
    key = ec.generate_private_key(ec.SECP256R1())
    # A name of its own, so that a node with another CA says "unknown issuer" and not "bad signature".
    builder = _builder(f"copursuit {network} CA {secrets.token_hex(4)}", key, None)
    builder = builder.not_valid_before(_VALID_FROM).not_valid_after(datetime.now(UTC) + _AUTHORITY_LIFE)
    return Identity(key, builder.sign(key, hashes.SHA256()))


def new_broker(
    authority: Identity,
    host: str,
    valid_from: datetime = _VALID_FROM,
    life: timedelta = _BROKER_LIFE,
    *,
    others: Sequence[str] = (),
    routes: bool = False,
) -> Identity:
    """Made out to `host` and `others`, and to loopback for tools on the broker's own machine.

    With `routes` it also lets a member of a cluster in at the others.
    """
    uses = [ExtendedKeyUsageOID.SERVER_AUTH, *([ExtendedKeyUsageOID.CLIENT_AUTH] if routes else [])]
    key = ec.generate_private_key(ec.SECP256R1())
    names = dict.fromkeys(_general_name(name) for name in (host, *others, *_LOOPBACK))
    builder = (
        _builder("copursuit broker", key, authority)
        .not_valid_before(valid_from)
        .not_valid_after(min(datetime.now(UTC) + life, authority.certificate.not_valid_after_utc))
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
    )
    return Identity(key, builder.sign(authority.key, hashes.SHA256()))


def serves(certificate: x509.Certificate, host: str, authority: x509.Certificate) -> bool:
    """Whether a node that trusts `authority` would take this certificate from `host`, dates aside."""
    try:
        certificate.verify_directly_issued_by(authority)
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    except (ValueError, InvalidSignature, x509.ExtensionNotFound):
        return False
    return _general_name(host) in names


def opens_routes(certificate: x509.Certificate) -> bool:
    uses = (each.value for each in certificate.extensions if isinstance(each.value, x509.ExtendedKeyUsage))
    return ExtendedKeyUsageOID.CLIENT_AUTH in next(uses, ())


def _builder(name: str, key: ec.EllipticCurvePrivateKey, issuer: Identity | None) -> x509.CertificateBuilder:
    """With every extension that strict verification wants, which is the default from Python 3.13."""
    subject, is_ca = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)]), issuer is None
    usage = x509.KeyUsage(
        digital_signature=not is_ca,
        key_cert_sign=is_ca,
        crl_sign=is_ca,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )
    signer = (issuer.key if issuer else key).public_key()
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer.certificate.subject if issuer else subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .add_extension(x509.BasicConstraints(is_ca, 0 if is_ca else None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signer), critical=False)
    )


def _general_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        try:
            return x509.DNSName(host.encode("idna").decode())
        except UnicodeError:
            raise InputError(f"broker.host is {host!r}: it should be a host name or an address.") from None
