"""Real agents behind a relay that passes few bytes a second. `make bench` times larger transfers."""

import pytest

from hil_tests.transfers import drain, fetch
from tests.support.tools import wait_for

pytestmark = pytest.mark.local

TIMING = {"period": 1.0, "deadline": 2.0, "start_wait": 0.5}


def test_a_backlog_that_takes_longer_than_a_retry_arrives_once(fleet):
    net = fleet(1, timing=TIMING, spool={"flush_s": 0.2})
    drain(net, "n0", 50_000, rate=12_000)
    net.gateway.stop()
    # The stop before the backlog may have cost the acknowledgement of one result.
    assert net.query("SELECT counters FROM gateway")[0]["counters"].get("repeated", 0) <= 1
    assert net.nodes["n0"].output.count("Connected") == 2


def test_a_dictionary_arrives_once_and_is_not_counted_against_the_frames(fleet):
    net = fleet(1, timing=TIMING | {"period": 0.1, "frames": 10}, dictionary={"kind": "gaussian", "m": 16})
    size = fetch(net, "n0", rate=20_000).size
    wait_for(lambda: net.status("n0").get("state") == "finished", "the run to end")
    status = net.status("n0")
    assert size < status["counters"]["bytes-received"] < 1.3 * size
    assert 20 < status["moved"]["bytes"] < size / 30
    assert net.nodes["n0"].output.count("Connected") == 1
