"""NPY, NPZ, MAT, WAV and raw I/Q, written by the libraries that people write them with."""

import io
import os
import wave
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.io import savemat, wavfile

from gateway.recordings import load_matrices
from node_agent.errors import InputError
from tests.support.recordings import read

SAMPLES = np.random.default_rng(3).integers(-127, 128, (200, 3)) / 128
TIMES = np.arange(200) / 50
COMPLEX = SAMPLES[:, :1] + 1j * SAMPLES[:, 1:2]


@pytest.fixture
def written(tmp_path):
    """Writes under a name that gives nothing away."""

    def write(writer, *arguments, name="data.bin", **keywords):
        with (tmp_path / name).open("wb") as file:
            writer(file, *arguments, **keywords)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "array",
    [SAMPLES, np.asfortranarray(SAMPLES), SAMPLES.T.copy(), SAMPLES.astype(">f4"), SAMPLES[:, None, :]],
    ids=["plain", "Fortran order", "channels as rows", "big-endian", "a spare axis"],
)
def test_npy(written, array):
    recording, samples = read(written(np.save, array))
    assert (recording.names, recording.rate, samples.dtype) == (["ch0", "ch1", "ch2"], None, np.float64)
    assert_array_equal(samples, SAMPLES)


def test_the_orientation_can_be_given(written):
    assert read(written(np.save, SAMPLES), channels_in="rows", columns="0-199")[1].shape == (3, 200)


def test_npy_of_records(written):
    times = np.datetime64("2024-02-01") + np.arange(200) * np.timedelta64(20, "ms")
    records = np.rec.fromarrays([times, SAMPLES[:, 0], ["ok"] * 200], names="when,level,state")
    recording, samples = read(written(np.save, records))
    assert (recording.names, recording.rate) == (["level"], 50)
    assert_array_equal(samples, SAMPLES[:, :1])


def test_a_cut_off_npy_gives_its_whole_rows(written):
    path = written(np.save, SAMPLES)
    os.truncate(path, path.stat().st_size - 30)
    recording, samples = read(path)
    assert_array_equal(samples, SAMPLES[:-2])
    assert "cut off" in recording.notes[0]


def test_nan_in_an_array_is_located(written):
    array = SAMPLES.copy()
    array[150, 0], array[17, 2] = np.nan, np.inf
    assert read(written(np.save, array))[0].first_nonfinite.endswith("channel ch2, row 17")


@pytest.mark.parametrize(
    "writer", [lambda file, arrays: np.savez_compressed(file, **arrays), savemat], ids=["npz", "mat"]
)
@pytest.mark.parametrize(
    "arrays",
    [
        {"data": SAMPLES, "Fs": 50, "gains": np.ones(3), "site": "pier"},
        {"t": TIMES, "data": SAMPLES.T},
        {"time": TIMES, "a": SAMPLES[:, 0], "b": SAMPLES[:, 1], "c": SAMPLES[:, 2]},
        {"data": SAMPLES, "dt": 0.02},
    ],
    ids=["a rate", "a time vector", "a vector a channel", "a step"],
)
def test_the_recording_is_found_among_the_variables(written, writer, arrays):
    recording, samples = read(written(writer, arrays))
    assert recording.rate == 50
    assert_array_equal(samples, SAMPLES)


def test_mat_structures_and_version_4(written):
    recording, samples = read(written(savemat, {"run": {"fs": 50, "y": COMPLEX}}))
    assert (recording.rate, recording.is_complex) == (50, True)
    assert_array_equal(samples, COMPLEX)
    assert_array_equal(read(written(savemat, {"y": SAMPLES}, format="4", name="old.mat"))[1], SAMPLES)


def test_two_likely_variables_need_a_choice(written):
    path = written(np.savez, raw=SAMPLES, filtered=-SAMPLES)
    with pytest.raises(InputError, match=r"raw \(200, 3\), filtered .* --variable"):
        read(path)
    assert_array_equal(read(path, variable="filtered")[1], -SAMPLES)
    with pytest.raises(InputError, match=r"no array is called 'x'.*raw, filtered"):
        read(path, variable="x")


def write_pcm(file, width):
    whole = (SAMPLES * 2.0 ** (8 * width - 1) + 128 * (width == 1)).astype("<i4")
    with wave.open(file, "wb") as audio:
        audio.setparams((3, width, 8000, 0, "NONE", ""))
        audio.writeframes(whole.view("u1").reshape(-1, 4)[:, :width].tobytes())


