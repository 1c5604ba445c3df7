"""Formats that libraries read, and binary files that are easy to misread."""

import json
import sys
import zipfile

import h5py
import nptdms
import numpy as np
import pytest
import soundfile

import copursuit
from gateway.recordings import open_recording
from node_agent.errors import InputError

TONE = np.sin(np.arange(2048.0)) / 2


def rate_of(path):
    with open_recording([path]) as recording:
        return recording.rate


def test_libraries_give_the_rate(tmp_path):
    with h5py.File(tmp_path / "hdf5", "w") as file:
        file.create_dataset("run/x", data=TONE).attrs["data_rate"] = 500
        file["outside"] = h5py.ExternalLink("other.h5", "/")
    soundfile.write(tmp_path / "flac", TONE, 500, format="FLAC")
    with nptdms.TdmsWriter(tmp_path / "tdms") as writer:
        writer.write_segment([nptdms.ChannelObject("run", "x", TONE, {"wf_increment": 0.002})])
    assert [rate_of(tmp_path / name) for name in ("hdf5", "flac", "tdms")] == [500] * 3


def test_rates_that_differ_are_refused(tmp_path):
    np.savez(tmp_path / "run.npz", x=TONE, rate=25, sr=1024)
    with pytest.raises(InputError, match="could each give the sample rate"):
        rate_of(tmp_path / "run.npz")


def test_a_wav_is_read_past_a_stale_length(tmp_path):
    soundfile.write(path := tmp_path / "run.wav", TONE, 500)
    path.write_bytes(path.read_bytes() + (TONE * 32768).astype("<i2").tobytes())
    assert copursuit.read(path).data[:, 0] == pytest.approx(np.tile(TONE, 2), abs=1e-4)


def test_radio_files_give_rate_and_centre(tmp_path):
    for name in ("g1_868.3M_1024k.cf32", "a.sigmf-data"):
        (TONE * 1j).astype("<c8").tofile(tmp_path / name)
    stated = {"core:datatype": "cf32_le", "core:sample_rate": 1024e3}
    (tmp_path / "a.sigmf-meta").write_text(
        json.dumps({"global": stated, "captures": [{"core:frequency": 868.3e6}]})
    )
    for path in tmp_path.iterdir():
        samples = copursuit.read(path)
        assert (samples.rate, samples.centre) == pytest.approx((1024e3, 868.3e6))


def test_comtrade_is_scaled_and_has_units(tmp_path):
    counts, start = np.round(TONE * 100).astype(int), "01/01/2000,12:00:00.000000\n"
    (tmp_path / "a.cfg").write_text(
        f"S,D,1999\n1,1A,0D\n1,IA,,,kA,0.5,0,0,-99,99,1,1,S\n50\n1\n500,2048\n{start * 2}ASCII\n1\n"
    )
    (tmp_path / "a.dat").write_text(
        "".join(f"{n + 1},{n * 2000},{count}\n" for n, count in enumerate(counts))
    )
    samples = copursuit.read(tmp_path / "a.dat")
    assert (samples.rate, samples.units) == (500, ["kA"])
    assert samples.data[:, 0] == pytest.approx(counts / 2)


def test_a_zip_of_several_tables_asks_which(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "phone.zip", "w") as archive:
        for name in ("a", "b"):
            archive.writestr(f"{name}.csv", "\n".join([name, *map(str, TONE)]))
    with pytest.raises(InputError, match="name one with"):
        copursuit.read(path)
    assert copursuit.read(path, variable="b.csv").names == ["b"]


def test_a_missing_library_names_the_extra(tmp_path, monkeypatch):
    soundfile.write(tmp_path / "run.flac", TONE, 500)
    monkeypatch.setitem(sys.modules, "soundfile", None)
    with pytest.raises(InputError, match=r"copursuit\[formats\]; run pip install"):
        rate_of(tmp_path / "run.flac")


def test_a_cut_tdms_file_says_so(tmp_path):
    with nptdms.TdmsWriter(path := tmp_path / "run.tdms") as writer:
        writer.write_segment([nptdms.ChannelObject("run", name, TONE) for name in "xy"])
    path.write_bytes(path.read_bytes()[:-20000])
    assert any("cut off" in note for note in copursuit.read(path).notes)
