"""`copursuit study`, and the estimates that it reports."""

import csv
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
from scipy import stats

import gateway
import node_agent
from gateway.cli.main import run
from gateway.lab.estimates import mean, rate
from gateway.lab.liar_trials import LiarCell
from gateway.lab.studies import paper
from gateway.lab.studies.engine import run_study
from gateway.lab.studies.fingerprint import fingerprint
from gateway.lab.studies.journal import FILE, open_journal
from gateway.lab.studies.sweep import parse_list
from gateway.lab.trials import Cell
from gateway.lab.workers import workers
from gateway.views.figures_paper import draw_paper

SMALL = {"n": 40, "k": 3, "nodes": 4, "neighborhood": 3}
DESIGN = {Cell(algorithm, 8, **SMALL): 60 for algorithm in ("dcsp", "gdcsp")}


def study(folder, design=DESIGN, seed=0, **options):
    with open_journal(folder, seed) as journal:
        return run_study(design, journal, **options)


def read(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return study(tmp_path_factory.mktemp("study"))


def test_the_numbers_depend_on_the_seed_and_not_on_the_workers(tmp_path, reference):
    with workers(2):
        assert study(tmp_path) == reference
    assert study(tmp_path, seed=1) != reference


def test_an_interrupted_study_resumes_where_it_was(tmp_path, reference):
    def interrupt(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        study(tmp_path, progress=interrupt)
    told = []
    assert study(tmp_path, progress=lambda *counts: told.append(counts)) == reference
    assert (told[0], told[-1]) == ((50, 120), (120, 120))


def test_fewer_trials_than_the_folder_holds_give_what_a_fresh_folder_would(tmp_path):
    fewer = dict.fromkeys(DESIGN, 7)
    study(tmp_path / "used", dict.fromkeys(DESIGN, 12))
    assert study(tmp_path / "used", fewer) == study(tmp_path / "fresh", fewer)


def test_trials_that_other_code_ran_are_not_reused(tmp_path):
    few, told = dict.fromkeys(DESIGN, 2), []
    study(tmp_path, few)
    with closing(sqlite3.connect(tmp_path / FILE)) as database, database:
        database.execute("UPDATE trials SET code = 'before the edit' WHERE code = ?", [fingerprint("dcsp")])
    study(tmp_path, few, progress=lambda *counts: told.append(counts))
    assert told[0] == (2, 4)


def test_an_edit_outdates_the_trials_of_the_algorithms_that_it_touches(tmp_path):
    for package in (gateway, node_agent):
        shutil.copytree(package.__path__[0], tmp_path / package.__name__)
    with (tmp_path / "node_agent/pursuit/pooling.py").open("a") as file:
        file.write("# An edit.\n")
    program = f"from {fingerprint.__module__} import fingerprint as f; print(f('dcsp'), f('gdcsp'))"
    dcsp, gdcsp = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, text=True).split()
    assert dcsp == fingerprint("dcsp")
    assert gdcsp != fingerprint("gdcsp")


def test_a_sweep_writes_every_combination_and_its_plots(tmp_path, capsys):
    setting = "-a sp,evidence -n 40 -k 3 -q 4 -g half -m 5,30 --snr inf --signals independent,identical"
    assert run(["study", *setting.split(), "--trials=4", "-j1", "--format=svg", f"--out={tmp_path}"]) == 0
    names = ["results.csv", "success.svg", "iterations.svg", "scalars.svg", "bytes.svg"]
    assert capsys.readouterr().out.splitlines() == [str(tmp_path / name) for name in names]
    rows = read(tmp_path / "results.csv")
    assert len({(row["algorithm"], row["m"], row["signals"]) for row in rows}) == len(rows) == 8
    assert {(row["m"], row["success"]) for row in rows if row["algorithm"] == "sp"} == {
        ("5", "0.0"),
        ("30", "1.0"),
    }
    assert {(row["neighborhood"], row["upload_scalars"]) for row in rows} == {("2", "20"), ("2", "120")}
    assert "identical signals" in (tmp_path / "success.svg").read_text()


def test_the_paper_has_nine_figures_with_their_numbers(tmp_path):
    figures = paper.paper_figures(paper.Effort((24,), (3, 5), (4,), 2), extra=["sp"])
    draw_paper(figures, study(tmp_path, paper.merged(figures)), 0, tmp_path, "svg")
    rows = {number: read(tmp_path / f"figure-{number}.csv") for number in range(1, 10)}
    assert len(list(tmp_path.glob("figure-?.svg"))) == 9
    assert "0.99 at g=113" in (tmp_path / "figure-1.svg").read_text()
    assert [row["algorithm"] for row in rows[4]] == [*paper.DECENTRALIZED, "somp", "ssp", "sp"]
    signals = [{row["signals"] for row in rows[number]} for number in range(3, 10)]
    assert signals == [{"independent"}] * 4 + [{"identical"}] * 3


@pytest.mark.parametrize(
    ("name", "text", "values"),
    [
        ("m", "12:18:3, 40,15", [12, 15, 18, 40]),
        ("nodes", "2:4", [2, 3, 4]),
        ("snr_db", "-0.1:0.3:0.1,inf", [-0.1, 0, 0.1, 0.2, 0.3, np.inf]),
        ("neighborhood", "2,half", [2, "half"]),
    ],
)
def test_lists(name, text, values):
    assert parse_list(name, text) == values


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("-m 30:12", "rising"),
        ("-m 12:30:0", "FIRST:LAST:STEP"),
        ("-m 1.5", "no value or range"),
        ("-m 1:999999999999", "at most"),
        ("-m 10", "raise M"),
        ("-m 11:200 -q 1:200", "over the limit"),
        ("-n 2000000", "over the limit"),
        ("-g 0", "1 or more"),
        ("-q 0", "out of range"),
        ("--snr nan", "out of range"),
        ("-a lasso", "no algorithm"),
        ("--signals same", "independent or identical"),
        ("paper -a lasso", "no algorithm"),
        ("paper -k 5", "drop either it or -k"),
        ("paper --liars 2", "drop either it or --liars"),
        ("--false 2", "add --liars"),
        ("--liars 10", "choose 0 to 9"),
        ("--liars -1", "choose 0 to 9"),
        ("--liars 2 --false 11", "choose 0 to 10"),
        ("--liars 2 --false most", "no value or range"),
        ("--liars 2 -n 40 -m 20", "no room"),
        ("--liars 2 -a gdcsp", "judges no votes"),
        ("--liars 2 -m 10", "raise M"),
    ],
)
def test_bad_settings_are_refused_before_anything_is_written(tmp_path, capsys, arguments, words):
    assert run(["study", *arguments.split(), f"--out={tmp_path / 'out'}"]) == 2
    assert words in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_cluster_without_dask_says_what_to_install(tmp_path, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert run(["study", "--scheduler=tcp://127.0.0.1:8786", f"--out={tmp_path}"]) == 2
    assert "pip install distributed" in capsys.readouterr().err


def test_a_file_that_is_no_journal_is_named_and_left_alone(tmp_path, capsys):
    (tmp_path / FILE).write_text("notes " * 100)
    assert run(["study", "-j1", f"--out={tmp_path}"]) == 1
    assert f"{tmp_path / FILE} cannot be used" in capsys.readouterr().err
    assert (tmp_path / FILE).read_text() == "notes " * 100


@pytest.mark.parametrize("successes", [0, 1, 17, 40])
def test_the_interval_of_a_rate_is_wilsons(successes):
    expected = stats.binomtest(successes, 40).proportion_ci(method="wilson")
    assert rate(successes, 40) == pytest.approx((successes / 40, *expected))


def test_the_interval_of_a_mean_is_students():
    values = [4, 5, 5, 7, 9]
    assert mean(values) == pytest.approx((6, *stats.ttest_1samp(values, 0).confidence_interval()))


def test_gridless_brings_tones_and_a_grid_algorithm_meets_the_same_ones(tmp_path, capsys):
    setting = ["-n256", "-q4", "-m40", "--trials=8", "-j1", "--format=svg"]
    assert run(["study", "-a", "gridless,dcsp", *setting, f"--out={tmp_path / 'both'}"]) == 0
    assert "the same problems: K=5 tones anywhere between the bins" in capsys.readouterr().err
    assert "every tone at every node" in (tmp_path / "both" / "success.svg").read_text()
    gridless, dcsp = read(tmp_path / "both" / "results.csv")
    assert (gridless["signals"], gridless["snr_db"], gridless["success"]) == ("tones", "30.0", "1.0")
    # It finds the strong tones, whose leakage then outvotes the weak ones.
    assert float(dcsp["success"]) < 0.5 < float(dcsp["overlap"])

    assert run(["study", "-a", "dcsp", "--signals=tones", *setting, f"--out={tmp_path / 'one'}"]) == 0
    assert read(tmp_path / "one" / "results.csv") == [dcsp]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("-a gridless --signals identical", "use --signals tones"),
        ("-a dcsp --signals tones,identical", "run two studies"),
        ("paper -a gridless", "The paper's signals are not tones"),
        ("-a gridless -n 32", "no room for 5 tones"),
        ("-a gridless -m 600", "more than the 512 samples"),
        ("-a gridless -n 2000000", "use a shorter window"),
    ],
)
def test_a_study_of_tones_that_means_nothing_is_refused(tmp_path, capsys, arguments, words):
    assert run(["study", *arguments.split(), f"--out={tmp_path}"]) != 0
    assert words in capsys.readouterr().err


