"""A backlog and a dictionary, each over a link that passes only so many bytes a second."""

import itertools
import time
from collections import Counter
from typing import NamedTuple

from gateway.local.broker import free_port
from hil_tests.promises import logged, spooled
from hil_tests.sandbox import SlowLink
from node_agent.protocol.results import decode_result, encode_result
from node_agent.storage.spool import Spool
from tests.support.tools import wait_for

_PATIENCE_S = 300


class Transfer(NamedTuple):
    size: int
    seconds: float


def drain(net, name, size, **link):
    """Starts the fleet, and brings that node back behind a `SlowLink` with a backlog from the run before."""
    node = net.nodes[name]
    net.start().wait_frames(1)
    net.gateway.stop()
    wait_for(lambda: spooled(node), "a result on the card")
    node.stop()
    spool = Spool(node.state / "spool", 2**30, 1.0, Counter())
    result = decode_result(spool.offer()[0])
    frames = itertools.count(result.frame + 100)
    while spool.size < size:
        spool.add(encode_result(result._replace(frame=next(frames))), 0.0)
    size = spool.size  # Without what the card's format adds.
    spool.flush(0.0)
    segments, backlog = list(node.state.glob("spool/*.spool")), spooled(node)
    SlowLink(net, [name], free_port(), **link)
    net.gateway.start("--new-run")
    wait_for(lambda: len(net.query("SELECT id FROM runs")) == 2, "the next run")
    node.start()
    wait_for(lambda: node.output.count("Connected") > 1, "the node to connect")
    began = time.monotonic()
    wait_for(lambda: not any(path.exists() for path in segments), "the backlog to drain", _PATIENCE_S)
    seconds = time.monotonic() - began
    assert backlog <= set(logged(net, name))
    return Transfer(size, seconds)


def fetch(net, name, **link):
    """Starts the fleet, with that node behind a `SlowLink`."""
    node, size = net.nodes[name], len(net.network.sensing(name).to_bytes())
    SlowLink(net, [name], free_port(), **link)
    net.start()
    node.wait_to_say("fetching")
    began = time.monotonic()
    wait_for(lambda: _sizes(node, "*.dictionary") == size, "the dictionary", _PATIENCE_S)
    return Transfer(size, time.monotonic() - began)


def _sizes(node, pattern):
    return sum(path.stat().st_size for path in node.state.glob(pattern))
