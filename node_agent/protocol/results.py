"""What a node reports about a frame, and the batches in which reports travel to the gateway."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from node_agent.arrays import Array, Atoms, Reals
from node_agent.errors import MalformedError
from node_agent.protocol.control import MAX_RATE, check_names
from node_agent.protocol.packing import pack, unpack
from node_agent.protocol.schema import conform
from node_agent.protocol.votes import MAX_FRAME, MAX_ROUND
from node_agent.pursuit.limits import MAX_ATOMS
from node_agent.pursuit.machine import Outcome, Round
from node_agent.pursuit.problem import Tone
from node_agent.pursuit.tuning import MAX_K

MAX_RESULT_BYTES = 768 << 10
_MAX_WORDS, _MAX_LETTERS = 32, 64
"""Of the stop reason and the flags, which are repeated in each frame's warnings."""
_MAX_AMPLITUDE, _MAX_BYTES_SENT = 1e300, 2**36
"""Far above any real value, and low enough to be added up over nodes and frames."""
_LEAST_ERROR = 1e-30
_MAX_TIME = 1e12
GUESSED = "frame-guessed"
"""The flag of a result from a node that had rebooted and had heard nobody yet: its frame may be any other."""


class RoundLog(NamedTuple):
    vote: Atoms
    support: Atoms
    residual: float
    missing: tuple[str, ...]
    bytes_sent: int
    compute_us: int = 0
    wait_us: int = 0


class Result(NamedTuple):
    """One frame at one node. It travels and is spooled as an array: add fields at the end, with defaults."""

    run: str
    frame: int
    support: Atoms
    amplitudes: tuple[float, ...]
    explained: float
    stop: str
    missing: tuple[str, ...]
    """Whoever was missing from any round."""
    rounds: int
    bytes_sent: int
    compute_us: int = 0
    wait_us: int = 0
    flags: tuple[str, ...] = ()
    """The sensor's words for what was wrong with the frame."""
    boot: str = ""
    """Which boot of the board `began` belongs to."""
    began: float = 0.0
    """The start of the window, on the node's monotonic clock."""
    log: tuple[RoundLog, ...] = ()
    measurements: bytes = b""
    """Only in runs that record: see `pack_measurements`."""
    tones: tuple[Tone, ...] = ()
    """By frequency. A node sends them only under an algorithm that is `off_grid`: one for each atom."""
    times: bytes = b""
    """Beside `measurements`, unless their samples were even and on time: see `pack_times`."""
    rms: float | None = None
    peak: float | None = None
    """Of the window, without its offset. Only a node that sees every sample knows the peak."""
    local: Tone | None = None
    """The strongest tone that the support leaves at this node, if that beats chance."""
    doubted: tuple[str, ...] = ()
    """The neighbors that it did not count."""


def result_of(
    run: str, frame: int, outcome: Outcome, rounds: Sequence[Round], sizes: Sequence[int]
) -> Result:
    """A result without times. `sizes` holds the bytes sent in each round, and then those of the STOP."""
    return Result(
        run,
        frame,
        outcome.support,
        outcome.amplitudes,
        outcome.explained,
        outcome.stop.value,
        missing=tuple(sorted({name for round_ in rounds for name in round_.missing})),
        rounds=len(rounds),
        bytes_sent=sum(sizes),
        log=tuple([RoundLog(*round_, size) for round_, size in zip(rounds, sizes, strict=False)]),
        tones=outcome.tones,
    )


def encode_result(result: Result) -> bytes:
    """Leaves out the rounds, and then the measurements, of a result that is too large, and flags it so."""
    packed = pack(result)
    if len(packed) > MAX_RESULT_BYTES and result.log:
        return encode_result(result._replace(log=(), flags=(*result.flags, "rounds-not-logged")))
    if len(packed) > MAX_RESULT_BYTES and result.measurements:
        flags = *result.flags, "not-recorded"
        return encode_result(result._replace(measurements=b"", times=b"", flags=flags))
    return packed


def decode_result(record: bytes) -> Result:
    result = conform(Result, unpack(record, MAX_RESULT_BYTES))
    support = result.support
    if result.frame > MAX_FRAME or len(support) != len(result.amplitudes) or len(support) > MAX_K:
        raise MalformedError("a frame out of range, or a support that does not match its amplitudes")
    if support and (max(support) >= MAX_ATOMS or len(set(support)) < len(support)):
        raise MalformedError("an atom out of range or repeated")
    sizes = (*result.amplitudes, result.rms or 0.0, result.peak or 0.0)
    if not 0 <= min(sizes) <= max(sizes) <= _MAX_AMPLITUDE or not 0 <= result.explained <= 1:
        raise MalformedError("an amplitude or an explained share out of range")
    if len(result.tones) not in (0, len(support)) or not all(
        abs(hz) <= MAX_RATE and _LEAST_ERROR <= error <= MAX_RATE and 0 <= amplitude <= _MAX_AMPLITUDE
        for hz, error, amplitude in (*result.tones, *filter(None, [result.local]))
    ):
        raise MalformedError("tones that do not match the support, or are out of range")
    if max(result.rounds, len(result.log)) > MAX_ROUND or result.bytes_sent > _MAX_BYTES_SENT:
        raise MalformedError("too many rounds or bytes")
    if len(result.flags) > _MAX_WORDS or max(map(len, (result.stop, *result.flags))) > _MAX_LETTERS:
        raise MalformedError("too many flags, or a word that is too long")
    for names in filter(None, (result.missing, result.doubted)):
        check_names(names)
    if result.measurements:
        unpack_measurements(result.measurements)
    if result.times:
        unpack_times(result.times)
    return result


def pack_measurements(values: Array) -> bytes:
    """One letter for the type, and the values at full precision, so that a replay meets the same numbers."""
    letter, dtype = (b"c", "<c16") if np.iscomplexobj(values) else (b"r", "<f8")
    return letter + np.asarray(values, dtype=dtype).tobytes()


def unpack_measurements(packed: bytes) -> Array:
    dtype = {b"r": np.dtype("<f8"), b"c": np.dtype("<c16")}.get(packed[:1])
    if dtype is None or (len(packed) - 1) % dtype.itemsize:
        raise MalformedError("measurements of an unknown type, or cut off")
    values = np.frombuffer(packed[1:], dtype)
    if not np.isfinite(values).all():
        raise MalformedError("measurements that are not finite")
    return values


def pack_times(times: Reals | None, pace: float, pace_error: float = 0.0) -> bytes:
    """A reading's pace, its error and the times, at full precision. Nothing if all have their defaults."""
    if times is None and pace == 1 and not pace_error:
        return b""
    return np.append((pace, pace_error), () if times is None else times).astype("<f8").tobytes()


def unpack_times(packed: bytes) -> tuple[Reals | None, float, float]:
    if len(packed) % 8 or len(packed) == 8:
        raise MalformedError("times that are cut off")
    values = np.frombuffer(packed, "<f8") if packed else np.array([1.0, 0.0])
    if not (values[0] > 1 / _MAX_TIME and values[1] >= 0) or (abs(values) > _MAX_TIME).any():
        raise MalformedError("a pace or a time out of range")
    return values[2:] if len(values) > 2 else None, float(values[0]), float(values[1])
