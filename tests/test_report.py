"""What a report holds. hil_tests/test_page.py opens some in a browser."""

import base64
import json
import re

import numpy as np
import pytest

from gateway.views.report.html import MAX_FRAMES
from tests.support.logged import log_run

MARKUP = "</script><img src=x> {{ 7 * 7 }} <!--"
WINDOW, RATE = 128, 256


def data_of(report):
    page = report.read_text(encoding="utf-8")
    return json.loads(re.search(r'<script type="application/json" id="data">(.*?)</script>', page)[1])


@pytest.fixture
def analyze(cli, tmp_path):
    """Returns the lines of --json, and the report's data."""

    def call(samples, *options):
        np.save(tmp_path / "in.npy", samples)
        common = ("--rate", RATE, "--window", WINDOW, "--json", "--report", tmp_path / "out.html")
        return cli("analyze", tmp_path / "in.npy", *common, *options).lines, data_of(tmp_path / "out.html")

    return call


def tones(hz, frames, noise, kind=np.real):
    rng, time = np.random.default_rng(0), np.arange(frames * WINDOW)[:, None, None] / RATE
    waves = np.exp(2j * np.pi * (time * hz + rng.random((3, len(hz))))).sum(axis=2)
    return kind(waves) + noise * rng.standard_normal(waves.shape)


def test_a_report_is_one_file_in_which_a_label_stays_text(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log_run(tmp_path / "site.db", label=MARKUP)
    log_run(tmp_path / "site.db", frames=1)

    assert cli("report", "site.db", "--run", 1, "--first", 1).code == 0

    page, data = (tmp_path / "site-run1.html").read_text(), data_of(tmp_path / "site-run1.html")
    assert data["run"]["label"] == MARKUP
    assert [frame["frame"] for frame in data["frames"]] == [1, 2, 3]
    assert "<img" not in page
    assert not re.search(r'(src|href)="(?!data:)|^import |url\(', page, re.MULTILINE)


def test_a_long_report_sums_up_every_frame_and_keeps_the_rounds_of_some(analyze):
    samples = tones([20], 500, 0.1)[:, :2]
    samples[333 * WINDOW : 334 * WINDOW] = 0

    _, data = analyze(samples, "-k", 1, "-m", 16)

    kept = [frame["frame"] for frame in data["frames"]]
    assert sum(column["frames"] for column in data["timeline"]["columns"]) == 500
    assert len(data["truth"]["columns"]) == len(data["timeline"]["columns"])
    assert data["truth"]["windows"] == 499
    assert MAX_FRAMES / 2 < len(kept) <= MAX_FRAMES
    assert {0, 333, 499} <= set(kept)


def test_a_recordings_tracks_have_a_step_for_each_window(analyze):
    samples = tones([20], 12, 0.05)
    samples[6 * WINDOW :] += tones([90], 6, 0)

    _, data = analyze(samples, "-k", 2, "-m", 32, "--algorithm", "gridless")

    frames = {round(track["hz"]): track["course"]["frame"] for track in data["tracks"]["tracks"]}
    assert frames == {20: [*range(12)], 90: [*range(6, 12)]}
    assert data["run"]["period_s"] == 0


def test_the_stated_overlap_is_that_with_the_full_fft(analyze):
    samples = tones([20, 46, 90], 8, noise=1.5)

    lines, data = analyze(samples, "-k", 3, "-m", 24)

    shares = []
    for line, window in zip(lines, samples.reshape(8, WINDOW, 3), strict=True):
        power = np.abs(np.fft.rfft((window - window.mean(axis=0)) / window.std(axis=0), axis=0)) ** 2
        strongest = set(np.argsort(power.sum(axis=1))[-3:])
        shares += [len(strongest & set(node["support"])) / 3 for node in line["nodes"].values()]
    assert 0.1 < np.mean(shares) < 0.95
    assert data["truth"]["overlap"] == pytest.approx(np.mean(shares))


@pytest.mark.parametrize(
    ("hz", "kind", "options"),
    [
        (-60, np.asarray, ()),
        (60, np.real, ("--oversample", 4)),
        (60, np.real, ("--basis", "dct")),
        (60, np.real, ("--allow-gaps",)),
    ],
    ids=["complex", "oversampled", "dct", "gap"],
)
def test_the_true_spectrum_peaks_where_the_tone_is(analyze, hz, kind, options):
    samples = tones([hz], 1, 0.01, kind)
    if "dct" in options:
        samples = np.outer(np.cos(2 * np.pi * hz * (np.arange(WINDOW) + 0.5) / RATE), [1, 2, 3])
    if "--allow-gaps" in options:
        samples[5, 0] = np.nan

    _, data = analyze(samples, "-k", 1, "-m", 32, *options)

    truth, (frame,) = data["truth"], data["frames"]
    row = np.frombuffer(base64.b64decode(truth["columns"][0]), np.uint8).argmax()
    assert truth["lowest_hz"] + row * truth["hz_per_row"] == hz
    assert frame["truth"]["reference_hz"] == frame["hz"] == [hz]
    assert truth["overlap"] == pytest.approx(np.mean([bool(n["support"]) for n in frame["nodes"].values()]))


@pytest.mark.parametrize(("hz", "kind"), [([41.0, 90.5], np.real), ([-41.0, 127.5], np.asarray)])
def test_gridless_is_not_marked_down_for_passing_over_leakage(analyze, hz, kind):
    samples = tones(hz[:1], 2, 0.01, kind) + tones(hz[1:], 2, 0, kind) / 4
    _, data = analyze(samples, "-k", 2, "--algorithm", "gridless")
    assert (data["truth"]["overlap"], data["truth"]["energy"]) == pytest.approx((1, 1))
    _, data = analyze(samples, "-k", 2, "--algorithm", "dcsp")
    assert np.allclose(data["frames"][0]["truth"]["reference_hz"], hz[0], atol=1)


def test_a_report_overwrites_only_a_report(cli, tmp_path):
    log, recording = tmp_path / "site.db", tmp_path / "in.npy"
    log_run(log, frames=1)
    np.save(recording, tones([20], 1, 0.1))
    before = log.read_bytes(), recording.read_bytes()
    analysis = ("analyze", recording, "--rate", RATE, "--window", WINDOW, "-k", 1, "--report")

    assert [cli("report", log, "-o", tmp_path / "out.html").code for _ in range(2)] == [0, 0]
    assert "is no HTML file" in cli("report", log, "-o", log).error()
    assert "is no HTML file" in cli("report", log, "-o", tmp_path).error()
    assert "is no HTML file" in cli(*analysis, recording).error()
    assert "no folder" in cli(*analysis, tmp_path / "absent" / "out.html").error()
    assert "holds no run 7" in cli("report", log, "--run", 7).error()
    assert "frames 0 to 0" in cli("report", log, "--first", 7).error()
    assert (log.read_bytes(), recording.read_bytes()) == before
