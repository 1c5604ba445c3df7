"""Networks with more than one broker, with TLS, logins and permissions."""

import signal
import time
from collections.abc import Iterator

from benchmarks.agents import waiting
from benchmarks.figures import Figure
from gateway.cli.configure import write_files
from gateway.local.broker import HOST, LocalBroker, free_port
from hil_tests.networks import EASY


def failover() -> Iterator[Figure]:
    """Until a whole frame is in the log. A frame a second, with the default deadline."""
    for how, death in (("killed", signal.SIGKILL), ("frozen", signal.SIGSTOP)):
        port = free_port()
        broker = {"security": "private", "fallbacks": [f"{HOST}:{port}"]}
        with waiting(5, EASY, timing={"period": 1.0, "deadline": None}, broker=broker) as fleet:
            config = write_files(fleet.network, None)[1][1]
            with LocalBroker(config.parent, port, config):
                fleet.gateway.start()
                fleet.wait_whole(1)
                fleet.broker.process.send_signal(death)
                died = time.monotonic()
                fleet.wait_whole(fleet.last_frame() + 2)
                seconds = time.monotonic() - died
        yield Figure(f"A whole frame after the broker is {how}", "5 nodes", seconds, "s", at_most=15)