def test_liars_spoil_a_study_only_while_they_are_believed(tmp_path, capsys):
    def outcome(*more):
        setting = "study -a dcsp -n 100 -k 4 -q 5 -m 14 --liars 0,2 --trials 2 -j1 --format svg"
        assert run([*setting.split(), *more, f"--out={tmp_path}"]) == 0
        return {row["liars"]: row for row in read(tmp_path / "results.csv")}

    doubted = outcome()
    assert "scored at the honest nodes from the 10th frame on" in capsys.readouterr().err
    assert "liars are doubted" in (tmp_path / "success.svg").read_text()
    believed = outcome("--no-distrust")
    assert (believed["2"]["false"], believed["2"]["distrust"]) == ("4", "False")
    assert believed["0"]["success"] == doubted["0"]["success"]
    assert float(believed["2"]["success"]) < 0.3 < 0.7 < float(doubted["2"]["success"])
    assert float(doubted["2"]["rounds"]) < float(believed["2"]["rounds"]) / 2


@pytest.mark.parametrize("algorithm", ["gridless", "dcsp"])
def test_liars_on_tones_are_outvoted_and_are_not_scored(algorithm):
    cell = LiarCell(algorithm, 40, 128, 2, 3, 3, 30, "tones", liars=1, false=1)
    assert cell.run(0, 0).success > 0.9


def test_no_liars_is_the_plain_study(tmp_path):
    setting = "study -a dcsp -n 40 -k 3 -q 4 -m 8 --trials 4 -j1 --format svg"
    for name, more in (("plain", []), ("none", ["--liars=0", "--no-distrust"])):
        assert run([*setting.split(), *more, f"--out={tmp_path / name}"]) == 0
    assert read(tmp_path / "plain/results.csv") == read(tmp_path / "none/results.csv")
    assert "liars" not in read(tmp_path / "plain/results.csv")[0]
