"""Valid messages of every kind, for mutation to start from."""

import hashlib

import numpy as np

from gateway.network.dictionaries import draw
from node_agent.protocol import capture
from node_agent.protocol.control import Ack, Batch, Chunk, Config, Presence, Status, encode
from node_agent.protocol.packing import pack
from node_agent.protocol.results import Result, RoundLog, encode_result, pack_measurements
from node_agent.protocol.schema import as_map
from node_agent.protocol.votes import Envelope, VoteCodec
from node_agent.pursuit.problem import Tone
from node_agent.pursuit.steps import HOLD, STOP, Message, pack_floats
from node_agent.pursuit.tuning import Tuning
from node_agent.sensing import Basis
from node_agent.sensors.packets import Packet, encode_packet
from node_agent.storage.bookmark import Bookmark
from node_agent.storage.files import seal

K = 2
ATOMS = (17, 300, 70_000)
"""One for each size of index."""
NAMES = ("a", "b", "c")
BETWEEN_CHUNKS = b"\xc1\xc1"

WORDLESS = (HOLD, STOP)
_MESSAGES = (Message((3, 9)), Message((1, 2), levels=b"abc"), Message((4,), pack_floats([0.5])), *WORDLESS)
VOTES = [VoteCodec(atoms, K).encode(Envelope(7, 3, 1, message)) for atoms in ATOMS for message in _MESSAGES]

_BASES = (Basis("fourier", 6), Basis("fourier", 6, 2, True), Basis("dct", 6), Basis("identity", 6))
DICTIONARIES = [
    draw(kind, basis, 2, np.random.default_rng(0), remove_offset=kind == "instants").to_bytes()
    for kind in ("instants", "gaussian")
    for basis in _BASES
]
DICTIONARY = DICTIONARIES[0]

CONFIG = Config(
    run="0123456789abcdef",
    algorithm="dcsp",
    tuning=Tuning(K),
    neighborhood=NAMES[:2],
    network=NAMES,
    dictionary=hashlib.sha256(DICTIONARY).hexdigest(),
    dictionary_bytes=len(DICTIONARY),
    rate=32.0,
    period=1.0,
    deadline=0.5,
    position=0.0,
)
STATUS = Status("running", "1", "1.0", "boot", 5.0, position=2.5, absent=("b",), counters={"frames": 2})
RESULT = Result(
    CONFIG.run,
    frame=3,
    support=(3, 9),
    amplitudes=(1.0, 0.5),
    explained=0.9,
    stop="converged",
    missing=("b",),
    rounds=1,
    bytes_sent=20,
    flags=("clipped",),
    boot="boot",
    log=(RoundLog((9, 3), (3, 9), 0.1, ("b",), 20),),
    measurements=pack_measurements(np.ones(2)),
)
OFF_GRID = RESULT._replace(tones=(Tone(3.2, 0.01, 1.0), Tone(8.5, 0.02, 0.5)))
RESULTS = [encode_result(each) for each in (RESULT, RESULT._replace(log=(), measurements=b""), OFF_GRID)]
BATCH = Batch("boot", 5.0, tuple(RESULTS))

_CHUNKS = [Chunk(CONFIG.dictionary, at, DICTIONARY[at : at + 40]) for at in range(0, len(DICTIONARY), 40)]
CHUNKS = [BETWEEN_CHUNKS.join(map(encode, _CHUNKS))]
MESSAGES = (CONFIG, STATUS, _CHUNKS[0], BATCH, Ack(bytes(16)), Presence("1", 2.0, "host"))
CONTROL = [encode(message) for message in MESSAGES]

_WINDOW = capture.Window(CONFIG.run, 3, 32.0, 1.0, ("gap",), False, np.array([1, np.nan, 3, -2]).tobytes())
_UNEVEN = _WINDOW._replace(is_complex=True, times=np.array([0, 1.2]).tobytes())
_PIECE = capture.Piece(CONFIG.run, "data", seconds=1.5, size=3, data=b"abc")
CAPTURES = [capture.encode(each) for each in (capture.Ask(CONFIG.run, 3), _PIECE, _WINDOW, _UNEVEN)]

SPOOLS = [b"".join(map(seal, RESULTS)), pack(as_map(Bookmark(encode(CONFIG), 3, "boot", 1.0)))]
PACKETS = [
    b"".join(encode_packet(Packet(number, np.array([192, 219, 7], dtype))) for number in (0, 1, 3))
    for dtype in ("<u1", "<i2", "<f4")
]
LINES = [b"\n512\r\n513\r\n-1e3\r\n", b"\n0, x:0.1 y:2\n1, x:nan y:3\n2, x:ovf y:4\n"]
