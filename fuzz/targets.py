"""Every target by name, with the inputs that it starts from."""

import random

from fuzz import decoders, samples
from fuzz.gateway import gateway
from fuzz.node import node

_SCRIPTS = [random.Random(seed).randbytes(200) for seed in range(20)]

DECODERS = {
    "votes": (decoders.votes, samples.VOTES),
    "control": (decoders.control, samples.CONTROL),
    "chunks": (decoders.chunks, samples.CHUNKS),
    "captures": (decoders.captures, samples.CAPTURES),
    "dictionary": (decoders.dictionary, samples.DICTIONARIES),
    "results": (decoders.results, samples.RESULTS),
    "spool": (decoders.spool, samples.SPOOLS),
    "packets": (decoders.packets, samples.PACKETS),
    "lines": (decoders.lines, samples.LINES),
}
TARGETS = {**DECODERS, "node": (node, _SCRIPTS), "gateway": (gateway, _SCRIPTS)}
"""Each is called with its bytes and a folder to work in."""
