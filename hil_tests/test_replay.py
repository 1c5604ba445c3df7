"""What real agents recorded is exported while they run, and replays to the same supports."""

import csv
import re
import shutil

import numpy as np
import pytest

import copursuit
from hil_tests.networks import PAPER
from tests.support.uneven import COUNT, HZ, save, stalled


def test_a_recorded_run_replays_to_the_same_supports(fleet, cli, tmp_path):
    # So few measurements that nodes err and disagree: only the very same computation repeats that.
    made = fleet(
        4,
        PAPER,
        dictionary={"m": 26},
        topology={"size": 2},
        timing={"period": 0, "frames": 30},
        log={"measurements": True},
    ).run()
    found = {(row["frame"], row["node"]): row["support"] for row in made.results()}
    assert len(found) == 120
    assert any(frame["agreement"] < 1 for frame in made.frames())
    alone = shutil.copy(made.network.log_path, tmp_path / "alone.db")

    lines = cli("replay", alone, "--json").lines
    assert {
        (line["frame"], name): got["support"] for line in lines for name, got in line["nodes"].items()
    } == found
    assert [(line["support"], line["rounds"]) for line in lines] == [
        (frame["support"], frame["rounds"]) for frame in made.frames()
    ]
    assert any(line["differing"] for line in cli("replay", alone, "--algorithm", "somp", "--json").lines)


def test_export_while_the_gateway_runs(fleet, cli, tmp_path):
    amplitudes = {"n0": [3.0, 0.5, 1.0], "n1": [250.0, 400.0, 125.0]}
    tones = np.sin(2 * np.pi * np.outer(np.arange(256) / 1280, [50, 120, 335]) + 1)
    np.save(tmp_path / "tones.npy", tones @ np.transpose([*amplitudes.values()]) + 512)
    sensor = {"kind": "replay", "file": str(tmp_path / "tones.npy"), "loop": True}
    made = fleet(2, sensor=sensor, timing={"period": 0.05}).start()
    seen = len(made.wait_frames(3))

    assert cli("export", made.path, "-o", tmp_path / "out.npz").code == 0
    with np.load(tmp_path / "out.npz") as exported:
        frames, found = exported["frame"].tolist(), exported["node_amplitudes"]
    later = made.wait_frames(len(frames) + 3)
    assert len(frames) >= seen
    assert frames == [frame["frame"] for frame in later[: len(frames)]]
    assert np.isfinite(found).any(axis=(1, 2)).all()
    assert np.nanmax(abs(found / [*amplitudes.values()] - 1)) < 1e-3  # Condensed batches round them.
    assert cli("runs", made.path, "--json").lines[0]["ended_utc"] is None


@pytest.mark.parametrize(("algorithm", "other"), [("gridless", "dcsp"), ("dcsp", "gridless")])
def test_an_uneven_run_is_replayed_and_exported_with_its_times(fleet, cli, tmp_path, algorithm, other):
    times = stalled(100, 7.5) * np.linspace(1, 1.2, COUNT)
    path = save(tmp_path, times, {"time (s)": times})
    made = fleet(
        3,
        sensor={"kind": "replay", "file": str(path)},
        signal={"rate": copursuit.read(path).rate},
        pursuit={"algorithm": algorithm, "k": 2, "track": algorithm == "gridless"},
        timing={"period": 0, "frames": 4},
        log={"measurements": True},
    ).run()

    replayed = {
        name: cli("replay", made.path, "--json", "--algorithm", name).lines for name in (algorithm, other)
    }
    assert len(replayed[algorithm]) == 4
    for line in replayed[algorithm]:
        assert all(line[key] == line["logged"][key] for key in ("nodes", "tones", "warnings"))
        assert (line["differing"], line["disturbed"]) == ([], False)
    for gridless, dcsp in zip(replayed["gridless"], replayed["dcsp"], strict=True):
        np.testing.assert_allclose([tone["hz"] for tone in gridless["tones"]], HZ, atol=0.2)
        assert ["uneven" in str(line["warnings"]) for line in (gridless, dcsp)] == [False, True]
    verb = "gains" if other == "gridless" else "loses"
    assert re.search(rf"{verb} 50\.[23]\d* 119\.[56]", cli("replay", made.path, "--algorithm", other).out)

    node = cli("export", made.path, "--measurements", "--format", "jsonl").lines[0]["nodes"]["n0"]
    rows = [*csv.DictReader(cli("export", made.path, "--measurements").out.splitlines())][
        : len(node["times"])
    ]
    assert [float(row["time"]) if row["time"] else None for row in rows] == node["times"]
    cli("export", made.path, "--measurements", "-o", tmp_path / "out.npz")
    with np.load(tmp_path / "out.npz") as arrays:
        np.testing.assert_array_equal(arrays["times"][0, 0], np.array(node["times"], float))
        assert arrays["pace"][0, 0] == node["pace"] == float(rows[0]["pace"]) < 0.9
