"""An alarm, from real agents to a reader on a real broker."""

import json

import pytest

from gateway.store.reader import LogReader
from gateway.views.page.metrics import metrics_text
from hil_tests.visitors import Visitor
from tests.support.tools import wait_for

pytestmark = pytest.mark.local


def heard(reader, topic):
    return [json.loads(each.payload) for each in reader.heard if each.topic == f"cp/test/{topic}"]


def test_an_alarm_is_raised_once_takes_a_capture_and_outlasts_the_gateway(fleet, cli):
    alarm = {"name": "hum", "band": [45, 55], "amplitude_above": 0.01, "hold_s": 1, "capture": True}
    net = fleet(
        2, broker={"security": "private", "readers": ["red"]}, capture={"allow": True}, alarms=[alarm]
    )
    net.start(without=["n1"])
    with Visitor(net.network.broker("red")) as reader:
        reader.settle()
        net.nodes["n1"].start()
        reader.until(lambda: heard(reader, "alarms"), "the alarm")
        assert net.query("SELECT kind FROM events WHERE alarm = 'hum'") == [{"kind": "raised"}]
        wait_for(
            lambda: len(net.query("SELECT node FROM captures WHERE reason = 'alarm hum'")) == 2, "windows"
        )

        net.gateway.stop()
        net.gateway.start()
        net.wait_frames(8, after=net.last_frame())
        status = cli("status", net.path)
        assert (status.code, "Alarm hum was raised at" in status.out) == (1, True)
        assert json.loads(cli("status", net.path, "--json").out)["alarms"][0]["state"] == "raised"
        with LogReader(net.network.log_path) as log:
            assert b'copursuit_alarm_raised{alarm="hum"} 1.0' in metrics_text(log)
        with Visitor(net.network.broker("red")) as late:
            late.settle()
            late.until(lambda: heard(late, "alarm-state"), "the present state")
        assert heard(late, "alarm-state")[0]["alarms"][0]["state"] == "raised"

        net.gateway.stop()
        net.edit(alarms=None)
        net.gateway.start()
        reader.until(lambda: heard(reader, "alarm-state")[-1] == {"alarms": []}, "its removal")
    assert [(each["run"], each["kind"]) for each in heard(reader, "alarms")] == [
        (1, "raised"),
        (1, "cleared"),
    ]
