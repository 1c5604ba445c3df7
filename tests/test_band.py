"""A band keeps the search to itself, and a carrier at 0 Hz is a signal."""

import re

import numpy as np
import pytest

import copursuit
from gateway.lab.overlap import compare
from gateway.network.run import RunSpec
from node_agent.errors import InputError, MalformedError
from node_agent.pursuit.registry import NAMES
from node_agent.sensing import Basis, Sensing

SMALL = {"rate": 256, "window": 256, "m": 112}


def tones(hz, sizes, *, iq=False, noise=0.02):
    rng = np.random.default_rng(0)
    waves = np.exp(
        2j * np.pi * (np.arange(768)[:, None, None] / 256 * np.array(hz) + rng.random((4, len(hz))))
    )
    samples = waves @ np.array(sizes) + noise * rng.standard_normal((768, 4))
    return samples if iq else samples.real


@pytest.mark.parametrize("sensing", ["instants", "gaussian"])
@pytest.mark.parametrize(
    ("algorithm", "more"),
    [(name, {}) for name in NAMES]
    + [(name, {option: True}) for name in ("dcsp", "evidence", "gridless") for option in ("track", "find_k")],
)
def test_no_algorithm_leaves_the_band_even_with_atoms_to_spare(algorithm, more, sensing):
    samples = tones([3.3, 44, 52.4], [1.2, 1, 0.7])
    options = {"algorithm": algorithm, "sensing": sensing, **SMALL, **more}
    for frame in copursuit.analyze(samples, k=6, band=(40, 48), **options):
        assert any(abs(atom - 44) <= 1 for atom in frame["support"])
        for found in (frame, *frame["nodes"].values()):
            assert all(40 <= tone["hz"] <= 48 for tone in found["tones"])
            assert algorithm == "gridless" or all(40 <= atom <= 48 for atom in found["support"])


@pytest.mark.parametrize("options", [{"basis": "dct"}, {"oversample": 3}, {"algorithm": "gridless"}])
def test_the_band_is_in_hz_on_any_grid(options):
    frames = copursuit.analyze(
        tones([10, 44], [2, 1]), k=1, band=[60, 100], **SMALL | {"rate": 512}, **options
    )
    assert [frame["hz"][0] for frame in frames] == pytest.approx([88] * 3, abs=1.01)


@pytest.mark.parametrize(
    "words", ["--band -60 -20", "--band -60,-20", "--band -60:-20", "--band -60--20", "--band=-60 -20"]
)
def test_the_flag_takes_a_band_however_it_is_written(cli, tmp_path, words):
    np.save(path := tmp_path / "iq.npy", tones([-44, 44], [1, 2], iq=True))
    frames = cli("analyze", *words.split(), path, "--rate", 256, "--window", 256, "-k", 1, "--json").lines
    assert [frame["hz"] for frame in frames] == [[-44]] * 3


@pytest.mark.parametrize(
    ("band", "words"),
    [
        (10, "two limits"),
        ("10-", "two limits"),
        ((1, np.nan), "two limits"),
        ("40-10", "40 to 10 Hz: give a lower limit"),
        ((-5, 10), "only I/Q"),
        ((200, 300), "outside the signal's 0 to 128 Hz"),
        ((0, 4), "lower K to 3"),
    ],
)
def test_a_band_that_cannot_be_searched_is_refused(band, words):
    with pytest.raises(InputError, match=words):
        copursuit.analyze(tones([44], [1]), k=4, band=band, **SMALL)


def test_a_run_records_its_band():
    with copursuit.analyze(tones([44], [1]), band=np.array([10, 90]), **SMALL) as frames:
        assert frames.spec.band == (10, 90)
        assert RunSpec.from_json(frames.spec.to_json()) == frames.spec


def test_only_a_dictionary_with_a_band_has_the_second_format():
    def file(band):
        return Sensing(Basis("fourier", 64), instants=np.arange(9), band=band).to_bytes()

    assert (file(None)[7], file((2, 9.5))[7]) == (1, 2)
    assert Sensing.from_bytes(file((2, 9.5))).band == (2, 9.5)
    with pytest.raises(MalformedError, match="band"):
        Sensing.from_bytes(file((2, np.nan)))


@pytest.mark.parametrize("algorithm", NAMES)
def test_a_carrier_at_0_hz_is_a_signal_unless_it_is_called_an_offset(algorithm):
    samples, options = tones([0, 30], [2, 1], iq=True), {"algorithm": algorithm, **SMALL}
    for given, support in (({"k": 2}, [0, 30]), ({"k": 1, "remove_offset": True}, [30])):
        found = [
            (each["support"], each["warnings"]) for each in copursuit.analyze(samples, **options, **given)
        ]
        assert found == [(support, [])] * 3


def test_the_reference_is_what_the_search_could_find():
    window = tones([0, 30, 50], [3, 2, 1], iq=True)[:256]
    outside = Basis("fourier", 256, is_complex=True).outside((40, 60))
    cases = ({}, {"remove_offset": True}, {"outside": outside})
    assert [compare(window, 1, [], **case).reference for case in cases] == [(0,), (30,), (50,)]


def test_a_tone_whose_nearest_bin_is_outside_the_band_still_stands_out():
    frames = copursuit.analyze(tones([40.4], [1]), k=1, band=(40.2, 60), algorithm="gridless", **SMALL)
    assert [(frame["support"], frame["warnings"]) for frame in frames] == [([40], [])] * 3


@pytest.mark.parametrize("algorithm", ["dcsp", "gridless"])
def test_a_report_judges_by_what_is_in_the_band(tmp_path, algorithm):
    options = {"k": 1, "band": (40, 60), "algorithm": algorithm, **SMALL}
    list(copursuit.analyze(tones([10, 44], [1.3, 1]), report=tmp_path / "r.html", **options))
    assert set(re.findall(r'"overlap": ?([\d.]+)', (tmp_path / "r.html").read_text())) == {"1.0"}
