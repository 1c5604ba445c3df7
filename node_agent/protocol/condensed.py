"""A batch of one run's results in a fraction of the bytes, for a gateway that says that it reads them so.

    [form, digest, run, boot, now, shapes, numbers]

A result's *shape* is all that is discrete in it, and travels as the fields that differ from the result
before. Its *numbers* are rounded to well under their own uncertainty, and travel as variable-length steps
from the same number of the result before. The spool keeps every digit, and the digest names what it keeps.
"""

import math
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

from node_agent.arrays import Atoms
from node_agent.errors import MalformedError
from node_agent.protocol.control import MAX_CONTROL_BYTES, Batch, checked, decode, digest_of, encode
from node_agent.protocol.packing import pack, unpack
from node_agent.protocol.results import Result, RoundLog, decode_result
from node_agent.protocol.schema import conform
from node_agent.pursuit.problem import Tone
from node_agent.pursuit.tuning import MAX_K

_FORM = 2
_LEAD = pack((_FORM, *[0] * 6))[:2]
"""A plain batch is a map, and so begins otherwise."""
_AMPLITUDE, _SHARE, _ERROR, _TIME = 512, 256, 32, 32
"""Steps to a factor of two."""
_HZ_STEPS = 8
"""To a frequency's standard error, at least."""
_MAX_RESULTS, _MAX_NUMBER_BYTES = 2048, 24


class _RoundShape(NamedTuple):
    vote: Atoms
    bytes_sent: int
    support: Atoms | None = None
    """None if it is the result's."""
    missing: tuple[str, ...] = ()


class _Shape(NamedTuple):
    support: Atoms = ()
    stop: str = "converged"
    missing: tuple[str, ...] = ()
    rounds: int = 1
    bytes_sent: int = 0
    flags: tuple[str, ...] = ()
    doubted: tuple[str, ...] = ()
    log: tuple[_RoundShape, ...] = ()
    tones: bool = True
    amplitudes: bool = False
    """They are not just those of the tones."""
    rms: bool = True
    peak: bool = True
    local: bool = False


_VERBATIM = _Shape._fields[:7]
_CARRIED = {*_Shape._fields, "run", "boot", "frame", "began", "explained", "compute_us", "wait_us"}
_UNCARRIED = [name for name in Result._fields if name not in _CARRIED]


class _Condensed(NamedTuple):
    form: int
    digest: bytes
    run: bytes
    boot: str
    now: float
    shapes: tuple[bytes, ...]
    """For each result, pairs of a field's position and its value, end to end in a packed array."""
    numbers: bytes


def encode_batch(batch: Batch, run: str, rate: float) -> bytes:
    """Condensed, unless it holds something else than rounded results of this run and boot can say."""
    writer, shapes, before = _Writer(batch.now, rate / 2), [], _Shape()
    try:
        for result in map(decode_result, batch.records):
            foreign = (result.run, result.boot) != (run, batch.boot)
            if foreign or any(getattr(result, name) for name in _UNCARRIED):
                return encode(batch)
            shape = _shape_of(result)
            changes = [part for at, new in enumerate(shape) if new != before[at] for part in (at, new)]
            shapes.append(pack(changes) if changes else b"")
            writer.carry(result, before := shape)
    except (MalformedError, ValueError, OverflowError):  # The gateway keeps such a record as a stray.
        return encode(batch)
    if len(shapes) > _MAX_RESULTS:
        return encode(batch)
    head = _FORM, digest_of(batch.records), bytes.fromhex(run), batch.boot, batch.now
    return pack(_Condensed(*head, tuple(shapes), bytes(writer.data)))


def decode_batch(payload: bytes) -> tuple[Batch, bytes]:
    """A batch of either form, and the digest that acknowledges it. Its records are still to be checked."""
    if not payload.startswith(_LEAD):
        batch = decode(Batch, payload)
        return batch, digest_of(batch.records)
    _, digest, run, boot, now, shapes, numbers = conform(_Condensed, unpack(payload, MAX_CONTROL_BYTES))
    checked(Batch(boot, now, shapes))
    if (len(digest), len(run)) != (16, 8) or len(shapes) > _MAX_RESULTS:
        raise MalformedError("a digest or a run of the wrong length, or too many results")
    reader, shape, records, room = _Reader(now, numbers), _Shape(), [], MAX_CONTROL_BYTES
    for changes in shapes:
        shape = _changed(shape, changes) if changes else shape
        try:
            records.append(pack(reader.carry(_blank(shape, run.hex(), boot), shape)))
        except (OverflowError, ValueError, ZeroDivisionError):
            raise MalformedError("a number out of range") from None
        if (room := room - len(records[-1])) < 0:
            raise MalformedError("results that unfold to more than a batch may hold")
    return Batch(boot, now, tuple(records)), digest


def _shape_of(result: Result) -> _Shape:
    log = [
        (each.vote, each.bytes_sent, None if each.support == result.support else each.support, each.missing)
        for each in result.log
    ]
    return _Shape(
        **{name: getattr(result, name) for name in _VERBATIM},
        log=tuple(map(_RoundShape._make, log)),
        tones=bool(result.tones),
        amplitudes=result.amplitudes != tuple([tone.amplitude for tone in result.tones]),
        rms=result.rms is not None,
        peak=result.peak is not None,
        local=result.local is not None,
    )


