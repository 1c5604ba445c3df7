"""Captures in memory: real taps and a real fetch on simulated time, then files, the log and spectra."""

import math

import numpy as np
import pytest

from fuzz.samples import CONFIG, STATUS
from gateway.recordings import open_recording
from gateway.service.captures import Captures
from gateway.service.fetch import Fetch
from gateway.service.roster import Roster
from gateway.store import captures as stored
from gateway.store.captures import Taken, list_captures, read_capture, store_window
from gateway.store.export.capture import write_capture
from gateway.store.retention import prune
from gateway.store.writer import LogWriter
from gateway.views.page.app import create_app
from gateway.views.spectrum import spectrum_of
from node_agent.protocol.capture import PIECE_BYTES, Ask, Piece, Window, decode, encode
from node_agent.protocol.features import SPOKEN
from node_agent.running.clock import FrameClock
from node_agent.running.tap import PIECE_S, Tap
from node_agent.sensing import Basis, Sensing
from node_agent.sensors.base import Reading, reading_of
from node_agent.settings import CaptureSettings
from tests.support.logged import START, log_run

ONLINE = STATUS._replace(speaks=SPOKEN)
SIZE, RATE = 5000, 1000.5
SENSING = Sensing(Basis("fourier", SIZE), instants=np.arange(0, SIZE, 50))


def samples_of(frame):
    return np.random.default_rng(frame).standard_normal(SIZE)


class Node:
    """Its frames come each second, `lag` late."""

    def __init__(self, allow=True, every_s=10.0, lag=0.0, read=None):
        self.sent, self.now = [], 0.0
        self.tap = Tap(CaptureSettings(allow, every_s), lambda piece: self.sent.append((self.now, piece)))
        self.clock = FrameClock(1.0, 0)
        self.clock.set(0, lag)
        self._read = read or (lambda frame: reading_of(samples_of(frame), SENSING))

    def step(self, now):
        """Returns what it sent."""
        self.now, before = now, len(self.sent)
        if (frame := self.clock.take(now)) is not None:
            self.tap.offer(CONFIG, frame, self._read(frame), now - 1, now)
        self.tap.step(now)
        return [decode(Piece, piece) for _, piece in self.sent[before:]]


def fetched(nodes, now=0.0, loss=0.0):
    rng = np.random.default_rng(1)

    def send(name, ask):
        if rng.random() >= loss:
            nodes[name].tap.ask(decode(Ask, ask), nodes[name].clock, now)

    fetch = Fetch([(name, ONLINE) for name in nodes], 1.0, send, now)
    for node in nodes.values():
        node.step(now)
    while not fetch.done:
        fetch.step(now := now + 0.005)
        for name, node in nodes.items():
            for piece in node.step(now):
                if rng.random() >= loss:
                    fetch.hear(name, piece, now, START + now)
    return fetch


@pytest.mark.parametrize("loss", [0, 0.2])
def test_a_window_arrives_exactly_and_in_small_spaced_pieces(loss):
    node = Node()
    window, utc = fetched({"a": node}, 3.1, loss).pieces.taken["a"]
    assert (window.values == samples_of(window.frame)).all()
    assert utc == pytest.approx(START + window.frame, abs=0.02)
    times, pieces = zip(*node.sent, strict=True)
    assert max(map(len, pieces)) < PIECE_BYTES + 200 < len(window.samples)
    assert np.diff(times).min() >= PIECE_S - 1e-9


@pytest.mark.parametrize("now", [3.1, 3.76, 3.99])
def test_nodes_give_the_same_frame_wherever_the_ask_falls(now):
    taken = fetched({"a": Node(), "b": Node(lag=0.05)}, now).pieces.taken
    assert taken["a"].window.frame == taken["b"].window.frame <= now + 1


def test_nothing_is_sent_unasked_and_asking_on_drains_no_more():
    node = Node()
    assert not any(node.step(now) for now in np.arange(0, 5, 0.1))
    data = 0
    for now in np.arange(5, 60, 0.02):
        node.tap.ask(Ask("a" * 16), node.clock, now)
        data += sum(len(piece.data) for piece in node.step(now))
    assert 0 < data < 6 * 8 * SIZE


