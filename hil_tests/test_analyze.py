"""`copursuit analyze --transport mqtt`: a recording through real agents."""

import numpy as np

from gateway.lab.overlap import compare
from gateway.local.broker import free_port
from tests.support.uneven import COUNT, HZ, save, stalled


def test_the_steel_frame_through_a_broker_is_accurate_and_equals_memory(cli, recordings):
    path = recordings / "frame" / "measurement_1.npy"
    options = ("--columns", "0-4", "--rate", 256, "--window", 1024, "-k", 8, "-m", 128, "--json")

    frames = cli("analyze", path, *options, "--transport", "mqtt").lines

    windows = np.load(path)[:, :5].reshape(60, 1024, 5)
    scores = [
        compare(window, 8, [node["support"] for node in frame["nodes"].values()])
        for window, frame in zip(windows, frames, strict=True)
    ]
    assert np.mean([score.overlap for score in scores]) >= 0.85
    assert np.mean([score.energy for score in scores]) >= 0.97
    assert list(map(essence, frames)) == list(map(essence, cli("analyze", path, *options).lines))


def test_silent_windows_and_odd_channel_names_pass_through_a_broker(cli, tmp_path):
    samples = np.random.default_rng(0).standard_normal((5 * 64, 3))
    samples[:128] = samples[192:256, 1] = 0
    np.savetxt(tmp_path / "odd.csv", samples, delimiter=",", header="a/#,+,$(x)", comments="")
    command = ("analyze", tmp_path / "odd.csv", "--rate", 64, "--window", 64, "-k", 2, "-m", 16, "--json")

    frames = cli(*command, "--transport", "mqtt").lines

    assert [len(frame["support"]) for frame in frames] == [0, 0, 2, 2, 2]
    assert list(map(essence, frames)) == list(map(essence, cli(*command).lines))


def test_true_times_pass_through_a_broker(cli, tmp_path):
    times = stalled(100, 7.5) * np.linspace(1, 1.2, COUNT)
    path = save(tmp_path, times, {"time (s)": times})
    command = ("analyze", path, "-k", 2, "--algorithm", "gridless", "--json")

    frames = cli(*command, "--transport", "mqtt").lines

    np.testing.assert_allclose(
        [[tone["hz"] for tone in each["tones"]] for each in frames], [HZ] * 4, atol=0.05
    )
    assert list(map(essence, frames)) == list(map(essence, cli(*command).lines))


def test_a_broker_that_is_down_gets_one_sentence(cli, tmp_path):
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).standard_normal((1024, 2)))
    address = f"127.0.0.1:{free_port()}"
    ran = cli("analyze", tmp_path / "noise.npy", "--rate", 1, "--transport", "mqtt", "--broker", address)
    assert f"Cannot reach the broker at {address}" in ran.error(code=1)


def essence(frame):
    """All but the floats, whose last bits may depend on how an array is aligned."""
    nodes = {name: (node["support"], node["stop"]) for name, node in frame["nodes"].items()}
    return [frame[key] for key in ("frame", "support", "agreement", "rounds", "bytes", "warnings")], nodes
