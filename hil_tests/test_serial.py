"""Real agents with serial sensors on ptys."""

from contextlib import ExitStack, closing
from itertools import count

import pytest

from hil_tests.ports import Transmitter
from node_agent.sensors.packets import Packet, encode_packet
from tests.support.tools import wait_for

pytestmark = pytest.mark.local

HZ, RATE = [50, 120, 205], 640
GARBAGE = b"\x00\xff\xc0ets Jan  8 2013,rst cause:2\r\n51\xfe2\r\n\xc0\x01h"


def plain(first, samples):
    return "".join(f"{sample}\r\n" for sample in samples).encode()


def labelled(first, samples):
    return "".join(f"n:{at} x:{sample} y:7\n" for at, sample in enumerate(samples, first)).encode()


def packets():
    numbers = count()
    return lambda first, samples: encode_packet(Packet(next(numbers), samples))


def test_agents_recover_tones_through_garbage_an_unplug_and_a_port_that_is_absent_at_first(fleet, tmp_path):
    streams = {
        "plain": (plain, {}),
        "labelled": (labelled, {"label": "x", "counter": 0}),
        "binary": (packets(), {"format": "binary"}),
    }
    nodes = {name: {"sensor": {"port": str(tmp_path / name), **keys}} for name, (_, keys) in streams.items()}
    net = fleet(nodes, signal={"rate": RATE, "window": 128}, sensor={"kind": "serial", "scale": 0.01})

    def wait_flag(name, flag, after):
        def flagged():
            return [row for row in net.results(name) if row["frame"] > after and flag in row["flags"]]

        return wait_for(flagged, f"{name} to flag a frame {flag}")[0]["frame"]

    with ExitStack() as stack:
        devices = {
            name: stack.enter_context(closing(Transmitter(tmp_path / name, encode, HZ, RATE, seed)))
            for seed, (name, (encode, _)) in enumerate(streams.items())
        }
        devices["binary"].unplug()
        net.start()
        wait_flag("binary", "offline", after=-1)
        devices["binary"].plug(banner=GARBAGE)
        net.wait_whole()

        for device in devices.values():
            device.garble(GARBAGE, lose=5)
        wait_for(lambda: all(net.status(name)["counters"].get("gaps") for name in devices), "counted gaps")
        before = net.wait_whole(after=net.last_frame())["frame"]

        devices["plain"].unplug()
        unplugged = wait_flag("plain", "offline", after=before)
        devices["plain"].plug(banner=b"Sensor v1.2 ready\r\n")
        net.wait_whole(after=unplugged)

    used = [result for result in net.results() if result["support"]]
    assert {tuple(result["support"]) for result in used} == {(10, 24, 41)}
    # A window that had slipped by one sample would explain far less.
    assert min(result["explained"] for result in used) > 0.999
    assert all(result["amplitudes"] == pytest.approx([1, 1, 1], abs=0.01) for result in used)
    assert all(result["flags"] for result in net.results() if not result["support"])


def test_four_poor_clocks_agree_on_a_tone(fleet, tmp_path):
    clocks = {"a": 0.995, "b": 0.9983, "c": 1.0017, "d": 1.005}
    net = fleet(
        {name: {"sensor": {"port": str(tmp_path / name)}} for name in clocks},
        signal={"rate": 1000, "window": 512},
        timing={"period": 0.512},
        sensor={"kind": "serial", "scale": 0.01},
        pursuit={"algorithm": "gridless", "k": 1},
    )

    def is_right(name):
        tones = net.query("SELECT hz, amplitude FROM result_tones WHERE node = ? ORDER BY frame", name)
        return tones[-1:] == [{"hz": pytest.approx(411, abs=0.1), "amplitude": pytest.approx(1, abs=0.03)}]

    with ExitStack() as stack:
        for name, clock in clocks.items():
            stack.enter_context(closing(Transmitter(tmp_path / name, plain, [411], 1000, clock=clock)))
        net.start()
        wait_for(lambda: all(map(is_right, clocks)), "411 Hz at every node")
