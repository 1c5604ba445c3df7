"""K as an upper bound."""

from statistics import fmean

import numpy as np
import pytest
from scipy.stats import gamma

from gateway import recover
from node_agent.errors import InputError
from node_agent.pursuit.chance import bar
from node_agent.pursuit.dictionary import DenseDictionary
from node_agent.pursuit.problem import Problem
from node_agent.pursuit.pruning import prune
from node_agent.pursuit.tuning import Tuning
from tests.support.scenes import ALGORITHMS, Scene, codes, is_right, problem, solve, success

either = pytest.mark.parametrize("algorithm", ALGORITHMS)


@either
def test_the_exact_support_under_a_bound_of_12(algorithm):
    assert fmean(success(algorithm, 40, 1, seed=k, bound=12, k=k) for k in range(2, 13)) >= 0.9


@either
@pytest.mark.parametrize("setting", [{"snr_db": np.inf}, {"complex_": True}], ids=str)
def test_clean_and_complex_signals(algorithm, setting):
    assert success(algorithm, 30, 2, bound=8, k=4, nodes=5, **setting) == 1


@either
def test_tones_are_counted_and_noise_has_none(algorithm):
    scene = Scene(algorithm, 48, 6, basis="fourier", window=128, nodes=5, find_k=True)
    frame = scene.show(scene.signal([7, 30]))
    assert is_right(frame, [7, 30])
    assert frame.verdict.support == (7, 30)
    frame = scene.show(scene.noise())
    assert (frame.verdict.support, codes(frame)) == ((), {"noise", "quiet"})
    assert {result.stop for result in frame.results.values()} == {"converged"}


@either
def test_a_search_cut_short_is_not_padded_to_the_bound(algorithm):
    planted = problem(0, 40, k=3)
    supports = solve(algorithm, planted, bound=12, max_rounds=2).supports
    assert fmean(map(len, supports)) < 5


def test_pruning_drops_the_atoms_that_fitting_afresh_would():
    rng = np.random.default_rng(0)
    real, imaginary = rng.standard_normal((2, 30, 10, 2))
    node = Problem(DenseDictionary(real + 1j * imaginary), rng.standard_normal(30), Tuning(3))
    atoms = list(range(10))
    while len(atoms) > 3:
        atoms.remove(min(atoms, key=lambda atom: node.fit([each for each in atoms if each != atom]).error))
    assert sorted(prune(node, node.fit(range(10)), 3).atoms) == atoms


@pytest.mark.parametrize("shape", [0.5, 1, 5, 200])
@pytest.mark.parametrize("odds", [10, 100, 1e5])
def test_the_bar_is_the_gamma_quantile(shape, odds):
    assert bar(shape, odds) == pytest.approx(gamma.isf(1 / odds, shape), rel=0.12)


def test_other_algorithms_refuse_the_option():
    planted = problem(0, 40)
    with pytest.raises(InputError, match="use dcsp or evidence"):
        recover(planted.dictionaries, planted.measurements, 12, "somp", find_k=True)
