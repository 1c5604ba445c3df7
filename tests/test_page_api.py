"""The page's JSON API, and who may read it."""

import socket
import stat
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.addresses import is_loopback
from gateway.store.reader import LogReader
from gateway.store.timeline import MAX_COLUMNS, read_timeline, step_for
from gateway.store.writer import LogWriter
from gateway.views.page.app import create_app
from gateway.views.page.server import open_site, token_file_for
from node_agent.protocol.results import Result
from tests.support.logged import AMPLITUDES, START, log_run, store
from tests.support.summaries import BEARING, DRIFTING, log_pump

TOKEN = "a-token-for-this-test"
BLIP, GAP = 1001, range(1500, 1600)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    """Run 1 is solved. Run 2 has 2000 frames with a gap, and one frame with a second atom and a warning."""
    path = tmp_path_factory.mktemp("page") / "test.db"
    log_run(path, label="First", sensor={"kind": "tones", "hz": [50], "seed": 987654321})
    log_run(path, frames=0)
    with LogWriter(path) as log, log.transaction():
        run = log.run()
        for frame in (frame for frame in range(2000) if frame not in GAP):
            result = Result("", frame, (10,), (1.0 + frame % 5,), 0.9, "converged", (), 3, 20)
            if frame == BLIP:
                result = result._replace(support=(10, 99), amplitudes=(2.0, 0.5), flags=("clipped",))
            store(log, run, dict.fromkeys(AMPLITUDES, result), START + frame)
    return path


@pytest.fixture
def client(path):
    return create_app(path, None).test_client()


def test_runs_are_listed_and_described(client):
    runs = client.get("/api/v1/runs").json["runs"]
    answer = client.get("/api/v1/runs/1")

    assert [(run["run"], run["label"], run["ended"] is None) for run in runs] == [
        (2, "", True),
        (1, "First", False),
    ]
    expected = {"first_frame": 0, "last_frame": 3, "hz_per_atom": 5, "raw_bytes": 3 * 256 * 2}
    assert {key: answer.json[key] for key in expected} == expected
    assert answer.json["nodes"][0]["hears"] == ["south-2", "east"]
    assert "987654321" not in answer.text  # A sensor's settings may name files and commands.


def test_a_frame_comes_with_every_round_of_every_node(client, path):
    frame = client.get("/api/v1/runs/1/frames/2").json

    assert (frame["frame"], frame["hz"], frame["next"]) == (2, [50, 120, 335], 3)
    with LogReader(path) as log:
        query = "SELECT residual FROM rounds WHERE run = 1 AND frame = 2 AND node = 'east' ORDER BY round"
        residuals = [residual for (residual,) in log.db.execute(query)]
    assert len(residuals) > 1
    assert [each["residual"] for each in frame["nodes"]["east"]["rounds"]] == pytest.approx(
        residuals, abs=1e-5
    )


def test_a_frame_in_a_gap_gives_way_to_the_one_before(client):
    frame = client.get(f"/api/v1/runs/2/frames/{GAP[50]}").json

    assert (frame["frame"], frame["next"]) == (GAP.start - 1, GAP.stop)


def test_the_timeline_sums_up_frames_and_loses_no_blip(client):
    timeline = client.get("/api/v1/runs/2/timeline").json

    columns = {column["frame"]: column for column in timeline["columns"]}
    assert (timeline["step"], timeline["sampled"]) == (5, False)
    assert list(columns) == [frame for frame in range(0, 2000, 5) if frame not in GAP]
    assert columns[0]["atoms"] == [[10, 1, 3]]
    assert columns[1000]["atoms"] == [[10, 1, 3], [99, 0.2, 0.5]]
    assert (columns[1000]["warned"], columns[1000]["bytes"]) == (1, 60)
    assert [(each["code"], each["frames"], each["last_frame"]) for each in timeline["warnings"]] == [
        ("clipped", 1, BLIP)
    ]


@pytest.mark.parametrize(("first", "last", "count"), [(3, 1002, 1000), (1510, 1520, 0), (5000, 6000, 0)])
def test_a_span_holds_its_frames_and_no_others(client, first, last, count):
    timeline = client.get(f"/api/v1/runs/2/timeline?first={first}&last={last}").json

    assert sum(column["frames"] for column in timeline["columns"]) == count
    assert (timeline["first"], timeline["last"]) == ((first, last) if count else (None, None))


def test_a_timeline_that_leaves_frames_unread_says_so(path):
    with LogReader(path) as log:
        timeline = read_timeline(log, log.run(), 0, 1999, budget=2 * 4 * MAX_COLUMNS)

    assert timeline.sampled
    assert {column.frames for column in timeline.columns} == {2}


@pytest.fixture(scope="module")
def pump(tmp_path_factory):
    path = tmp_path_factory.mktemp("pump") / "test.db"
    log_pump(path, days=4)
    return create_app(path, None).test_client()


def test_tracks_reach_back_beyond_the_frames_that_are_left(pump):
    document = pump.get("/api/v1/runs/1/tracks").json

    tracks = {track["track"]: track for track in document["tracks"]}
    bearing, course = tracks[BEARING], tracks[BEARING]["course"]
    assert pump.get("/api/v1/runs/1").json["first_frame"] == 5760
    assert [document[key] for key in ("first", "last", "step")] == [0, 5763, 60]
    assert (document["since"], document["until"]) == ("2026-03-04T10:00:00.000Z", "2026-03-08T10:03:00.000Z")
    assert (bearing["node"], bearing["trend"], tracks[DRIFTING]["trend"]) == ("east", "growing", "rising")
    assert course["frame"] == pytest.approx(range(2880 + 30, 5760, 60), abs=1)
    assert list(course["amplitudes"]) == ["east"]
    assert course["amplitudes"]["east"][::47] == pytest.approx([0.1, 2.02], rel=0.1)


