"""network.toml: what it may say, and how a mistake in it is named."""

from pathlib import Path

import msgpack
import numpy as np
import pytest
import scipy.io
import tomlkit

from gateway.network.config import Network, load_network
from gateway.network.run import RunSpec, describe_run
from gateway.security.node_files import write_node_files
from hil_tests.networks import EASY, merged
from node_agent.errors import InputError
from node_agent.protocol.control import Config, decode, encode
from node_agent.pursuit.tuning import OPTIONS
from node_agent.settings import load_settings

FOUR = {**EASY, "nodes": {name: {} for name in "abcd"}}


@pytest.fixture
def network(tmp_path):
    return lambda **sections: Network(merged(FOUR, sections), tmp_path / "network.toml")


def each(key, values):
    return {name: {key: value} for name, value in zip("abcd", values, strict=True)}


@pytest.mark.parametrize(
    ("topology", "nodes", "heard"),
    [
        ({"kind": "ring", "size": 2}, {}, "ab bc cd ad"),
        ({"kind": "full"}, {}, "abcd abcd abcd abcd"),
        ({"kind": "grid", "columns": 2}, {}, "abc abd acd bcd"),
        ({"kind": "range", "range": 5}, each("position", [[0, 0], [3, 4], [3, 9], [3, 10]]), "ab abc bcd cd"),
        ({"kind": "explicit"}, each("listens_to", [["d"], ["a"], ["a", "b"], ["c"]]), "ad ab abc cd"),
    ],
)
def test_topologies(network, topology, nodes, heard):
    made = network(topology=topology, nodes=nodes)
    assert " ".join("".join(made.neighborhood(name)) for name in "abcd") == heard


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"pursuit": {"k": None}}, "pursuit.k is missing"),
        ({"pursuit": {"k": "3"}}, "pursuit.k is '3': it should be a valid integer"),
        ({"pursuit": {"k": 24}}, "pursuit.k, with dictionary.m: K=24 is too large"),
        ({"pursuit": {"algoritm": "dcsp"}}, "pursuit.algoritm is not a key: did you mean algorithm?"),
        ({"pursuit": {"algorithm": "omp"}}, "pursuit.algorithm: There is no algorithm 'omp'"),
        ({"pursuit": 3}, "pursuit is 3: it should be a table"),
        ({"signal": {"rate": float("nan")}}, "signal.rate is nan"),
        ({"signal": {"window": None}}, "signal.window is missing"),
        ({"dictionary": {"m": 300}}, "dictionary.m is 300, more than the 256 samples"),
        ({"broker": {"port": 70000}}, "broker.port is 70000"),
        ({"name": "a/#"}, "name is 'a/#': it should be 1 to 32 letters"),
        ({"nodes": {"a+": {}}}, "nodes.a+ is 'a+'"),
        ({"nodes": {"gateway": {}}}, "nodes.gateway is the gateway's own name"),
        ({"nodes": {"a": {"postion": [1]}}}, "nodes.a.postion is not a key: did you mean position?"),
        ({"nodes": {"a": {"sensor": {"kind": "serial"}}}}, "nodes.a.sensor.port is missing"),
        ({"sensor": {"kind": "serial", "port": "tty"}, "timing": {"period": 0.1}}, "timing.period is under"),
        ({"topology": {"kind": "grid"}}, "topology.columns is missing"),
        ({"topology": {"kind": "range", "range": 1}}, "nodes.a.position is missing"),
        (
            {"topology": {"kind": "range", "range": 1}, "nodes": each("position", [[0], [1], [2], [9]])},
            "disconnected, with d cut off from the rest: raise topology.range",
        ),
        (
            {"topology": {"kind": "explicit"}, "nodes": each("listens_to", [["b"], ["c"], ["d"], ["e"]])},
            "nodes.d.listens_to names 'e'",
        ),
        ({"dictionary": {"kind": "file", "file": "absent.npy"}}, "absent.npy"),
        ({"format": 2}, "format is 2"),
    ],
)
def test_check_names_the_key_at_fault(cli, tmp_path, sections, words):
    path = tmp_path / "network.toml"
    path.write_text(tomlkit.dumps(merged(FOUR, sections)))
    sentence = cli("check", path).error()
    assert words in sentence
    assert str(path) in sentence


@pytest.mark.parametrize(
    "topology", [{"range": 5}, {"columns": 2}, {"kind": "full", "size": 2}, {"kind": "full", "columns": 2}]
)
def test_a_key_of_another_topology_is_pointed_out_and_not_refused(cli, tmp_path, topology):
    path = tmp_path / "network.toml"
    path.write_text(tomlkit.dumps(merged(FOUR, {"topology": topology})))
    code, _, notes = cli("check", path)
    assert code == 0
    assert f"topology.{list(topology)[-1]} has no effect" in notes


@pytest.mark.parametrize(
    ("pursuit", "m", "words"),
    [
        ({"algorithm": "evidence"}, 1024, "that of c is larger"),
        ({"k": 100}, 65536, "A fit would take c over"),
    ],
)
def test_the_largest_m_is_held_against_the_limits_too(cli, tmp_path, pursuit, m, words):
    path = tmp_path / "network.toml"
    sections = {"signal": {"window": 65536}, "dictionary": {"m": 250}, "pursuit": pursuit}
    path.write_text(tomlkit.dumps(merged(FOUR, sections)))
    assert cli("check", path).code == 0
    path.write_text(tomlkit.dumps(merged(FOUR, sections | {"nodes": {"c": {"m": m}}})))
    assert words in cli("check", path).error()


