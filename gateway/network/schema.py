"""The keys of network.toml, each on its own. Rules that span keys are in `config`."""

import re
from typing import Annotated, Any, Literal, get_type_hints

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, create_model

from node_agent.protocol.control import MAX_RATE, MAX_WAIT_S, MIN_DEADLINE_S, MIN_RATE
from node_agent.protocol.topics import NAME_RULE, is_name
from node_agent.protocol.votes import MAX_FRAME
from node_agent.pursuit.limits import MAX_NODES
from node_agent.pursuit.tuning import OPTIONS, Tuning
from node_agent.sensing import MAX_WINDOW
from node_agent.settings import MIN_CAPTURE_S, CaptureSettings, SpoolSettings


def _name(text: str) -> str:
    if not is_name(text):
        raise ValueError(f"should be {NAME_RULE}")
    return text


def _package(text: str) -> str:
    if not re.fullmatch(r"[a-z0-9][a-z0-9+.-]*[a-z0-9+]", text):
        raise ValueError("should be the name of a Debian package")
    return text


def _band(limits: list[float]) -> list[float]:
    if len(limits) != 2:
        raise ValueError("should be two limits in Hz, such as [10, 400]")
    return limits


Name = Annotated[str, AfterValidator(_name)]
Size = Annotated[int, Field(ge=1, le=MAX_WINDOW)]
Positive = Annotated[float, Field(gt=0)]
Text = Annotated[str, Field(min_length=1, max_length=1000, pattern=r"^[^\x00-\x1f]*$")]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


class BrokerSection(Section):
    host: Text = "127.0.0.1"
    port: Annotated[int, Field(ge=1, le=65535)] = 1883
    fallbacks: list[Text] = []
    cluster: bool = False
    route_ports: list[Annotated[int, Field(ge=1, le=65535)]] = []
    security: Literal["open", "private", "external"] = "open"
    credentials: Text = "credentials"
    readers: Annotated[list[Name], Field(max_length=MAX_NODES)] = []
    installed_at: Text | None = None
    tls: bool = True
    ca_file: Text | None = None
    username: Text | None = None
    password_file: Text | None = None


def _pursuit_key(name: str) -> Any:
    least, most = OPTIONS[name].bounds or (None, None)
    return get_type_hints(Tuning)[name], Field(Tuning._field_defaults.get(name, ...), ge=least, le=most)


_TuningKeys = create_model("_TuningKeys", __base__=Section, **{name: _pursuit_key(name) for name in OPTIONS})


class PursuitSection(_TuningKeys):  # type: ignore[valid-type, misc]
    algorithm: str = "dcsp"


class SignalSection(Section):
    rate: Annotated[float, Field(ge=MIN_RATE, le=MAX_RATE)] | None = None
    window: Size | None = None
    complex: bool | None = None
    band: Annotated[list[float], AfterValidator(_band)] | None = None


class DictionarySection(Section):
    kind: Literal["instants", "gaussian", "bernoulli", "file"] = "instants"
    basis: Literal["fourier", "dct", "identity"] | None = None
    m: Size | None = None
    seed: Annotated[int, Field(ge=0)] = 0
    oversample: Annotated[int, Field(ge=1, le=16)] = 1
    remove_offset: bool | None = None
    file: Text | None = None


class TopologySection(Section):
    kind: Literal["ring", "full", "grid", "range", "explicit"] = "ring"
    size: Annotated[int, Field(ge=1)] = 5
    columns: Annotated[int, Field(ge=1)] | None = None
    range: Positive | None = None


class TimingSection(Section):
    period: Annotated[float, Field(ge=0, le=MAX_WAIT_S)] | None = None
    deadline: Annotated[float, Field(ge=MIN_DEADLINE_S, le=MAX_WAIT_S)] = 0.5
    frames: Annotated[int, Field(ge=1, le=MAX_FRAME)] | None = None
    start_wait: Annotated[float, Field(ge=0)] = 30.0


class LogSection(Section):
    path: Text | None = None
    rounds: bool = True
    measurements: bool = False
    keep_days: Annotated[int, Field(ge=1, le=36500)] | None = None


class RadioSection(Section):
    thrifty: bool = False


class SpoolSection(Section):
    max_mb: Annotated[float, Field(gt=0, le=65536)] = SpoolSettings().max_mb
    flush_s: Annotated[float, Field(gt=0, le=3600)] = SpoolSettings().flush_s


class CaptureSection(Section):
    allow: bool = False
    every_s: Annotated[float, Field(ge=MIN_CAPTURE_S, le=MAX_WAIT_S)] = CaptureSettings().every_s


class PageSection(Section):
    enabled: bool = True
    host: Text = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] | None = None
    token_file: Text | None = None


class DeploySection(Section):
    ssh_config: Text | None = None
    services: list[Literal["broker", "gateway"]] = ["broker", "gateway"]
    standbys: dict[Text, Text] = {}
    packages: list[Annotated[str, AfterValidator(_package)]] = []
    files: list[Text] = []


class AlarmSection(Section):
    name: Name
    band: Annotated[list[float], AfterValidator(_band)] | None = None
    nodes: list[Name] = []
    amplitude_above: Positive | None = None
    amplitude_below: Positive | None = None
    amplitude_factor: Annotated[float, Field(gt=1, le=1e9)] | None = None
    rms_above: Positive | None = None
    rms_below: Positive | None = None
    rms_factor: Annotated[float, Field(gt=1, le=1e9)] | None = None
    hz_outside: Annotated[list[float], AfterValidator(_band)] | None = None
    new_tone: bool = False
    hold_s: Annotated[float, Field(ge=0, le=1e7)] = 10.0
    learn_s: Annotated[float, Field(gt=0, le=1e7)] | None = None
    capture: bool = False


class NodeSection(Section):
    host: Text | None = None
    m: Size | None = None
    matrix: Text | None = None
    position: Annotated[list[float], Field(min_length=1, max_length=3)] | None = None
    listens_to: list[str] | None = None
    username: Text | None = None
    password_file: Text | None = None
    capture: bool | None = None
    sensor: dict[str, Any] | None = None


class NetworkFile(Section):
    format: Literal[1] = 1
    name: Name
    label: Annotated[str, Field(max_length=1000)] = ""
    broker: BrokerSection = BrokerSection()
    pursuit: PursuitSection
    signal: SignalSection = SignalSection()
    dictionary: DictionarySection = DictionarySection()
    topology: TopologySection = TopologySection()
    timing: TimingSection = TimingSection()
    log: LogSection = LogSection()
    radio: RadioSection = RadioSection()
    spool: SpoolSection = SpoolSection()
    capture: CaptureSection = CaptureSection()
    page: PageSection = PageSection()
    deploy: DeploySection = DeploySection()
    alarms: Annotated[list[AlarmSection], Field(max_length=100)] = []
    sensor: dict[str, Any] | None = None
    nodes: Annotated[dict[Name, NodeSection], Field(min_length=1, max_length=MAX_NODES)]
