"""`copursuit plan`."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

from gateway.cli.main import run
from gateway.lab.planning.scenario import Scenario
from gateway.lab.planning.search import Goal, find_need
from gateway.lab.trials import Cell, Score
from gateway.network.config import load_network

QUICK = ["--trials=30", "--target=0.8", "-j1"]
SMALL = ["-n60", "-k3", "-q5", *QUICK]
NETWORK = """
name = "rig"
pursuit = {{ k = 2 }}
signal = {{ rate = 100.0, window = 64 }}
topology = {{ size = 3 }}
sensor = {{ kind = "planted" }}
nodes = {{ a = {{}}, b = {{}}, c = {{}}, d = {{}} }}
dictionary = {{ {dictionary} }}
"""


@dataclass(frozen=True)
class Ramp:
    """Succeeds in exactly `percent` of any hundred trials."""

    percent: int

    def run(self, seed, trial):
        return Score(trial * 37 % 100 < self.percent, 0, 0, 0, 0, 0, 0, 0)


def plan(capsys, *arguments):
    assert run(["plan", *map(str, arguments), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def network(folder, dictionary):
    path = folder / "network.toml"
    path.write_text(NETWORK.format(dictionary=dictionary))
    return path


def test_the_search_brackets_the_value_at_which_success_meets_the_target():
    # Wilson's interval for 100 trials holds 0.8 from 73 to 87 successes.
    need = find_need(Goal(0.8, 100, 0), Ramp, 1, 100)
    assert (need.perhaps, need.enough, need.estimates["success"].value) == (73, 88, 0.88)
    assert find_need(Goal(0.8, 100, 0), Ramp, 1, 80)[:2] == (None, 73)
    assert find_need(Goal(0.8, 100, 0), Ramp, 1, 50)[:2] == (None, None)
    assert find_need(Goal(0.8, 100, 0), Ramp, 95, 100)[:2] == (95, 95)


def test_the_m_that_it_gives_works_on_fresh_problems_and_half_of_it_does_not(capsys):
    alone, together = plan(capsys, *SMALL, "-g1,all")["least_m"]
    assert together["m"] < alone["m"]

    def success(m):
        return np.mean([Cell("dcsp", m, 60, 3, 5, 5).run(9, trial).success for trial in range(50)])

    assert success(together["m"] // 2) < 0.8 <= success(together["m"])
    assert together["success"]["low"] >= 0.8
    assert together["upload_bytes"] == 4 * together["m"] + 14
    assert together["upload_wire_bytes"] == 2 * together["m"] + 64
    assert together["wire_bytes"] > 2 * together["round_bytes"] + together["result_bytes"]
    assert 0 < together["bounds"]["equation_16"] < together["bounds"]["equation_20"] <= 1


def test_the_table_says_when_no_m_is_enough(capsys):
    assert run(["plan", *SMALL, "--grid=2", "-m8", "--measurement-snr=-10"]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "(-10 dB a measurement)" in text
    assert "grid, 2 wide over 60" in text
    assert "At M=8 no neighborhood is shown to be enough" in text


def test_a_network_is_judged_as_configured_and_as_it_would_be(tmp_path, capsys):
    poor = plan(capsys, network(tmp_path, "m = 6"), *QUICK)
    (needed,) = poor["least_m"]
    assert (poor["n"], poor["k"], poor["nodes"]) == (33, 2, 4)
    assert (poor["configured"]["reached"], needed["reached"]) == (False, True)

    mended = plan(capsys, network(tmp_path, f"m = {needed['m']}"), *QUICK)
    assert mended["configured"]["success"] == needed["success"]
    assert mended["least_neighborhood"]["neighborhood"] <= 3


def test_the_users_own_matrices_are_the_ones_simulated(tmp_path, capsys):
    matrices = np.random.default_rng(0).standard_normal((4, 24, 64, 2)) @ [1, 1j]
    path = network(tmp_path, 'kind = "file", file = "own.npy"')
    np.save(tmp_path / "own.npy", matrices)
    good = plan(capsys, path, *QUICK)
    assert good["configured"]["reached"]
    assert good["configured"]["upload_bytes"] == 8 * 24 + 14
    assert good["least_m"][0]["m"] < 24

    matrices[:, :, 32:] = matrices[:, :, :32]
    np.save(tmp_path / "own.npy", matrices)
    assert not plan(capsys, path, *QUICK)["least_m"][0]["reached"], "twin atoms cannot be told apart"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("-k 200", "lower K"),
        ("-m 10", "raise M"),
        ("-n 2000000", "over the limit"),
        ("-q 5000", "out of range"),
        ("-g 0", "1 or more"),
        ("--target 1", "between 0 and 1"),
        ("--target 0.99", "--trials 1000"),
        ("--delta 0.3", "between 0 and 0.206"),
        ("--snr 3 --measurement-snr 3", "give one"),
        ("-a lasso", "no algorithm"),
        ("network.toml -k 3", "fixes -k"),
        ("absent.toml", "absent.toml"),
    ],
)
def test_bad_settings_are_refused(capsys, arguments, words):
    assert run(["plan", "-j1", *arguments.split()]) == 2
    assert words in capsys.readouterr().err


def test_gridless_is_planned_on_tones_and_without_the_papers_bounds(capsys):
    setting = ["-n128", "-k2", "-q3", "-g3", "--trials=4", "--target=0.5", "-j1"]
    found = plan(capsys, *setting, "-a", "gridless")
    (choice,) = found["least_m"]
    assert (found["signals"], found["window"], found["snr_db"]) == ("tones", 128, 30)
    assert choice["reached"]
    assert 6 < choice["m"] < 24
    assert choice["bounds"] is found["equation_32"] is None


@pytest.mark.parametrize(("kind", "is_complex"), [("instants", "false"), ("gaussian", "true")])
def test_a_gridless_network_is_judged_on_tones(tmp_path, capsys, kind, is_complex):
    path = network(tmp_path, f'kind = "{kind}", m = 24')
    text = path.read_text().replace("k = 2", 'k = 2, algorithm = "gridless", track = true')
    path.write_text(text.replace("window = 64", f"window = 64, complex = {is_complex}"))
    assert run(["plan", str(path), "--trials=4", "--target=0.5", "-j1"]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "tones anywhere between the bins" in said
    assert "As configured, the network meets the target." in said
    assert "Eq." not in said


def test_tones_are_refused_in_another_basis(tmp_path, capsys):
    assert run(["plan", str(network(tmp_path, 'basis = "dct", m = 24')), "--signals=tones"]) != 0
    assert "Tones need the fourier basis" in capsys.readouterr().err


@pytest.mark.parametrize("algorithm", ["dcsp", "gridless"])
def test_signals_are_planted_within_the_networks_band(tmp_path, algorithm):
    path = network(tmp_path, "m = 32")
    path.write_text(path.read_text().replace("window = 64", "window = 64, band = [20, 35]"))
    rig = load_network(path)
    tones = rig.basis if algorithm == "gridless" else None
    scenario = Scenario(algorithm, rig.tuning, rig.basis.atoms, 4, 30, network=rig, tones=tones)
    for m in (None, 28):
        assert all(scenario.experiment(m, rig.topology).run(0, trial).success for trial in range(3))
