"""`gateway.recover`, as a library user meets it."""

import json

import numpy as np
import pytest

from copursuit import NAMES, Algorithm, Exchange, InputError, Message, Scope, algorithm_named
from gateway import recover
from gateway.lab.planted import plant
from gateway.network.topology import ring


@pytest.fixture
def planted():
    return plant(np.random.default_rng(1), 40, n=100, k=4, nodes=4, snr_db=40)


@pytest.mark.parametrize("complex_", [False, True])
def test_every_node_finds_the_planted_support(complex_):
    planted = plant(np.random.default_rng(2), 40, complex_=complex_)
    result = recover(planted.dictionaries, planted.measurements, 10, neighborhoods=ring(10, 5))
    assert result.supports == [planted.support] * 10
    assert 3 <= result.rounds <= 15
    assert 10 * 2 * 10 < result.bytes_sent <= 10 * (result.rounds + 1) * 26


def test_atoms_of_several_columns_and_a_different_m_at_each_node():
    rng = np.random.default_rng(3)
    dictionaries = [rng.standard_normal((m, 60, 3)) for m in (30, 41, 52, 35)]
    weights = rng.standard_normal((4, 3, 3))
    measurements = [
        np.einsum("mkd,kd->m", a[:, [5, 17, 59]], x) for a, x in zip(dictionaries, weights, strict=True)
    ]
    result = recover(dictionaries, measurements, 3)
    assert result.supports == [[5, 17, 59]] * 4
    np.testing.assert_allclose(result.amplitudes, np.linalg.norm(weights, axis=2), rtol=1e-6)


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_the_units_of_measurements_and_columns_do_not_matter(planted, scale):
    gains = np.logspace(-3, 3, 100)
    dictionaries = [a * gains for a in planted.dictionaries]
    assert (
        recover(dictionaries, [y * scale for y in planted.measurements], 4).supports == [planted.support] * 4
    )


def test_a_silent_node_has_no_support_and_holds_nobody_up(planted):
    measurements = [np.zeros(40), *planted.measurements[1:]]
    assert recover(planted.dictionaries, measurements, 4).supports == [[]] + [planted.support] * 3


def test_lists_serve_and_the_input_is_left_alone(planted):
    before = np.array(planted.dictionaries), np.array(planted.measurements)
    assert recover(planted.dictionaries, planted.measurements, np.int64(4)).supports == [planted.support] * 4
    np.testing.assert_array_equal(planted.dictionaries, before[0])
    np.testing.assert_array_equal(planted.measurements, before[1])
    assert recover(before[0].tolist(), before[1].tolist(), 4).supports == [planted.support] * 4


def test_a_node_is_swayed_only_by_those_it_listens_to():
    rng = np.random.default_rng(4)
    ours, theirs = (plant(rng, 40, n=100, k=4, nodes=3, snr_db=40) for _ in range(2))
    result = recover(
        ours.dictionaries + theirs.dictionaries,
        ours.measurements + theirs.measurements,
        4,
        neighborhoods=[[0, 1, 2]] * 3 + [[3, 4, 5]] * 3,
    )
    assert result.supports == [ours.support] * 3 + [theirs.support] * 3


def with_nan(arrays):
    spoiled = np.array(arrays)
    spoiled[2, 7] = np.nan
    return spoiled


@pytest.mark.parametrize(
    ("key", "spoil", "words"),
    [
        ("k", lambda _: 40, "K=40 is too large for the M of node 0"),
        ("k", lambda _: 0, "K=0 is out of range"),
        ("k", lambda _: 2.5, "k is 2.5: give a whole number"),
        ("algorithm", lambda _: "dscp", "no algorithm 'dscp'"),
        ("measurements", lambda ys: ys[:3], "4 dictionaries and 3 measurement vectors"),
        ("measurements", lambda ys: [*ys[:3], ys[3][:39]], r"measurements\[3\] has shape \(39,\)"),
        ("measurements", with_nan, r"measurements\[2\] holds NaN or infinity at \[7\]"),
        ("measurements", lambda _: ["text"] * 4, "not an array of numbers"),
        ("dictionaries", with_nan, r"dictionaries\[2\] holds NaN"),
        ("dictionaries", lambda a: [*a[:3], a[3][:, :99]], "the same N"),
        ("dictionaries", lambda a: [matrix[0] for matrix in a], r"give \(M, N\)"),
        ("neighborhoods", lambda _: [[4]] * 4, "indices from 0 to 3"),
        ("neighborhoods", lambda _: [[-1]] * 4, "indices from 0 to 3"),
        ("neighborhoods", lambda _: [[0]], "1 entries for 4 nodes"),
    ],
)
def test_bad_input_is_named(planted, key, spoil, words):
    arguments = {"dictionaries": planted.dictionaries, "measurements": planted.measurements, "k": 4}
    with pytest.raises(ValueError, match=words):
        recover(**{**arguments, key: spoil(arguments.get(key))})