@pytest.mark.parametrize("form", [1, 2, 3, 4, "f4", "f8"])
def test_wav_is_read_at_full_scale(written, form):
    path = (
        written(write_pcm, form)
        if isinstance(form, int)
        else written(wavfile.write, 8000, SAMPLES.astype(form))
    )
    recording, samples = read(path)
    assert (recording.rate, recording.notes) == (8000, [])
    assert_array_equal(samples, SAMPLES)


def test_wav_with_an_extensible_header(written):
    path = written(write_pcm, 3)
    plain = path.read_bytes()
    extension = bytes.fromhex("1600 1800 07000000 0100 000000001000800000aa00389b71")
    path.write_bytes(plain[:16] + bytes.fromhex("28000000 feff") + plain[22:36] + extension + plain[36:])
    assert_array_equal(read(path)[1], SAMPLES)


def test_a_wav_that_was_never_closed(written):
    path = written(write_pcm, 2)
    whole = path.read_bytes()
    path.write_bytes(whole[:40] + bytes(4) + whole[44:-1])
    recording, samples = read(path)
    assert_array_equal(samples, SAMPLES[:-1])
    assert "never closed" in recording.notes[0]


@pytest.mark.parametrize(
    ("raw", "halves"),
    [
        ("cf32", SAMPLES[:, :2].astype("<f4")),
        ("cs16", (SAMPLES[:, :2] * 32768).astype("<i2")),
    ],
)
def test_raw_iq_by_extension_or_by_option(written, raw, halves):
    assert_allclose(read(written(halves.tofile, name=f"capture.{raw}"))[1], COMPLEX)
    assert_allclose(read(written(halves.tofile), raw=raw)[1], COMPLEX)
    with pytest.raises(InputError, match="--raw"):
        read(written(halves.tofile))


def test_unsigned_iq_has_its_zero_between_two_counts(written):
    path = written(np.array([127, 128, 0, 255], "u1").tofile, name="capture.cu8")
    assert_array_equal(read(path)[1].ravel() * 128, [-0.5 + 0.5j, -127.5 + 127.5j])


def test_load_matrices(written):
    assert_array_equal(load_matrices(written(np.save, SAMPLES.T, name="phi.npy"))["phi"], SAMPLES.T)
    loaded = load_matrices(written(np.savez, b=COMPLEX, a=SAMPLES, note="text"))
    assert list(loaded) == ["b", "a"]
    assert_array_equal(loaded["b"], COMPLEX)
    cells = np.empty(2, object)
    cells[:] = SAMPLES, sparse.csc_matrix(SAMPLES[:5])
    loaded = load_matrices(written(savemat, {"A": cells, "stack": SAMPLES.reshape(4, 50, 3)}))
    assert list(loaded) == ["A0", "A1", "stack"]
    assert_array_equal(loaded["A1"], SAMPLES[:5])
    assert_array_equal(loaded["stack"], SAMPLES.reshape(4, 50, 3))


def test_a_huge_matrix_is_refused_from_its_header(written):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    with pytest.raises(InputError, match="1000000000000 numbers"):
        load_matrices(written(np.lib.format.write_array_header_1_0, header))


def test_a_mat_file_that_crashes_its_reader(written):
    path = written(savemat, {"x": SAMPLES})
    content = bytearray(path.read_bytes())
    content[176] = 0xFF  # The type of the numbers.
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read(path)


def write_workbook(file):
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("xl/workbook.xml", "")


def write_half(file, writer):
    writer(whole := io.BytesIO())
    file.write(whole.getvalue()[:2000])


@pytest.mark.parametrize("reader", [read, load_matrices])
@pytest.mark.parametrize(
    ("writer", "cause"),
    [
        (lambda file: None, "empty"),
        (lambda file: np.save(file, np.array([{}], object)), "pickled objects are not read"),
        (lambda file: file.write(b"MATLAB 7.3 MAT-file"), "MAT 7.3 file"),
        (lambda file: file.write(b"# Created by Octave 7.3.0\n# name: x\n 1 2\n 3 4\n"), "-v7"),
        (write_workbook, "save the sheet as CSV"),
        (lambda file: write_half(file, lambda whole: np.save(whole, np.asfortranarray(SAMPLES))), "cut off"),
        (lambda file: write_half(file, lambda whole: np.savez(whole, SAMPLES)), "cut off"),
        (lambda file: write_half(file, lambda whole: savemat(whole, {"x": SAMPLES})), "cut off"),
    ],
)
def test_what_cannot_be_read_says_why(written, reader, writer, cause):
    with pytest.raises(InputError, match=cause):
        reader(written(writer))
