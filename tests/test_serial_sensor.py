"""The serial sensor on real ptys. The tests keep the time, so a busy machine changes nothing."""

import os
import select
import subprocess
import sys
from collections import Counter

import numpy as np
import pytest

from hil_tests.ports import Cable
from node_agent.errors import InputError
from node_agent.sensing import Basis, Sensing
from node_agent.sensors import open_sensor, sensor_settings
from node_agent.sensors.packets import Packet, PacketDecoder, encode_packet
from node_agent.sensors.port import port_problem
from tests.support.sensors import INSTANTS, PERIOD, RATE, SOME, WINDOW, every_sample
from tests.support.tools import wait_for


class Bench:
    def __init__(self, folder):
        self.folder, self.cable = folder, Cable(folder / "tty")
        self.now, self.count, self.sensor = 100.0, 0, None

    def open(self, sensing=SOME, **keys):
        self.sensor = open_sensor({"kind": "serial", "port": "tty", **keys}, "a", self.folder)
        self.sensor.pump(self.now)
        self.sensor.prepare(sensing, RATE)
        self.send(b"\n")
        return self.sensor

    def send(self, data):
        for start in range(0, len(data), 1000):
            self.cable.send(data[start : start + 1000])
            self.sensor.pump(self.now)

    def ramp(self, count=WINDOW):
        """Lines whose values count on, so that a window tells where it came from."""
        self.count += count
        return b"".join(b"%d\r\n" % value for value in range(self.count - count, self.count))

    def wait(self, seconds):
        for _ in range(round(seconds / 0.25)):
            self.now += 0.25
            self.sensor.pump(self.now)

    def frame(self, data=b""):
        self.now += PERIOD
        self.send(data)
        return self.sensor.read(0, self.now)

    def is_newest(self, reading):
        return reading.flags == () and np.array_equal(reading.measurements, self.count - WINDOW + INSTANTS)

    def flows(self):
        return self.is_newest(self.frame(self.ramp(WINDOW + 2)))


@pytest.fixture
def bench(tmp_path):
    bench = Bench(tmp_path)
    yield bench
    if bench.sensor:
        bench.sensor.close()
    bench.cable.unplug()


def missing(reading):
    assert reading.measurements is None
    return reading.flags


def lines(values):
    return "".join(f"{value}\n" for value in values).encode()


def test_the_newest_window_is_compressed_once(bench):
    sensor = bench.open()
    bench.send(b"\xff\x00Booting v1.2\r\n\r\nrate: 400\r\n")
    assert bench.is_newest(bench.frame(bench.ramp(3 * WINDOW + 10)))
    assert sensor.health.counters["windows-passed-over"] == 2
    assert missing(bench.frame()) == ("no-data",)


@pytest.mark.parametrize("fault", [b"1\x005\r\n", b"nan\r\n", b"ovf\r\n", b"1e999\r\n", b"1e200\r\n"])
def test_a_bad_value_costs_that_sample(bench, fault):
    sensor = bench.open()
    assert bench.flows()
    before, _, after = bench.ramp(33), bench.ramp(1), bench.ramp(30)
    reading = bench.frame(before + fault + after)
    np.testing.assert_array_equal(reading.times, np.where(INSTANTS == 33, np.nan, INSTANTS))
    assert set(reading.measurements - INSTANTS) - {reading.measurements[5] - 33} == {bench.count - WINDOW}
    assert (reading.flags, sensor.health.problem) == (("gap",), None)
    assert bench.is_newest(bench.frame(bench.ramp()))
    assert sensor.health.counters["gaps"] == 1


@pytest.mark.parametrize("fault", [b"Booting\r\n", b"104\xfe107\r\n", b"\xfe\xff5\r\n", b"1\xfe4\n1\xfe9\n"])
def test_a_loss_of_unknown_size_leaves_the_longer_unbroken_part(bench, fault):
    bench.open()
    assert bench.flows()
    older = bench.count + 40 - WINDOW + INSTANTS
    assert bench.frame(bench.ramp(40) + fault + bench.ramp(24)).measurements.tolist() == older.tolist()
    assert bench.flows()
    reading = bench.frame(bench.ramp(10) + fault + bench.ramp(54))
    assert (reading.flags, np.isnan(reading.times).tolist()) == (("gap",), (INSTANTS < 10).tolist())


def test_a_reset_without_a_banner_is_a_gap(bench):
    bench.open()
    bench.send(bench.ramp(50))
    bench.wait(1.5)
    reading = bench.frame(bench.ramp(50))
    assert (reading.flags, np.isnan(reading.times).tolist()) == (("gap",), (INSTANTS < 14).tolist())


