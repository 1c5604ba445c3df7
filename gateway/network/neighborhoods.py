"""The topology that a network.toml describes, and what is wrong with it."""

from gateway.network import topology as shapes
from gateway.network.schema import NetworkFile
from gateway.network.topology import Topology
from node_agent.errors import InputError

_NODE_KEY = {"range": "position", "explicit": "listens_to"}
_KIND_OF_KEY = {"size": "ring", "columns": "grid", "range": "range"}


def topology_of(file: NetworkFile) -> Topology:
    names, section = list(file.nodes), file.topology
    for name, node in file.nodes.items():
        if section.kind in _NODE_KEY and getattr(node, _NODE_KEY[section.kind]) is None:
            raise InputError(f"nodes.{name}.{_NODE_KEY[section.kind]} is missing: add it for this topology.")
        if node.listens_to is not None and section.kind != "explicit":
            raise InputError(f'nodes.{name}.listens_to has no effect: set topology.kind = "explicit".')
    if section.kind == "ring":
        return shapes.ring(len(names), section.size)
    if section.kind == "full":
        return shapes.full(len(names))
    if section.kind == "explicit":
        return _explicit(file)
    if section.kind == "range":
        return _by_range(file)
    if section.columns is None:
        raise InputError("topology.columns is missing: say how many nodes make a row of the grid.")
    return shapes.grid(len(names), section.columns)


def unused_keys(file: NetworkFile) -> list[str]:
    section = file.topology
    return [
        f'topology.{key} has no effect: set topology.kind = "{kind}", or remove it.'
        for key, kind in _KIND_OF_KEY.items()
        if key in section.model_fields_set and section.kind != kind
    ]


def check_connected(file: NetworkFile, topology: Topology, period: float) -> list[str]:
    """Refuses a network in pieces, unless every node was asked to work alone. Returns lesser worries."""
    names = list(file.nodes)
    if file.topology.kind == "ring" and file.topology.size == 1:
        return []
    if len(islands := shapes.islands(topology)) > 1:
        cut_off = ", ".join(names[node] for island in islands[1:] for node in island)
        remedy = "raise topology.range" if file.topology.kind == "range" else "add a link in listens_to"
        raise InputError(f"The topology is disconnected, with {cut_off} cut off from the rest: {remedy}.")
    if shapes.is_strongly_connected(topology):
        return []
    if not period:
        raise InputError("Some nodes never hear from others, so they would outrun them: set a timing.period.")
    return ["Some nodes never hear from others, even in several hops, so their clocks can drift apart."]


def _explicit(file: NetworkFile) -> Topology:
    positions = {name: at for at, name in enumerate(file.nodes)}
    for name, node in file.nodes.items():
        if unknown := [other for other in node.listens_to or () if other not in positions]:
            raise InputError(f"nodes.{name}.listens_to names {unknown[0]!r}, which is no node: correct it.")
    return [
        sorted({positions[other] for other in (name, *(node.listens_to or ()))})
        for name, node in file.nodes.items()
    ]


def _by_range(file: NetworkFile) -> Topology:
    if file.topology.range is None:
        raise InputError("topology.range is missing: give the radio range, in the units of the positions.")
    positions = {name: node.position or [] for name, node in file.nodes.items()}
    dimensions = len(next(iter(positions.values())))
    for name, position in positions.items():
        if len(position) != dimensions:
            raise InputError(f"nodes.{name}.position has {len(position)} coordinates: give {dimensions}.")
    return shapes.in_range(list(positions.values()), file.topology.range)