def test_playing_other_columns_of_a_recording_is_another_run(network, tmp_path):
    np.save(tmp_path / "pump.npy", np.random.default_rng(0).standard_normal((512, 6)))
    first, again, other = (
        describe_run(network(sensor={"kind": "replay", "file": "pump.npy", "columns": columns}))
        for columns in ("0-3", "0-3", "2-5")
    )
    assert RunSpec.from_json(first.to_json()) == again
    assert first != other


@pytest.mark.parametrize("name", OPTIONS)
def test_each_option_of_a_pursuit_is_a_key_and_a_flag_and_reaches_the_nodes(network, cli, name):
    value = 7 if OPTIONS[name].bounds else not getattr(network().tuning, name)
    spec = RunSpec.from_json(describe_run(network(pursuit={name: value})).to_json())
    sent = encode(spec.config("0123456789abcdef", "a"))
    assert msgpack.unpackb(sent)[name] == getattr(decode(Config, sent).tuning, name) == value
    for command in ("analyze", "replay"):
        assert f"-{name.replace('_', '-')} " in cli(command, "--help").out


def test_broken_toml_is_placed_by_its_line(cli, tmp_path):
    (tmp_path / "network.toml").write_text('name = "a"\n[pursuit\n')
    assert "line 2" in cli("check", tmp_path / "network.toml").error()


def test_what_init_writes_passes_check_and_is_never_overwritten(cli, tmp_path):
    path = tmp_path / "network.toml"
    assert cli("init", path, "--nodes", 3).code == 0
    assert "node3: tones sensor, M=64, hears node1, node2" in cli("check", path).out
    path.write_text(written := path.read_text() + "# Mine.\n")
    assert "exists already" in cli("init", path).error()
    assert path.read_text() == written


@pytest.mark.parametrize(
    ("flags", "algorithm", "track"),
    [
        ((), "gridless", True),
        (("--algorithm", "dcsp"), "dcsp", True),
        (("--algorithm", "gdcsp"), "gdcsp", False),
    ],
)
def test_init_tracks_with_any_algorithm_that_can(cli, tmp_path, flags, algorithm, track):
    assert cli("init", tmp_path, "--security", "open", *flags).code == 0
    made = load_network(tmp_path / "network.toml")
    assert (made.file.pursuit.algorithm, made.tuning.track, made.notes) == (algorithm, track, [])


@pytest.mark.parametrize("suffix", [".npy", ".npz", ".mat"])
def test_the_users_own_matrices_reach_their_nodes(network, tmp_path, suffix):
    matrices = np.random.default_rng(0).standard_normal((4, 48, 256))
    path, named = tmp_path / f"own{suffix}", dict(zip("dcba", matrices[::-1], strict=True))
    if suffix == ".npy":
        np.save(path, matrices)
    elif suffix == ".npz":
        np.savez(path, **named)
    else:
        scipy.io.savemat(path, named)
    made = network(dictionary={"kind": "file", "file": path.name})
    np.testing.assert_array_equal([made.sensing(name).projection for name in "abcd"], matrices)


def test_each_node_has_its_own_dictionary_and_keeps_it_when_another_joins(network):
    before, after = (describe_run(made).nodes for made in (network(), network(nodes={"e": {}})))
    assert len({node.dictionary for node in before.values()}) == 4
    assert all(after[name].dictionary == node.dictionary for name, node in before.items())


def test_a_run_is_stored_whole(network):
    spec = describe_run(network(label='<b>"; DROP', nodes=each("position", [[0.5]] * 4)))
    assert RunSpec.from_json(spec.to_json()) == spec


def test_a_nodes_own_sensor_keys_amend_the_shared_ones_in_its_settings(tmp_path):
    path = tmp_path / "network.toml"
    path.write_text(tomlkit.dumps(merged(FOUR, {"nodes": {"b": {"sensor": {"snr_db": 3}}}})))
    settings = load_settings(write_node_files(load_network(path), tmp_path / "nodes")["b"])
    assert (settings.name, settings.network, settings.sensor) == (
        "b",
        "test",
        {**EASY["sensor"], "snr_db": 3},
    )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("port = 1883", 'port = "1883"', "broker.port should be a whole number"),
        ("port = 1883", "prot = 1883", "broker.prot is not a key"),
        ('name = "a"', 'name = "a/b"', "name and network must be"),
        ("format = 1", "format = 2", "format 2 is from another release"),
    ],
)
def test_a_mistake_in_node_toml_is_named(network, tmp_path, old, new, words):
    path = write_node_files(network(), tmp_path)["a"]
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        load_settings(path)


@pytest.mark.parametrize(("m", "noted"), [(15, True), (16, False)])
def test_gridless_asks_for_four_measurements_a_tone(network, m, noted):
    notes = network(pursuit={"algorithm": "gridless", "k": 4}, dictionary={"m": m}).notes
    assert any("below M=16" in note for note in notes) == noted


@pytest.mark.parametrize(
    ("more", "noted"), [({}, True), ({"zero": 127.5}, False), ({"format": "int16"}, False)]
)
def test_unsigned_iq_without_a_zero_is_noted(more, noted):
    sensor = {"kind": "command", "command": ["radio"], "format": "uint8", "iq": True, **more}
    signal = {"rate": 256, "window": 256, "complex": True}
    table = {"name": "a", "signal": signal, "dictionary": {"m": 32}, "pursuit": {"k": 1}, "sensor": sensor}
    notes = Network(table | {"nodes": {"a": {}}}, Path("network.toml")).notes
    assert any("sensor.zero" in note for note in notes) == noted
