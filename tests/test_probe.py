import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from hil_tests.ports import Cable, Transmitter
from node_agent import probe
from node_agent.errors import CopursuitError, InputError
from node_agent.sensors import sensor_settings
from node_agent.sensors.packets import Packet, encode_packet


def described(record):
    """The report on a device that sends `record(n)` 100 times a second."""
    return probe.describe(Path("/dev/ttyACM0"), 9600, [(n / 100, record(n)) for n in range(200)])


def suggested(report):
    table = tomllib.loads(report[report.index("[sensor]") :])["sensor"]
    sensor_settings(table, "sensor")
    return {key: value for key, value in table.items() if key not in ("kind", "port", "baud")}


@pytest.mark.parametrize(
    ("record", "words", "keys"),
    [
        (lambda n: b"%d\r\n" % (n % 7), "100.0 lines a second", {}),
        (
            lambda n: b"%d,%d\n" % (10 * n, n % 7),
            "1 2 3 4 5 6 ... (from 0 to 6)",
            {"field": 1, "time": 0, "time_unit": "ms"},
        ),
        (
            lambda n: b"n:%d x:%d y:5\n" % (n, n % 7),
            "y: 5 5 5 5 5 5 ... (flat)",
            {"label": "x", "counter": 0},
        ),
        (lambda n: b"Boot\n" if n == 9 else b"%d\n" % (n % 7), "another shape: 1 of 199", {}),
        (lambda n: encode_packet(Packet(n, np.arange(4, dtype="<i2"))), "400.0 values", {"format": "binary"}),
        (lambda n: encode_packet(Packet(n + n // 150, np.ones(1))), "gaps: 1", {"format": "binary"}),
        (lambda n: encode_packet(Packet(n, np.zeros(0, "<u2"))), "waiting", {"format": "sampler"}),
    ],
)
def test_the_format_the_rate_and_settings_that_fit(record, words, keys):
    report = described(record)
    assert words in report
    assert suggested(report) == keys


def test_noise_points_to_the_baud_rate():
    rng = np.random.default_rng(0)
    with pytest.raises(CopursuitError, match="at 9600 baud: change --baud"):
        described(lambda n: rng.bytes(50))


def test_the_command_on_a_pty(tmp_path):
    def encode(first, samples):
        return b"".join(b"ax:%d\r\n" % sample for sample in samples)

    device = Transmitter(tmp_path / "tty", encode, [50], 400)
    command = [sys.executable, "-m", "node_agent", "probe", tmp_path / "tty", "--seconds", "1.5"]
    try:
        done = subprocess.run(command, capture_output=True, text=True, check=True)
    finally:
        device.close()
    assert "text, 1 number a line" in done.stdout
    assert suggested(done.stdout) == {"label": "ax"}


def test_a_silent_port_an_absent_one_and_bad_usage(tmp_path):
    cable = Cable(tmp_path / "tty")
    with pytest.raises(CopursuitError, match="sent nothing"):
        probe.main([str(cable.path), "--seconds", "0.05"])
    cable.unplug()
    with pytest.raises(CopursuitError, match="is absent"):
        probe.main([str(cable.path)])
    with pytest.raises(InputError, match="--seconds"):
        probe.main([str(cable.path), "--seconds", "nan"])
