"""A real gateway whose date is wrong, through libfaketime."""

import time

import pytest

from hil_tests.promises import BRISK, assert_nothing_lost, started, wait_made
from hil_tests.sandbox import YEAR_S, WallClock, reboot
from tests.support.cli import copursuit
from tests.support.tools import wait_for

pytestmark = pytest.mark.local


def test_a_gateway_that_boots_three_days_slow_takes_its_time_from_the_nodes_and_says_so(fleet):
    net = fleet(3, timing=BRISK | {"deadline": 20.0})
    began, gateway = time.time(), net.gateway
    started(net)
    gateway.stop()
    last = net.last_frame()
    wait_made(net.nodes["n0"], 5)
    clock = WallClock(net, gateway, years=-3 * 86400 / YEAR_S)
    reboot(gateway, folder=net.folder)
    gateway.start()

    def errors():
        frames = net.frames()
        return [row["utc"] - frames[0]["utc"] - row["frame"] * BRISK["period"] for row in frames]

    net.wait_frames(10, last)
    wait_for(lambda: max(map(abs, errors())) < 5, "dates by the nodes' clocks")
    assert all(row["utc_estimated"] for row in net.frames(last + 3))
    assert not any(row["utc_estimated"] for row in net.frames() if row["frame"] <= last)
    assert "The gateway's clock is 3.0 days behind" in copursuit("status", net.path).out
    assert net.query("SELECT * FROM events WHERE kind = 'clock' AND text LIKE '%behind the log%'")

    clock.step(0)
    wait_for(lambda: not any(row["utc_estimated"] for row in net.frames()), "trusted dates")
    assert "clock" not in copursuit("status", net.path).out
    assert all(began - 1 < row["utc"] < time.time() for row in net.query("SELECT utc FROM events"))
    assert max(map(abs, errors())) < 5
    assert_nothing_lost(net)
