"""What a node's link carries, with MQTT and TLS, counted both ways at a relay in front of the broker."""

import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import tomlkit

from benchmarks.figures import Figure
from gateway.local.broker import HOST, free_port
from gateway.network.template import starter
from hil_tests.fleet import Fleet
from hil_tests.networks import merged
from tests.support.brokers import CountingRelay, serving

_NAMES = [f"node{number}" for number in range(1, 6)]


def radio() -> Iterator[Figure]:
    yield _figure("The defaults", 60, 800)


def _figure(what: str, frames: int, target: float, **sections: Any) -> Figure:
    up, down = _count(frames, sections)
    return Figure(
        f"{what}, a node and frame", f"{up:.0f} up, {down:.0f} down", up + down, "bytes", at_most=target
    )


def _count(frames: int, sections: dict[str, Any]) -> tuple[float, float]:
    """Over that many periods, from the first frames in the log on."""
    with ExitStack() as stack:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / "network.toml"
        table = tomlkit.loads(starter("testbed", _NAMES, HOST, free_port(), "private", "gridless")).unwrap()
        path.write_text(tomlkit.dumps(merged(table, {"page": {"enabled": False}, **sections})))
        fleet = stack.enter_context(closing(Fleet(path)))
        relays = [CountingRelay(fleet.broker.port) for _ in _NAMES]
        for node, relay in zip(fleet.nodes.values(), relays, strict=True):
            settings = tomlkit.loads(node.settings.read_text()).unwrap()
            port = stack.enter_context(serving(relay))
            node.settings.write_text(tomlkit.dumps(merged(settings, {"broker": {"port": port}})))
        stack.callback(fleet.close)  # The relays end only after their connections.
        fleet.start().wait_frames(2)
        time.sleep(0.4)  # So that the count begins and ends between two frames.
        for relay in relays:
            relay.up = relay.down = 0
        time.sleep(frames * fleet.network.period)
        shares = frames * len(relays)
        return sum(relay.up for relay in relays) / shares, sum(relay.down for relay in relays) / shares
