"""Everything that determines a run's results. It is stored with the run, and holds no secret."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gateway.network.band import check_room, in_bins
from node_agent.arrays import Atoms, Reals
from node_agent.protocol.control import Config
from node_agent.protocol.features import needs_of
from node_agent.pursuit.dictionary import Dictionary
from node_agent.pursuit.registry import algorithm_named
from node_agent.pursuit.steps import Scope
from node_agent.pursuit.tuning import Tuning
from node_agent.running.thrift import gathered_frames
from node_agent.sensing import Band, Basis

if TYPE_CHECKING:
    from gateway.network.config import Network


@dataclass(frozen=True)
class Setting:
    """What a verdict needs to know about the run."""

    tuning: Tuning
    atoms: int
    width: int
    m: Mapping[str, int]
    neighborhoods: Mapping[str, tuple[str, ...]]
    """For every node of the network, in its order; each holds the node itself."""
    norms: Mapping[str, Reals] = field(default_factory=dict)
    """By node, `norms_of` its dictionary. The atoms of a node that is not here count as equally long."""
    basis: Basis | None = None
    """None for a user's own dictionaries, whose atoms are no frequencies."""
    rate: float = 1.0
    off_grid: bool = False


def norms_of(dictionary: Dictionary) -> Reals:
    """For each atom, the root mean square of the norms of the columns that it has. The largest is 1."""
    gains = dictionary.gains
    norms = np.divide(1.0, gains, out=np.zeros_like(gains), where=gains > 0)
    means: Reals = np.hypot.reduce(norms, axis=1) / np.sqrt(np.count_nonzero(gains, axis=1).clip(1))
    return means / (float(means.max()) or 1.0)


@dataclass(frozen=True)
class NodeSpec:
    neighborhood: list[str]
    m: int
    dictionary: str
    """The SHA-256 of its dictionary file."""
    dictionary_bytes: int
    sensor: dict[str, Any]
    position: list[float] | None = None


@dataclass(frozen=True)
class RunSpec:
    """A gateway goes on with the last run if this is unchanged, and begins a new one otherwise."""

    network: str
    label: str
    algorithm: str
    tuning: Tuning
    basis: Basis
    width: int
    rate: float
    period: float
    deadline: float
    frames: int | None
    log_rounds: bool
    log_measurements: bool
    dictionary: dict[str, Any]
    """The [dictionary] table, as written."""
    nodes: dict[str, NodeSpec]
    band: Band | None = None
    """In Hz."""
    thrifty: bool = False

    def __post_init__(self) -> None:
        """A replay varies K and the algorithm, and the band must still have room."""
        if bins := self.band_bins:
            off_grid = algorithm_named(self.algorithm).off_grid
            check_room(bins, self.basis, self.tuning.k, off_grid=off_grid, remove_offset=self.remove_offset)

    @property
    def needs(self) -> tuple[str, ...]:
        return needs_of(self.algorithm, self.tuning, band=self.band is not None, thrifty=self.thrifty)

    @property
    def gather_s(self) -> float:
        """How long a node may hold a result back."""
        return (gathered_frames(self.period) - 1) * self.period if self.thrifty else 0.0

    @property
    def band_bins(self) -> Band | None:
        return self.band and in_bins(self.band, self.basis, self.rate, "The band")

    @property
    def remove_offset(self) -> bool:
        return bool(self.dictionary.get("remove_offset", self.basis.has_offset))

    @cached_property
    def setting(self) -> Setting:
        return Setting(
            self.tuning,
            self.basis.atoms,
            self.width,
            {name: node.m for name, node in self.nodes.items()},
            {name: tuple(node.neighborhood) for name, node in self.nodes.items()},
            basis=self.basis,
            rate=self.rate,
            off_grid=algorithm_named(self.algorithm).off_grid,
        )

    def hz(self, atom: int) -> float | None:
        return self.basis.hz(atom, self.rate)

    def frequencies(self, support: Atoms) -> list[float]:
        """Empty in a basis that has none."""
        return [hz for atom in support if (hz := self.hz(atom)) is not None]

    def config(self, run: str, name: str) -> Config:
        node = self.nodes[name]
        heard = self.nodes if algorithm_named(self.algorithm).reach is Scope.ALL else node.neighborhood
        return Config(
            run=run,
            algorithm=self.algorithm,
            tuning=self.tuning,
            neighborhood=tuple(node.neighborhood),
            network=tuple(heard),
            dictionary=node.dictionary,
            dictionary_bytes=node.dictionary_bytes,
            rate=self.rate,
            period=self.period,
            deadline=self.deadline,
            frames=self.frames,
            log_rounds=self.log_rounds,
            log_measurements=self.log_measurements,
            needs=self.needs,
            thrifty=self.thrifty,
            brief=self.period > 0 and not self.log_measurements,  # The others must equal a run in memory.
        )

    def to_json(self) -> str:
        return json.dumps(asdict(self) | {"tuning": self.tuning._asdict()})

    @classmethod
    def from_json(cls, text: str) -> "RunSpec":
        fields = json.loads(text)
        fields["tuning"], fields["basis"] = Tuning(**fields["tuning"]), Basis(**fields["basis"])
        fields["nodes"] = {name: NodeSpec(**node) for name, node in fields["nodes"].items()}
        fields["band"] = fields.get("band") and tuple(fields["band"])
        return cls(**fields)


def describe_run(network: "Network") -> RunSpec:
    file, nodes = network.file, {}
    for name in network.names:
        data = network.sensing(name).to_bytes()
        nodes[name] = NodeSpec(
            list(network.neighborhood(name)),
            network.m[name],
            hashlib.sha256(data).hexdigest(),
            len(data),
            network.sensors[name] | (network.replays[name].given if name in network.replays else {}),
            file.nodes[name].position,
        )
    return RunSpec(
        network=network.name,
        label=file.label,
        algorithm=file.pursuit.algorithm,
        tuning=network.tuning,
        basis=network.basis,
        width=network.width,
        rate=network.rate,
        period=network.period,
        deadline=file.timing.deadline,
        frames=file.timing.frames,
        log_rounds=file.log.rounds,
        log_measurements=file.log.measurements,
        dictionary=file.dictionary.model_dump(exclude_none=True),
        nodes=nodes,
        band=network.band,
        thrifty=file.radio.thrifty,
    )
