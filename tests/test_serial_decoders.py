"""The decoders of text lines, binary packets and bare numbers: examples, then properties."""

import itertools
import tracemalloc
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from node_agent.sensors.decoder import MAX_RECORD, RawDecoder
from node_agent.sensors.lines import LineDecoder
from node_agent.sensors.packets import Packet, PacketDecoder, encode_packet

DECODERS = {
    "line": lambda: LineDecoder(Counter()),
    "label": lambda: LineDecoder(Counter(), label="x", counter=0),
    "row": lambda: LineDecoder(Counter(), width=None),
    "packet": lambda: PacketDecoder(Counter()),
    "raw": lambda: RawDecoder(Counter(), "int16", iq=True),
}
CUTS = st.lists(st.integers(0, 400), max_size=12)


def runs(decoder, data, cuts=()):
    """The stretches of values that the decoder vouches for as unbroken."""
    edges = [0, *sorted(cuts), None]
    found = [[]]
    for start, end in itertools.pairwise(edges):
        for piece in decoder.feed(data[start:end]):
            if piece is None:
                found.append([])
            else:
                found[-1] += piece.tolist()
    return [run for run in found if run]


def text(template, values=range(6)):
    return "".join(template.format(value, n=n) for n, value in enumerate(values)).encode()


def packet(sequence, values, dtype="<i2"):
    return encode_packet(Packet(sequence, np.array(values, dtype)))


@pytest.mark.parametrize(
    ("template", "choice"),
    [
        ("{}\n", {}),
        ("{}\r\n", {}),
        ("{}\r", {}),
        ("{:6d} \n\n", {}),
        ("+{}.00e0\n", {}),
        ("A0 = {} °C\r\n", {}),
        ("7,{},-1.5\n", {"field": 1}),
        ("7\t{};9\n", {"field": 1}),
        ("x:9 y:{} z:-3\r\n", {"label": "y"}),
        ("ch1=9, ch2={}\n", {"label": "ch2"}),
        ('{{"t": 17, "ax": {}}}\n', {"label": "ax"}),
        ("x:9\ny:{}\nz:8\n", {"label": "y"}),
        ("{n},{}\n", {"field": 1, "counter": 0}),
        ("nan,{}\n", {"field": 1}),
    ],
)
def test_lines_as_sketches_print_them(template, choice):
    (run,) = runs(LineDecoder(Counter(), **choice), text(template))
    assert run in ([1, 2, 3, 4, 5], [2, 3, 4, 5])


def test_a_first_line_that_lacks_its_beginning_is_not_read():
    assert runs(LineDecoder(Counter()), b"345\n12.345\n12.345\n12.3") == [[12.345]]


@pytest.mark.parametrize(
    "bad",
    [b"Booting", b"rate: 1000", b"Sampler v2", b"1\x002", b"\xff7", b"1.2.3", b"7,8", b"-", b"1_0"],
)
def test_a_bad_line_is_a_gap(bad):
    decoder = LineDecoder(Counter())
    assert runs(decoder, b"\n0\n1\n2\n" + bad + b"\n3\n4\n") == [[1, 2], [3, 4]]
    assert decoder.counts == {"bad-lines": 1}


def test_the_same_damage_to_a_label_is_a_gap_every_time():
    data = b"\nax:0\nax:1\nx:2\nax:3\nax:4\nx:5\nax:6\n"
    assert runs(LineDecoder(Counter(), label="ax"), data) == [[1], [3, 4], [6]]


def test_a_counter_shows_lost_lines_and_may_wrap():
    data = b"\n" + text("{},{n}\n", [253, 254, 255, 0, 2, 3, 0])
    assert runs(LineDecoder(Counter(), field=1, counter=0), data) == [[1, 2, 3], [4, 5], [6]]


@pytest.mark.parametrize(
    ("choice", "words"),
    [({}, "hold 2 numbers: choose"), ({"field": 2}, "only 2 numbers"), ({"label": "z"}, "labelled 'z'")],
)
def test_a_field_is_never_guessed(choice, words):
    decoder = LineDecoder(Counter(), **choice)
    assert runs(decoder, text("x:{n} y:{}\n")) == []
    assert words in decoder.complaint


