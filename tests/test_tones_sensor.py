"""The levels and the drift of the simulated machine."""

import numpy as np
import pytest

from node_agent.errors import InputError
from node_agent.sensing import Basis, Sensing
from node_agent.sensors import sensor_settings
from node_agent.sensors.tones import Tones


def spectrum(frame, **keys):
    """The height of each tone that sounds, by Hz."""
    sensor = Tones(sensor_settings({"kind": "tones", "hz": [10, 40], "snr_db": 300, **keys}, "sensor"), "a")
    sensor.prepare(Sensing(Basis("fourier", 128), instants=np.arange(128)), 128.0)
    heights = np.abs(np.fft.rfft(sensor.read(frame, 0.0).measurements)) / 64
    return {hz: height for hz, height in enumerate(heights) if height > 1e-6}


def test_levels_scale_each_tone():
    plain = spectrum(0)
    assert spectrum(0, levels_db=[0, -20]) == pytest.approx({10: plain[10], 40: plain[40] / 10})


@pytest.mark.parametrize(("frame", "turn", "hz"), [(7, 0, 54), (5, 5, 50), (7, 5, 46), (11, 5, 42)])
def test_a_drifting_tone_keeps_its_strength_also_through_a_change(frame, turn, hz):
    plain, changes = spectrum(0), [{"frame": 6, "hz": [40, 10], "drift": [2, 0]}]
    drifted = spectrum(frame, drift=[0, 2], drift_frames=turn, changes=changes)
    assert drifted == pytest.approx({10: plain[10], hz: plain[40]})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"levels_db": [0]}, "levels_db does not match hz"),
        ({"levels_db": [0, 1e9]}, "levels_db is out of range"),
        ({"drift": [0, 1e300]}, "A drift is above half the rate"),
        ({"changes": [{"frame": 3, "hz": [5], "drift": [1, 2]}]}, "drift in the change at frame 3"),
    ],
)
def test_bad_levels_and_drifts_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        spectrum(0, **keys)
