"""Every way of sensing, over every basis, against the basis written out."""

import numpy as np
import pytest

from gateway.network.dictionaries import KINDS, draw
from node_agent.errors import InputError
from node_agent.pursuit.dictionary import DenseDictionary
from node_agent.pursuit.problem import Problem
from node_agent.pursuit.tuning import Tuning
from node_agent.sensing import Basis, Sensing

BASES = [
    Basis("identity", 64),
    Basis("dct", 64),
    Basis("dct", 63, oversample=2),
    Basis("fourier", 64),
    Basis("fourier", 63),
    Basis("fourier", 64, oversample=3),
    Basis("fourier", 64, is_complex=True),
]


def written_out(basis):
    """(window, atoms, width), from the definitions."""
    t, i, steps = np.arange(basis.window)[:, None], np.arange(basis.atoms), basis.window * basis.oversample
    if basis.name == "identity":
        return np.eye(basis.window)[:, :, None]
    if basis.name == "dct":
        return np.cos(np.pi * (t + 0.5) * i / steps)[:, :, None]
    waves = np.exp(2j * np.pi * t * i / steps)
    return waves[:, :, None] if basis.is_complex else np.stack([waves.real, waves.imag.round(12)], axis=2)


@pytest.mark.parametrize("remove_offset", [False, True])
@pytest.mark.parametrize("basis", BASES, ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_a_shipped_dictionary_is_the_sensing_applied_to_the_basis(kind, basis, remove_offset):
    rng = np.random.default_rng(0)
    sensing = Sensing.from_bytes(draw(kind, basis, 24, rng, remove_offset).to_bytes())
    matrix = np.apply_along_axis(sensing.compress, 0, written_out(basis))
    expected = DenseDictionary(matrix, sensing.compress(np.ones(basis.window)) if remove_offset else None)

    dictionary = sensing.dictionary()

    np.testing.assert_allclose(dictionary.columns(range(basis.atoms)), expected.table, atol=1e-9)
    residual = Problem(expected, rng.standard_normal(24) * (1 + 1j * basis.is_complex), Tuning(1)).y
    np.testing.assert_allclose(dictionary.correlate(residual), expected.table.conj() @ residual, atol=1e-9)


@pytest.mark.parametrize("kind", KINDS)
def test_an_amplitude_is_in_sensor_units_whatever_the_phase_and_the_offset(kind):
    sensing = draw(kind, Basis("fourier", 256), 32, np.random.default_rng(1), remove_offset=True)
    samples = 512 + 3.5 * np.cos(2 * np.pi * 20 * np.arange(256) / 256 + 1.1)
    problem = Problem(sensing.dictionary(), sensing.compress(samples), Tuning(1))
    assert problem.correlate(problem.y).argmax() == 20
    assert problem.amplitudes(problem.fit([20])) == pytest.approx([3.5])


def test_atoms_have_frequencies():
    assert Basis("fourier", 400).hz(6, 4000) == 60
    assert Basis("fourier", 400, oversample=4).hz(6, 4000) == 15
    assert Basis("fourier", 400, is_complex=True).hz(394, 4000) == -60
    assert Basis("dct", 400).hz(6, 4000) == 30
    assert Basis("identity", 400).hz(6, 4000) is None


def test_a_long_window_ships_only_its_instants_and_a_matrix_that_size_is_refused():
    basis, rng = Basis("fourier", 65536), np.random.default_rng(0)
    assert len(draw("instants", basis, 2048, rng, True).to_bytes()) < 4 * 2048 + 200
    with pytest.raises(InputError, match="over the limit of 512 MB: use sampling instants"):
        draw("gaussian", basis, 2048, rng, True)
