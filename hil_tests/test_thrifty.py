"""A thrifty run with real agents."""

import pytest

from tests.support.tools import wait_for

pytestmark = pytest.mark.local

BEFORE, AFTER = [51.7, 122.4, 333.3], [51.7, 122.4, 207.6]


def test_news_reaches_the_log_at_once_with_the_silent_frames_before_it(fleet):
    net = fleet(
        3,
        pursuit={"algorithm": "gridless"},
        radio={"thrifty": True},
        sensor={"hz": BEFORE, "changes": [{"frame": 15, "hz": AFTER}]},
    ).start()

    def found():
        return [
            f for f in net.frames(14) if [tone[0] for tone in f["tones"]] == pytest.approx(AFTER, abs=0.5)
        ]

    assert wait_for(found, "the new tone")[0]["frame"] < 18
    assert net.last_frame() < 149, "it waited for the batch"
    assert "hung up" not in net.nodes["n0"].output
    assert [node.stop() for node in net.nodes.values()] == [0, 0, 0]
    frames = [frame for frame in net.frames() if frame["frame"] < 15]
    assert [(frame["nodes"], frame["missing"]) for frame in frames] == [(3, [])] * 15
    assert sum(frame["bytes"] == 0 for frame in frames) > 5
