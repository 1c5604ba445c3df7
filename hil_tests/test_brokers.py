"""Networks with more than one broker, with TLS, logins and permissions."""

import shutil
import signal
from contextlib import ExitStack

import pytest

from gateway.cli.configure import write_files
from gateway.local.broker import HOST, LocalBroker, free_port
from gateway.local.process import python
from hil_tests.promises import BRISK, assert_nothing_lost, started, wait_event
from tests.support.tools import wait_for


@pytest.fixture
def stack(testbed):
    if testbed:
        pytest.skip("These brokers are on loopback")
    with ExitStack() as opened:
        yield opened


def command(net, *words):
    process = net.spawn(words[0], python("gateway", *words))
    return process.wait(), process.output


def brokers_of(node):
    """The port of each of an agent's connections."""
    return [
        int(line.rstrip(".").rpartition(":")[2])
        for line in node.output.splitlines()
        if "Connected to" in line
    ]


@pytest.mark.skipif(not shutil.which("mosquitto"), reason="Mosquitto is not installed")
@pytest.mark.parametrize("death", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_all_meet_on_the_fallback_and_return_together(fleet, stack, death):
    port = free_port()
    net = fleet(
        3,
        timing=BRISK,
        broker={"security": "private", "fallbacks": [f"{HOST}:{port}"]},
        capture={"allow": True},
    )
    config = write_files(net.network, None)[1][1]
    stack.enter_context(LocalBroker(config.parent, port, config))
    started(net)
    net.broker.process.send_signal(death)
    wait_event(net, "problem", None, "stands in")
    net.wait_whole(net.last_frame())
    wait_event(net, "problem", "n0", "stands in")
    assert "stands in" in command(net, "status", net.network.log_path)[1]
    code, said = command(net, "capture", net.path, "-o", net.folder / "raw.npz")
    assert code == 0, said

    net.broker.process.kill()
    net.broker.process.wait()
    net.broker.start()
    way = [net.broker.port, port, net.broker.port]
    wait_for(lambda: all(brokers_of(node) == way for node in net.nodes.values()), "all to return")
    net.wait_whole(net.last_frame())
    assert_nothing_lost(net)
