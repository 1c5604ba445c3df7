"""What each login may read and write: exactly what the topology and the algorithm need."""

from collections.abc import Iterator

from gateway.network.access import GATEWAY
from gateway.network.config import Network
from node_agent.protocol.topics import TO_GATEWAY, TO_NODE, Channel, Topics
from node_agent.pursuit.registry import algorithm_named
from node_agent.pursuit.steps import Scope


def acl(network: Network) -> str:
    """In Mosquitto's format."""
    return "\n".join(
        f"user {user}\n" + "".join(f"topic {right} {topic}\n" for right, topic in granted)
        for user, granted in rights(network).items()
    )


def rights(network: Network) -> dict[str, list[tuple[str, str]]]:
    """By username: read, write or readwrite, and a topic. Whatever is not named is denied."""
    topics = Topics(network.name)
    rules = {GATEWAY: _gateway(topics)}
    rules |= {name: _node(network, topics, name) for name in network.names}
    rules |= {name: (("read", topic) for topic in topics.for_readers) for name in network.file.broker.readers}
    # On an existing broker several may share a username.
    by_user: dict[str, dict[tuple[str, str], None]] = {}
    for name, granted in rules.items():
        by_user.setdefault(network.access.username(name), {}).update(dict.fromkeys(granted))
    return {user: list(granted) for user, granted in by_user.items()}


def _gateway(topics: Topics) -> Iterator[tuple[str, str]]:
    yield "readwrite", topics.gateway
    yield from (("write", topic) for topic in topics.for_readers)
    yield from (("read", topics.of(channel, "+")) for channel in TO_GATEWAY)
    yield from (("write", topics.of(channel, "+")) for channel in TO_NODE)


def _node(network: Network, topics: Topics, name: str) -> Iterator[tuple[str, str]]:
    yield "readwrite", topics.of(Channel.STATUS, name)
    yield from (("write", topics.of(channel, name)) for channel in (Channel.RESULT, Channel.RAW))
    yield from (("read", topics.of(channel, name)) for channel in TO_NODE)
    reach = algorithm_named(network.file.pursuit.algorithm).reach
    if reach is not None:
        yield "write", topics.of(Channel.HOOD, name)
        heard = [other for other in network.neighborhood(name) if other != name]
        # Mosquitto goes through a user's rules for each message: one rule stands for all the others.
        hears_all = len(heard) == len(network.names) - 1
        yield from (("read", topics.of(Channel.HOOD, other)) for other in (["+"] if hears_all else heard))
    if reach is Scope.ALL:
        yield "write", topics.of(Channel.ALL, name)
        yield "read", topics.of(Channel.ALL, "+")
