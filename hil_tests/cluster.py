"""A NATS cluster on loopback, in the place of a fleet's one broker."""

from contextlib import closing

from gateway.cli.configure import write_files
from gateway.local.broker import HOST, free_port
from node_agent.mqtt.link import Link
from tests.support.brokers import drive


def cluster_section(members=3):
    """The [broker] table."""
    ports = set()
    while len(ports) < 2 * members:
        ports.add(free_port())
    first, *others = (ports.pop() for _ in range(members))
    fallbacks = [f"{HOST}:{port}" for port in others]
    return {
        "security": "private",
        "port": first,
        "fallbacks": fallbacks,
        "cluster": True,
        "route_ports": [*ports],
    }


def start_members(net):
    """From the files that `configure` writes. Returns them once each lets a client in."""
    configs = write_files(net.network, None)[1]
    members = [net.spawn(config.parent.name, ["nats-server", "-c", config]) for config in configs]
    for broker in net.network.broker().each():
        with closing(Link(broker, "first")) as link:
            drive([link], lambda link=link: link.ready, f"{broker} to let a client in")
    return members