@pytest.mark.parametrize("shape", [(), (1,), (2,)])
@pytest.mark.parametrize("unit", [1, 1j])
def test_coefficients_are_the_users_x_in_the_order_of_the_support(shape, unit):
    rng = np.random.default_rng(4)

    def draw(*size):
        return rng.standard_normal(size) + unit * rng.standard_normal(size)

    lengths = 10 ** rng.uniform(-3, 3, (4, 1, 80, *shape))
    a, support = draw(4, 40, 80, *shape) * lengths, [7, 30, 61]
    x = draw(4, 3, *shape) / lengths[:, 0, support]
    y = [own[:, support].reshape(40, -1) @ weights.ravel() for own, weights in zip(a, x, strict=True)]
    y[3] *= 0
    result = recover(a, y, 3)
    np.testing.assert_allclose(result.coefficients[:3], x[:3], rtol=1e-6)
    assert (result.coefficients[3], result.support, result.warnings) == ([], support, ["no-signal: 3"])


def test_the_networks_support_outvotes_a_node_and_warns_of_it():
    rng = np.random.default_rng(5)
    a = rng.standard_normal((6, 40, 100))
    y = a[:, :, [4, 9]] @ [1, -2]
    y[0] = a[0][:, [50, 60]] @ [1, 1]
    result = recover(a, y, 2, "sp")
    assert (result.supports[0], result.support, result.warnings) == ([50, 60], [4, 9], ["disagrees: 0"])
    assert recover(a, rng.standard_normal((6, 40)), 2).warnings[-1].startswith("noise")


def test_warnings_do_not_depend_on_the_columns_norms():
    rng = np.random.default_rng(6)
    a = rng.standard_normal((6, 40, 100))
    y = a[:, :, [4, 9]] @ [1, -2] + 0.1 * rng.standard_normal((6, 40))
    assert (
        recover(a * 10 ** rng.uniform(-4, 4, (6, 1, 100)), y, 5).warnings == recover(a, y, 5).warnings == []
    )


@pytest.mark.parametrize("name", [name for name in NAMES if not algorithm_named(name).off_grid])
def test_a_built_in_algorithm_passes_as_ones_own(planted, name):
    given = planted.dictionaries, planted.measurements, 4
    assert recover(*given, algorithm_named(name)) == recover(*given, name)


def test_gridless_needs_samples_and_says_where_to_bring_them(planted):
    with pytest.raises(ValueError, match="use the fourier basis, as in `analyze`"):
        recover(planted.dictionaries, planted.measurements, 4, "gridless")


def one_round(send=lambda problem: Exchange(Message((1,)), None), end=lambda problem: problem.fit([1])):
    def steps(problem):
        yield send(problem)
        return end(problem)

    return Algorithm(steps, lambda k: 5)


def test_an_own_algorithm_may_use_numpys_integers_in_any_order(planted):
    atoms = np.array(planted.support)
    own = one_round(lambda p: Exchange(Message(atoms), p.fit(atoms)), lambda p: p.fit(atoms[::-1]))
    result = recover(planted.dictionaries, planted.measurements, 4, own)
    assert json.dumps([result.support, result.supports[0]]) == json.dumps([planted.support] * 2)
    x = np.linalg.lstsq(planted.dictionaries[0][:, atoms], planted.measurements[0], rcond=None)[0]
    assert result.coefficients[0] == pytest.approx(x)


@pytest.mark.parametrize(
    ("algorithm", "words"),
    [
        (one_round().steps, "give a name, or Algorithm"),
        (Algorithm(one_round().steps, 5), "give a name, or Algorithm"),
        (Algorithm(one_round().steps, lambda k: 0), "max_rounds"),
        (Algorithm(lambda p: p.fit([1]), lambda k: 1), "no generator"),
        (one_round(end=lambda p: None), "returned None in place of a Fit"),
        (one_round(end=lambda p: p.fit([100])), "fitted atom 100: .* 0 to 99"),
        (one_round(end=lambda p: p.fit([-1])), "fitted atom -1"),
        (one_round(end=lambda p: p.fit([1])._replace(atoms=(100,))), "returned atom 100"),
        (one_round(end=lambda p: p.fit([1])._replace(atoms=(1, 2))), "one coefficient a column"),
        (one_round(end=lambda p: p.fit([1, 1])), "each once"),
        (one_round(end=lambda p: p.fit(range(5))), "at most K=4"),
        (one_round(lambda p: Message((1,))), "yield Exchange"),
        (one_round(lambda p: Exchange(Message((1.5,)), None)), "sent atom 1.5"),
        (one_round(lambda p: Exchange(Message((1, 1)), None)), "name each once"),
        (one_round(lambda p: Exchange(Message(range(5)), None)), "accepts"),
        (one_round(lambda p: Exchange(Message(floats=p.y), None)), "pack_floats"),
        (one_round(lambda p: Exchange(Message((1,)), [1])), "estimated .1. in place of a Fit"),
        (one_round(lambda p: Exchange(Message((1,)), None, Scope.ALL)), "reach"),
    ],
)
def test_an_own_algorithm_is_told_which_rule_it_broke(planted, algorithm, words):
    with pytest.raises(InputError, match=words):
        recover(planted.dictionaries, planted.measurements, 4, algorithm)