def test_what_piled_up_while_the_agent_was_frozen_is_not_used(bench):
    bench.open()
    assert bench.flows()
    bench.now += 10
    assert missing(bench.frame(bench.ramp(100))) == ("gap",)
    assert bench.flows()


def test_an_old_window_is_not_used_and_silence_is_reported(bench):
    sensor = bench.open()
    bench.send(bench.ramp(100))
    bench.wait(3)
    assert missing(bench.frame()) == ("no-data",)
    assert "sends nothing:" in sensor.health.problem
    assert bench.flows()
    assert sensor.health.problem is None


def test_a_port_may_be_absent_at_first_and_unplugged_later(bench):
    bench.cable.unplug()
    sensor = bench.open()
    for _ in range(3):
        bench.wait(0.5)
        assert missing(bench.frame()) == ("offline",)
        assert "is absent: plug" in sensor.health.problem
        assert sensor.fileno() is None
        bench.cable.plug()
        bench.wait(0.5)
        assert bench.flows()
        assert sensor.health.problem is None
        bench.send(bench.ramp(40))
        bench.cable.unplug()
    bench.wait(0.25)
    assert sensor.health.counters["unplugs"] == 3


def test_a_port_that_is_not_permitted_names_the_remedy(bench):
    device = bench.cable.path.resolve()
    device.chmod(0)
    script = f"""
import os, pathlib
from node_agent.sensors import open_sensor
sensor = open_sensor({{"kind": "serial", "port": {str(device)!r}}}, "a", pathlib.Path())
if os.geteuid() == 0:
    os.seteuid(65534)
sensor.pump(1.0)
print(sensor.health.problem)"""
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert "No permission" in output
    assert "usermod -aG" in output


def test_neither_a_check_nor_a_second_reader_disturbs_the_first(bench):
    bench.open()
    bench.cable.send(bench.ramp(40))
    assert port_problem(bench.cable.path) is None
    second = open_sensor({"kind": "serial", "port": "tty"}, "b", bench.folder)
    second.pump(1.0)
    assert "is in use" in second.health.problem
    assert bench.is_newest(bench.frame(bench.ramp(40)))
    assert "is no serial port" in port_problem(bench.folder)


def test_a_few_bytes_do_not_wake_the_loop(bench):
    sensor = bench.open()
    bench.cable.send(b"1\n")
    assert not select.select([sensor], [], [], 0.05)[0]
    bench.cable.send(b"1\n" * 200)
    assert select.select([sensor], [], [], 60)[0]


def test_a_wrong_rate_is_reported_in_one_sentence_that_stays(bench):
    sensor, sentences = bench.open(), set()
    for _ in range(100):
        reading = bench.frame(bench.ramp(48))
        sentences.add(sensor.health.problem)
    assert reading.flags == ("rate",)
    assert sensor.health.rate == pytest.approx(300, rel=0.01)
    (sentence,) = sentences - {None}
    assert "about 300 samples a second, not 400" in sentence


def test_lost_samples_do_not_pass_for_a_low_rate(bench):
    bench.open()
    for frame in range(200):
        if frame % 20 == 19:
            assert missing(bench.frame(b"\xff\n")) == ("gap",)
        else:
            assert bench.is_newest(bench.frame(bench.ramp(WINDOW + (frame == 0))))


def test_a_sketch_that_prints_once_a_second_is_told_its_rate(bench):
    sensor = bench.open()
    for _ in range(8):
        bench.wait(1 - PERIOD)
        assert missing(bench.frame(bench.ramp(1)))
    assert "samples a second, not 400" in sensor.health.problem


@pytest.mark.parametrize(
    ("signal", "keys", "flag"),
    [
        (np.full(70, 512), {}, "flat"),
        (np.clip(np.round(900 * np.sin(np.arange(70))), -600, 600), {}, "clipped"),
        (np.arange(954, 1024), {"limits": [0, 1023]}, "clipped"),
    ],
)
def test_flat_and_clipped_signals_are_flagged_while_they_last(bench, signal, keys, flag):
    sensor = bench.open(**keys)
    reading = bench.frame(lines(signal))
    assert (reading.flags, len(reading.measurements)) == ((flag,), len(INSTANTS))
    assert f"is {flag}" in sensor.health.problem
    assert bench.flows()
    assert sensor.health.problem is None