def test_the_rate_is_kept_by_a_short_wait_or_a_refusal():
    nodes = {"a": Node(), "b": Node(every_s=600), "c": Node(every_s=1)}
    first, second = fetched(nodes), fetched(nodes, 2.0)
    frames = {name: each.window.frame for name, each in second.pieces.taken.items()}
    assert frames["a"] == frames["c"] >= first.pieces.taken["a"].window.frame + 10
    assert second.problems == {
        "b": "b has just given a window: ask again in 599 s, or lower capture.every_s."
    }


def test_each_node_without_a_window_says_why_and_the_rest_is_kept():
    huge = Reading(np.ones(3), raw=(np.zeros(1 << 20, complex), None))
    nodes = {
        "good": Node(read=lambda frame: reading_of(samples_of(0), SENSING) if frame > 1 else Reading(None)),
        "closed": Node(allow=False),
        "ready": Node(read=lambda _: Reading(np.ones(3))),
        "dead": Node(read=lambda _: Reading(None)),
        "huge": Node(read=lambda _: huge),
    }
    fetch = fetched(nodes)
    assert list(fetch.pieces.taken) == ["good"]
    causes = {"closed": "allow = true", "ready": "only measurements", "dead": "no whole", "huge": "8 MB"}
    for name, cause in causes.items():
        assert cause in fetch.problems[name]
        assert not any(decode(Piece, piece).data for _, piece in nodes[name].sent)


@pytest.mark.parametrize(("echoed", "cause"), [(True, "does not answer"), (False, "ACL has no rules")])
def test_nodes_that_cannot_answer(echoed, cause):
    asked = set()
    statuses = {"gone": ONLINE._replace(state="offline"), "new": None, "old": STATUS, "mute": ONLINE}
    fetch = Fetch(statuses.items(), 1.0, lambda name, _: asked.add(name), 0.0)
    fetch.echoed = echoed
    assert fetch.step(0.0) < fetch.step(6.0) == math.inf
    assert asked == {"mute"}
    for name, words in {"gone": "offline", "new": "offline", "old": "too old", "mute": cause}.items():
        assert words in fetch.problems[name]


def tone_window(is_complex=False, pace=1.0, uneven=False, hz=123.4, size=600):
    times = np.arange(size) * pace + uneven * 6 * np.sin(np.arange(size) / 40)
    values = 2.5 * np.exp(2j * np.pi * hz * times / RATE)
    values = values if is_complex else values.real + 512
    values[77] = np.nan
    return Window(CONFIG.run, 2, RATE, pace, (), is_complex, values.tobytes(), times.tobytes() * uneven)


@pytest.mark.parametrize("suffix", ["npz", "csv", "mat", "wav"])
@pytest.mark.parametrize("is_complex", [False, True])
def test_analyze_reads_a_capture_with_no_word_on_how(tmp_path, cli, suffix, is_complex):
    hz, timed = -123.4 if is_complex else 123.4, suffix != "wav"
    windows = {  # Names that a reader might take for a clock, a number or a rate.
        "time": tone_window(is_complex, hz=hz),
        "7": tone_window(is_complex, 1 + 0.02 * timed, hz=hz),
        "rate": tone_window(is_complex, uneven=timed, hz=hz),
    }
    path = tmp_path / f"capture.{suffix}"
    assert write_capture(path, {name: Taken(window, START) for name, window in windows.items()}) == []
    with open_recording([path]) as recording:
        assert (recording.names, recording.rate) == (list(windows), RATE)
        written = np.column_stack([window.values for window in windows.values()])
        np.testing.assert_allclose(recording.read(0, 600), written, rtol=0 if timed else 1e-6)
    assert len(cli("analyze", path, "--json").lines) == 1
    (frame,) = cli("analyze", path, "--json", "--algorithm", "gridless", "-k", 1, "--neighborhood", 1).lines
    found = [node["tones"][0]["hz"] for node in frame["nodes"].values()]
    assert found == pytest.approx([hz] * 3, abs=0.02)


