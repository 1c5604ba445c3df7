"""What a node moves for a frame, both ways, with MQTT and TLS: the one model for what was not measured."""

import math
from statistics import fmean
from typing import NamedTuple

from gateway.network.run import RunSpec
from node_agent.protocol.control import Ack, Batch, digest_of, encode
from node_agent.protocol.results import Result, encode_result
from node_agent.pursuit.problem import Tone

SAMPLE_BYTES = 2
"""What a raw sample or a measurement is taken to cost: a 16-bit converter's."""
_MQTT_BYTES = 4 + 24
"""The header, and a topic of a usual length."""
_TLS_BYTES, _TLS_RECORD = 22, 1 << 14
_UPLOAD_HEADER = 14
"""An upload must name its run and frame, as a vote does."""
_BOOT = "0" * 36


class Traffic(NamedTuple):
    """Bytes for a node and frame, and those of the two plain alternatives over the same kind of link."""

    network: float
    measurements: float
    raw: float
    measured: bool
    """`network` is the nodes' own count, and no estimate."""
    tls: bool


def message_bytes(payload: float, *, tls: bool = True) -> float:
    size = payload + _MQTT_BYTES
    return size + tls * _TLS_BYTES * math.ceil(size / _TLS_RECORD)


def upload_bytes(samples: float, *, is_complex: bool, tls: bool = True) -> float:
    return message_bytes(_UPLOAD_HEADER + samples * SAMPLE_BYTES * (1 + is_complex), tls=tls)


def voting_bytes(payload: float, rounds: float, heard: float, result: float) -> float:
    """A node sends `payload` in all, hears as much from each of `heard` others, and delivers a `result`.

    Heartbeats and keepalives come on top.
    """
    messages = rounds + min(1, max(0, rounds - 1))  # A STOP follows, unless the first round was the last.
    votes = messages * message_bytes(payload / messages) if payload and messages else 0
    batch, ack = encode(Batch(_BOOT, 0.0, ())), encode(Ack(digest_of(())))
    return votes * (1 + heard) + message_bytes(len(batch) + result) + message_bytes(len(ack))


def measured(spec: RunSpec, moved: float, *, tls: bool) -> Traffic:
    return _beside_uploads(spec, moved, measured=True, tls=tls)


def estimated(spec: RunSpec, payload: float, rounds: float) -> Traffic:
    """From a mean frame: the `payload` of all nodes' votes, and its `rounds`. No rounds are logged."""
    k = spec.tuning.k
    tones = (Tone(1.0, 1.0, 1.0),) * k * spec.setting.off_grid
    result = Result("0" * 16, 0, (0,) * k, (1.0,) * k, 1.0, "converged", (), 1, 1, boot=_BOOT, tones=tones)
    heard = fmean(len(set(node.neighborhood) - {name}) for name, node in spec.nodes.items())
    moved = voting_bytes(payload / len(spec.nodes), rounds, heard, len(encode_result(result)))
    return _beside_uploads(spec, moved, measured=False, tls=True)


def _beside_uploads(spec: RunSpec, moved: float, *, measured: bool, tls: bool) -> Traffic:
    sizes = fmean(spec.setting.m.values()), spec.basis.window
    measurements, raw = (upload_bytes(size, is_complex=spec.basis.is_complex, tls=tls) for size in sizes)
    return Traffic(moved, measurements, raw, measured, tls)