def _changed(shape: _Shape, packed: bytes) -> _Shape:
    changes = unpack(packed, MAX_CONTROL_BYTES)
    if type(changes) is not tuple or len(changes) % 2 or len(changes) > 2 * len(shape):
        raise MalformedError("changes that are no pairs")
    fields = list(shape._replace(log=tuple(map(tuple, shape.log))))  # type: ignore[arg-type]
    for at, value in zip(changes[::2], changes[1::2], strict=True):
        if type(at) is not int or not 0 <= at < len(fields):
            raise MalformedError("a change to an unknown field")
        fields[at] = value
    shape = conform(_Shape, tuple(fields))
    if len(shape.support) > MAX_K or len(shape.support) * len(shape.log) > MAX_CONTROL_BYTES:
        raise MalformedError("too many atoms or rounds")
    return shape


def _blank(shape: _Shape, run: str, boot: str) -> Result:
    """A result of that shape, whose numbers are yet to be read."""
    tone, count = Tone(0.0, 0.0, 0.0), len(shape.support)
    log = [
        RoundLog(vote, shape.support if support is None else support, 0.0, missing, size)
        for vote, size, support, missing in shape.log
    ]
    return Result(
        **{name: getattr(shape, name) for name in _VERBATIM},
        run=run,
        boot=boot,
        frame=0,
        amplitudes=(0.0,) * count,
        explained=0.0,
        log=tuple(log),
        tones=(tone,) * count * shape.tones,
        rms=0.0 if shape.rms else None,
        peak=0.0 if shape.peak else None,
        local=tone if shape.local else None,
    )


class _Coder:
    """One walk over a result's numbers serves both ways: each is handed in, and comes back as it travels."""

    def __init__(self, now: float, top_hz: float = math.inf) -> None:
        self._top_hz = top_hz
        self._last: defaultdict[Hashable, int] = defaultdict(int, {"began": round(now * 1000)})
        self._last_hz: defaultdict[Hashable, float] = defaultdict(float)

    def carry(self, result: Result, shape: _Shape) -> Result:
        size = self._size
        tones = tuple([self._tone(at, tone) for at, tone in enumerate(result.tones)])
        own = [size(at, each, _AMPLITUDE) for at, each in enumerate(result.amplitudes) if shape.amplitudes]
        return result._replace(
            frame=self._count("frame", result.frame),
            began=self._count("began", round(result.began * 1000)) / 1000,
            tones=tones,
            amplitudes=tuple(own or [tone.amplitude for tone in tones]),
            explained=1 - size("left", 1 - result.explained, _SHARE),
            compute_us=round(size("compute", result.compute_us, _TIME)),
            wait_us=round(size("wait", result.wait_us, _TIME)),
            rms=None if result.rms is None else size("rms", result.rms, _AMPLITUDE),
            peak=None if result.peak is None else size("peak", result.peak, _AMPLITUDE),
            local=result.local and self._tone("local", result.local),
            log=tuple(map(self._round, result.log)),
        )

    def _round(self, entry: RoundLog) -> RoundLog:
        return entry._replace(
            residual=self._size("residual", entry.residual, _SHARE),
            compute_us=round(self._size("compute", entry.compute_us, _TIME)),
            wait_us=round(self._size("wait", entry.wait_us, _TIME)),
        )

    def _tone(self, key: Hashable, tone: Tone) -> Tone:
        error = self._size((key, "error"), tone.hz_error, _ERROR)
        step = math.ldexp(0.5, math.frexp(error / _HZ_STEPS)[1])
        code, expected = round(tone.hz / step), round(self._last_hz[key] / step)
        if abs(code * step) > self._top_hz:
            code = int(tone.hz / step)
        self._last_hz[key] = hz = (expected + self._signed(code - expected)) * step
        return Tone(hz, error, self._size((key, "amplitude"), tone.amplitude, _AMPLITUDE))

    def _count(self, key: str, value: int) -> int:
        """For what tends to rise by the same amount each time."""
        last, expected = self._last[key], self._last[key] + self._last[key, "rise"]
        self._last[key] = value = expected + self._signed(value - expected)
        self._last[key, "rise"] = (value - last) * self._last[key, "seen"]
        self._last[key, "seen"] = 1
        return value

    def _size(self, key: Hashable, value: float, steps: int) -> float:
        """On a log scale, with a code of its own for zero."""
        code = self._natural(1 + _folded(round(math.log2(value) * steps) - self._last[key]) if value else 0)
        if not code:
            return 0.0
        self._last[key] += _unfolded(code - 1)
        return math.exp2(self._last[key] / steps)

    def _signed(self, value: int) -> int:
        return _unfolded(self._natural(_folded(value)))

    def _natural(self, value: int) -> int:
        raise NotImplementedError


class _Writer(_Coder):
    def __init__(self, now: float, top_hz: float) -> None:
        super().__init__(now, top_hz)
        self.data = bytearray()

    def _natural(self, value: int) -> int:
        if (rest := value) >> 7 * _MAX_NUMBER_BYTES:
            raise OverflowError
        while rest > 127:
            self.data.append(rest & 127 | 128)
            rest >>= 7
        self.data.append(rest)
        return value


class _Reader(_Coder):
    def __init__(self, now: float, data: bytes) -> None:
        super().__init__(now)
        self._bytes = iter(data)

    def _natural(self, value: int) -> int:
        value = 0
        for place, byte in zip(range(_MAX_NUMBER_BYTES), self._bytes, strict=False):
            value |= (byte & 127) << 7 * place
            if byte < 128:
                return value
        raise MalformedError("a number that is cut off or too long")


def _folded(value: int) -> int:
    return 2 * value if value >= 0 else -2 * value - 1


def _unfolded(code: int) -> int:
    return -(code + 1) // 2 if code % 2 else code // 2
