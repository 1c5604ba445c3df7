"""What passes between a node and the gateway. Each message is a msgpack map, with the version under "v"."""

import hashlib
import re
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeVar

from node_agent.errors import MalformedError, VersionError
from node_agent.protocol import VERSION, VERSION_WITH_NEEDS
from node_agent.protocol.features import SPOKEN
from node_agent.protocol.packing import pack, unpack
from node_agent.protocol.schema import as_map, conform
from node_agent.protocol.topics import is_name
from node_agent.protocol.votes import MAX_FRAME
from node_agent.pursuit.limits import MAX_DICTIONARY_BYTES, MAX_NODES
from node_agent.pursuit.tuning import Tuning

CHUNK_BYTES = 128 << 10
MAX_CONTROL_BYTES = 1 << 20
MAX_PACKET_BYTES = 2_000_000
"""What a broker must let through; also the default limit of Mosquitto 2.1."""
HEARTBEAT_S = 5.0
CALM_HEARTBEAT_S, MAX_HEARTBEAT_S = 15.0, 300.0
"""For a running node with nothing new to say, if the gateway allows it; and the same in a thrifty run."""
MIN_PERIOD_S = 0.005
MIN_DEADLINE_S = 0.01
MAX_WAIT_S = 86400.0
"""The limit on both the period and the deadline."""
MIN_RATE, MAX_RATE = 1e-9, 1e12
_MAX_CLOCK_S = 2.0**40
"""No monotonic clock gets there, and below it a float still resolves a millisecond."""
_MAX_RECORDS = 8192
"""In a batch. A spool's segment holds under half as many of the smallest results."""
_MAX_PROBLEMS, _MAX_COUNTERS = 32, 256

State = Literal["waiting", "fetching", "ready", "running", "finished", "failed", "offline"]


class Config(NamedTuple):
    """One node's part in a run. It names no file, program or module: those are in the node's own settings."""

    run: str
    """Sixteen hex digits."""
    algorithm: str
    tuning: Tuning
    """Its fields travel beside these."""
    neighborhood: tuple[str, ...]
    network: tuple[str, ...]
    """Everyone that the algorithm hears: the neighborhood again, unless it has global rounds."""
    dictionary: str
    """The SHA-256 of the node's dictionary file."""
    dictionary_bytes: int
    rate: float
    period: float
    """Seconds from one frame to the next; 0 for as fast as the network can."""
    deadline: float
    frames: int | None = None
    log_rounds: bool = True
    log_measurements: bool = False
    position: float | None = None
    """How many frames into the run the network is, at the time of sending. None until the run starts."""
    stop: bool = False
    needs: tuple[str, ...] = ()
    """The `features` without which an agent must not take part."""
    left_out: tuple[str, ...] = ()
    """The nodes that lack one, at the time of sending. Nobody waits for them until they are heard."""
    brief: bool = False
    """The gateway reads `condensed` batches and `Status.heartbeat_s`, and this run can do with them."""
    thrifty: bool = False
    """See `running.thrift`."""

    @property
    def tag(self) -> int:
        """What stands for the run in a vote."""
        return int(self.run[:4], 16)


class Status(NamedTuple):
    state: State
    instance: str
    """Random for each start of the agent."""
    version: str = ""
    boot: str = ""
    now: float = 0.0
    """The node's monotonic clock."""
    uptime: float = 0.0
    run: str = ""
    dictionary: str = ""
    have: int = 0
    """While fetching: the bytes of the dictionary that have arrived. This asks for the next chunk."""
    frame: int = 0
    """The next frame that the node would begin."""
    position: float | None = None
    spool_bytes: int = 0
    absent: tuple[str, ...] = ()
    sensor_rate: float | None = None
    counters: dict[str, int] | None = None
    problems: tuple[str, ...] = ()
    speaks: tuple[str, ...] = ()
    """The `features` that this agent has."""
    late: tuple[str, ...] = ()
    """The peers that it hears, but too late to wait for."""
    guessed: bool = False
    """Its position is from its bookmark alone."""
    heartbeat_s: float = HEARTBEAT_S
    """The next status comes within this time."""


class Chunk(NamedTuple):
    dictionary: str
    offset: int
    data: bytes


