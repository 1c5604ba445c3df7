"""Recordings whose clock or counter shows stalls, lost rows or a changing rate."""

from dataclasses import replace

import numpy as np
import pytest

import copursuit
from gateway.lab.overlap import compare
from gateway.recordings import open_recording
from gateway.recordings.sharpness import evened
from node_agent.sensors.replay import window_times
from tests.support.uneven import COUNT, HZ, ROWS, save, stalled

RNG = np.random.default_rng(3)
KEPT = ROWS[ROWS % 10 != 9]
SCATTERED = ROWS[RNG.random(COUNT) > 0.3]


def stamped(times, name="time (s)", stamp=lambda times: times.round(6)):
    return times, {name: stamp(times)}, None


def counted(kept, counter, rate=1000):
    return kept / rate, {"counter": counter}, rate


UNEVEN = {
    "stalls": stamped(stalled(40, 5)),
    "frequent stalls": stamped(stalled(16, 5), "micros", lambda times: np.rint(times * 1e6)),
    "stalls of any length": stamped(stalled(25, RNG.uniform(0.2, 9, COUNT))),
    "rare stalls of any length": stamped(stalled(300, 7.5)),
    "more stall than samples": stamped(stalled(20, 31.3)),
    "stalls at a low rate": stamped(stalled(12, 3.4, rate=256)),
    "stalls in milliseconds": stamped(stalled(30, 7.7, rate=800), "millis", lambda t: np.floor(t * 1e3)),
    "stalls on a coarse clock": stamped(stalled(60, 33, rate=2500), "millis", lambda t: np.floor(t * 1e3)),
    "stalls and late stamps": stamped(stalled(50, 9.3), stamp=lambda t: t + RNG.uniform(0, 4e-4, COUNT)),
    "a clock that wraps": stamped(stalled(16, 5.5), "micros", lambda t: np.rint(t * 1e6 - 15e5) % 2**32),
    "a lower rate": stamped(np.where(ROWS < 1500, 1e-3, 1.25e-3).cumsum()),
    "a third of the rate": stamped(np.where(ROWS < 3000, 1e-3, 3e-3).cumsum()),
    "a rounded change": stamped(np.where(ROWS < 1500, 1.1e-3, 1.7e-3).cumsum(), stamp=lambda t: t.round(3)),
    "a drifting rate": stamped(np.linspace(1e-3, 1.1e-3, COUNT).cumsum()),
    "jitter": stamped(RNG.uniform(3e-4, 17e-4, COUNT).cumsum()),
    "lost rows by the clock": stamped(KEPT / 1000, "millis", lambda times: np.rint(times * 1e3)),
    "lost rows": counted(KEPT, KEPT),
    "a counter that wraps": counted(SCATTERED, SCATTERED % 256, rate=500),
    "a counter in steps": counted(KEPT, KEPT * 4 % 1024),
    "a counter of four bits": counted(KEPT, KEPT % 16),
    "every third row lost": counted(ROWS[ROWS % 3 < 2], ROWS[ROWS % 3 < 2] % 256),
    "rare lost rows by the clock": stamped(ROWS[ROWS % 25 < 24] / 1000, stamp=lambda times: times.round(3)),
    "half the rows lost": counted(*[ROWS[ROWS % 20 < 10]] * 2),
    "a counter beside late stamps": (
        SCATTERED / 1000,
        {"time (s)": (SCATTERED // 4 * 4 + SCATTERED % 4 / 50) / 1000, "seq": SCATTERED % 256},
        None,
    ),
}
EVEN = {
    "milliseconds": stamped(ROWS / 800, stamp=lambda times: times.round(3)),
    "one long step in nine": stamped(ROWS / 900, stamp=lambda times: times.round(3)),
    "one long step in 24": stamped(ROWS / 960, stamp=lambda times: times.round(3)),
    "a rare long step": stamped(ROWS / 999, stamp=lambda times: times.round(3)),
    "tenths of a millisecond": stamped(ROWS / 512, stamp=lambda times: times.round(4)),
    "a rare repeat": stamped(ROWS / 1001, stamp=lambda times: times.round(3)),
    "tenths of a second": stamped(ROWS / 1024, stamp=lambda times: np.floor(times * 10) / 10),
    "late stamps": stamped(ROWS / 1000, stamp=lambda times: times + RNG.uniform(0, 9e-4, COUNT)),
    "batches": stamped(ROWS / 1000, stamp=lambda _: ROWS // 8 * 8e-3 + ROWS % 8 * 3e-4),
}


def tones(source, **options):
    frames = copursuit.analyze(source, k=2, algorithm="gridless", **options)
    return [[tone["hz"] for tone in frame["tones"]] for frame in frames]


@pytest.mark.parametrize("kind", UNEVEN)
def test_every_frame_has_the_true_tones(tmp_path, kind):
    path = save(tmp_path, *UNEVEN[kind])
    found = tones(path)
    assert len(found) >= 2
    np.testing.assert_allclose(found, [HZ] * len(found), atol=0.15)
    np.testing.assert_allclose(tones(copursuit.read(path)), found, atol=1e-3)


@pytest.mark.parametrize("kind", EVEN)
def test_poor_stamps_leave_even_samples_even(tmp_path, kind):
    samples = copursuit.read(save(tmp_path, *EVEN[kind]))
    assert (samples.times, samples.data.shape) == (None, (COUNT, 3))


def test_frames_within_a_long_stall_are_empty_and_the_others_right(tmp_path):
    found = tones(save(tmp_path, *stamped(stalled(1800, 2500.4))))
    assert [len(each) for each in found] == [2, 2, 0, 0, 2, 2, 0, 0]
    np.testing.assert_allclose([each for each in found if each], [HZ] * 4, atol=0.05)


def test_read_gives_the_times_and_says_what_uses_them(tmp_path):
    times, *rest = UNEVEN["jitter"]
    samples = copursuit.read(save(tmp_path, times, *rest))
    np.testing.assert_allclose(samples.times[:, 2], times - times[0], atol=2e-6)
    assert "algorithm gridless" in samples.notes[-1]
    with pytest.raises(ValueError, match="one for each sample"):
        tones(replace(samples, times=times[:9]))


def test_files_whose_rates_differ_a_little(tmp_path):
    paths = [save(tmp_path, *stamped(ROWS / rate), name=f"{rate}.csv") for rate in (996, 1004)]
    np.testing.assert_allclose(tones(paths), [HZ] * 4, atol=0.03)


def test_times_are_saved_beside_a_channel_only_while_it_has_them(tmp_path):
    for case, is_there in ((UNEVEN["jitter"], True), (EVEN["batches"], False)):
        with open_recording([save(tmp_path, *case)]) as recording:
            recording.save_channel(1, tmp_path / "replay.npy")
        assert (tmp_path / "replay.times.npy").exists() == is_there


def test_a_window_is_cut_to_the_side_of_a_long_pause_that_holds_most():
    times, pace = window_times(np.arange(100.0) + 900 * (np.arange(100) >= 20))
    np.testing.assert_array_equal(times, [np.nan] * 20 + list(range(80)))
    assert pace == 1


def test_the_true_spectrum_goes_by_the_times(tmp_path):
    with open_recording([save(tmp_path, *UNEVEN["a lower rate"])]) as recording:
        for start in (0, 1024, 3072):
            even = evened(recording.read(start, 1024), recording.times(start, 1024))
            peaks = np.array(compare(even, 3, []).reference) * recording.rate / 1024
            assert all(abs(peaks - hz).min() < 0.6 for hz in HZ)