def test_a_span_of_pruned_frames_has_the_tracks_of_its_time(pump):
    document = pump.get("/api/v1/runs/1/tracks?first=1440&last=1559").json

    tracks = {track["track"]: track for track in document["tracks"]}
    assert (document["since"], document["step"]) == ("2026-03-05T10:00:00.000Z", 1)
    assert BEARING not in tracks
    assert tracks[DRIFTING]["hz"] == pytest.approx(332, abs=0.1)
    assert set(range(1440, 1560)) <= set(tracks[DRIFTING]["course"]["frame"])
    assert pump.get("/api/v1/runs/1/tracks?first=9000").json["tracks"] == []


def test_an_event_names_its_track_and_frequency(client):
    events = client.get("/api/v1/runs/1/events").json["signal"]
    tracks = client.get("/api/v1/runs/1/tracks").json["tracks"]

    assert {event["track"]: event["hz"] for event in events} == {each["track"]: each["hz"] for each in tracks}
    assert [track["hz"] for track in tracks] == [50, 120, 335]


@given(st.integers(0, 2**32), st.integers(0, 2**32))
def test_any_span_fits_the_columns(first, length):
    step = step_for(first, first + length)

    assert (first + length) // step - first // step < MAX_COLUMNS


@pytest.mark.parametrize(
    ("url", "code"),
    [
        ("runs/3", 404),
        ("runs/0/timeline", 404),
        (f"runs/{10**30}", 404),
        ("runs/2/frames/-1", 404),
        ("runs/2/timeline?first=soon", 400),
        (f"runs/2/events?last={10**30}", 400),
        ("runs/2/tracks?last=-1", 400),
        ("runs/2/timeline?first=9&last=8", 400),
    ],
)
def test_a_bad_request_gets_a_sentence(client, url, code):
    answer = client.get(f"/api/v1/{url}")

    assert (answer.status_code, list(answer.json)) == (code, ["error"])


def test_a_log_that_has_gone_is_explained(tmp_path):
    answer = create_app(tmp_path / "gone.db", None).test_client().get("/api/v1/status")

    assert answer.status_code == 503
    assert "There is no log" in answer.json["error"]


def test_nothing_can_be_written_and_nothing_foreign_loaded(client):
    assert {method for rule in client.application.url_map.iter_rules() for method in rule.methods} == {
        "GET",
        "HEAD",
        "OPTIONS",
    }
    policy = client.get("/").headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none'; script-src 'self'; style-src 'self';")


@pytest.mark.parametrize(
    ("host", "code"),
    [
        *((host, 200) for host in ("localhost", "LOCALHOST:9000", "127.0.0.1:8470", "[::1]:8470")),
        *((host, 403) for host in ("site.example", "localhost.example", "127.0.0.1.example:8470", "[::1")),
    ],
)
def test_without_a_token_only_this_machines_names_are_answered(client, host, code):
    assert client.get("/api/v1/runs", headers={"Host": host}).status_code == code


@pytest.mark.parametrize("url", ["/", "/static/live.js", "/api/v1/runs", "/metrics"])
def test_a_token_guards_everything(path, url):
    client = create_app(path, TOKEN).test_client()

    def code(query="", **how):
        with client.get(url + query, base_url="http://gateway.example", **how) as answer:
            return answer.status_code

    assert code(auth=("anyone", TOKEN)) == code(headers={"Authorization": f"Bearer {TOKEN}"}) == 200
    assert code() == code(auth=("anyone", "wröng")) == code(f"?token={TOKEN}") == 401
    assert code(headers={"Authorization": "Bearer"}) == code(headers={"Authorization": "Basic %"}) == 401


@pytest.mark.parametrize("address", ["0.0.0.0", "::", "192.0.2.7", "127.0.0.1", "::1"])
def test_off_loopback_there_is_always_a_token(path, address):
    assert is_loopback(address) == (address in ("127.0.0.1", "::1"))
    assert token_file_for(path, address) == (
        None if is_loopback(address) else path.with_name("test.db.token")
    )


def test_a_token_is_made_once_kept_private_and_never_announced(path, tmp_path):
    sites = [open_site(path, "127.0.0.1", 0, tmp_path / "token") for _ in range(2)]
    for site in sites:
        site.listener.close()

    assert sites[0].token == sites[1].token == (tmp_path / "token").read_text().strip()
    assert stat.S_IMODE((tmp_path / "token").stat().st_mode) == 0o600
    assert sites[0].token not in sites[0].announcement


def test_serve_explains_a_weak_token_and_a_port_in_use(cli, path, tmp_path):
    (tmp_path / "token").write_text("1234\n")

    assert "16 to 200" in cli("serve", path, "--port", 0, "--token-file", tmp_path / "token").error()
    with closing(socket.create_server(("127.0.0.1", 0))) as taken:
        assert "in use" in cli("serve", path, "--port", taken.getsockname()[1]).error(code=1)