@pytest.mark.parametrize(
    ("data", "keys", "words"),
    [
        (b"1,2,3\n" * 9, {}, "hold 3 numbers: choose with sensor.field"),
        (b"\xf8\x80\x78\n" * 9, {}, "nothing that reads as text"),
        (b"1\n" * 9, {"format": "binary"}, "nothing that reads as binary"),
        (b"1,2,3\n" * 9, {"carries": "measurements"}, "3 numbers a window: make that 8"),
        (b"nan\n" * 9, {}, "not finite"),
        ((lines(range(21)) + b"status ok\n") * 3, {}, "a gap in every window"),
        (encode_packet(Packet(0, np.zeros(0))), {"format": "sampler"}, "does not take its instants"),
    ],
)
def test_a_stream_of_no_use_is_explained(bench, data, keys, words):
    sensor = bench.open(**keys)
    for _ in range(30):
        assert missing(bench.frame(data))
    assert words in sensor.health.problem


def test_iq_fields_in_sensor_units(bench):
    bench.open(every_sample(is_complex=True), iq=True, label="i", zero=10, scale=0.5)
    reading = bench.frame(lines(f"t:7 i:{n} q:{-n}" for n in range(-1, WINDOW)))
    np.testing.assert_array_equal(reading.measurements, (np.arange(WINDOW) * (1 - 1j) - 10 - 10j) / 2)


def test_a_lost_packet_is_a_gap(bench):
    bench.open(format="binary")
    packets = [encode_packet(Packet(n, np.arange(32 * n, 32 * n + 32, dtype="<i2"))) for n in range(6)]
    assert bench.frame(packets[0] + packets[1]).measurements.tolist() == INSTANTS.tolist()
    assert missing(bench.frame(packets[3])) == ("gap",)
    assert bench.frame(packets[4] + packets[5]).measurements.tolist() == (128 + INSTANTS).tolist()


def test_ready_measurements_need_no_way_to_compress(bench):
    only_a_matrix = Sensing(Basis("identity", WINDOW), matrix=np.ones((3, WINDOW)))
    bench.open(only_a_matrix, carries="measurements")
    assert bench.frame(b"0 0 0\n1 2 3\n4 5 6\n7 8\n").measurements.tolist() == [4, 5, 6]
    assert missing(bench.frame(b"1 2 \xff3\n")) == ("gap",)
    with pytest.raises(InputError, match="does not say how to compress"):
        open_sensor({"kind": "serial", "port": "tty"}, "a", bench.folder).prepare(only_a_matrix, RATE)


def test_a_sampler_is_believed_only_under_the_current_plan(bench):
    def sent_plan():
        wait_for(lambda: select.select([bench.cable.device], [], [], 0)[0], "a plan")
        (plan,) = PacketDecoder(Counter()).packets(os.read(bench.cable.device, 4096))
        return plan.plan

    def window(sequence, plan):
        return encode_packet(Packet(sequence, np.arange(1, 9, dtype="<u2"), plan))

    sensor = bench.open(format="sampler")
    assert missing(bench.frame(window(0, 0)))
    first = sent_plan()
    assert bench.frame(window(1, first)).measurements.tolist() == [*range(1, 9)]
    bench.wait(1)
    sensor.prepare(Sensing(SOME.basis, instants=INSTANTS + np.arange(8) // 7), RATE)
    assert missing(bench.frame(window(2, first)))
    assert bench.frame(window(3, sent_plan())).measurements is not None


@pytest.mark.parametrize(
    ("sensing", "rate", "keys", "words"),
    [
        (SOME, 20_000, {"format": "sampler"}, "10000 Hz"),
        (every_sample(), 10_000, {"format": "sampler"}, r"need \d+ baud"),
        (Sensing(Basis("identity", 4), projection=np.eye(4)), 100, {"format": "sampler"}, "at instants"),
        (SOME, RATE, {"iq": True}, "signal is real"),
    ],
)
def test_a_run_that_the_device_cannot_serve_is_refused(tmp_path, sensing, rate, keys, words):
    with pytest.raises(InputError, match=words):
        open_sensor({"kind": "serial", "port": "tty", **keys}, "a", tmp_path).prepare(sensing, rate)


@pytest.mark.parametrize(
    ("keys", "culprit"),
    [
        ({"port": ""}, "port"),
        ({"baud": 0}, "baud"),
        ({"field": 1, "label": "x"}, "label"),
        ({"format": "binary", "field": 1}, "field"),
        ({"counter": 0}, "counter"),
        ({"time": 0}, "time"),
        ({"field": 1, "time": 0, "counter": 2}, "time"),
        ({"time_unit": "ms"}, "time_unit"),
        ({"limits": [5, 1]}, "limits"),
        ({"scale": 0}, "scale"),
        ({"silence": 0}, "silence"),
        ({"format": "sampler", "iq": True}, "iq"),
    ],
)
def test_settings_that_can_never_work_name_their_key(keys, culprit):
    with pytest.raises(InputError, match=rf"^sensor\.{culprit}: "):
        sensor_settings({"kind": "serial", "port": "/dev/ttyACM0", **keys}, "sensor")