def test_the_packet_in_the_manual():
    assert packet(1, [192, -2]).hex(" ") == "c0 01 68 01 00 00 00 00 00 db dc 00 fe ff 39 72 c0"


def test_a_banner_between_packets_is_no_gap_but_a_lost_packet_is():
    data = packet(65535, [1]) + b"hello\r\n" + packet(0, [2]) + packet(2, [3])
    assert runs(PacketDecoder(Counter()), data) == [[1, 2], [3]]


@pytest.mark.parametrize("name", ["line", "packet"])
def test_a_record_without_end_takes_bounded_memory(name):
    decoder, chunk = DECODERS[name](), b"1" * 65536
    tracemalloc.start()
    for _ in range(200):
        assert not list(decoder.feed(chunk))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * MAX_RECORD
    assert runs(decoder, b"\n5\n6\n" if name == "line" else packet(0, [6])) == [[6]]


_FRAGMENTS = [b"\n", b"\r\n", b"1", b"2.5", b"-", b"e", b",", b"x:", b"ovf", b"\xc0", b"\xdb", packet(0, [7])]
NOISE = st.lists(st.sampled_from(_FRAGMENTS) | st.binary(max_size=5), max_size=80).map(b"".join)


@pytest.mark.parametrize("name", DECODERS)
@given(data=NOISE, cuts=CUTS)
def test_any_bytes_decode_the_same_wherever_they_are_split(name, data, cuts):
    assert repr(runs(DECODERS[name](), data, cuts)) == repr(runs(DECODERS[name](), data))


@given(values=st.lists(st.floats(allow_nan=False), min_size=3), cuts=CUTS)
def test_printed_numbers_come_back_exactly(values, cuts):
    assert runs(LineDecoder(Counter()), text("{!r}\r\n", values), cuts) == [values[2:]]


@given(
    dtype=st.sampled_from("bBhHiIfd"),
    payloads=st.lists(st.lists(st.sampled_from([0xC0, 0xDB, 0xDC, 0xDD, 0]), min_size=8, max_size=8)),
    first=st.integers(0, 65535),
    cuts=CUTS,
)
def test_packets_come_back_exactly(dtype, payloads, first, cuts):
    blocks = [np.frombuffer(bytes(payload), dtype) for payload in payloads]
    data = b"".join(encode_packet(Packet(first + n, block)) for n, block in enumerate(blocks))
    sent = [value for block in blocks for value in block.tolist()]
    assert runs(PacketDecoder(Counter()), data, cuts) == ([sent] if sent else [])


def damaged(data, damage):
    for at, lost, inserted in damage:
        data = data[:at] + inserted + data[at + lost :]
    return data


def is_consecutive(run):
    return run == list(range(int(run[0]), int(run[0]) + len(run)))


@given(damage=st.lists(st.tuples(st.integers(0, 400), st.integers(0, 40), st.binary(max_size=9)), max_size=5))
def test_damage_to_packets_never_shifts_a_run_and_the_decoder_recovers(damage):
    stream = [packet(n, [2 * n, 2 * n + 1]) for n in range(30)]
    found = runs(PacketDecoder(Counter()), damaged(b"".join(stream[:-1]), damage) + stream[-1])
    assert all(map(is_consecutive, found))
    assert found[-1][-2:] == [58, 59]


STRAY = st.lists(st.sampled_from([*range(9), *range(127, 256)]), min_size=1, max_size=3).map(bytes)


@given(damage=st.lists(st.tuples(st.integers(0, 300), st.integers(0, 40), STRAY), max_size=1), cuts=CUTS)
def test_a_stray_byte_in_text_never_shifts_a_run_and_the_decoder_recovers(damage, cuts):
    found = runs(LineDecoder(Counter()), damaged(text("{}\r\n", range(100, 180)), damage), cuts)
    assert all(map(is_consecutive, found))
    assert found[-1][-2:] == [178, 179]


@given(kept=st.lists(st.booleans(), min_size=40, max_size=40))
def test_lost_lines_never_shift_a_counted_run(kept):
    data = text("{0} {0}\n", itertools.compress(range(40), kept))
    found = runs(LineDecoder(Counter(), field=1, counter=0), data)
    assert all(map(is_consecutive, found))
    assert sum(map(len, found)) == max(0, sum(kept) - 2)
