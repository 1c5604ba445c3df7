"""Which columns are channels, what a clock tells, and several files as one recording."""

import os

import click
import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_array_equal

from gateway.cli.reading_options import reading_options
from gateway.recordings import ReadOptions, open_recording
from node_agent.errors import InputError
from tests.support.recordings import read

COUNT = 1000
ROWS = np.arange(COUNT)
SIGNAL = np.random.default_rng(4).normal(size=COUNT)


@pytest.fixture
def table(tmp_path):
    def write(columns, name="log.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        rows = np.column_stack(list(columns.values()))
        np.savetxt(path, rows, "%.17g", ",", header=",".join(columns), comments="")
        return path

    return write


@pytest.fixture
def mixed(table):
    columns = {"n": ROWS, "t [ms]": ROWS * 4, "Left (g)": SIGNAL, "gain": ROWS * 0 + 2, "fault": ROWS > 700}
    return table(columns | {"saw": ROWS % 50, "square": np.sign(np.sin(ROWS + 0.5)), "mode": ROWS // 300})


def test_what_is_no_sensor_is_passed_over_with_a_word(mixed):
    recording, _ = read(mixed)
    assert (recording.names, recording.rate) == (["Left (g)", "saw", "square"], 250)
    assert recording.notes == [
        f"{mixed}: passed over index column 0 (n); time column 1 (t [ms]); constant column 3 (gain); "
        "flag columns 4 (fault), 7 (mode)."
    ]


def test_columns_asked_for_are_kept_in_their_order(mixed):
    recording, samples = read(mixed, columns="saw, left,3-4")
    assert recording.names == ["saw", "Left (g)", "gain", "fault"]
    assert_array_equal(samples[:, 1], SIGNAL)
    assert "all the same: constant column 3" in recording.notes[0]


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ("0-999999999", "no column 999999999.*0-7"),
        ("4-2", "backwards"),
        ("right", "no column is called 'right'.*saw"),
        ("5,saw", "more than once"),
        (",", "empty"),
    ],
)
def test_bad_columns(mixed, columns, cause):
    with pytest.raises(InputError, match=cause):
        read(mixed, columns=columns)


def test_a_silent_recording_is_still_a_recording(table):
    assert read(table({"t": ROWS / 10, "a": ROWS * 0, "b": ROWS * 0}))[0].names == ["a", "b"]


@pytest.mark.parametrize(
    ("name", "times", "rate"),
    [
        ("Time (s)", ROWS / 256, 256),
        ("time", ROWS / 99.7, 99.7),
        ("millis", ROWS + 5000, 1000),
        ("timeUs", ROWS * 125, 8000),
        ("timestamp", 1.7e12 + ROWS * 20, 50),
        ("x", ROWS / 100, 100),
        ("time_ms", np.floor(ROWS * 1.25), 800),
        ("time_ms", np.round(ROWS / 0.256), 256),
        ("time_s", np.floor(ROWS / 100 + 0.37), 100),
        ("time_s", ROWS / 100 + np.random.default_rng(5).uniform(0, 0.009, COUNT), 100),
        ("time_s", ROWS // 8 * 0.08 + ROWS % 8 * 1e-4, 100),
        ("time_s", ROWS % 600 / 100, 100),
        ("time", ROWS * 4, None),
        ("time_s", ROWS[::-1] / 100, None),
        ("time", 45323.5 + ROWS / 86400, None),
    ],
)
def test_the_rate_of_rounded_coarse_and_jittery_clocks_and_no_false_gap(table, name, times, rate):
    recording, samples = read(table({name: times, "level": SIGNAL}))
    assert recording.rate == rate
    assert_array_equal(samples, SIGNAL[:, None])


@pytest.mark.parametrize(("name", "step"), [("time_s", 0.01), ("sample", 1)])
def test_rows_that_a_clock_shows_as_lost_are_marked(table, tmp_path, name, step):
    kept = np.delete(ROWS, [10, *range(400, 450), 998])
    expected = np.where(np.isin(ROWS, kept), SIGNAL, np.nan)
    with open_recording([table({name: kept * step, "level": SIGNAL[kept]})]) as recording:
        assert "3 gaps" in recording.notes[1]
        for start in (0, 10, 395, 420, 990):
            window = np.append(expected, [np.nan] * 40)[start : start + 40]
            assert_array_equal(recording.read(start, 40)[:, 0], window)
        recording.save_channel(0, tmp_path / "level.npy")
    assert_array_equal(np.load(tmp_path / "level.npy"), expected)


def test_a_clock_that_is_set_by_years_adds_a_bounded_gap(table):
    recording, _ = read(table({"time_s": ROWS / 100 + (ROWS > 500) * 1.7e9, "level": SIGNAL}))
    assert (recording.rate, recording.length) == (100, 2 * COUNT)


def test_a_given_rate_wins_with_a_note(mixed):
    with open_recording([mixed], rate=256, columns="2") as recording:
        assert recording.rate == 256
        assert "the file says 250 Hz" in recording.notes[0]


def test_one_file_a_node(table):
    north = table({"t_s": 1.7e9 + ROWS / 100, "level": SIGNAL}, "north.csv")
    south = table({"t_s": 1.7e9 + 2 + ROWS[:900] / 100, "level": -SIGNAL[:900]}, "south.csv")
    recording, samples = read(north, south)
    assert (recording.names, recording.rate) == (["north", "south"], 100)
    assert_array_equal(samples, np.column_stack([SIGNAL, -SIGNAL])[:900])
    assert "the first 900 of each file" in recording.notes[-2]
    assert "starts 2 s after" in recording.notes[-1]


def test_files_of_different_rates_are_refused(table):
    paths = [table({"t_s": ROWS / rate, "level": SIGNAL}, f"{rate}.csv") for rate in (100, 200)]
    with pytest.raises(InputError, match=r"100 Hz but .* 200 Hz"):
        read(*paths)


def test_names_are_unique(table):
    paths = [table({"level": SIGNAL}, f"{folder}/log.csv") for folder in ("a", "b", "b")]
    assert read(*paths)[0].names == ["a-log", "b-log", "b-log-2"]
    assert read(table({"x": SIGNAL, "x ": -SIGNAL, "x-2": SIGNAL}))[0].names == ["x", "x-3", "x-2"]


def test_a_pipe_is_read_like_a_file():
    reader, writer = os.pipe()
    os.write(writer, b"1.5\n-2.5\n")
    os.close(writer)
    assert_array_equal(read(f"/dev/fd/{reader}")[1], [[1.5], [-2.5]])
    os.close(reader)


def test_a_missing_file_and_a_folder(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="is a folder"):
        read(tmp_path)


@pytest.mark.parametrize("options", [{"rate": 0}, {"rate": np.nan}, {"encoding": "hex"}, {"decimal": ";"}])
def test_bad_options_name_the_flag_and_the_key(options):
    (name,) = options
    with pytest.raises(InputError, match=rf"--{name} \({name} in network.toml\)"):
        ReadOptions(**options)


def test_a_command_receives_the_flags_as_one_value():
    @click.command()
    @reading_options
    @click.option("-k", type=int)
    def command(reading, k):
        return reading, k

    result = CliRunner().invoke(command, "--rate 50 --channels-in rows --iq -k 3", standalone_mode=False)
    assert result.return_value == (ReadOptions(rate=50, channels_in="rows", iq=True), 3)


def test_the_public_generator_recording(recordings):
    path = recordings / "generator" / "generator.csv"
    recording, samples = read(path)
    others = [0, 2, 4, 6, 7, 8, 13, 41, 51]  # The time, seven constants and the fault flag.
    assert recording.rate == 4000
    assert_array_equal(samples, np.delete(np.loadtxt(path, delimiter=",", skiprows=1), others, axis=1))


@pytest.mark.parametrize("name", ["drone/m1.npy", "frame/measurement_1.npy"])
def test_the_public_arrays(recordings, name):
    assert_array_equal(read(recordings / name)[1], np.load(recordings / name))