class Batch(NamedTuple):
    """Encoded results, oldest first, and the node's clock at sending, by which the gateway dates them."""

    boot: str
    now: float
    records: tuple[bytes, ...]


class Ack(NamedTuple):
    digest: bytes
    """Of a batch whose results are all committed."""


class Presence(NamedTuple):
    """A gateway, making itself known to any other."""

    instance: str
    uptime: float
    host: str


Control = TypeVar("Control", Config, Status, Chunk, Batch, Ack, Presence)


def encode(message: Config | Status | Chunk | Batch | Ack | Presence) -> bytes:
    fields = as_map(message)
    tuning = fields.pop("tuning", {})
    return pack({"v": _version(type(message), fields), **fields, **tuning})


def decode(kind: type[Control], payload: bytes) -> Control:
    fields = unpack(payload, MAX_CONTROL_BYTES)
    if type(fields) is not dict or type(fields.get("v")) is not int:
        raise MalformedError(f"not a {kind.__name__}")
    if fields["v"] != (version := _version(kind, fields)):
        raise VersionError(f"protocol version {fields['v']}, not {version}")
    return checked(conform(kind, {**fields, "tuning": fields}))


def checked(message: Control) -> Control:
    """The message, if its values are in range."""
    if isinstance(message, Config):
        _check_config(message)
    if isinstance(message, Status):
        _check_status(message)
    if isinstance(message, Config | Status) and not 0 <= (message.position or 0) <= MAX_FRAME:
        raise MalformedError("a position out of range")
    if isinstance(message, Status | Batch) and abs(message.now) > _MAX_CLOCK_S:
        raise MalformedError("a clock out of range")
    if isinstance(message, Batch) and len(message.records) > _MAX_RECORDS:
        raise MalformedError("too many results")
    return message


def _version(kind: type, fields: dict[str, object]) -> int:
    return VERSION_WITH_NEEDS if kind is Config and fields.get("needs") else VERSION


def digest_of(records: Sequence[bytes]) -> bytes:
    """Names a batch by its content, so that an acknowledgement can never apply to other results."""
    return hashlib.sha256(b"".join(records)).digest()[:16]


def is_run(text: str) -> bool:
    return bool(re.fullmatch("[0-9a-f]{16}", text))


def check_names(names: Sequence[str]) -> None:
    """For a list of nodes in a message."""
    if len(names) > MAX_NODES or len(set(names)) < len(names) or not all(map(is_name, names)):
        raise MalformedError("too many nodes, or a name that is repeated or not allowed")


def _check_status(status: Status) -> None:
    check_names(status.absent)
    check_names(status.late)
    if status.frame > MAX_FRAME or not 0 <= status.uptime <= _MAX_CLOCK_S:
        raise MalformedError("a frame or an uptime out of range")
    if not HEARTBEAT_S <= status.heartbeat_s <= MAX_HEARTBEAT_S:
        raise MalformedError("a heartbeat out of range")
    if (
        len(status.problems) > _MAX_PROBLEMS
        or max(len(status.counters or ()), len(status.speaks)) > _MAX_COUNTERS
    ):
        raise MalformedError("too many problems, counters or features")


def _check_config(config: Config) -> None:
    if not set(config.needs) <= set(SPOKEN):
        raise VersionError("a run that needs a later release")
    check_names(config.left_out)
    if not (is_run(config.run) and re.fullmatch("[0-9a-f]{64}", config.dictionary)):
        raise MalformedError("a run or a dictionary that is no hex id")
    check_names(config.neighborhood)
    check_names(config.network)
    if not set(config.neighborhood) <= set(config.network):
        raise MalformedError("a neighbor outside the network")
    period_fits = (config.period == 0 and not config.thrifty) or MIN_PERIOD_S <= config.period <= MAX_WAIT_S
    if not (period_fits and MIN_DEADLINE_S <= config.deadline <= MAX_WAIT_S):
        raise MalformedError("a period or a deadline out of range")
    if not (MIN_RATE <= config.rate <= MAX_RATE and (config.frames or 0) <= MAX_FRAME):
        raise MalformedError("a rate or a number of frames out of range")
    if not 0 < config.dictionary_bytes <= MAX_DICTIONARY_BYTES + CHUNK_BYTES:
        raise MalformedError("a dictionary size out of range")
