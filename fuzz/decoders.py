"""One target for each decoder: it refuses the bytes, or what it returns is safe to use."""

import json
from collections import Counter
from contextlib import suppress

import numpy as np

from fuzz import samples
from gateway.views.spectrum import spectrum_of
from node_agent.errors import MalformedError
from node_agent.protocol import capture
from node_agent.protocol.condensed import decode_batch
from node_agent.protocol.control import Ack, Batch, Chunk, Config, Presence, Status, decode, encode
from node_agent.protocol.results import decode_result, encode_result
from node_agent.protocol.topics import is_name
from node_agent.protocol.votes import VoteCodec
from node_agent.sensing import Sensing
from node_agent.sensors.lines import LineDecoder
from node_agent.sensors.packets import PacketDecoder
from node_agent.storage.bookmark import load_bookmark
from node_agent.storage.cache import DictionaryCache
from node_agent.storage.files import seal, unseal
from node_agent.storage.spool import Spool

_SMALL_WINDOW = 4096
"""A longer one is valid, but too slow to build for every input."""


def votes(data, folder):
    for atoms in samples.ATOMS:
        codec = VoteCodec(atoms, samples.K)
        with suppress(MalformedError):
            envelope = codec.decode(data)
            indices = envelope.message.indices
            assert len(set(indices)) == len(indices) <= 3 * samples.K
            assert all(0 <= index < atoms for index in indices)
            assert np.isfinite(envelope.message.values).all()
            assert _sure(codec.decode, codec.encode(envelope)) == envelope


def control(data, folder):
    with suppress(MalformedError):
        decode_batch(data)
    for kind in (Config, Status, Chunk, Batch, Ack, Presence):
        with suppress(MalformedError):
            message = decode(kind, data)
            assert _sure(decode, kind, encode(message)) == message
            if kind is Config:
                # These become topics and a file's name.
                assert all(map(is_name, message.neighborhood + message.network))
                assert len(bytes.fromhex(message.dictionary)) == 32
            if kind is Status:
                json.dumps(message, allow_nan=False)


def chunks(data, folder):
    """Several chunks. Whatever they hold, only the right file is ever handed on."""
    for cached in folder.iterdir():
        cached.unlink()
    cache = DictionaryCache(folder, samples.CONFIG.dictionary, len(samples.DICTIONARY))
    for payload in data.split(samples.BETWEEN_CHUNKS):
        with suppress(MalformedError):
            cache.add(decode(Chunk, payload))
        assert cache.have <= len(samples.DICTIONARY)
        assert cache.data in (None, samples.DICTIONARY)
    assert {path.stem for path in folder.iterdir()} <= {samples.CONFIG.dictionary}


def captures(data, folder):
    for kind in (capture.Ask, capture.Piece, capture.Window):
        with suppress(MalformedError):
            message = capture.decode(kind, data)
            assert _sure(capture.decode, kind, capture.encode(message)) == message
            if kind is capture.Window and np.nanmax(np.abs(message.periods)) < _SMALL_WINDOW * message.pace:
                hz, amplitudes = spectrum_of(message, 8)
                json.dumps([hz.tolist(), amplitudes.tolist()], allow_nan=False)


def dictionary(data, folder):
    with suppress(MalformedError):
        sensing = Sensing.from_bytes(data)
        assert _sure(Sensing.from_bytes, sensing.to_bytes()).to_bytes() == sensing.to_bytes()
        if sensing.basis.window * sensing.basis.oversample <= _SMALL_WINDOW:
            with np.errstate(all="ignore"):
                made = sensing.dictionary()
                assert (made.rows, made.atoms) == (sensing.rows, sensing.basis.atoms)
                assert made.correlate(np.ones(made.rows)).shape == (made.atoms * made.width,)
                assert made.columns([made.atoms - 1]).shape == (made.width, made.rows)


def results(data, folder):
    with suppress(MalformedError):
        result = decode_result(data)
        assert len(set(result.support)) == len(result.support) == len(result.amplitudes)
        json.dumps(result._replace(measurements=None, times=None), allow_nan=False)
        assert _sure(decode_result, encode_result(result)) == result


def spool(data, folder):
    """As a segment and as a bookmark. A whole record behind any damage is still found."""
    last = b"the last record"
    assert unseal(data + seal(last))[0][-1] == last
    (folder / "run.bookmark").write_bytes(seal(data))
    load_bookmark(folder)
    (folder / "000000000001.spool").write_bytes(data)
    offered = Spool(folder, 1 << 20, 1.0, Counter()).offer()
    assert all(seal(record) in data for record in offered)


def packets(data, folder):
    _same_wherever_split(lambda: PacketDecoder(Counter()), data)


def lines(data, folder):
    for choice in ({}, {"width": None}, {"width": 2, "label": "x"}, {"field": 1, "counter": 0}):
        _same_wherever_split(lambda choice=choice: LineDecoder(Counter(), **choice), data)


def _same_wherever_split(make, data):
    def read(*parts):
        decoder = make()
        pieces = [piece for part in parts for piece in decoder.feed(part)]
        return [repr(value) for piece in pieces for value in ([None] if piece is None else piece.tolist())]

    cut = sum(data[:2]) % (len(data) + 1)
    assert read(data) == read(data[:cut], data[cut:])


def _sure(decoder, *arguments):
    """What we encode must not be refused."""
    try:
        return decoder(*arguments)
    except MalformedError as error:
        raise AssertionError(f"our own encoding was refused: {error}") from error
