"""`copursuit credentials`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from gateway.cli.configure import out_option, write_files
from gateway.cli.shared import network_argument, note
from node_agent.errors import InputError

if TYPE_CHECKING:
    from gateway.network.config import Network


@click.group()
def command() -> None:
    """Add a node, revoke one, or renew the certificates. None of these prints a secret."""


@command.command("list")
@network_argument
def list_(path: Path) -> None:
    """Show the logins, and when the certificates expire."""
    from gateway.security.credentials import Credentials

    network = _load(path, "private", "external")
    for name in network.access.logins:
        file = network.access.password_file(name)
        click.echo(f"{name}: password {'in' if file.exists() else 'missing from'} {file}")
    if network.access.security == "private":
        credentials = Credentials(network)
        for what, certificate in (("CA", credentials.ca()), ("broker", credentials.broker().certificate)):
            click.echo(f"The {what} certificate is valid until {certificate.not_valid_after_utc:%Y-%m-%d}.")


@command.command()
@click.argument("name")
@network_argument
@click.option("--host", help="The board, for `copursuit deploy`: pi@sensor6.local.")
@click.option("--reader", is_flag=True, help="Not a node, but a login that can only read the frames.")
@out_option
def add(name: str, path: Path, host: str | None, reader: bool, out: Path | None) -> None:
    """Add a node to network.toml, with a login of its own."""
    from gateway.security import membership
    from node_agent.protocol.topics import Topics

    if reader and host:
        raise click.UsageError("A reader is not deployed, so --reader cannot go with --host")
    network = membership.add(_load(path, "private"), name, reader=reader, host=host)
    nodes, brokers = write_files(network, out)
    if reader:
        note(
            f"{name} may read {Topics(network.name).frames}, with the password in "
            f"{network.access.password_file(name)} and the CA in {network.access.ca_certificate}."
        )
        _next(brokers)
    else:
        note(f"Added {name} to {path}.")
        _next(brokers, f"copy {nodes[name].parent} to its board", "restart the gateway")


@command.command()
@click.argument("name")
@network_argument
@out_option
def revoke(name: str, path: Path, out: Path | None) -> None:
    """Void a login, and take it out of network.toml."""
    from gateway.security import membership

    before = _load(path, "private")
    network, obstacle = membership.revoke(before, name)
    _, brokers = write_files(network, out)
    if obstacle:
        note(f"{name} stays in {path}, with no host and a new password. Without it: {obstacle}")
    note(f"Revoked {name}. It is cut off when every broker has its new files, and not before.")
    _next(brokers, *(["restart the gateway"] if network.names != before.names else []))


@command.command()
@network_argument
@click.option("--authority", is_flag=True, help="Also replace the CA, which every node must then be given.")
@click.option("--login", "logins", metavar="NAME", multiple=True, help="Renew this password instead.")
@out_option
def renew(path: Path, authority: bool, logins: tuple[str, ...], out: Path | None) -> None:
    """Give the broker a new key and certificate. The nodes need nothing for that."""
    from gateway.security.credentials import Credentials
    from gateway.security.membership import check_login

    network = _load(path, "private")
    credentials, steps = Credentials(network), []
    for name in logins:
        check_login(network, name)
    if authority:
        credentials.renew_authority()
        note("Renewed the CA and the broker's certificate.")
        steps.append("give every node, the gateway and each reader the new CA and restart them")
    elif not logins:
        credentials.renew_broker()
        note("Renewed the broker's certificate.")
    for name in logins:
        credentials.renew_password(name)
        note(f"Renewed the password of {name}.")
        steps.append(f"give {name} its new password and restart it")
    _next(write_files(network, out)[1], *steps)


@command.command()
@click.argument("name")
@network_argument
def password(name: str, path: Path) -> None:
    """Store a password for an existing broker.

    It is read from a prompt, or from standard input.
    """
    from gateway.security.credentials import Credentials
    from gateway.security.membership import check_login
    from node_agent.mqtt.broker import MAX_PASSWORD, is_password

    network = _load(path, "external")
    check_login(network, name)
    if sys.stdin.isatty():
        secret = click.prompt(f"Password of {network.access.username(name)}", hide_input=True, err=True)
    else:
        secret = (
            sys.stdin.buffer.readline(4 * MAX_PASSWORD + 2).decode(errors="surrogateescape").rstrip("\r\n")
        )
    if not is_password(secret):
        raise InputError(f"That is no password for {name}: give 1 to {MAX_PASSWORD} printable characters.")
    Credentials(network).set_password(name, secret)
    note(f"Wrote {network.access.password_file(name)}.")


def _load(path: Path, *wanted: str) -> "Network":
    from gateway.network.config import load_network

    network = load_network(path)
    if network.access.security not in wanted:
        why = {
            "open": 'is an open network, without logins: set broker.security = "private"',
            "private": "makes its own passwords: use `copursuit credentials renew --login NAME`",
            "external": "names an existing broker: change logins and certificates there",
        }
        raise InputError(f"{path} {why[network.access.security]}.")
    return network


def _next(brokers: list[Path], *steps: str) -> None:
    restarts = (f"restart the broker on the files in {config.parent}" for config in brokers)
    by_hand = "; ".join([*restarts, *steps])
    note(f"Now run `copursuit deploy`. By hand: {by_hand}.")
