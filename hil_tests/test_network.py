"""A healthy network, on real agents and a real broker."""

import pytest

from hil_tests.networks import PAPER
from tests.support.pump import solved


def test_agents_find_the_tones_and_every_round_is_logged(fleet):
    net = fleet(3, timing={"frames": 4}).run()

    frames, results = net.frames(), net.results()
    assert [(frame["frame"], frame["support"], frame["agreement"]) for frame in frames] == [
        (number, [10, 24, 67], 1.0) for number in range(4)
    ]
    assert [(result["stop"], result["missing"]) for result in results] == [("converged", [])] * 12
    rounds = net.query("SELECT * FROM rounds")
    assert len(rounds) == sum(result["rounds"] for result in results)
    assert all(0 < row["residual"] < 1 and row["bytes"] > 0 and row["compute_us"] > 0 for row in rounds)
    assert [node.stop() for node in net.nodes.values()] == [0, 0, 0]


@pytest.mark.parametrize("adaptive", [False, True], ids=["cold", "tracking"])
def test_gridless_gives_the_same_tones_over_mqtt_as_in_memory(fleet, adaptive):
    net = fleet(
        4,
        pursuit={"algorithm": "gridless", "k": 4, "track": adaptive, "find_k": adaptive},
        dictionary={"m": 19},
        topology={"size": 3},
        sensor={"hz": [51.7, 122.4, 333.3], "snr_db": 20},
        timing={"period": 0, "frames": 6},
    ).run()

    logged = net.query("SELECT tones, rounds, bytes FROM results ORDER BY frame, node")
    assert [(row["tones"], row["rounds"], row["bytes"]) for row in logged] == [
        (list(map(list, result.tones)), result.rounds, result.bytes_sent)
        for frame in solved(net.network, 6)
        for result in frame.results.values()
    ]


@pytest.mark.parametrize(
    "pursuit",
    [
        {"algorithm": "dcsp"},
        {"algorithm": "gdcsp"},
        {"algorithm": "dc-cosamp", "k": 6},
        {"algorithm": "evidence"},
        {"algorithm": "dcsp", "track": True, "find_k": True, "k": 12},
        {"algorithm": "evidence", "track": True, "find_k": True, "k": 12},
    ],
    ids=lambda pursuit: pursuit["algorithm"] + "-tracking" * ("track" in pursuit),
)
def test_mqtt_equals_memory(fleet, pursuit):
    """M is low, so that nodes disagree and stop in different rounds."""
    net = fleet(
        6,
        PAPER,
        pursuit=pursuit,
        dictionary={"m": 26},
        topology={"size": 3},
        sensor={"hold": 3},
        timing={"period": 0, "frames": 12},
    ).run()

    fields = ("frame", "node", "support", "rounds", "bytes", "stop")
    assert [[result[field] for field in fields] for result in net.results()] == [
        [frame.number, name, list(result.support), result.rounds, result.bytes_sent, result.stop]
        for frame in solved(net.network, 12)
        for name, result in frame.results.items()
    ]
