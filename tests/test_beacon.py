"""When a node may be sure that its name is its own, and so hand over results."""

from types import SimpleNamespace

import pytest

from node_agent.mqtt.broker import Broker
from node_agent.protocol.control import Status
from node_agent.running.beacon import Beacon
from node_agent.running.seniority import ANSWER_S

STARTED = 100.0


def own(now):
    return Status("running", "ours", "0.1.0", "this boot", now, uptime=now - STARTED)


@pytest.mark.parametrize(
    ("retained", "waits"),
    [
        (None, False),
        (Status("offline", "theirs", "0.1.0"), False),
        (Status("running", "theirs", "0.1.0", "another boot", 7.0), True),
        (Status("running", "theirs", "0.1.0", "this boot", STARTED - 1), True),
    ],
    ids=["nobody", "one that left", "another board", "this board, before our start"],
)
def test_a_newcomer_waits_for_whoever_may_hold_its_name(retained, waits):
    link = SimpleNamespace(broker=Broker("b"), ready=True, connections=1, publish=lambda *_, **__: True)
    beacon, now = Beacon(link, "status", "ours", own), STARTED + 1
    beacon.step(now)
    if retained:
        beacon.hear(retained, now, retained=True)
    assert not beacon.owns_name(now)

    beacon.hear(own(now), now, retained=False)

    assert beacon.owns_name(now) != waits
    assert beacon.owns_name(now + ANSWER_S)


def test_a_calm_node_is_heard_rarely_but_a_fault_soon():
    sent, faults = [], {}

    def status(now):
        return own(now)._replace(heartbeat_s=15.0, frame=now, counters={"frames": now, **faults})

    link = SimpleNamespace(
        broker=Broker("b"), ready=True, connections=1, publish=lambda *_, **__: sent.append(now)
    )
    beacon = Beacon(link, "status", "ours", status)
    for now in range(1000, 1051):
        faults |= {"deadlines": 1} if now == 1031 else {}
        beacon.step(now)
        if sent[-1] == now:
            beacon.hear(status(now), now, retained=False)

    assert sent == [1000, 1015, 1030, 1035, 1050]


@pytest.mark.parametrize("refused", [[], ["cp/test/config/n0"]])
def test_a_link_that_is_not_ready_carries_a_status_only_to_say_what_was_refused(refused):
    sent = []
    link = SimpleNamespace(
        broker=Broker("b"),
        ready=False,
        refused=refused,
        connections=1,
        publish=lambda *_, **__: sent.append(1),
    )
    beacon = Beacon(link, "status", "ours", own)
    beacon.step(STARTED)
    assert len(sent) == len(refused)
    assert not beacon.owns_name(STARTED + 60)