def test_wav_says_that_it_loses_true_times(tmp_path):
    assert "true times" in write_capture(tmp_path / "a.wav", {"a": Taken(tone_window(uneven=True), 0)})[0]


@pytest.mark.parametrize("kind", [{}, {"pace": 1.05}, {"uneven": True}, {"is_complex": True, "hz": -77.7}])
def test_a_spectrum_shows_a_tone_at_its_place_and_height(kind):
    hz, amplitudes = spectrum_of(tone_window(**kind), 50)
    assert len(hz) == 50
    assert hz[amplitudes.argmax()] == pytest.approx(kind.get("hz", 123.4), abs=0.25)
    assert amplitudes.max() == pytest.approx(2.5, rel=0.02)
    assert amplitudes[0] < 0.1


@pytest.fixture
def log(tmp_path):
    log_run(tmp_path / "test.db")
    with LogWriter(tmp_path / "test.db") as writer:
        yield writer


def keep(log, count, utc=START):
    taken = Taken(tone_window()._replace(run=log.run().token), utc)
    for number in range(count):
        for node in ("east", "north"):
            store_window(log.db, f"{number:016x}", "<loud>", node, taken)
    return taken


@pytest.mark.parametrize(("limit", "value"), [("MAX_CAPTURES", 3), ("MAX_BYTES", 7 * 4800)])
def test_the_log_keeps_the_newest_captures_whole(log, monkeypatch, limit, value):
    monkeypatch.setattr(stored, limit, value)
    taken = keep(log, 5)
    assert [(each.number, len(each.nodes)) for each in list_captures(log)] == [(3, 2), (4, 2), (5, 2)]
    assert list(read_capture(log, 5).items()) == [("north", taken), ("east", taken)]


def test_captures_go_with_their_days(tmp_path):
    for day in range(3):
        log_run(tmp_path / "test.db", frames=1, start=START + day * 86400)
    with LogWriter(tmp_path / "test.db") as log:
        keep(log, 1)
        prune(log.db, 5, START + 2 * 86400)
        assert list_captures(log)
        prune(log.db, 1, START + 2 * 86400)
        assert not list_captures(log)


def test_the_gateway_logs_only_windows_that_were_asked_for(log):
    captures, data = Captures(log, Roster(["east"], 0.0), 1.0, print), encode(tone_window())
    for number in range(9):  # Such as commands that every node refused.
        captures.hear_ask(Ask(f"{number:016x}"), number / 10)
    for request in ("f" * 16, f"{8:016x}"):
        captures.hear_piece("east", Piece(request, "data", size=len(data), data=data), 1.0)
    assert [each.request for each in list_captures(log)] == [f"{8:016x}"]


def test_the_routes_give_a_spectrum_with_its_frames_tones(log):
    keep(log, 1)
    client = create_app(log.path, None).test_client()
    assert [each["reason"] for each in client.get("/api/v1/captures").json["captures"]] == ["<loud>"]
    north = client.get("/api/v1/captures/1?points=40").json["nodes"]["north"]
    assert len(north["hz"]) == len(north["amplitudes"]) == 40
    assert [tone["hz"] for tone in north["tones"]] == [50, 120, 335]
    assert [tone["amplitude"] for tone in north["own_tones"]] == pytest.approx([2, 1.5, 1], rel=0.01)
    assert [client.get(f"/api/v1/captures/{end}").status_code for end in ("2", "1?points=0")] == [404, 400]


def test_the_command_lists_and_writes_what_the_log_holds(log, cli, tmp_path):
    keep(log, 1)
    path = tmp_path / "out.npz"
    assert "<loud>: east, north" in cli("capture", log.path, "--list").out
    assert "no capture 2" in cli("capture", log.path, "--stored", 2, "-o", path).error()
    assert "end its name in .npz" in cli("capture", log.path, "--stored", 1, "-o", log.path).error()
    assert cli("capture", log.path, "east", "--stored", 1, "-o", path).code == 0
    with np.load(path) as arrays:
        assert (list(arrays["nodes"]), arrays["samples"].shape) == (["east"], (600, 1))
